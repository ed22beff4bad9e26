import { type BucketCache, cacheOf } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import { AttachedCache } from "../../../src/kernel/bucket-cache/attached_cache.ts";
import type { BucketCacheOptions } from "../../../src/kernel/bucket-cache/options.ts";
import type { Tuning } from "../../../src/kernel/bucket-cache/layout.ts";

const TINY: Tuning = {
  segmentBits: 1,
  maxLeases: 4,
  spareWords: 0,
  laneCount: 2,
  leastLanedEntries: 0,
  seed: [1, 2],
  blockBytes: 4096,
  slotCount: 8,
  minCapacityBytes: 16 * 1024,
};

/** A cache with a fixed hash, so small that a few keys split its table and reuse its blocks. */
export function tinyCache<K = string, V = unknown>(
  options: BucketCacheOptions<K, V> = {},
  tuning: Tuning = {},
): BucketCache<K, V> {
  return cacheOf(AttachedCache.create({ capacity: 64 * 1024, ...options }, { ...TINY, ...tuning }));
}
