/**
 * One ordered map and one cache that all workers share, in a `SharedArrayBuffer`.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { codecs, SkipListMap } from "@coppice/kernel";
 *
 * const counts = SkipListMap.create({ keys: codecs.string, values: codecs.number });
 * // Send `counts.handle` to a worker. There:
 * SkipListMap.attach(counts.handle).update("oak", (n = 0) => n + 1);
 * assertEquals(counts.get("oak"), 1);
 * ```
 *
 * @module
 */
export {
  SkipListMap,
  type SkipListMapHandle,
  type SkipListMapStats,
} from "./src/skiplist/skip_list_map.ts";
export { BucketCache, type BucketCacheHandle } from "./src/bucket-cache/bucket_cache.ts";
export type { Lease } from "./src/bucket-cache/leases.ts";
export type {
  BucketCacheOptions,
  CacheLimits,
  FetchOptions,
  SetOptions,
} from "./src/bucket-cache/options.ts";
export type { BucketCacheStats, CacheUse } from "./src/bucket-cache/stats.ts";
export type { AttachOptions, CreateOptions } from "./src/record/options.ts";

export { codecs } from "./src/codec/codecs.ts";
export type { Codec } from "./src/codec/coder.ts";
export type { KeyPrefix, KeyRange } from "./src/codec/range.ts";
export type { View, WritableView } from "./src/memory/view_types.ts";
export type { OwnerOptions } from "./src/memory/owner.ts";
export type { Handle } from "./src/memory/region.ts";
export {
  CapacityError,
  CorruptionError,
  LockTimeoutError,
  ReentrancyError,
} from "./src/memory/errors.ts";

export { Block, type BlockOptions } from "./src/block/block.ts";
export { BlockPool, type BlockPoolOptions } from "./src/pool/block_pool.ts";
export {
  Allocator,
  type AllocatorOptions,
  type AllocatorStats,
} from "./src/allocator/allocator.ts";
export { Arena, type ArenaOptions, type ArenaStats } from "./src/allocator/arena.ts";
export { HeaderLock, type HeaderLockOptions } from "./src/header-lock/header_lock.ts";
export {
  BufferPool,
  type BufferPoolOptions,
  type BufferPoolStats,
} from "./src/buffers/buffer_pool.ts";
export type { PooledBuffer } from "./src/buffers/pooled_buffer.ts";
export {
  SegmentedBuffer,
  type SegmentedBufferHandle,
  type SegmentedBufferOptions,
} from "./src/buffers/segmented_buffer.ts";

export { rendezvous, type RendezvousOptions } from "./src/rendezvous/rendezvous.ts";
export { holdLifeline, type Watch, type WatchOptions, watchWorker } from "./src/watch/watch.ts";
export { formatPrometheus } from "./src/metrics/prometheus.ts";
