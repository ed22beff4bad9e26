import type { Memory } from "../../base/memory/memory.ts";

/**
 * The time that lifetimes run on, in whole milliseconds. Each worker reads its own monotonic clock,
 * which a step of the wall clock does not move. A step does move the origin of a worker that starts
 * later, so the latest time that anyone has read is shared, and whoever is behind it catches up for
 * good. Thus no worker ever reads an earlier time than another has.
 */
export class Clock {
  readonly #memory: Memory;
  /** 64 bits. */
  readonly #latestWord: number;
  #offsetMs: number;
  /** The last time that this attachment saw in the shared words. */
  #seenMs = -1;
  #wallMs = NaN;

  constructor(memory: Memory, latestWord: number, originMs: number) {
    this.#memory = memory;
    this.#latestWord = latestWord;
    this.#offsetMs = (performance.timeOrigin || 0) - originMs;
  }

  now(): number {
    const memory = this.#memory;
    const latest = memory.load(this.#latestWord); // LoadTime
    const nowMs = Math.floor(memory.now() + this.#offsetMs);
    return nowMs === this.#seenMs && latest === (nowMs | 0) ? nowMs : this.#agree();
  }

  /**
   * For statistics: a time that may be a millisecond old, at a third of the cost. The wall clock
   * only tells whether to look again.
   */
  roughly(): number {
    const wallMs = Date.now();
    if (wallMs === this.#wallMs) return this.#seenMs;
    this.#wallMs = wallMs;
    return this.now();
  }

  #agree(): number {
    const memory = this.#memory;
    // A swap is lost only to a worker that has moved the time on, which it does once a millisecond.
    while (true) {
      // In this order, so that only a clock that is really behind finds itself behind.
      const latest = memory.loadPair(this.#latestWord);
      const ownMs = memory.now() + this.#offsetMs;
      const latestMs = Number(latest);
      const nowMs = Math.floor(ownMs);
      if (nowMs < latestMs) this.#offsetMs += latestMs - ownMs;
      if (nowMs <= latestMs) return this.#seenMs = latestMs;
      if (memory.swapPair(this.#latestWord, latest, BigInt(nowMs))) { // AdvanceTime
        return this.#seenMs = nowMs;
      }
    }
  }
}
