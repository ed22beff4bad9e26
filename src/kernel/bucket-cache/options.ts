import { checkInteger, checkOptions, describe, wrongType } from "../../base/errors/arguments.ts";
import type { Advice } from "../../base/errors/extra_arguments.ts";
import {
  ATTACH_OPTIONS,
  type AttachOptions,
  CREATE_OPTIONS,
  type CreateOptions,
} from "../record/options.ts";

/**
 * The options of {@linkcode BucketCache.attach}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type CacheAttachOptions } from "@coppice/kernel";
 *
 * const options: CacheAttachOptions<string, unknown> = { near: 1000 };
 * const cache = BucketCache.attach(BucketCache.create().handle, options);
 * cache.set("user:7", { name: "Ada" });
 * assert.ok(cache.get("user:7") === cache.get("user:7"));
 * ```
 */
export interface CacheAttachOptions<K, V> extends AttachOptions<K, V> {
  /**
   * How many decoded values this attachment keeps, from 0 (the default) to 4,194,304. `get`, `peek`
   * and `fetch` then return deeply frozen objects, and the same one while an entry is unchanged. None
   * is ever stale. Encoded, they take at most 16 MiB, or 1 KiB times this number if that is more. A
   * value that cannot be frozen, such as one with a `Date` in it, is decoded each time.
   */
  near?: number;
}

/**
 * The options of {@linkcode BucketCache.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type BucketCacheOptions } from "@coppice/kernel";
 *
 * const options: BucketCacheOptions<string, unknown> = { maxEntries: 1000, ttl: 60_000 };
 * assert.equal(BucketCache.create(options).stats().maxEntries, 1000);
 * ```
 */
export interface BucketCacheOptions<K, V> extends CreateOptions<K, V>, CacheAttachOptions<K, V> {
  /** It fills to this many entries, and never holds more. By default, only bytes limit it. */
  maxEntries?: number;
  /** The lifetime in milliseconds of an entry that is set with none. `Infinity` by default. */
  ttl?: number;
}

/**
 * What {@linkcode BucketCache.configure} changes. What is left out stays as it is.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type CacheLimits } from "@coppice/kernel";
 *
 * const cache = BucketCache.create(), limits: CacheLimits = { maxBytes: 2 ** 20 };
 * cache.configure(limits);
 * assert.deepEqual(cache.stats().maxBytes, 2 ** 20);
 * ```
 */
export interface CacheLimits {
  /** From 1 to the `maxEntries` that it was created with. */
  maxEntries?: number;
  /** The most for the entries and their index, from 1 to the `capacity`. */
  maxBytes?: number;
  /** The lifetime in milliseconds of an entry that is set with none, from now on. */
  ttl?: number;
}

/**
 * The options of {@linkcode BucketCache.set}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type SetOptions } from "@coppice/kernel";
 *
 * const options: SetOptions = { ttl: 60_000, priority: "memory" };
 * assert.ok(BucketCache.create().set("oak", 1, options));
 * ```
 */
export interface SetOptions {
  /** Its lifetime in milliseconds, above 0, or `Infinity`. By default, the cache's. */
  ttl?: number;
  /** `"memory"` is evicted only when no other entry is left. */
  priority?: "memory";
}

/** What to use in place of another library's options. */
export const ADVICE: Advice = {
  range: "Use deleteRange(range) to remove some of the keys.",
  lifetime: "A lifetime is given to set as { ttl }, in ms. No read extends it: touch does.",
  condition: "Use setIfAbsent, update or fetch for a change that depends on the present value.",
};

export const CACHE_OPTIONS = [...CREATE_OPTIONS, "maxEntries", "ttl", "near"];
export const CACHE_ATTACH_OPTIONS = [...ATTACH_OPTIONS, "near"];
/** A `Map` holds 2²⁴ keys, and needs room for those that it has lately deleted. */
const MAX_NEAR = 2 ** 22;
const NO_OPTIONS: SetOptions = { ttl: undefined, priority: undefined };
const SET_OPTIONS = ["ttl", "priority"];
const LIMITS = ["maxEntries", "maxBytes", "ttl"];

export function checkTtl(ttl: unknown): number | undefined {
  if (ttl !== undefined && typeof ttl !== "number") throw wrongType("ttl", "a number", ttl);
  if (ttl === undefined || ttl > 0) return ttl;
  throw new RangeError(`ttl must be above 0 ms, or Infinity for never: received ${ttl}.`);
}

export function checkNear(near: unknown = 0): number {
  return checkInteger("near", near, 0, MAX_NEAR);
}

export function checkMaxEntries(maxEntries: unknown, most: number): number | undefined {
  if (maxEntries === undefined || maxEntries === most) return maxEntries;
  const name = most === Infinity ? "maxEntries" : "maxEntries, which cannot pass its first value,";
  return checkInteger(name, maxEntries, 1, Math.min(most, Number.MAX_SAFE_INTEGER));
}

export function copySetOptions({ ttl, priority }: SetOptions): SetOptions {
  if (priority === undefined || priority === "memory") return { ttl: checkTtl(ttl), priority };
  if (typeof priority !== "string") throw wrongType("priority", '"memory"', priority);
  throw new RangeError(`priority must be "memory", or left out: received ${describe(priority)}.`);
}

// These return copies, so that no getter of a user's runs under the latch.

export function checkSetOptions(
  options: SetOptions | number | undefined,
  name = "The options of set",
): SetOptions {
  if (options === undefined) return NO_OPTIONS;
  if (typeof options === "number") return copySetOptions({ ttl: options });
  checkOptions(name, options, SET_OPTIONS);
  return copySetOptions(options);
}

export function checkLimits(
  limits: CacheLimits,
  mostEntries: number,
  mostBytes: number,
): CacheLimits {
  checkOptions("The argument of configure", limits, LIMITS);
  const { maxEntries, maxBytes, ttl } = limits;
  return {
    maxEntries: checkMaxEntries(maxEntries, mostEntries),
    maxBytes: maxBytes === undefined ? undefined : checkInteger("maxBytes", maxBytes, 1, mostBytes),
    ttl: checkTtl(ttl),
  };
}
