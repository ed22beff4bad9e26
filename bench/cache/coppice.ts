import { BucketCache, type Codec, codecs } from "../../mod.ts";
import type { Store, Workload } from "./store.ts";

/** Ample, so that only `maxEntries` limits the cache. */
const BYTES_PER_ENTRY = 224;

export function createCache({ entries, values }: Workload): BucketCache<string, unknown> {
  const capacity = 2 ** 23 + BYTES_PER_ENTRY * entries;
  const codec: Codec<unknown> = codecs[values];
  return BucketCache.create({ capacity, maxEntries: entries, values: codec });
}

export function open(workload: Workload): Store {
  const cache = createCache(workload);
  return {
    set: (key, value) => void cache.set(key, value),
    get: (key) => cache.get(key),
    size: () => cache.size,
  };
}
