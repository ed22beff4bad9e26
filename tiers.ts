/**
 * Cache levels beyond memory: a file, Redis and Deno KV, behind one asynchronous cache.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache } from "@coppice/kernel/tiers";
 *
 * const cache = new TieredCache(BucketCache.create({ capacity: 2 ** 24 }), [
 *   await FileTier.open(await Deno.makeTempDir(), { capacity: 2 ** 28 }),
 * ]);
 * assertEquals(await cache.fetch("oak", () => "Quercus", { ttl: 60_000 }), "Quercus");
 * await cache.close();
 * ```
 *
 * @module
 */
export {
  FileTier,
  type FileTierOptions,
  type FileTierStats,
} from "./src/storage/tiers/file_tier.ts";
export { KvTier, type KvTierOptions } from "./src/storage/tiers/kv_tier.ts";
export type { TieredCacheOptions, TierEvent } from "./src/storage/tiers/options.ts";
export { RedisTier, type RedisTierOptions } from "./src/storage/tiers/redis_tier.ts";
export type { QueueStats, TieredCacheStats, TierStats } from "./src/storage/tiers/stats.ts";
export type { Tier, TierChange, TierEntry, TierWatcher } from "./src/storage/tiers/tier.ts";
export { TieredCache } from "./src/storage/tiers/tiered_cache.ts";
