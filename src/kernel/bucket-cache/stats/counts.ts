import { addToOwnCounter } from "../../../base/memory/counters.ts";
import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { EXTRA } from "../../../base/owners/slots.ts";
import { READ } from "../entries/entry.ts";
import type { Words } from "../layout.ts";

// The counts under the latch. Each lane has a part of each, which is 64 bits wide, low word first.
const READ_EVICTIONS = 2;
export const UNREAD_EVICTIONS = 4;
export const AGES_MS = 6;
export const EXPIRATIONS = 8;
/** The evictions of entries whose age is not known. */
export const UNDATED = 10;

function stageAdd(memory: Memory, journal: Journal, word: number, amount: number): void {
  const sum = (memory.get(word) >>> 0) + amount;
  journal.stage(word, sum | 0);
  if (sum >= 2 ** 32) journal.stage(word + 1, memory.get(word + 1) + Math.floor(sum / 2 ** 32) | 0);
}

/** Adds to the next commit the counts of a victim with this state. */
export function stageEvictionCounts(
  memory: Memory,
  journal: Journal,
  lane: number,
  state: number,
  ageMs: number | undefined,
): void {
  stageAdd(memory, journal, lane + ((state & READ) === 0 ? UNREAD_EVICTIONS : READ_EVICTIONS), 1);
  if (ageMs === undefined) stageAdd(memory, journal, lane + UNDATED, 1);
  else if (ageMs > 0) stageAdd(memory, journal, lane + AGES_MS, ageMs);
}

/** A cache's statistics. What readers count is in their own slots, and outlives them. */
export class Counts {
  readonly #owner: Owner;
  readonly #memory: Memory = NO_MEMORY;
  readonly #words: Words;
  readonly #lane: number = 0;
  readonly #slotBase: number = 0;

  constructor(owner: Owner, words: Words) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#words = words;
    this.#lane = words.laneOf(owner.slot);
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
    this.#memory.add(this.#words.refreshFailures, 1);
  }

  loadRefreshFailures(): number {
    return this.#memory.load(this.#words.refreshFailures) >>> 0;
  }

  // For the holder of the latch.

  get evictions(): number {
    return this.read(READ_EVICTIONS) + this.read(UNREAD_EVICTIONS);
  }

  read(count: number): number {
    const memory = this.#memory;
    let sum = 0;
    for (const lane of this.#words.lanes) {
      sum += (memory.get(lane + count + 1) >>> 0) * 2 ** 32 + (memory.get(lane + count) >>> 0);
    }
    return sum;
  }

  stageAdd(count: number, amount: number): void {
    stageAdd(this.#memory, this.#owner.journal, this.#lane + count, amount);
  }

  stageEviction(state: number, ageMs: number | undefined): void {
    stageEvictionCounts(this.#memory, this.#owner.journal, this.#lane, state, ageMs);
  }

  /** Never 0. A death may skip one. */
  takeTicket(): number {
    const word = this.#words.ticket;
    const next = this.#memory.get(word) + 1 | 0;
    const ticket = next === 0 ? 1 : next;
    this.#memory.set(word, ticket);
    return ticket;
  }
}
