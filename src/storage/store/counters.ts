import type { Memory } from "../../base/memory/memory.ts";

// A counter has 64 bits, and one writer. These are offsets in words.

/** In each attachment's slot. They outlive its owner. */
export const BYTES_WRITTEN = 0,
  STALLED_WRITES = 2,
  MEMORY_READS = 4,
  CACHE_READS = 6,
  DISK_READS = 8;
export const SLOT_COUNTER_WORDS = 10;

/** The keeper's. */
export const BYTES_FLUSHED = 0,
  FLUSHES = 2,
  FLUSH_MICROSECONDS = 4,
  BYTES_COMPACTED = 6,
  COMPACTIONS = 8;
export const KEEPER_COUNTER_WORDS = 10;

export function count(memory: Memory, word: number, amount: number): void {
  const low = (memory.get(word) >>> 0) + amount;
  if (low < 2 ** 32) return memory.store(word, low);
  const seen = memory.loadPair(word);
  memory.swapPair(word, seen, seen + BigInt(amount));
}
