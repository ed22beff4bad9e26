import { checkInteger, checkOptions, describe, wrongType } from "../../base/errors/arguments.ts";
import { wantsOwnBuffers } from "../../base/memory/slab.ts";
import { checkDuration } from "./arguments.ts";
import type { Tier } from "./tier.ts";

/**
 * Something that happened to a tier.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { TieredCache, type TierEvent } from "@coppice/kernel/tiers";
 *
 * const events: TierEvent[] = [];
 * const broken = { name: "broken", get: () => Promise.reject("down"), write() {}, clear() {} };
 * const cache = new TieredCache(BucketCache.create(), [broken], { onEvent: (e) => events.push(e) });
 * assert.equal(await cache.get("oak"), undefined);
 * assert.deepEqual(events, [{ tier: "broken", type: "error", error: "down" }]);
 * await cache.close();
 * ```
 */
export interface TierEvent {
  /** The tier's name. */
  readonly tier: string;
  /**
   * A call failed; it has failed for `tolerateMs`, and is not used; it is used again; or the cache
   * or its process ended while it still held values that were replaced or deleted.
   */
  readonly type: "error" | "set aside" | "restored" | "out of date";
  /** The cause, unless it was restored. */
  readonly error?: unknown;
}

/**
 * The options of a `TieredCache`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { TieredCache, type TieredCacheOptions } from "@coppice/kernel/tiers";
 *
 * const options: TieredCacheOptions = { queueBytes: 2 ** 20, timeoutMs: 500 };
 * const cache = new TieredCache(BucketCache.create(), [], options);
 * assert.deepEqual(cache.stats().queue.capacityBytes, 2 ** 20);
 * ```
 */
export interface TieredCacheOptions {
  /** The most memory that queued writes may take before a writer waits. 16 MiB by default. */
  queueBytes?: number;
  /** A tier's call fails after this long, or 30 times it for `flush` and `clear`. 2,000 by default. */
  timeoutMs?: number;
  /** A tier that has failed for this long is set aside. 5,000 by default. */
  tolerateMs?: number;
  /** How often a failing tier is tried again. 1,000 by default. */
  retryMs?: number;
  /** Hears of the tiers' failures. By default, all but single errors go to `console.warn`. */
  onEvent?: (event: TierEvent) => void;
  /** True to turn `ownBuffers` on for the `BucketCache`, whose setting this cache follows. */
  ownBuffers?: boolean;
}

export type Settings = Required<TieredCacheOptions>;

function warn({ tier, type, error }: TierEvent): void {
  if (type === "error") return;
  const cause = type === "restored" ? "." : `: ${error}`;
  console.warn(`The cache's tier ${describe(tier)} is ${type}${cause}`);
}

export function checkSettings(options: TieredCacheOptions): Settings {
  const known = ["queueBytes", "timeoutMs", "tolerateMs", "retryMs", "onEvent", "ownBuffers"];
  checkOptions("The options", options, known);
  const { queueBytes = 2 ** 24, timeoutMs = 2000, tolerateMs = 5000, retryMs = 1000 } = options;
  const { onEvent = warn } = options;
  if (typeof onEvent !== "function") throw wrongType("onEvent", "a function", onEvent);
  return {
    queueBytes: checkInteger("queueBytes", queueBytes, 1, 2 ** 34),
    timeoutMs: checkDuration("timeoutMs", timeoutMs),
    tolerateMs: tolerateMs === 0 ? 0 : checkDuration("tolerateMs", tolerateMs),
    retryMs: checkDuration("retryMs", retryMs),
    onEvent,
    ownBuffers: wantsOwnBuffers(options),
  };
}

export function checkTiers(tiers: readonly Tier[]): void {
  if (!Array.isArray(tiers)) throw wrongType("The tiers", "an array", tiers);
  if (new Set(tiers).size < tiers.length) throw new RangeError("A tier is listed twice.");
  for (const tier of tiers) {
    if (tier instanceof Promise) throw new TypeError("A tier is a promise: await it first.");
    const methods = [tier?.get, tier?.write, tier?.clear];
    if (typeof tier?.name !== "string" || methods.some((method) => typeof method !== "function")) {
      throw wrongType("Each tier", "an object with name, get, write and clear", tier);
    }
    checkDuration("maxStaleMs", tier.maxStaleMs ?? Infinity);
  }
}
