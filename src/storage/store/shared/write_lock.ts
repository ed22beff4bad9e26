import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { HOLDER_MASK, NO_SLOT, type Slots } from "../../../base/owners/slots.ts";

// The lock: | turns so far: 24 | the holder's slot, or 0: 8 |. So a waiter sees every turn.
const TURN = HOLDER_MASK + 1;
/** A waiter that has seen this many turns go to others asks newcomers to stand back. */
const PATIENCE = 2;
/** Longer than a waiter's longest nap. */
const STAND_BACK_MS = 2;

/** Held through a transaction, and by a single write that has found it held. */
export class WriteLock {
  readonly #memory: Memory;
  readonly #slots: Slots;
  readonly #word: number;
  /** 1 while a waiter is out of patience. Only fairness rests on it. */
  readonly #starvedWord: number;

  constructor(memory: Memory, layout: Layout, slots: Slots) {
    this.#memory = memory;
    this.#slots = slots;
    this.#word = layout.take(2);
    this.#starvedWord = this.#word + 1;
  }

  get holder(): number {
    return this.#memory.load(this.#word) & HOLDER_MASK;
  }

  /** The caller is outside. It times out only if one turn lasts that long. */
  acquire(slot: number, timeoutMs: number): void {
    const memory = this.#memory;
    this.#standBack();
    let lostTurns = 0;
    // Bounded: a round is lost only to a worker that has had its turn.
    while (true) {
      const seen = memory.load(this.#word);
      const holder = seen & HOLDER_MASK;
      if (holder === NO_SLOT) {
        if (memory.swap(this.#word, seen, seen + TURN + slot | 0)) break; // Lock
        continue;
      }
      lostTurns++;
      if (lostTurns > PATIENCE) memory.store(this.#starvedWord, 1);
      if (!this.#slots.awaitChange(holder, this.#word, seen, timeoutMs)) {
        throw this.#slots.timedOut(holder, "the lock of a transaction", timeoutMs);
      }
    }
    if (lostTurns > PATIENCE) memory.store(this.#starvedWord, 0);
  }

  /** Does nothing unless this slot holds it, so it also serves for repair and recovery. */
  release(slot: number): void {
    const seen = this.#memory.load(this.#word);
    if ((seen & HOLDER_MASK) === slot) this.#memory.swap(this.#word, seen, seen - slot); // Unlock
  }

  #standBack(): void {
    const memory = this.#memory;
    if (memory.load(this.#starvedWord) === 0) return;
    // The waiter may be dead. If not, it asks again.
    if (!memory.poll(this.#starvedWord, 1, STAND_BACK_MS)) memory.store(this.#starvedWord, 0);
  }
}
