// A cache in shared memory. Each entry is one record, in a chain of a hash table and in one
// of the eviction policy's queues. Readers take no lock: they search inside an epoch. A writer fills a
// record outside the one latch, and under it evicts, and links the record in one journalled commit.
//
// No record changes, but for a counter, to which `increment` adds in place (record/counters.ts).
//
// What must always hold, even if a worker dies between any two steps:
// - A key has one entry and one load at most, and a read returns the latest set's value, or nothing.
// - The linked entries never pass `maxEntries` or `maxBytes`.
// - No record is freed while a search has reached it, or a lease holds it. None leaks.
// - A load stores its value only if no set or delete has overtaken it.
//
// The spec is in spec/bucket-cache, and a comment such as `// Publish` names a step's action there.
//
//   key_operations.ts   `get`, `set` and the other calls on one key
//   updates.ts          `update`, `increment` and the others that depend on what a key has
//   entries/            an entry's words; `set` (writer.ts); the commit points (linked_entries.ts,
//                       and turnover.ts for the usual `set` into a full cache)
//   index/              the hash table, its growth, and iteration
//   eviction/           who goes (policy.ts), and what becomes of its memory (evictor.ts)
//   lifetimes/          finding and removing what has expired
//   loading/            `fetch`
//   near/               the decoded values that an attachment keeps, and how it knows that they stand
//   leases/, stats/     `acquire`; `stats`
//   attached_cache.ts   puts these together, over the words of layout.ts
//   byte_access.ts      the cache as the storage layer uses it
import type { KeyRange } from "../../base/codec/range.ts";
import { checkCallback, checkSynchronous } from "../../base/errors/arguments.ts";
import {
  checkAfterKey,
  checkAfterValue,
  checkNoCollection,
  checkNoRange,
} from "../../base/errors/extra_arguments.ts";
import type { Handle } from "../../base/memory/region.ts";
import { attaching } from "../../base/owners/attaching.ts";
import type { View } from "../../base/views/view_types.ts";
import { makeInspectable } from "../record/inspect.ts";
import { AttachedCache } from "./attached_cache.ts";
import { inNamespace } from "./keyv.ts";
import type { Lease } from "./leases/leases.ts";
import { checkFetchOptions, checkLoader, type FetchOptionsFor } from "./loading/options.ts";
import {
  ADVICE,
  type BucketCacheOptions,
  type CacheAttachOptions,
  type CacheLimits,
  type SetOptions,
} from "./options.ts";
import type { BucketCacheStats } from "./stats/stats.ts";
import { verifyCache } from "./verify.ts";

/**
 * What another worker needs to attach to a {@linkcode BucketCache}, with its key and value types.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type BucketCacheHandle, codecs } from "@coppice/kernel";
 *
 * const cache = BucketCache.create({ values: codecs.number });
 * cache.set("oak", 1);
 * const handle: BucketCacheHandle<string, number> = cache.handle;
 * assert.equal(BucketCache.attach(handle).get("oak"), 1);
 * ```
 */
export interface BucketCacheHandle<K = string, V = unknown> extends Handle<"BucketCache"> {
  /** Never present: it carries the types. */
  readonly types?: { key: K; value: V };
}

/** The public face of an `AttachedCache`, for the modules and tests that make their own. */
export let cacheOf: <K, V>(core: AttachedCache<K, V>) => BucketCache<K, V>;
/** The parts behind a cache. */
export let coreOf: <K, V>(cache: BucketCache<K, V>) => AttachedCache<K, V>;

/**
 * A cache in shared memory, which any number of workers read and write at once. It evicts to stay
 * within its limits, and keeps what is used again over what was seen once. Each operation on one
 * key is atomic, and reads take no lock.
 *
 * What `get` and the iterators return is a copy. Small byte arrays share an `ArrayBuffer` with
 * others, as Node's `Buffer`s do: `slice()` one before you transfer its buffer.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 *
 * const cache = BucketCache.create({ maxEntries: 10_000, ttl: 60_000 });
 * await cache.fetch("user:7", () => Promise.resolve({ name: "Ada" }));
 *
 * // In a worker that was sent `cache.handle`:
 * assert.deepEqual(BucketCache.attach(cache.handle).get("user:7"), { name: "Ada" });
 * ```
 */
export class BucketCache<K = string, V = unknown> {
  readonly #core: AttachedCache<K, V>;
  readonly #reads: { get(key: K): V | undefined; peek(key: K): V | undefined };

  static {
    cacheOf = (core) => new BucketCache(core);
    coreOf = (cache) => cache.#core;
    makeInspectable(this.prototype, "BucketCache", (cache) => ({
      attachment: cache.#core.attachment,
      size: cache.#core.entries.queues.loadEntryCount(),
      hasNoLocks: true,
      walk: (visit) => cache.#core.scans.visitPinned(visit),
    }));
  }

  private constructor(core: AttachedCache<K, V>) {
    if (!(core instanceof AttachedCache)) {
      throw new TypeError("Use BucketCache.create or BucketCache.attach, rather than `new`.");
    }
    this.#core = core;
    this.#reads = core.keyOperations.near ?? core.keyOperations;
  }

  /** Makes an empty cache. Memory that it has not yet used costs nothing. */
  static create<K = string, V = unknown>(
    options: BucketCacheOptions<K, V> = {},
  ): BucketCache<K, V> {
    return new BucketCache(AttachedCache.create(options));
  }

  /** Joins the cache behind a handle, from any worker. */
  static attach<K = string, V = unknown>(
    handle: BucketCacheHandle<K, V>,
    options: CacheAttachOptions<K, V> = {},
  ): BucketCache<K, V> {
    return attaching(() => new BucketCache(AttachedCache.attach(handle, options)));
  }

  /** Send this to a worker, by `postMessage` or `workerData`, for it to attach. */
  get handle(): BucketCacheHandle<K, V> {
    this.#core.attachment.owner.checkOpen();
    // A worker that is about to start then finds a recent time to agree with.
    this.#core.entries.clock.now();
    return this.#core.handle;
  }

  /** This attachment's name. */
  get owner(): string {
    return this.#core.attachment.owner.name;
  }

  /** How many entries are within their lifetime: exact when no operation is running. */
  get size(): number {
    return this.#core.size();
  }

  /** A copy of a key's value, or `undefined`. With `near`, it is frozen, and shared between calls. */
  get(key: K): V | undefined;
  get(key: K, extra?: unknown): V | undefined {
    if (extra !== undefined) checkAfterKey("get", extra, ADVICE);
    return this.#reads.get(key);
  }

  /** Whether a key is present. It is neither a hit nor a use. */
  has(key: K): boolean;
  has(key: K, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterKey("has", extra, ADVICE);
    return this.#core.keyOperations.has(key);
  }

  /** As `get`, but it is not a use, a hit or a miss. */
  peek(key: K): V | undefined;
  peek(key: K, extra?: unknown): V | undefined {
    if (extra !== undefined) checkAfterKey("peek", extra, ADVICE);
    return this.#reads.peek(key);
  }

  /** The milliseconds that an entry has left: `Infinity` if it never expires, `undefined` if absent. */
  remainingTtl(key: K): number | undefined;
  remainingTtl(key: K, extra?: unknown): number | undefined {
    if (extra !== undefined) checkAfterKey("remainingTtl", extra, ADVICE);
    return this.#core.keyOperations.remainingTtl(key);
  }

  /** Runs a callback on a value's bytes, which hold still, with no copy. `undefined` if absent. */
  read<R>(key: K, callback: (view: View) => R): R | undefined;
  read<R>(key: K, callback: (view: View) => R, extra?: unknown): R | undefined {
    if (extra !== undefined) checkAfterValue("read", extra, ADVICE);
    return this.#core.keyOperations.read(key, callback);
  }

  /**
   * Holds a value's bytes until the lease is released. `undefined` if absent. An attachment holds up
   * to 32 leases, or 256 in a cache of 16 MiB or more: one more is a `CapacityError`.
   */
  acquire(key: K): Lease | undefined;
  acquire(key: K, extra?: unknown): Lease | undefined {
    if (extra !== undefined) checkAfterKey("acquire", extra, ADVICE);
    return this.#core.keyOperations.acquire(key);
  }

  /**
   * Stores a value, and evicts to make room. False if it is refused, because it is over a quarter of
   * the capacity or over `maxBytes`, or leases hold the memory: the key is then absent. A number
   * in place of the options is the `ttl`, as Keyv passes it.
   */
  set(key: K, value: V, options?: SetOptions | number): boolean;
  set(key: K, value: V, options?: SetOptions | number, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterValue("set", extra, ADVICE);
    return this.#core.keyOperations.set(key, value, options);
  }

  /** As `set`, unless the key has an entry within its lifetime. True if it stored the value. */
  setIfAbsent(key: K, value: V, options?: SetOptions | number): boolean;
  setIfAbsent(key: K, value: V, options?: SetOptions | number, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterValue("setIfAbsent", extra, ADVICE);
    return this.#core.updates.setIfAbsent(key, value, options);
  }

  /**
   * Replaces a value with what a callback makes of it, atomically, and returns that. `undefined` in
   * means absent, and `undefined` out deletes. The callback runs again if the key changed meanwhile,
   * so it should have no other effect. The entry keeps its deadline and its priority, unless the
   * options give them. `CapacityError` if the new value is refused: the key is then absent.
   */
  update(
    key: K,
    callback: (current: V | undefined) => V | undefined,
    options?: SetOptions | number,
  ): V | undefined;
  update(
    key: K,
    callback: (current: V | undefined) => V | undefined,
    options?: SetOptions | number,
    extra?: unknown,
  ): V | undefined {
    if (extra !== undefined) checkAfterValue("update", extra, ADVICE);
    return this.#core.updates.update(key, callback, options);
  }

  /**
   * Adds to a number, atomically, and returns the sum. An absent key starts at 0. The options apply
   * only then, so a `ttl` is a fixed window. It needs `codecs.number`, or a number in `codecs.json`.
   * `CapacityError` if the sum cannot be stored.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { BucketCache } from "@coppice/kernel";
   *
   * const cache = BucketCache.create();
   * const isAllowed = (ip: string) => cache.increment(`hits:${ip}`, 1, { ttl: 60_000 }) <= 2;
   * assert.deepEqual(["::1", "::1", "::1"].map(isAllowed), [true, true, false]);
   * ```
   */
  increment(key: K, by?: number, options?: SetOptions | number): number;
  increment(key: K, by = 1, options?: SetOptions | number, extra?: unknown): number {
    if (options !== undefined) checkNoCollection("increment", options);
    if (extra !== undefined) checkAfterValue("increment", extra, ADVICE);
    return this.#core.updates.increment(key, by, options);
  }

  /**
   * Starts an entry's lifetime again, from `ttl` or the cache's default. False if the key is absent.
   * It copies the value: `CapacityError` if leases hold the memory for that.
   */
  touch(key: K, ttl?: number): boolean;
  touch(key: K, ttl?: number, extra?: unknown): boolean {
    checkNoCollection("touch", extra);
    checkAfterValue("touch", extra, ADVICE);
    return this.#core.updates.touch(key, ttl);
  }

  /**
   * A key's value. On a miss, one loader runs across all workers, and the rest await its value. A
   * failure is not cached: the loader's own caller gets it, and a waiter takes over. If that load
   * fails too, the waiters share an error. A `set` or `delete` during the load wins, so the loaded
   * value is returned but not cached. {@linkcode FetchOptions} can have it serve an expired value.
   */
  async fetch(
    key: K,
    loader: (key: K, options: { signal?: AbortSignal }) => V | PromiseLike<V>,
    options?: FetchOptionsFor<V>,
  ): Promise<V> {
    checkLoader(loader);
    const load = (signal?: AbortSignal): V | PromiseLike<V> => loader(key, { signal });
    return await this.#core.fetcher.fetch(key, { load }, checkFetchOptions(options));
  }

  /** Removes a key, and returns whether it was there. */
  delete(key: K): boolean;
  delete(key: K, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterKey("delete", extra, ADVICE);
    return this.#core.keyOperations.delete(key);
  }

  /**
   * Removes the keys of a range, one by one, and returns how many. It looks at every key, so its time
   * grows with the whole cache, and not with the range.
   */
  deleteRange(range: KeyRange<K>): number;
  deleteRange(range: KeyRange<K>, extra?: unknown): number {
    if (extra !== undefined) checkAfterKey("deleteRange", extra, ADVICE);
    return this.#core.scans.deleteRange(range);
  }

  /** Removes every key, one by one. */
  clear(): void;
  clear(extra: unknown = undefined): void {
    checkNoRange("clear", extra, ADVICE);
    this.#core.scans.deleteRange({});
  }

  /**
   * The entries, in no useful order. It is no snapshot: it yields once each key that is present from
   * its start to its end, and maybe others. None is a hit, and an abandoned one holds nothing.
   */
  entries(): MapIterator<[K, V]> {
    return this.#core.scans.iterate(arguments[0], "keys and values", (key, value) => [key, value]);
  }

  /** As `entries`, for the keys. */
  keys(): MapIterator<K> {
    return this.#core.scans.iterate(arguments[0], "keys", (key) => key);
  }

  /** As `entries`, for the values. */
  values(): MapIterator<V> {
    return this.#core.scans.iterate(arguments[0], "keys and values", (_, value) => value);
  }

  /** As `entries`. */
  [Symbol.iterator](): MapIterator<[K, V]> {
    return this.entries();
  }

  /** Runs a callback on each entry, as `Map` does. */
  forEach(callback: (value: V, key: K, cache: this) => void, thisArg?: unknown): void {
    checkCallback(callback);
    for (const [key, value] of this) checkSynchronous(callback.call(thisArg, value, key, this));
  }

  /** For Keyv 5, which iterates only over a store that has one of the dialects that it knows. */
  get opts(): { dialect: string } {
    return { dialect: "redis" };
  }

  /** For Keyv 5: the entries whose keys start with `namespace:`. Other code should use `entries`. */
  iterator(namespace?: string): IterableIterator<[K, V]> {
    return inNamespace(this.entries(), namespace);
  }

  /** Changes limits for all workers, and evicts down to them before it returns. */
  configure(limits: CacheLimits): void {
    this.#core.configure(limits);
  }

  /** Its use and its counts, after removing what has expired. */
  stats(): BucketCacheStats {
    return this.#core.stats();
  }

  /** While nothing else is running: throws `CorruptionError` on a broken invariant or a leak. */
  verify(): void {
    this.#core.attachment.owner.recoverDead();
    verifyCache(this.#core);
  }

  /** The names of the open attachments, in all workers. It first recovers those proved dead. */
  owners(): string[] {
    return this.#core.attachment.owner.owners();
  }

  /**
   * Releases all that an attachment held, leases and loads included, given that its worker has
   * stopped for good. An unknown name does nothing. A cache has no `write`, so
   * `interrupted` is empty.
   */
  recover(owner: string): { interrupted: K[] } {
    this.#core.recover(owner);
    return { interrupted: [] };
  }

  /** Gives this attachment's place back, and ends its leases and loads. Later calls throw. */
  close(): void {
    this.#core.close();
  }

  /** As `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
