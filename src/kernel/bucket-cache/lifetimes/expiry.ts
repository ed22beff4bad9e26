import type { Memory } from "../../../base/memory/memory.ts";
import { endOf, expiryOf, nextWord, queueOf, STALE, writeTimes } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { CHAINS } from "../index/groups.ts";
import { NONE_DUE } from "./deadlines.ts";

/**
 * Starts lifetimes, and removes the entries whose lifetimes have ended. No timer runs: that is done
 * when room is needed, or the entries are counted. It is for the holder of the latch, and goes by the
 * time at which that was taken. Readers check a lifetime for themselves, in `isServed`.
 *
 * An entry with a stale window is not removed when it expires. It moves to the stale queue, where
 * `size` does not count it and eviction looks first, until its window ends.
 */
export class Expiry {
  readonly #memory: Memory;
  readonly #entries: LinkedEntries;

  constructor(memory: Memory, entries: LinkedEntries) {
    this.#memory = memory;
    this.#entries = entries;
  }

  isExpired(ref: number): boolean {
    return expiryOf(this.#memory, ref) <= this.#entries.nowMs;
  }

  /** When an entry next needs a look: to be marked stale, or to be removed. */
  dueAt(ref: number): number {
    const memory = this.#memory;
    const expiryMs = expiryOf(memory, ref);
    const isMarked = expiryMs !== Infinity && queueOf(memory, ref) === STALE;
    return isMarked ? endOf(memory, ref) : expiryMs;
  }

  /** For an entry that has expired. */
  markStale(ref: number): void {
    if (queueOf(this.#memory, ref) !== STALE) this.#entries.policy.move(ref, STALE);
  }

  /** Writes a fresh entry's times. Call it just before the entry is linked. */
  startLifetime(fresh: number, hash: number, ttlMs: number, staleMs = 0): void {
    const { nowMs, deadlines, table } = this.#entries;
    const expiryMs = writeTimes(this.#memory, fresh, nowMs, ttlMs, staleMs);
    if (expiryMs !== Infinity) deadlines.lower(table.groupOf(hash), expiryMs);
  }

  /** Removes the expired entries of one group that may have had some by then. False if none may. */
  removeSome(byMs: number = this.#entries.nowMs): boolean {
    const { deadlines, table, resizer } = this.#entries;
    const group = deadlines.findDue(byMs);
    if (group === NONE_DUE) return false;
    const groupWord = table.groupWord(group);
    let earliestMs = Infinity;
    for (let chain = 0; chain < CHAINS; chain++) {
      const chainEarliestMs = this.#removeFromChain(groupWord + chain);
      earliestMs = Math.min(earliestMs, chainEarliestMs);
    }
    deadlines.raise(groupWord, earliestMs);
    resizer.shrink();
    return true;
  }

  /** Returns when the first of those that are left is due. */
  #removeFromChain(chainWord: number): number {
    const memory = this.#memory;
    let earliestMs = Infinity;
    let word = chainWord;
    while (true) {
      const ref = memory.get(word);
      if (ref === 0) return earliestMs;
      const expiryMs = expiryOf(memory, ref);
      const isExpired = expiryMs <= this.#entries.nowMs;
      const dueMs = isExpired ? endOf(memory, ref) : expiryMs;
      if (dueMs <= this.#entries.nowMs) {
        this.#entries.unlink(ref, word);
        continue;
      }
      if (isExpired) this.markStale(ref);
      earliestMs = Math.min(earliestMs, dueMs);
      word = nextWord(ref);
    }
  }
}
