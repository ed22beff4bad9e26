import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { EPOCH } from "../../../base/owners/slots.ts";

/** The epoch is even, and wraps. A slot holds it plus 1 while its owner is inside, or else 0. */
const STEP = 2;
const INSIDE = 1;
/** One step is not enough: an owner that entered just before it may still be inside. */
const GRACE = 2 * STEP;

function distance(earlier: number, later: number): number {
  return (later - earlier) >>> 0;
}

/** What to do about an owner that is still inside an earlier epoch. */
export type OnStraggler = "wait" | "give up";

/**
 * Epoch-based reclamation, specified by spec/allocator/Reclaim.tla.
 *
 * Tells when nobody can still be following a reference to a retired cell. An owner is inside an
 * epoch only while kernel code searches a structure: never during a user's callback or a long wait.
 */
export class Epochs {
  readonly epochWord: number = 0;
  isInside = false;
  readonly #owner: Owner;
  readonly #memory: Memory = NO_MEMORY;
  readonly #ownWord: number = 0;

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
    this.#memory.store(this.#ownWord, this.current() | INSIDE); // Enter
  }

  leave(): void {
    this.#memory.store(this.#ownWord, 0); // Leave
    this.isInside = false;
  }

  /** Whether all who were inside during `epoch` have left. */
  hasPassed(epoch: number): boolean {
    return distance(epoch, this.current()) >= GRACE;
  }

  /** Moves the epoch on until the present one has passed. */
  pass(onStraggler: OnStraggler): void {
    const first = this.current();
    let epoch = first;
    while (distance(first, epoch) < GRACE) {
      if (!this.#mayAdvance(epoch, onStraggler)) return;
      this.#memory.swap(this.epochWord, epoch, (epoch + STEP) | 0); // Advance
      epoch = this.current();
    }
  }

  recover(slot: number): void {
    this.#memory.store(this.#owner.slots.base(slot) + EPOCH, 0);
  }

  /** False if it gave up on an owner that is inside an earlier epoch. */
  #mayAdvance(epoch: number, onStraggler: OnStraggler): boolean {
    const { slots, timeoutMs } = this.#owner;
    const memory = this.#memory;
    for (let slot = slots.used(); slot > 0; slot--) {
      const word = slots.base(slot) + EPOCH;
      const seen = memory.load(word); // CheckSlot
      if (seen === 0 || seen === (epoch | INSIDE)) continue;
      // One that is ahead shows that another worker has moved the epoch, and the swap will fail.
      if (seen === (this.current() | INSIDE)) return true;
      if (onStraggler === "give up") return false; // GiveUp
      const hasMoved = slots.awaitChange(slot, word, seen, timeoutMs); // Await
      if (!hasMoved) throw slots.timedOut(slot, "deleted memory to be let go", timeoutMs);
    }
    return true;
  }
}
