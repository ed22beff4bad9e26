// Counters of 64 bits, for statistics. Each lies at an even word, which is its low half.
import type { Memory } from "./memory.ts";

const HALF_RANGE = 2 ** 32;

/** Adds to a counter that only this worker writes. It needs no `bigint` until the low half carries. */
export function addToOwnCounter(memory: Memory, word: number, amount: number): void {
  const low = memory.get(word);
  const carries = (low >>> 0) + amount >= HALF_RANGE;
  if (carries) addToCounter(memory, word, amount);
  else memory.store(word, low + amount | 0);
}

/** Adds to a counter that any worker may write. */
export function addToCounter(memory: Memory, word: number, amount: number): void {
  // Bounded: a round is lost only to a worker that has added its own amount.
  while (true) {
    const seen = memory.loadPair(word);
    if (memory.swapPair(word, seen, seen + BigInt(amount))) return;
  }
}

export function readCounter(memory: Memory, word: number): number {
  return Number(memory.loadPair(word));
}
