// The single-threaded trials. Each is set up in a process of its own, and then times one round at a
// call, in nanoseconds for an operation. They use only what the contender under test has.
import { BucketCache, codecs, SkipListMap } from "../../mod.ts";
import { VALUE_BYTES, VALUES } from "../cache/store.ts";
import { nsEach } from "../harness/timing.ts";
import { checkEqual, checkValue, keyOf, stamp, uniform } from "../harness/workload.ts";

const HOT_ENTRIES = 1000;
const SMALL_ENTRIES = 20_000;
const LARGE_ENTRIES = 200_000;
const HOT_READS = 1_000_000;
const WRITES = 100_000;

export interface Timed {
  time(round: number): number;
}

interface ObjectCache {
  get(key: string): unknown;
  set(key: string, value: object): unknown;
}

type ByteMap = SkipListMap<string, Uint8Array>;

const value = new Uint8Array(VALUE_BYTES);

function keysOf(count: number, first = 0): string[] {
  return Array.from({ length: count }, (_, i) => keyOf(first + i));
}

function createMap(): ByteMap {
  return SkipListMap.create({ values: codecs.bytes });
}

function fill(map: ByteMap, keys: string[]): void {
  for (let id = 0; id < keys.length; id++) map.set(keys[id], stamp(value, id));
}

function hotGets(cache: ObjectCache): Timed {
  const keys = keysOf(HOT_ENTRIES);
  const { make, check } = VALUES.json;
  keys.forEach((key, id) => cache.set(key, make(id)));
  return {
    time(round) {
      const ids = uniform(HOT_ENTRIES, HOT_READS, round);
      return nsEach(HOT_READS, () => {
        for (let i = 0; i < HOT_READS; i++) check(cache.get(keys[ids[i]]), ids[i]);
      });
    },
  };
}

export function nearGets(lifetime: { ttl?: number }): Timed {
  return hotGets(BucketCache.create({ near: HOT_ENTRIES, ...lifetime }));
}

export async function lruGets(lifetime: { ttl?: number }): Promise<Timed> {
  const { LRUCache } = await import("lru-cache");
  return hotGets(new LRUCache<string, object>({ max: HOT_ENTRIES, ...lifetime }));
}

export function mapSets(): Timed {
  const keys = keysOf(SMALL_ENTRIES);
  const map = createMap();
  fill(map, keys);
  return {
    time(round) {
      const ids = uniform(SMALL_ENTRIES, WRITES, round);
      const ns = nsEach(WRITES, () => {
        for (let i = 0; i < WRITES; i++) map.set(keys[ids[i]], stamp(value, ids[i]));
      });
      checkValue(map.get(keys[ids[0]]), ids[0], VALUE_BYTES);
      return ns;
    },
  };
}

export function evictingSets(): Timed {
  const cache = BucketCache.create({ maxEntries: SMALL_ENTRIES, values: codecs.bytes });
  for (const key of keysOf(SMALL_ENTRIES)) cache.set(key, value);
  return {
    time(round) {
      const keys = keysOf(WRITES, SMALL_ENTRIES + round * WRITES);
      const ns = nsEach(WRITES, () => {
        for (let i = 0; i < WRITES; i++) cache.set(keys[i], stamp(value, i));
      });
      checkValue(cache.get(keys[WRITES - 1]), WRITES - 1, VALUE_BYTES);
      checkEqual("The size", cache.size, SMALL_ENTRIES);
      return ns;
    },
  };
}

function counts(counters: { values(): Iterable<number> }, addOne: (key: string) => void): Timed {
  const keys = keysOf(HOT_ENTRIES);
  return {
    time(round) {
      const ids = uniform(HOT_ENTRIES, WRITES, round);
      const ns = nsEach(WRITES, () => {
        for (let i = 0; i < WRITES; i++) addOne(keys[ids[i]]);
      });
      const total = [...counters.values()].reduce((sum, count) => sum + count);
      checkEqual("The total", total, (round + 1) * WRITES);
      return ns;
    },
  };
}

export function mapUpdates(): Timed {
  const map = SkipListMap.create({ values: codecs.number });
  const next = (count = 0): number => count + 1;
  return counts(map, (key) => map.update(key, next));
}

export function mapIncrements(): Timed {
  const map = SkipListMap.create({ values: codecs.number });
  return counts(map, (key) => map.increment(key));
}

export function cacheIncrements(): Timed {
  const cache = BucketCache.create({ values: codecs.number });
  return counts(cache, (key) => cache.increment(key));
}

export function ascendingInserts(): Timed {
  const keys = keysOf(LARGE_ENTRIES).sort();
  return {
    time() {
      const map = createMap();
      const ns = nsEach(LARGE_ENTRIES, () => fill(map, keys));
      checkEqual("The size", map.size, LARGE_ENTRIES);
      map.close();
      return ns;
    },
  };
}

export function scans(): Timed {
  const map = createMap();
  fill(map, keysOf(LARGE_ENTRIES));
  return {
    time() {
      let sum = 0;
      const ns = nsEach(LARGE_ENTRIES, () => {
        map.scan({}, (key, value) => {
          sum += value.getUint32(0);
          // No key starts with a zero. This makes the scan read the key too.
          return key.getUint8(0) !== 0;
        });
      });
      checkEqual("The sum of the ids", sum, LARGE_ENTRIES * (LARGE_ENTRIES - 1) / 2);
      return ns;
    },
  };
}

/** Times `remove` on a full map, for each key that `isRemoved`. */
function removals(remove: (map: ByteMap) => void, isRemoved: (key: string) => boolean): Timed {
  const keys = keysOf(LARGE_ENTRIES);
  const removed = keys.filter(isRemoved).length;
  const map = createMap();
  return {
    time() {
      fill(map, keys);
      const ns = nsEach(removed, () => remove(map));
      checkEqual("The size", map.size, LARGE_ENTRIES - removed);
      return ns;
    },
  };
}

export function clears(): Timed {
  return removals((map) => map.clear(), () => true);
}

export function rangeDeletes(): Timed {
  const middleHalf = { gte: "4", lt: "c" };
  const isInside = (key: string): boolean => key >= middleHalf.gte && key < middleHalf.lt;
  return removals((map) => map.deleteRange(middleHalf), isInside);
}
