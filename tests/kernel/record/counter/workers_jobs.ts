// What the workers of workers_test.ts run.
import {
  BucketCache,
  type BucketCacheHandle,
  SkipListMap,
  type SkipListMapHandle,
} from "../../../../mod.ts";
import type { Team } from "../../../harness/workers.ts";

export const ROUNDS = 10_000;
const SLOW_UPDATES = 3;

type Cache = BucketCacheHandle<string, number>;
type Handles = { map: SkipListMapHandle<string, number>; cache: Cache };

/** Adds one in each round, now and then by a call that seals the counter. Returns the sums. */
export function count(handles: Handles): number[][] {
  const map = SkipListMap.attach(handles.map);
  const cache = BucketCache.attach(handles.cache);
  return [map, cache].map((counts) =>
    Array.from({ length: ROUNDS }, (_, round) => {
      if (round % 50 === 0) return counts.update("hits", (sum = 0) => sum + 1)!;
      if (round % 90 === 0) map.write("hits", (view) => view.setFloat64(0, view.getFloat64(0)));
      if (round % 70 === 0) counts === map ? map.first() : cache.touch("hits");
      return counts.increment("hits");
    })
  );
}

/** One worker updates slowly, and the other increments until that is done. Returns what it added. */
export function outrun(handle: Cache, { index }: Team): number {
  const cache = BucketCache.attach(handle);
  let added = 0;
  if (index > 0) {
    for (; !cache.has("done"); added++) cache.increment("hits");
    return added;
  }
  const cell = new Int32Array(new SharedArrayBuffer(4));
  for (; added < SLOW_UPDATES; added++) {
    cache.update("hits", (sum = 0) => {
      Atomics.wait(cell, 0, 0, 2);
      return sum + 1;
    });
  }
  cache.set("done", 1);
  return added;
}
