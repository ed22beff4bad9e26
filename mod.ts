/**
 * One ordered map and one cache that all workers share, in a `SharedArrayBuffer`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, SkipListMap } from "@coppice/kernel";
 *
 * const counts = SkipListMap.create({ keys: codecs.string, values: codecs.number });
 * // Send `counts.handle` to a worker. There:
 * SkipListMap.attach(counts.handle).update("oak", (n = 0) => n + 1);
 * assert.equal(counts.get("oak"), 1);
 * ```
 *
 * @module
 */
export {
  SkipListMap,
  type SkipListMapHandle,
  type SkipListMapStats,
} from "./src/kernel/skiplist/skip_list_map.ts";
export { BucketCache, type BucketCacheHandle } from "./src/kernel/bucket-cache/bucket_cache.ts";
export type { FetchOptions, FetchOptionsFor } from "./src/kernel/bucket-cache/loading/options.ts";
export type { Lease } from "./src/kernel/bucket-cache/leases/leases.ts";
export type {
  BucketCacheOptions,
  CacheAttachOptions,
  CacheLimits,
  SetOptions,
} from "./src/kernel/bucket-cache/options.ts";
export type { BucketCacheStats, CacheUse } from "./src/kernel/bucket-cache/stats/stats.ts";
export type { AttachOptions, CreateOptions } from "./src/kernel/record/options.ts";

export { codecs } from "./src/base/codec/codecs.ts";
export type { Codec } from "./src/base/codec/coder.ts";
export type { KeyPrefix, KeyRange } from "./src/base/codec/range.ts";
export type { View, WritableView } from "./src/base/views/view_types.ts";
export type { OwnerOptions, RecoveryOptions } from "./src/base/owners/owner.ts";
export type { Recovery } from "./src/base/owners/notices.ts";
export type { Handle } from "./src/base/memory/region.ts";
export {
  CapacityError,
  CorruptionError,
  LockTimeoutError,
  ReentrancyError,
} from "./src/base/errors/errors.ts";

export { Block, type BlockOptions } from "./src/kernel/block/block.ts";
export { BlockPool, type BlockPoolOptions } from "./src/kernel/pool/block_pool.ts";
export {
  Allocator,
  type AllocatorOptions,
  type AllocatorStats,
} from "./src/kernel/allocator/allocator.ts";
export { Arena, type ArenaOptions, type ArenaStats } from "./src/kernel/allocator/arena/arena.ts";
export { HeaderLock, type HeaderLockOptions } from "./src/kernel/header-lock/header_lock.ts";
export { BufferPool } from "./src/base/buffers/buffer_pool.ts";
export type { BufferPoolOptions } from "./src/base/buffers/pool_options.ts";
export type { BufferPoolStats } from "./src/base/buffers/pool_stats.ts";
export type { PooledBuffer } from "./src/base/buffers/pooled_buffer.ts";
export {
  SegmentedBuffer,
  type SegmentedBufferHandle,
  type SegmentedBufferOptions,
} from "./src/base/buffers/segmented_buffer.ts";

export { rendezvous, type RendezvousOptions } from "./src/sharing/threads/rendezvous.ts";
export {
  holdLifeline,
  type Watch,
  type WatchOptions,
  watchWorker,
} from "./src/sharing/threads/watch.ts";
export { formatPrometheus } from "./src/adapters/prometheus.ts";
