import { LOADING, MEMORY, PROBATION, PROTECTED, STALE } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { HITS, MISSES, REFUSALS, SIZE_CLASSES, UNIT_BYTES } from "../layout.ts";
import { AGES_MS, EXPIRATIONS, UNDATED, UNREAD_EVICTIONS } from "./counts.ts";

/**
 * A part of a cache's entries, in {@linkcode BucketCacheStats}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type CacheUse } from "@coppice/kernel";
 *
 * const cache = BucketCache.create();
 * cache.set("oak", 1, { priority: "memory" });
 * const use: CacheUse = cache.stats().priorities.memory;
 * assert.equal(use.entries, 1);
 * ```
 */
export interface CacheUse {
  /** How many entries. */
  entries: number;
  /** The memory that they take, with their keys and headers. */
  bytes: number;
}

/**
 * What {@linkcode BucketCache.stats} returns. The counts are of all workers, since its creation.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type BucketCacheStats } from "@coppice/kernel";
 *
 * const cache = BucketCache.create();
 * cache.get("oak");
 * const stats: BucketCacheStats = cache.stats();
 * assert.deepEqual([stats.hits, stats.misses], [0, 1]);
 * ```
 */
export interface BucketCacheStats {
  /** As `size`. */
  entries: number;
  /** The bytes of the entries, the index and loads in flight, and of old values that are leased. */
  usedBytes: number;
  /** The `capacity` that it was created with. */
  capacityBytes: number;
  /** The present limit on entries, or `Infinity`. */
  maxEntries: number;
  /** The present limit on bytes. */
  maxBytes: number;
  /** Calls of `get`, `read`, `acquire` and `fetch` that found a value. */
  hits: number;
  /** Those that did not, even if they then awaited another's load. */
  misses: number;
  /** Entries that were removed within their lifetime, for want of room. */
  evictions: number;
  /** Those of them whose value nobody had read. */
  evictionsNeverRead: number;
  /** The mean age of evicted entries, or 0. It leaves out those that had a stale window. */
  meanAgeAtEvictionMs: number;
  /** Entries that were removed or replaced after their lifetime. */
  expirations: number;
  /** Values that it would not take. */
  refusals: number;
  /** Values that are under a lease now. */
  pinned: number;
  /** The owners whose leases or `read` callbacks keep memory from reuse: why a `set` is refused. */
  pinnedBy: string[];
  /** Loads in flight. */
  loading: number;
  /** Entries that are kept past their lifetime, for `fetch`. They count towards the limits. */
  stale: number;
  /** Loads whose failure an old value hid: by `staleWhileRevalidate`, or by `staleIfError`. */
  refreshFailures: number;
  /** The entries by priority: on probation, protected, and set with `priority: "memory"`. */
  priorities: { probation: CacheUse; protected: CacheUse; memory: CacheUse };
  /** The entries by size, stale ones too, in the classes that have any. Each takes over half of `upToBytes`. */
  sizeClasses: (CacheUse & { upToBytes: number })[];
}

/** All that the latch guards, for its holder, with the counts of the slots. */
export function readStats(
  { queues, counts, limits, versions }: LinkedEntries,
): Omit<BucketCacheStats, "usedBytes" | "capacityBytes" | "pinned" | "pinnedBy"> {
  const use = (queue: number): CacheUse => ({
    entries: queues.count(queue),
    bytes: UNIT_BYTES * queues.units(queue),
  });
  const { evictions } = counts;
  const dated = evictions - counts.read(UNDATED);
  return {
    entries: queues.entryCount - queues.count(STALE),
    maxEntries: limits.maxEntries,
    maxBytes: limits.maxBytes,
    hits: counts.sum(HITS) + versions.alerts.sumHits(),
    misses: counts.sum(MISSES),
    evictions,
    evictionsNeverRead: counts.read(UNREAD_EVICTIONS),
    meanAgeAtEvictionMs: dated === 0 ? 0 : counts.read(AGES_MS) / dated,
    expirations: counts.read(EXPIRATIONS),
    refusals: counts.sum(REFUSALS),
    loading: queues.count(LOADING),
    stale: queues.count(STALE),
    refreshFailures: counts.loadRefreshFailures(),
    priorities: { probation: use(PROBATION), protected: use(PROTECTED), memory: use(MEMORY) },
    sizeClasses: Array.from({ length: SIZE_CLASSES }, (_, sizeClass) => {
      const [entries, units] = queues.classUse(sizeClass);
      return { upToBytes: UNIT_BYTES * 2 ** sizeClass, entries, bytes: UNIT_BYTES * units };
    }).filter(({ entries }) => entries > 0),
  };
}
