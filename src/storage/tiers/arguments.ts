import { checkBytes } from "../../base/errors/byte_arrays.ts";
import { MAX_KEY_BYTES } from "../../base/codec/encoding.ts";
import { checkInteger, wrongType } from "../../base/errors/arguments.ts";
import type { Advice } from "../../base/errors/extra_arguments.ts";
import type { TierChange } from "./tier.ts";

/** What to use in place of another library's options. */
export const ADVICE: Advice = {
  range: "It would apply to every key: delete keys one by one, or give each group its own cache.",
  lifetime: "An entry gets its lifetime from set's or fetch's { ttl }.",
  durability: "Await flush() to have the writes so far in the tiers.",
  condition: "Use fetch to store a value only if the key is absent.",
};

/** workerd drops the timers and the I/O of a request that has ended, a background write included. */
export function checkRuntime(): void {
  const { navigator } = globalThis as { navigator?: { userAgent?: string } };
  if (navigator?.userAgent !== "Cloudflare-Workers") return;
  throw new TypeError(
    "A TieredCache cannot run on workerd (Cloudflare Workers), which stops its background " +
      "writes when a request ends. Use a BucketCache, and read your storage in its fetch.",
  );
}

/** Returns `value` if it is a positive number of milliseconds, or `Infinity`. */
export function checkDuration(name: string, value: unknown): number {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (value > 0) return value;
  throw new RangeError(`${name} must be more than 0 ms: received ${value}.`);
}

/** Returns `prefix` if it is 1 to 100 characters of well-formed text. */
export function checkPrefix(prefix: unknown): string {
  if (typeof prefix !== "string") throw wrongType("prefix", "a string", prefix);
  if (prefix.length > 0 && prefix.length <= 100 && prefix.isWellFormed()) return prefix;
  throw new RangeError("prefix must be 1 to 100 characters of well-formed text.");
}

/** For a tier that is called with no cache in front of it. */
export function checkKey(key: Uint8Array): void {
  checkBytes("A tier's key", key);
  if (key.length > MAX_KEY_BYTES) checkInteger("A key's length", key.length, 0, MAX_KEY_BYTES);
}

/** As `checkKey`, for all of a write before any of it is made. */
export function checkChanges(changes: readonly TierChange[]): void {
  if (!Array.isArray(changes)) throw wrongType("The changes", "an array", changes);
  for (const change of changes) {
    checkKey(change?.key);
    // As in Level's batches. Taken for a change with no entry, it would delete its key.
    if (change.entry === undefined && "value" in change && change.value !== undefined) {
      throw new TypeError("A change has no value: give it an entry of value, expiresAt and tag.");
    }
    if (change.entry === undefined) continue;
    const { value, expiresAt, tag } = change.entry ?? {};
    checkBytes("An entry's value", value);
    if (typeof expiresAt !== "number" || Number.isNaN(expiresAt)) {
      throw wrongType("An entry's expiresAt", "a time or Infinity", expiresAt);
    }
    checkInteger("An entry's tag", tag, 0, 2 ** 32 - 1);
  }
}
