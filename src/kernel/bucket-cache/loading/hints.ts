import type { Clock } from "../../../base/clock/clock.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { ENDED_TICKETS, REFRESH_ROW_WORDS, type Words } from "../layout.ts";

// A row, chosen by a key's hash:
//
//   | the hash's high bits, failures in a row: 3 | the last one's time | a ticket | since when |
const FAILURES = 0;
const FAILED_AT = 1;
const TICKET = 2;
const RUNNING_SINCE = 3;
const FAILURES_MASK = 7;

/** By the failures in a row. One may be bad luck. */
const PAUSES_MS = [0, 0, 100, 200, 400, 800, 1000, 1000];
/** However short a `loadTimeoutMs` is, refreshes of one key start no closer than this. */
const LEAST_PATIENCE_MS = 100;

/**
 * What loads tell other workers beside their values. Later loads overwrite it, and nothing latches
 * it, so no promise rests on it: without a hint, a fetch only loads sooner or later than it might.
 */
export class Hints {
  readonly #memory: Memory;
  readonly #clock: Clock;
  readonly #words: Words;

  constructor(memory: Memory, parts: { clock: Clock; words: Words }) {
    this.#memory = memory;
    this.#clock = parts.clock;
    this.#words = parts.words;
  }

  /** A load is about to end by its caller's wish. Its waiters do not count that as a failure. */
  markCancelled(ticket: number): void {
    this.#memory.store(this.#endedWord(ticket), ticket);
  }

  wasCancelled(ticket: number): boolean {
    return this.#memory.load(this.#endedWord(ticket)) === ticket;
  }

  /** A load is about to end with an error. Its waiters may take the old value. */
  markFailed(ticket: number): void {
    this.#memory.store(this.#endedWord(ticket), -ticket | 0);
  }

  hasFailed(ticket: number): boolean {
    return this.#memory.load(this.#endedWord(ticket)) === (-ticket | 0);
  }

  /** A load is about to end with a value that is not cached. Its waiters need not queue for more. */
  markUncached(ticket: number): void {
    this.#memory.store(this.#endedWord(ticket), ~ticket);
  }

  wasUncached(ticket: number): boolean {
    return this.#memory.load(this.#endedWord(ticket)) === ~ticket;
  }

  /** Whether a key's refreshes have been failing, and it is too soon for another. */
  isPaused(hash: number): boolean {
    const pauseMs = PAUSES_MS[this.#failures(hash)];
    return pauseMs > 0 && this.#msSince(this.#memory.load(this.#row(hash) + FAILED_AT)) < pauseMs;
  }

  noteFailure(hash: number): void {
    const row = this.#row(hash);
    const failures = Math.min(this.#failures(hash) + 1, FAILURES_MASK);
    this.#memory.store(row + FAILED_AT, this.#clock.now() | 0);
    this.#memory.store(row + FAILURES, hash & ~FAILURES_MASK | failures);
  }

  noteSuccess(hash: number): void {
    if (this.#failures(hash) > 0) this.#memory.store(this.#row(hash) + FAILURES, 0);
  }

  noteStart(hash: number, ticket: number): void {
    const row = this.#row(hash);
    this.#memory.store(row + RUNNING_SINCE, this.#clock.now() | 0);
    this.#memory.store(row + TICKET, ticket);
  }

  /** True for one caller in each `patienceMs` that a load goes on: it may run another beside it. */
  takeOverdue(hash: number, ticket: number, patienceMs: number): boolean {
    const row = this.#row(hash);
    if (this.#memory.load(row + TICKET) !== ticket) {
      this.noteStart(hash, ticket);
      return false;
    }
    const since = this.#memory.load(row + RUNNING_SINCE);
    if (this.#msSince(since) < Math.max(patienceMs, LEAST_PATIENCE_MS)) return false;
    return this.#memory.swap(row + RUNNING_SINCE, since, this.#clock.now() | 0);
  }

  #failures(hash: number): number {
    const word = this.#memory.load(this.#row(hash) + FAILURES);
    return (word ^ hash) & ~FAILURES_MASK ? 0 : word & FAILURES_MASK;
  }

  /** Times are kept as their low 32 bits. */
  #msSince(time: number): number {
    return this.#clock.now() - time >>> 0;
  }

  #row(hash: number): number {
    return this.#words.refreshes + REFRESH_ROW_WORDS * ((hash >>> 0) % this.#words.refreshRows);
  }

  #endedWord(ticket: number): number {
    return this.#words.ended + (ticket >>> 0) % ENDED_TICKETS;
  }
}
