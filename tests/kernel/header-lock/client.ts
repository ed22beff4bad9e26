// One worker's calls on one header, made of the same steps as the map's, with no map around them.
import { RETIRED } from "../../../src/kernel/allocator/heap/cell_format.ts";
import { Pins, READING } from "../../../src/kernel/allocator/reclamation/pins.ts";
import { VERSION_MASK, VERSION_STEP } from "../../../src/kernel/header-lock/header.ts";
import { LockProtocol } from "../../../src/kernel/header-lock/lock_protocol.ts";
import { callbacks } from "../../../src/kernel/header-lock/nesting.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import type { Owner } from "../../../src/base/owners/owner.ts";
import { Layout } from "../../../src/base/memory/region.ts";
import { Slots } from "../../../src/base/owners/slots.ts";

export const LAST_VERSION = VERSION_MASK / VERSION_STEP;

/** Makes a call as if from a callback on another lock. */
export function nested<R>(call: () => R): R {
  callbacks.running++;
  try {
    return call();
  } finally {
    callbacks.running--;
  }
}

/** A header, a value of two words, and a slot for each of `names`. */
export class Table {
  readonly memory = new Memory(new SharedArrayBuffer(4096));
  readonly headerWord: number;
  readonly valueWord: number;
  readonly wrapsWord: number;
  readonly slots: Slots;

  constructor(names: string[]) {
    const layout = new Layout();
    this.headerWord = layout.take(1);
    this.valueWord = layout.take(2);
    this.wrapsWord = LockProtocol.layOut(layout);
    this.slots = new Slots(this.memory, layout, names.length);
    for (const name of names) this.slots.claim(name);
  }

  setVersion(version: number): void {
    this.memory.store(this.headerWord, version * VERSION_STEP);
  }
}

export class Client {
  readonly #memory: Memory;
  readonly #ref: number;
  readonly #pins: Pins;
  readonly #locks: LockProtocol;

  constructor(table: Table, slot: number, timeoutMs: () => number = () => 1000) {
    const { memory, slots } = table;
    const owner = {
      memory,
      slots,
      slot,
      base: slots.base(slot),
      get timeoutMs() {
        return timeoutMs();
      },
    } as Owner;
    this.#memory = memory;
    this.#ref = table.headerWord / 2;
    this.#pins = new Pins(owner);
    this.#locks = new LockProtocol(owner, this.#pins, table.wrapsWord);
  }

  read<R>(body: () => R): R | undefined {
    return this.#pinned(READING, () => this.#locks.read(this.#ref) < 0 ? undefined : body());
  }

  write(body: () => void): boolean {
    return this.#pinned(0, () => this.#locks.open(this.#ref) && (body(), true));
  }

  delete(body: () => void): boolean {
    return this.write(() => {
      body();
      this.#locks.deleteOpen(this.#ref);
    });
  }

  /** Claims the header, and retires its cell if `retires` then says so. */
  replace(retires: () => boolean): boolean {
    return this.#pinned(0, () => this.#locks.claim(this.#ref) >= 0 && this.#retireIf(retires));
  }

  /** As `replace`, unless a writer has been in since `look` ran. */
  update(look: () => void, retires: () => boolean): boolean {
    const locks = this.#locks, ref = this.#ref, wraps = locks.wraps();
    return this.#pinned(READING, () => {
      const version = locks.read(ref);
      if (version < 0) return false;
      look();
      this.#pins.replaceTop(ref);
      const found = locks.claim(ref);
      return found >= 0 && locks.wraps() === wraps && found === version && this.#retireIf(retires);
    });
  }

  /** True if that slot's owner had the header open. */
  recover(slot: number): boolean {
    let isInterrupted = false;
    this.#locks.recover(slot, () => isInterrupted = true);
    this.#pins.recover(slot);
    return isInterrupted;
  }

  #retireIf(retires: () => boolean): boolean {
    if (!retires()) return false;
    this.#memory.store(2 * this.#ref, RETIRED);
    return true;
  }

  #pinned<R>(flags: number, body: () => R): R {
    this.#pins.push(this.#ref | flags);
    try {
      return body();
    } finally {
      this.#locks.unpin();
    }
  }
}
