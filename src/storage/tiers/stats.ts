import type { BucketCacheStats } from "../../kernel/bucket-cache/stats/stats.ts";

/**
 * What one cache has asked of one tier. The tier's own figures, such as a `FileTier`'s
 * `evictionsNeverRead`, stand beside these.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache, type TierStats } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const cache = new TieredCache(BucketCache.create(), [await FileTier.open(folder)]);
 * await cache.get("oak");
 * const [file]: TierStats[] = cache.stats().tiers;
 * assert.deepEqual([file.name, file.state, file.misses], ["file", "ok", 1]);
 * await cache.close();
 * ```
 */
export interface TierStats {
  /** The tier's name. */
  name: string;
  /** "failing" from a failure until the next success, and "set aside" after `tolerateMs` of that. */
  state: "ok" | "failing" | "set aside";
  /** The reads that it answered. */
  hits: number;
  /** The reads that it did not, or was not fit to. */
  misses: number;
  /** The calls that failed or timed out. */
  errors: number;
  /** The entries that were written to it. */
  writes: number;
  /** The bytes of their keys and values. */
  bytesWritten: number;
  /** The time that the background writer spent on it. */
  writeMs: number;
  /** The keys that it must still delete, because it missed a write of each. */
  owedDeletes: number;
  /** The tier's own figures. */
  [figure: string]: unknown;
}

/**
 * The figures of one cache's queue and background writer.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { type QueueStats, TieredCache } from "@coppice/kernel/tiers";
 *
 * const cache = new TieredCache(BucketCache.create(), []);
 * await cache.set("oak", 1);
 * await cache.delete("oak");
 * const queue: QueueStats = cache.stats().queue;
 * assert.equal(queue.deletedBeforeWrite, 1);
 * await cache.close();
 * ```
 */
export interface QueueStats {
  /** The writes in the queue. */
  entries: number;
  /** About the memory that they take. */
  usedBytes: number;
  /** The option `queueBytes`. */
  capacityBytes: number;
  /** The reads that it answered, of entries that had already left memory. */
  hits: number;
  /** The writes that had to wait for room. */
  waits: number;
  /** The entries that were deleted before they were written. */
  deletedBeforeWrite: number;
  /** The bytes of the keys and values that the background writer took to the tiers. */
  bytesWritten: number;
  /** The time that it spent on that. */
  writeMs: number;
  /** The mean time for which a write was in this process's memory alone. */
  meanQueuedMs: number;
}

/**
 * A `TieredCache`'s figures, by tier.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { TieredCache, type TieredCacheStats } from "@coppice/kernel/tiers";
 *
 * const cache = new TieredCache(BucketCache.create(), []);
 * await cache.get("oak");
 * const stats: TieredCacheStats = cache.stats();
 * assert.equal(stats.memory.misses, 1);
 * ```
 */
export interface TieredCacheStats {
  /** The `BucketCache`'s figures, over all workers, and the bytes that this cache wrote to it. */
  memory: BucketCacheStats & { bytesWritten: number };
  /** The figures of each tier, in order. */
  tiers: TierStats[];
  /** The figures of the queue, which all the tiers share. */
  queue: QueueStats;
}
