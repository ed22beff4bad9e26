import { checkOptions, ignoreRejection, wrongType } from "../../../base/errors/arguments.ts";
import type { EntryOptions } from "../entries/writer.ts";
import { copySetOptions, type SetOptions } from "../options.ts";

/**
 * The options of {@linkcode BucketCache.fetch}. The call that stores a value decides how long it is
 * kept after its `ttl`: for the longer of its two windows. Each call's own windows then decide
 * whether that call takes it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type FetchOptions } from "@coppice/kernel";
 *
 * const options: FetchOptions = { ttl: 60_000, staleIfError: 600_000, loadTimeoutMs: 5000 };
 * assert.equal(await BucketCache.create().fetch("oak", () => 1, options), 1);
 * ```
 */
export interface FetchOptions extends SetOptions {
  /** For this many ms after its `ttl`, the old value comes at once, while one refresh runs. */
  staleWhileRevalidate?: number;
  /** For this many ms after its `ttl`, a failed load returns the old value. */
  staleIfError?: number;
  /** Loads even on a hit, or awaits a load that is running. Others read the old value meanwhile. */
  refresh?: boolean;
  /** Rejects this call with its reason. If this call was loading, a waiter takes over. */
  signal?: AbortSignal;
  /** How long to await another's load before loading for itself. 30,000 by default. */
  loadTimeoutMs?: number;
}

/**
 * {@linkcode FetchOptions} whose `ttl` may also be a function of the loaded value.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, type FetchOptionsFor } from "@coppice/kernel";
 *
 * const options: FetchOptionsFor<string> = { ttl: (page) => page === "" ? 0 : 60_000 };
 * const pages = BucketCache.create<string, string>();
 * await pages.fetch("/oak", () => "", options);
 * assert.equal(pages.has("/oak"), false);
 * ```
 */
export interface FetchOptionsFor<V> extends Omit<FetchOptions, "ttl"> {
  /** As for `set`, or a function of the loaded value. If that returns 0, nothing is cached. */
  ttl?: number | ((value: V) => number);
}

export interface CheckedFetchOptions<V> extends FetchOptionsFor<V> {
  staleWhileRevalidate: number;
  staleIfError: number;
  refresh: boolean;
  loadTimeoutMs: number;
}

const FETCH_OPTIONS = [
  "ttl",
  "priority",
  "signal",
  "loadTimeoutMs",
  "staleWhileRevalidate",
  "staleIfError",
  "refresh",
];
const DEFAULT_LOAD_TIMEOUT_MS = 30_000;

function checkDuration(name: string, ms: unknown): number {
  if (typeof ms !== "number") throw wrongType(name, "a number", ms);
  if (ms >= 0) return ms;
  throw new RangeError(`${name} must be 0 or more: received ${ms}.`);
}

export function checkLoader(loader: unknown): void {
  if (typeof loader !== "function") throw wrongType("The loader", "a function", loader);
}

/** Returns a copy, so that no getter of a user's runs under the latch. */
export function checkFetchOptions<V>(options: FetchOptionsFor<V> = {}): CheckedFetchOptions<V> {
  checkOptions("The options of fetch", options, FETCH_OPTIONS);
  const { ttl, priority, signal, refresh = false } = options;
  const { staleWhileRevalidate = 0, staleIfError = 0 } = options;
  const { loadTimeoutMs = DEFAULT_LOAD_TIMEOUT_MS } = options;
  if (signal !== undefined && typeof signal?.throwIfAborted !== "function") {
    throw wrongType("signal", "an AbortSignal", signal);
  }
  if (typeof refresh !== "boolean") throw wrongType("refresh", "a boolean", refresh);
  if (ttl !== undefined && typeof ttl !== "number" && typeof ttl !== "function") {
    throw wrongType("ttl", "a number or a function", ttl);
  }
  copySetOptions({ ttl: typeof ttl === "function" ? undefined : ttl, priority });
  return {
    ttl,
    priority,
    signal,
    refresh,
    staleWhileRevalidate: checkDuration("staleWhileRevalidate", staleWhileRevalidate),
    staleIfError: checkDuration("staleIfError", staleIfError),
    loadTimeoutMs: checkDuration("loadTimeoutMs", loadTimeoutMs),
  };
}

/** How to store a loaded value. Nothing if it is not to be cached. */
export function entryOptionsFor<V>(
  value: V,
  { ttl, priority, staleWhileRevalidate, staleIfError }: CheckedFetchOptions<V>,
): EntryOptions | undefined {
  const staleMs = Math.max(staleWhileRevalidate, staleIfError);
  if (typeof ttl !== "function") return { ttl, priority, staleMs };
  const result: unknown = ttl(value);
  if (typeof result !== "number") ignoreRejection(result);
  const ttlMs = checkDuration("The result of ttl", result);
  return ttlMs === 0 ? undefined : { ttl: ttlMs, priority, staleMs };
}
