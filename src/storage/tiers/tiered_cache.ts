import type { BucketCache } from "../../kernel/bucket-cache/bucket_cache.ts";
import {
  type CacheInternals,
  checkFetchOptions,
  checkSetOptions,
  internalsOf,
} from "../../kernel/bucket-cache/byte_access.ts";
import { checkLoader } from "../../kernel/bucket-cache/options.ts";
import type { FetchOptions, SetOptions } from "../../kernel/bucket-cache/options.ts";
import { ReentrancyError } from "../../base/errors/errors.ts";
import { Core } from "./cache/tier_stack.ts";
import { checkSettings, checkTiers, type TieredCacheOptions } from "./options.ts";
import type { TieredCacheStats } from "./stats.ts";
import type { Tier } from "./tier.ts";

/**
 * A `BucketCache` with further tiers below it. A read tries memory and then each tier, and promotes
 * what it finds. A write changes memory at once, and reaches the tiers in the background. A tier
 * that fails gives misses.
 *
 * Each worker makes its own, over its attachment of one `BucketCache` and the same tiers. Once a
 * `set` or `delete` has resolved in any of them, none serves the older value.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache } from "@coppice/kernel/tiers";
 *
 * const file = await FileTier.open(await Deno.makeTempDir());
 * const cache = new TieredCache(BucketCache.create({ maxEntries: 1 }), [file]);
 * await cache.set("ash", 1);
 * await cache.set("oak", 2);
 * await cache.flush();
 * assertEquals([await cache.get("ash"), await cache.get("oak")], [1, 2]);
 * await cache.close();
 * ```
 */
export class TieredCache<K = string, V = unknown> {
  readonly #memory: BucketCache<K, V>;
  readonly #internals: CacheInternals<K, V>;
  readonly #core: Core<K, V>;
  /** The keys whose loaders have been called, and have not yet returned or awaited. */
  readonly #inLoader = new Set<number>();
  #closing: Promise<void> | undefined = undefined;

  /** Puts `tiers`, the fastest first, below `memory`. From now on, write only through this. */
  constructor(memory: BucketCache<K, V>, tiers: readonly Tier[], options: TieredCacheOptions = {}) {
    this.#memory = memory;
    this.#internals = internalsOf(memory);
    this.#internals.owner.checkOpen();
    checkTiers(tiers);
    this.#core = new Core(memory, tiers, checkSettings(options));
  }

  /** A key's value from the highest tier that has it, or `undefined`. */
  get(key: K): Promise<V | undefined> {
    try {
      this.#checkOpen();
      const value = this.#memory.get(key);
      const core = this.#core;
      if (value !== undefined) return Promise.resolve(value);
      return core.read(core.translator.encodeKey(key), key);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Stores a value in memory, and queues it for the tiers. It waits while the queue is full. */
  async set(key: K, value: V, options?: SetOptions): Promise<void> {
    this.#checkOpen();
    const checked = checkSetOptions(options);
    const core = this.#core;
    await core.write(core.translator.encodeKey(key), core.entryOf(value, checked));
  }

  /** Removes a key from memory, and queues that for the tiers. It waits while the queue is full. */
  async delete(key: K): Promise<void> {
    this.#checkOpen();
    await this.#core.write(this.#core.translator.encodeKey(key), undefined);
  }

  /**
   * A key's value. If no tier has it, one loader runs across this process's workers, and its value
   * is stored as by `set`. The rest is as for `BucketCache`'s `fetch`.
   */
  async fetch(
    key: K,
    loader: (key: K, options: { signal?: AbortSignal }) => V | PromiseLike<V>,
    options?: FetchOptions,
  ): Promise<V> {
    this.#checkOpen();
    checkLoader(loader);
    const checked = checkFetchOptions(options);
    const { signal } = checked;
    const core = this.#core;
    // A hit needs no encoding here, but an object may change while this waits.
    const early = typeof key === "object" || this.#inLoader.size > 0
      ? core.translator.encodeKey(key)
      : undefined;
    if (early !== undefined && this.#inLoader.has(early.id)) {
      throw new ReentrancyError("Cannot fetch a key inside its own loader.");
    }
    return await this.#internals.load(key, async (isCurrent) => {
      const encoded = early ?? core.translator.encodeKey(key);
      const found = await core.read(encoded, key);
      if (found !== undefined) return found;
      signal?.throwIfAborted();
      const value = await this.#callLoader(encoded.id, () => loader(key, { signal }));
      if (!core.isClosing) await core.write(encoded, core.entryOf(value, checked), isCurrent);
      return value;
    }, checked);
  }

  /** Removes every key from memory and from every tier, shared ones included, and flushes. */
  async clear(): Promise<void> {
    this.#checkOpen();
    await this.#core.clear();
    await this.#core.queue.flush();
  }

  /**
   * Waits until this cache's writes so far have reached the tiers, and are durable there. A tier's
   * failure does not reject it: see `onEvent` and `stats`.
   */
  async flush(): Promise<void> {
    this.#checkOpen();
    await this.#core.queue.flush();
  }

  /** The figures of memory, of each tier and of the queue. */
  stats(): TieredCacheStats {
    const core = this.#core;
    return {
      memory: { ...this.#memory.stats(), bytesWritten: core.memoryBytesWritten },
      tiers: core.levels.map((level) => level.stats()),
      queue: core.queue.stats(),
    };
  }

  /** Flushes, and closes the tiers. The `BucketCache`, and your own clients, stay open. */
  close(): Promise<void> {
    return this.#closing ??= this.#core.close();
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): void {
    if (this.#core.isClosing) throw new TypeError("This TieredCache is closed.");
  }

  #callLoader<T>(id: number, call: () => T): T {
    this.#inLoader.add(id);
    try {
      return call();
    } finally {
      this.#inLoader.delete(id);
    }
  }
}
