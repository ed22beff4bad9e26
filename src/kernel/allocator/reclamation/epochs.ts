import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { EPOCH } from "../../../base/owners/slots.ts";

/** The epoch is even, and wraps. A slot holds it plus 1 while its owner is inside, or else 0. */
const STEP = 2;

/**
 * Tells when nobody can still be following a reference to a retired cell. An owner is inside an
 * epoch only while kernel code searches a structure: never during a user's callback or a long wait.
 */
export class Epochs {
  readonly epochWord: number;
  isInside = false;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #ownWord: number;

  constructor(owner: Owner, layout: Layout) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.epochWord = layout.take(1);
    this.#ownWord = owner.base + EPOCH;
  }

  current(): number {
    return this.#memory.load(this.epochWord); // LoadEpoch
  }

  /** The epoch may move on between the load and the store. A stale one only holds it back. */
  enter(): void {
    this.isInside = true;
    this.#memory.store(this.#ownWord, this.current() | 1); // Enter
  }

  leave(): void {
    this.#memory.store(this.#ownWord, 0); // Leave
    this.isInside = false;
  }

  /** Whether all who were inside during `epoch` have left. */
  hasPassed(epoch: number): boolean {
    return this.current() - epoch >>> 0 >= 2 * STEP;
  }

  /** Moves the epoch on until the present one has passed. Gives up on a straggler unless `waits`. */
  pass(waits: boolean): void {
    const { slots, timeoutMs } = this.#owner;
    const memory = this.#memory;
    const first = this.current();
    for (let epoch = first; epoch - first >>> 0 < 2 * STEP; epoch = this.current()) {
      for (let slot = slots.used(); slot > 0; slot--) {
        const word = slots.base(slot) + EPOCH;
        const seen = memory.load(word); // CheckSlot
        if (seen === 0 || seen === (epoch | 1)) continue;
        // One that is ahead shows that another worker has moved the epoch, and the swap will fail.
        if (seen === (this.current() | 1)) break;
        if (!waits) return;
        if (!memory.poll(word, seen, timeoutMs)) {
          throw slots.timedOut(slot, "deleted memory to be let go", timeoutMs);
        }
      }
      memory.swap(this.epochWord, epoch, epoch + STEP | 0); // Advance
    }
  }

  recover(slot: number): void {
    this.#memory.store(this.#owner.slots.base(slot) + EPOCH, 0);
  }
}
