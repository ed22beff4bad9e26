import { addToCounter, readCounter } from "../memory/counters.ts";
import type { Memory } from "../memory/memory.ts";

/**
 * A pool's figures, over all its attachments.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool, type BufferPoolStats } from "@coppice/kernel";
 *
 * const pool = BufferPool.create();
 * pool.allocate(10).release();
 * const stats: BufferPoolStats = pool.stats();
 * assert.equal(stats.heapShare, 1);
 * ```
 */
export interface BufferPoolStats {
  /** The bytes of all its buffers. */
  capacityBytes: number;
  /** The bytes of the buffers that are held now. */
  usedBytes: number;
  /** The buffers that are held now. */
  usedBuffers: number;
  /** The buffers that are free now. */
  freeBuffers: number;
  /** The requests that the pool has served. */
  pooledAllocations: number;
  /** The bytes that they asked for. */
  pooledBytes: number;
  /** The requests that went to the heap: small ones, and those that found too few buffers. */
  heapAllocations: number;
  /** The bytes that they asked for. */
  heapBytes: number;
  /** The heap's share of all the bytes asked for, from 0 to 1. */
  heapShare: number;
}

// Counters, 64 bits each: | pooled requests | pooled bytes | heap requests | heap bytes |
export const COUNTER_WORDS = 8;
const FIRST_WORDS = { pool: 0, heap: 4 } as const;
const REQUESTS = 0;
const BYTES = 2;

/** Where a request was served from. */
type Source = keyof typeof FIRST_WORDS;

/** The requests of all a pool's attachments. */
export class RequestCounters {
  readonly #memory: Memory;
  readonly #firstWord: number;

  constructor(memory: Memory, firstWord: number) {
    this.#memory = memory;
    this.#firstWord = firstWord;
  }

  count(source: Source, sizeBytes: number): void {
    const word = this.#firstWord + FIRST_WORDS[source];
    addToCounter(this.#memory, word + REQUESTS, 1);
    addToCounter(this.#memory, word + BYTES, sizeBytes);
  }

  read(source: Source): { requests: number; bytes: number } {
    const word = this.#firstWord + FIRST_WORDS[source];
    return {
      requests: readCounter(this.#memory, word + REQUESTS),
      bytes: readCounter(this.#memory, word + BYTES),
    };
  }
}
