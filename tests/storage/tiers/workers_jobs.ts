import { setImmediate } from "node:timers/promises";
import { BucketCache } from "../../../mod.ts";
import { FileTier, TieredCache } from "../../../tiers.ts";

export const KEYS = 24;

/**
 * Workers take turns to write each key, and all read all the time. A value is its key's count of
 * writes, of which every third is a deletion. `counts` has each key's begun and resolved writes.
 */
export async function churn({ memory, file, counts, steps }, { index }) {
  const bucketCache = BucketCache.attach(memory);
  const cache = new TieredCache(bucketCache, [await FileTier.attach(file)]);
  for (let step = 0, random = index + 1; step < steps; step++) {
    random = Math.imul(random, 1103515245) + 12345;
    const key = (random >>> 8) % KEYS, resolved = Atomics.load(counts, 2 * key + 1);
    if (random >>> 30 === 0) {
      if (Atomics.compareExchange(counts, 2 * key, resolved, resolved + 1) !== resolved) continue;
      await (resolved % 3 === 2 ? cache.delete(`${key}`) : cache.set(`${key}`, `${resolved + 1}`));
      Atomics.store(counts, 2 * key + 1, resolved + 1);
    } else {
      const found = Number(await cache.get(`${key}`));
      if (found < resolved) throw new Error(`Read ${found} after write ${resolved} had resolved.`);
    }
    if (step % 16 === 0) await setImmediate();
  }
  await cache.close();
  return cache.stats().tiers[0];
}

/** Each worker writes its own keys, and then reads everyone's. Returns how many it found. */
export async function exchange({ memory, file, keys }, { index, count, barrier }) {
  const cache = new TieredCache(BucketCache.attach(memory), [await FileTier.attach(file)]);
  for (let key = index; key < keys; key += count) await cache.set(`${key}`, `${key}`.repeat(20));
  await cache.flush();
  barrier();
  let found = 0;
  for (let key = 0; key < keys; key++) {
    if (await cache.get(`${key}`) === `${key}`.repeat(20)) found++;
  }
  await cache.close();
  return found;
}
