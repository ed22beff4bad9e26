import { addToOwnCounter } from "../../../base/memory/counters.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { EXTRA } from "../../../base/owners/slots.ts";
import type { Words } from "../layout.ts";

// The counts under the latch. Each is 64 bits wide, low word first.
export const EVICTIONS = 0;
export const NEVER_READ = 2;
export const AGES_MS = 4;
export const EXPIRATIONS = 6;
/** One word, which wraps: the last ticket that a load was given. */
export const TICKET = 8;
/** The evictions of entries whose age is not known. */
export const UNDATED = 10;
/** One word, which wraps, and needs no latch. */
const REFRESH_FAILURES = 12;

/** A cache's statistics. What readers count is in their own slots, and outlives them. */
export class Counts {
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #base: number;
  readonly #slotBase: number;

  constructor(owner: Owner, words: Words) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#base = words.counts;
    this.#slotBase = owner.base + EXTRA;
  }

  /** Adds one to a count in this owner's slot. */
  countOwn(count: number): void {
    addToOwnCounter(this.#memory, this.#slotBase + count, 1);
  }

  /** The sum of a count over all slots. */
  sum(count: number): number {
    return this.#owner.slots.sumCounters(count);
  }

  countRefreshFailure(): void {
    this.#memory.add(this.#base + REFRESH_FAILURES, 1);
  }

  loadRefreshFailures(): number {
    return this.#memory.load(this.#base + REFRESH_FAILURES) >>> 0;
  }

  // For the holder of the latch.

  read(count: number): number {
    const word = this.#base + count;
    return (this.#memory.get(word + 1) >>> 0) * 2 ** 32 + (this.#memory.get(word) >>> 0);
  }

  stageAdd(count: number, amount: number): void {
    const memory = this.#memory;
    const journal = this.#owner.journal;
    const word = this.#base + count;
    const sum = (memory.get(word) >>> 0) + amount;
    journal.stage(word, sum | 0);
    if (sum >= 2 ** 32) {
      journal.stage(word + 1, memory.get(word + 1) + Math.floor(sum / 2 ** 32) | 0);
    }
  }

  /** Never 0. A death may skip one. */
  takeTicket(): number {
    const word = this.#base + TICKET;
    const next = this.#memory.get(word) + 1 | 0;
    const ticket = next === 0 ? 1 : next;
    this.#memory.set(word, ticket);
    return ticket;
  }
}
