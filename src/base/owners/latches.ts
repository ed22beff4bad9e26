import { type Memory, NO_MEMORY } from "../memory/memory.ts";
import { LATCHES, MAX_LATCHES, type Slots } from "./slots.ts";

/** The timeout of a `poll` that only spins: long enough for a holder that is running. */
const ONLY_SPIN = 0;

/**
 * One owner's latches: short mutexes that only kernel code holds, never a user's callback.
 * A latch is a word: 0 when free, its holder's slot when held, negative once its cell is retired.
 * The owner lists a latch in its slot before it tries for it, so that recovery can find it.
 */
export class Latches {
  readonly #memory: Memory = NO_MEMORY;
  readonly #slots: Slots;
  readonly #slot: number = 0;
  readonly #listWord: number = 0;
  readonly #timeoutMs: number;
  #held = 0;
  /** The latest latch that `acquireSoon` gave up on, for a caller that then decides to wait. */
  missed = 0;

  constructor(memory: Memory, slots: Slots, slot: number, timeoutMs: number) {
    this.#memory = memory;
    this.#slots = slots;
    this.#slot = slot;
    this.#listWord = slots.base(slot) + LATCHES;
    this.#timeoutMs = timeoutMs;
  }

  get holdsAny(): boolean {
    return this.#held > 0;
  }

  /** Takes a latch only if it is free now. */
  tryAcquire(word: number): boolean {
    const memory = this.#memory;
    const entry = this.#listWord + this.#held;
    this.#held++;
    memory.set(entry, word);
    if (memory.swap(word, 0, this.#slot)) return true; // Latch
    memory.set(entry, 0);
    this.#held--;
    return false;
  }

  /** Takes a latch unless its holder seems not to be running, or its cell is retired. */
  acquireSoon(word: number): boolean {
    while (!this.tryAcquire(word)) {
      const holder = this.#memory.load(word);
      const isRetired = holder < 0;
      const isStalled = holder > 0 && !this.#memory.poll(word, holder, ONLY_SPIN);
      if (isRetired || isStalled) {
        this.missed = word;
        return false;
      }
    }
    return true;
  }

  /** Takes a latch, or throws `LockTimeoutError`. False if its cell is retired. */
  acquire(word: number): boolean {
    // A round is lost only to a worker that is making progress.
    while (!this.tryAcquire(word)) {
      const isLive = this.awaitRelease(word);
      if (!isLive) return false;
    }
    return true;
  }

  /** Waits for a latch's present holder to let go. False if its cell is retired. */
  awaitRelease(word: number): boolean {
    const holder = this.#memory.load(word);
    if (holder > 0 && !this.#slots.awaitChange(holder, word, holder, this.#timeoutMs)) {
      throw this.#slots.timedOut(holder, "a lock", this.#timeoutMs);
    }
    return holder >= 0;
  }

  /** Releases the latch that was taken last. */
  release(): void {
    this.#releaseEntry(this.#listWord + this.#held - 1, this.#slot);
    this.#held--;
  }

  releaseAll(): void {
    while (this.#held > 0) this.release();
  }

  /** Releases whatever a slot's owner holds, wherever it was interrupted. */
  recover(slot: number): void {
    const listWord = this.#slots.base(slot) + LATCHES;
    for (let entry = listWord + MAX_LATCHES - 1; entry >= listWord; entry--) {
      if (this.#memory.get(entry) !== 0) this.#releaseEntry(entry, slot);
    }
    if (slot === this.#slot) this.#held = 0;
  }

  #releaseEntry(entry: number, slot: number): void {
    const word = this.#memory.get(entry) >>> 0;
    // A swap, because the latch of a cell that its holder retired must stay negative.
    this.#memory.swap(word, slot, 0); // Unlatch
    this.#memory.set(entry, 0);
  }
}
