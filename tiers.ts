/**
 * Cache levels beyond memory: a file, Redis and Deno KV, behind one asynchronous cache.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const cache = new TieredCache(BucketCache.create({ capacity: 2 ** 24 }), [
 *   await FileTier.open(folder, { capacity: 2 ** 28 }),
 * ]);
 * assert.equal(await cache.fetch("oak", () => "Quercus", { ttl: 60_000 }), "Quercus");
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
