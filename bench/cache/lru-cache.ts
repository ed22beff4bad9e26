import { LRUCache } from "lru-cache";
import type { Store, Workload } from "./store.ts";

export function open({ entries }: Workload): Store {
  const cache = new LRUCache<string, object>({ max: entries });
  return {
    set: (key, value) => void cache.set(key, value as object),
    get: (key) => cache.get(key),
    size: () => cache.size,
  };
}
