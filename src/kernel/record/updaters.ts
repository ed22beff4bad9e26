import { compareScratches } from "../../base/codec/range.ts";
import { checkSynchronous } from "../../base/errors/arguments.ts";
import { ReentrancyError } from "../../base/errors/errors.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import { callbacks } from "../header-lock/nesting.ts";
import type { Attachment } from "./attachment.ts";
import type { Encoded } from "./records.ts";

/** The callback of `update`. */
export type Updater<V> = (current: V | undefined) => V | undefined;

/** After losing this often, an `update` keeps other writers out while its callback runs. */
export const OPTIMISTIC_TRIES = 16;

/** Runs the callbacks of one attachment's `update`s, and keeps each from changing its own key. */
export class Updaters<V> {
  readonly #attachment: Attachment<unknown, V>;
  readonly #keys: Scratch[] = [];
  #count = 0;

  constructor(attachment: Attachment<unknown, V>) {
    this.#attachment = attachment;
  }

  /** `copy` is from `Attachment.copyValue`, or `undefined` for an absent key. */
  run(key: Scratch, callback: Updater<V>, copy: Encoded | undefined): V | undefined {
    this.#keys[this.#count] = key;
    this.#count++;
    callbacks.running++;
    try {
      const current = copy === undefined ? undefined : this.#attachment.decodeValue(copy);
      return checkSynchronous(callback(current));
    } finally {
      this.#count--;
      callbacks.running--;
    }
  }

  /** Whether a callback is running for the key of a record. */
  hasKeyOf(ref: number): boolean {
    for (let i = 0; i < this.#count; i++) {
      if (this.#attachment.keys.equals(ref, this.#keys[i])) return true;
    }
    return false;
  }

  /** Call before any change to a key. */
  checkMayChange(key: Scratch): void {
    for (let i = 0; i < this.#count; i++) {
      if (compareScratches(this.#keys[i], key) !== 0) continue;
      throw new ReentrancyError(
        "Cannot change a key inside its own update, which would then start again for ever. " +
          "Return the new value instead.",
      );
    }
  }
}
