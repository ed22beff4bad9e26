/**
 * What a tier holds for a key.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FileTier, type TierEntry } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const tier = await FileTier.open(folder, { capacity: 2 ** 20 });
 * const entry: TierEntry = { value: Uint8Array.of(7), expiresAt: Infinity, tag: 0 };
 * await tier.write([{ key: Uint8Array.of(1), entry }]);
 * assert.deepEqual(tier.get(Uint8Array.of(1)), entry);
 * await tier.close();
 * ```
 */
export interface TierEntry {
  /** The value, as its codec encoded it. */
  readonly value: Uint8Array;
  /** When it expires, by `Date.now()`, or `Infinity`. */
  readonly expiresAt: number;
  /** An unsigned 32-bit number, which a tier only has to give back. */
  readonly tag: number;
}

/**
 * One key's new entry or, without one, its deletion.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FileTier, type TierChange } from "@coppice/kernel/tiers";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const tier = await FileTier.open(folder, { capacity: 2 ** 20 });
 * const deletion: TierChange = { key: Uint8Array.of(1) };
 * await tier.write([deletion]);
 * assert.equal(tier.get(deletion.key), undefined);
 * await tier.close();
 * ```
 */
export interface TierChange {
  /** The key, as its codec encoded it. */
  readonly key: Uint8Array;
  /** Absent for a deletion. */
  readonly entry?: TierEntry;
}

/**
 * How a tier that other processes write to tells a cache of their changes.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { TieredCache, type TierWatcher } from "@coppice/kernel/tiers";
 *
 * const watchers: TierWatcher[] = [];
 * const cache = new TieredCache(BucketCache.create(), [
 *   { name: "none", get: () => undefined, write() {}, clear() {}, watch: (w) => watchers.push(w) },
 * ]);
 * await cache.fetch("oak", () => 1);
 * await cache.flush();
 * watchers[0].changed([new TextEncoder().encode("oak")]);
 * assert.equal(await cache.get("oak"), undefined);
 * await cache.close();
 * ```
 */
export interface TierWatcher {
  /** Sixteen characters that all caches over one memory share. Their changes are not news. */
  readonly origin: string;
  /** Evicts these keys from memory and from the tiers above. With no list, evicts them all. */
  changed(keys?: readonly Uint8Array[]): void;
  /** Reports an error that no call is waiting for. */
  failed(error: unknown): void;
}

/**
 * A level of a `TieredCache` below memory. Any method may throw, reject or hang: the cache turns
 * that into misses. It also checks lifetimes and orders the writes, so a tier needs to do neither.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { type Tier, TieredCache, type TierEntry } from "@coppice/kernel/tiers";
 *
 * const entries = new Map<string, TierEntry | undefined>();
 * const tier: Tier = {
 *   name: "map",
 *   get: (key) => entries.get(key.join()),
 *   write: (changes) => changes.forEach(({ key, entry }) => entries.set(key.join(), entry)),
 *   clear: () => entries.clear(),
 * };
 * const cache = new TieredCache(BucketCache.create(), [tier]);
 * await cache.set("oak", 1);
 * await cache.close();
 * assert.equal(entries.size, 1);
 * ```
 */
export interface Tier {
  /** Names it in statistics and events. */
  readonly name: string;
  /** For a tier that others write to: the longest life of a copy in memory or a tier above. */
  readonly maxStaleMs?: number;
  /** A key's entry. One that is returned without a promise need only last until the next call. */
  get(key: Uint8Array): TierEntry | undefined | Promise<TierEntry | undefined>;
  /**
   * Applies changes to distinct keys. An entry that it will not hold must delete the older one.
   * The arrays share buffers with other writes: `slice()` one before you transfer it.
   */
  write(changes: readonly TierChange[]): void | Promise<void>;
  /** Deletes every entry. */
  clear(): void | Promise<void>;
  /** Makes all the changes so far durable. */
  flush?(): void | Promise<void>;
  /** Starts to report the changes that others make. The cache calls it first. */
  watch?(watcher: TierWatcher): void;
  /** Figures of its own, to add to the cache's statistics for it. */
  stats?(): object;
  /** Lets go of what it holds. */
  close?(): void | Promise<void>;
}
