// The lock as users see it. lock_protocol.ts has its idea, what must always hold, and its spec.
import { attaching } from "../../base/owners/attaching.ts";
import { Pins, READING } from "../allocator/reclamation/pins.ts";
import { checkCallback, checkOptions, checkSynchronous } from "../../base/errors/arguments.ts";
import { Owner, OWNER_OPTIONS, type OwnerOptions } from "../../base/owners/owner.ts";
import {
  createRegion,
  type Handle,
  Layout,
  LINE_WORDS,
  openRegion,
  type Region,
} from "../../base/memory/region.ts";
import { wordOf } from "../../base/memory/references.ts";
import { Slots } from "../../base/owners/slots.ts";
import { isDeleted, VERSION_MASK, VERSION_STEP } from "./header.ts";
import { DELETED, LockProtocol } from "./lock_protocol.ts";
import { callbacks } from "./nesting.ts";

// It is one header, in a region of its own:
//
// | region header | the header lock | the count of wraps | slots … |
const KIND = "HeaderLock";
const SLOT_COUNT = 254;
const SIZE_BYTES = 4 * (3 * LINE_WORDS + Slots.words(SLOT_COUNT));

/**
 * The options of {@linkcode HeaderLock.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HeaderLock, type HeaderLockOptions } from "@coppice/kernel";
 *
 * const options: HeaderLockOptions = { owner: "main", lockTimeoutMs: 500 };
 * assert.equal(HeaderLock.create(options).owner, "main");
 * ```
 */
export interface HeaderLockOptions extends OwnerOptions {
  /** `false` uses a plain `ArrayBuffer`, as happens anyway where memory can't be shared. */
  shared?: boolean;
}

/**
 * The readers-writer lock that guards each value of a map, on its own, to guard whatever you share.
 * Readers run together, and a writer alone. New readers wait behind a waiting writer, unless they
 * are called from a callback of any lock or map, so reads may nest in any order. Each wait ends in
 * `LockTimeoutError` after `lockTimeoutMs`: so do writes that nest in opposite orders. It takes up
 * to 254 attachments.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HeaderLock } from "@coppice/kernel";
 *
 * const lock = HeaderLock.create();
 * const point = new Float64Array(new SharedArrayBuffer(16));
 * lock.write(() => point.set([3, 4]));
 *
 * // In a worker that was sent `lock.handle` and `point`:
 * assert.equal(HeaderLock.attach(lock.handle).read(() => Math.hypot(...point)), 5);
 * ```
 */
export class HeaderLock {
  /** What {@linkcode HeaderLock.attach} takes. It survives `postMessage` and `workerData`. */
  readonly handle: Handle<"HeaderLock">;
  readonly #owner: Owner;
  readonly #pins: Pins;
  readonly #locks: LockProtocol;
  readonly #ref: number;
  /** The dead owners that were in `write`, until `recover` has said so. */
  readonly #interrupted = new Set<string>();

  private constructor({ memory, handle }: Region<typeof KIND, null>, options: OwnerOptions) {
    const layout = new Layout();
    this.handle = handle;
    const headerWord = layout.take(1);
    // A reference counts pairs of words.
    this.#ref = headerWord / 2;
    const wrapsWord = LockProtocol.layOut(layout);
    const slots = new Slots(memory, layout, SLOT_COUNT);
    this.#owner = new Owner(memory, slots, options);
    this.#pins = new Pins(this.#owner);
    this.#locks = new LockProtocol(this.#owner, this.#pins, wrapsWord);
    this.#owner.operations.holdings = {
      pins: this.#pins,
      release: (pinDepth) => {
        while (this.#pins.depth > pinDepth) this.#locks.unpin();
      },
    };
  }

  /** Makes a lock that nobody holds. */
  static create(options: HeaderLockOptions = {}): HeaderLock {
    checkOptions("The options of create", options, ["shared", ...OWNER_OPTIONS]);
    const region = createRegion(KIND, SIZE_BYTES, null, options.shared);
    return new HeaderLock(region, options);
  }

  /** The same lock, in any worker. */
  static attach(handle: Handle<"HeaderLock">, options: OwnerOptions = {}): HeaderLock {
    const region = openRegion<typeof KIND, null>(KIND, handle);
    checkOptions("The options of attach", options, OWNER_OPTIONS);
    return attaching(() => new HeaderLock(region, options));
  }

  /** This attachment's name. */
  get owner(): string {
    return this.#owner.name;
  }

  /**
   * Rises by one, modulo 2²¹, as each `write` ends, even one that failed. `undefined` once the lock
   * is deleted. It never waits.
   */
  get version(): number | undefined {
    this.#owner.checkOpen();
    const header = this.#owner.memory.load(wordOf(this.#ref));
    return isDeleted(header) ? undefined : (header & VERSION_MASK) / VERSION_STEP;
  }

  /**
   * Runs a callback while no writer does, and returns its result. It is given the version that it
   * reads. Once the lock is deleted, it does not run, and the result is `undefined`.
   */
  read<R>(callback: (version: number) => R): R | undefined {
    checkCallback(callback);
    const frame = this.#owner.begin();
    try {
      this.#pins.push(this.#ref | READING);
      const version = this.#locks.read(this.#ref);
      if (version === DELETED) return undefined;
      callbacks.running++;
      try {
        return checkSynchronous(callback(version / VERSION_STEP));
      } finally {
        callbacks.running--;
      }
    } finally {
      frame.isRunning = false;
      this.#owner.end(frame);
    }
  }

  /** Runs a callback while no other runs. False, and it does not run, once the lock is deleted. */
  write(callback: () => void): boolean {
    checkCallback(callback);
    const frame = this.#owner.begin();
    try {
      this.#pins.push(this.#ref);
      if (!this.#locks.open(this.#ref)) return false;
      callbacks.running++;
      try {
        checkSynchronous(callback());
      } finally {
        callbacks.running--;
      }
      return true;
    } finally {
      frame.isRunning = false;
      this.#owner.end(frame);
    }
  }

  /**
   * Waits as a writer does, and shuts the lock for good: no callback is running, or will ever run
   * again. True for the one call that did so, whose caller may now free what the lock guarded.
   */
  delete(): boolean {
    return this.write(() => this.#locks.deleteOpen(this.#ref));
  }

  /**
   * Releases what an attachment held, given that its worker has stopped for good. An unknown name
   * does nothing. `interrupted` is true if it was in `write`, whose work may be half-done, and
   * not if that `write` was still waiting for a reader.
   */
  recover(owner: string): { interrupted: boolean } {
    this.#owner.recover(owner, (slot) => {
      this.#locks.recover(slot, () => this.#interrupted.add(owner));
      this.#pins.recover(slot);
    });
    return { interrupted: this.#interrupted.delete(owner) };
  }

  /** Gives this attachment's place back. Later calls throw. The lock lives on for the others. */
  close(): void {
    this.#owner.close();
  }

  /** As `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
