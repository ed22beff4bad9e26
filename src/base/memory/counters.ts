// Counters for statistics. Each takes two words, from an even one.
//
// One that any worker may write is a single number of 64 bits. One that has a single writer is
// cheaper, since it needs no `bigint`. Its words share a bit, and are only ever accessed one by one:
//
//   | the count's bits 0 to 31 | its bits 31 to 62 |
//
// The low word is written first. Where the two disagree on bit 31, the high word is one behind.
import type { Memory } from "./memory.ts";

const HIGH_UNIT = 2 ** 31;
/** More at once could leave the high word two behind, which nothing would show. */
const LARGEST_STEP = HIGH_UNIT - 1;

/** Adds to a counter that only this worker writes. */
export function addToOwnCounter(memory: Memory, word: number, amount: number): void {
  const low = memory.get(word);
  const next = low + amount | 0;
  if (amount > LARGEST_STEP || carries(low, next)) addWithCarry(memory, word, amount);
  else memory.store(word, next);
}

function addWithCarry(memory: Memory, word: number, amount: number): void {
  for (let left = amount; left > 0; left -= LARGEST_STEP) {
    catchUp(memory, word);
    memory.store(word, memory.get(word) + Math.min(left, LARGEST_STEP) | 0);
  }
}

/** Whether a change of the low word flips the shared bit. `catchUp` must then come before it. */
export function carries(low: number, nextLow: number): boolean {
  return (low ^ nextLow) < 0;
}

/** For the writer: brings the high word up to the low one. */
export function catchUp(memory: Memory, word: number): void {
  const high = memory.get(word + 1);
  if (isBehind(high, memory.load(word))) memory.store(word + 1, high + 1 | 0);
}

function isBehind(high: number, low: number): boolean {
  return (high & 1) !== low >>> 31;
}

/** Reads a counter that has a single writer, who may be another worker. */
export function readOwnCounter(memory: Memory, word: number): number {
  // Bounded: a round is lost only once in 2³¹ counts.
  while (true) {
    const high = memory.load(word + 1);
    const low = memory.load(word);
    if (memory.load(word + 1) !== high) continue;
    const units = (high >>> 0) + (isBehind(high, low) ? 1 : 0);
    return units * HIGH_UNIT + (low & LARGEST_STEP);
  }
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
