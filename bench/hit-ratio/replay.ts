// Each request is a get and, on a miss, a set. A cache starts empty, and every request counts.
import { BucketCache, codecs } from "../../mod.ts";

const MIB = 2 ** 20;
/** Ample, so that only `maxEntries` limits the cache. */
const BYTES_PER_ENTRY = 128;

export function coppiceHitRatio(keys: ArrayLike<number>, maxEntries: number, near = 0): number {
  const capacity = 2 * MIB + BYTES_PER_ENTRY * maxEntries;
  const cache = BucketCache.create({
    capacity,
    maxEntries,
    near,
    keys: codecs.number,
    values: codecs.number,
  });
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    const value = cache.get(key);
    if (value === undefined) cache.set(key, key);
    else if (value !== key) throw new Error(`Read a wrong value for the key ${key}.`);
  }
  const { hits, entries } = cache.stats();
  if (entries > maxEntries) throw new Error(`The cache holds ${entries} entries.`);
  return hits / keys.length;
}

export function lruHitRatio(keys: ArrayLike<number>, maxEntries: number): number {
  // A set keeps the order of insertion, and its iterator sees what is added later.
  const recent = new Set<number>();
  const oldest = recent.values();
  let hits = 0;
  for (let i = 0; i < keys.length; i++) {
    if (recent.delete(keys[i])) hits++;
    recent.add(keys[i]);
    if (recent.size > maxEntries) recent.delete(oldest.next().value!);
  }
  return hits / keys.length;
}
