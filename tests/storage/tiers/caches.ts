import { BucketCache, codecs } from "../../../mod.ts";
import { TieredCache } from "../../../tiers.ts";

export const newMemory = (options = {}) =>
  BucketCache.create({ capacity: 2 ** 20, values: codecs.string, ...options });

/** Runs `body` with a way to make caches, which are closed after it, the latest first. */
export async function withCaches(body) {
  const made = [];
  try {
    await body((memory, tiers, options = {}) => {
      made.push(new TieredCache(memory, tiers, { retryMs: 5, onEvent() {}, ...options }));
      return made.at(-1);
    });
  } finally {
    for (const cache of made.reverse()) await cache.close();
  }
}
