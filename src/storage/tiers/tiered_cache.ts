import type { BucketCache } from "../../kernel/bucket-cache/bucket_cache.ts";
import {
  type CacheInternals,
  checkFetchOptions,
  checkLoader,
  checkSetOptions,
  type FetchOptionsFor,
  internalsOf,
  type Source,
} from "../../kernel/bucket-cache/byte_access.ts";
import type { SetOptions } from "../../kernel/bucket-cache/options.ts";
import { ReentrancyError } from "../../base/errors/errors.ts";
import { checkAfterKey, checkNoRange } from "../../base/errors/extra_arguments.ts";
import { ADVICE, checkRuntime } from "./arguments.ts";
import { TierStack } from "./cache/tier_stack.ts";
import type { Key } from "./cache/write.ts";
import { checkSettings, checkTiers, type TieredCacheOptions } from "./options.ts";
import type { TieredCacheStats } from "./stats.ts";
import type { Tier } from "./tier.ts";

/** A loader that has been called, and has not yet returned or awaited. */
interface RunningLoader {
  readonly keyId: number;
  readonly outer: RunningLoader | undefined;
}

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
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { FileTier, TieredCache } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const file = await FileTier.open(folder);
 * const cache = new TieredCache(BucketCache.create({ maxEntries: 1 }), [file]);
 * await cache.set("ash", 1);
 * await cache.set("oak", 2);
 * await cache.flush();
 * assert.deepEqual([await cache.get("ash"), await cache.get("oak")], [1, 2]);
 * await cache.close();
 * ```
 */
export class TieredCache<K = string, V = unknown> {
  readonly #memory: BucketCache<K, V>;
  readonly #internals: CacheInternals<K, V>;
  readonly #stack: TierStack<K, V>;
  #runningLoader: RunningLoader | undefined = undefined;
  #closing: Promise<void> | undefined = undefined;

  /** Puts `tiers`, the fastest first, below `memory`. From now on, write only through this. */
  constructor(memory: BucketCache<K, V>, tiers: readonly Tier[], options: TieredCacheOptions = {}) {
    checkRuntime();
    this.#memory = memory;
    this.#internals = internalsOf(memory);
    this.#internals.owner.checkOpen();
    checkTiers(tiers);
    this.#stack = new TierStack(memory, tiers, checkSettings(options));
  }

  /** A key's value from the highest tier that has it, or `undefined`. */
  get(key: K): Promise<V | undefined>;
  get(key: K, extra?: unknown): Promise<V | undefined> {
    try {
      this.#checkOpen();
      if (extra !== undefined) checkAfterKey("get", extra, ADVICE);
      const value = this.#memory.get(key);
      if (value !== undefined) return Promise.resolve(value);
      return this.#stack.read(this.#stack.serializer.encodeKey(key), key);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Stores a value in memory, and queues it for the tiers. It waits while the queue is full. */
  set(key: K, value: V, options?: SetOptions): Promise<void>;
  async set(key: K, value: V, options?: SetOptions, extra?: unknown): Promise<void> {
    this.#checkOpen();
    if (extra !== undefined) checkAfterKey("set", extra, ADVICE);
    const checked = checkSetOptions(options);
    const stack = this.#stack;
    await stack.write(stack.serializer.encodeKey(key), stack.entryOf(value, checked));
  }

  /** Removes a key from memory, and queues that for the tiers. It waits while the queue is full. */
  delete(key: K): Promise<void>;
  async delete(key: K, extra?: unknown): Promise<void> {
    this.#checkOpen();
    if (extra !== undefined) checkAfterKey("delete", extra, ADVICE);
    await this.#stack.write(this.#stack.serializer.encodeKey(key), undefined);
  }

  /**
   * A key's value. If no tier has it, one loader runs across this process's workers, and its value
   * is stored as by `set`. The tiers keep stale values too. The rest is as for `BucketCache`'s `fetch`.
   */
  async fetch(
    key: K,
    loader: (key: K, options: { signal?: AbortSignal }) => V | PromiseLike<V>,
    options?: FetchOptionsFor<V>,
  ): Promise<V> {
    this.#checkOpen();
    checkLoader(loader);
    const checked = checkFetchOptions(options);
    const stack = this.#stack;
    // A hit needs no encoding here, but an object may change while this waits.
    const early = typeof key === "object" || this.#runningLoader !== undefined
      ? stack.serializer.encodeKey(key)
      : undefined;
    if (early !== undefined && this.#isInLoader(early.id)) {
      throw new ReentrancyError("Cannot fetch a key inside its own loader.");
    }
    let encoded = early;
    const encode = (): Key => {
      encoded ??= stack.serializer.encodeKey(key);
      return encoded;
    };
    let mayHaveOldValue = checked.refresh;
    const source: Source<V> = {
      load: (signal) => this.#callLoader(encode().id, () => loader(key, { signal })),
      tiers: {
        read: ({ copiesStale }) =>
          stack.read(encode(), key, () => {
            mayHaveOldValue = true;
            return copiesStale;
          }),
        write: (value, options, isCurrent) => {
          // A key that is never cached must not cost every tier a deletion at each load.
          if (stack.isClosing || options === undefined && !mayHaveOldValue) return;
          return stack.write(encode(), options && stack.entryOf(value, options), isCurrent);
        },
      },
    };
    return await this.#internals.load(key, source, checked);
  }

  /** Removes every key from memory and from every tier, shared ones included, and flushes. */
  clear(): Promise<void>;
  async clear(extra: unknown = undefined): Promise<void> {
    this.#checkOpen();
    checkNoRange("clear", extra, ADVICE);
    await this.#stack.clear();
    await this.#stack.flush();
  }

  /**
   * Waits until this cache's writes so far have reached the tiers, and are durable there. A tier's
   * failure does not reject it: see `onEvent` and `stats`.
   */
  async flush(): Promise<void> {
    this.#checkOpen();
    await this.#stack.flush();
  }

  /** The figures of memory, of each tier and of the queue. */
  stats(): TieredCacheStats {
    return this.#stack.stats();
  }

  /** Flushes, and closes the tiers. The `BucketCache`, and your own clients, stay open. */
  close(): Promise<void> {
    // Through a promise, so that it starts on an empty stack, and an overflow cannot cut it short.
    this.#closing ??= Promise.resolve().then(() => this.#stack.close());
    this.#stack.isClosing = true;
    return this.#closing;
  }

  /** As `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): void {
    if (this.#stack.isClosing) throw new TypeError("This TieredCache is closed.");
  }

  #isInLoader(keyId: number): boolean {
    for (let loader = this.#runningLoader; loader !== undefined; loader = loader.outer) {
      if (loader.keyId === keyId) return true;
    }
    return false;
  }

  #callLoader<T>(keyId: number, call: () => T): T {
    const outer = this.#runningLoader;
    this.#runningLoader = { keyId, outer };
    try {
      return call();
    } finally {
      // An assignment, which even a stack overflow cannot stop.
      this.#runningLoader = outer;
    }
  }
}
