// What the workers of workers_test.ts run.
import { BucketCache, type BucketCacheHandle } from "../../../../mod.ts";
import type { Team } from "../../../harness/workers.ts";

const WRITES = 2000;
const KEYS = 4;

export interface Input {
  handle: BucketCacheHandle<string, { round: number }>;
  /** For each key, the latest round that a set has returned from, or that a reader has seen. */
  floors: SharedArrayBuffer;
}

/** The first worker writes rounds, in bursts. The others read until the last. Returns its hits. */
export function chase({ handle, floors: buffer }: Input, { index, barrier }: Team): number {
  const cache = BucketCache.attach(handle, { near: KEYS });
  const floors = new Int32Array(buffer);
  const keys = Array.from({ length: KEYS }, (_, i) => `key ${i}`);
  if (index === 0) keys.forEach((key) => cache.set(key, { round: 0 }));
  barrier();
  if (index === 0) {
    for (let round = 1; round <= WRITES; round++) {
      cache.set(keys[round % KEYS], { round });
      Atomics.store(floors, round % KEYS, round);
      // Long enough for readers to begin to listen for alerts.
      if (round % 100 === 0) Atomics.wait(floors, KEYS, 0, 5);
    }
    return 0;
  }
  for (let hits = 1;; hits++) {
    const floor = Atomics.load(floors, hits % KEYS);
    const { round } = cache.get(keys[hits % KEYS])!;
    if (round < floor) throw new Error(`Read round ${round} after round ${floor}.`);
    if (round > floor) Atomics.compareExchange(floors, hits % KEYS, floor, round);
    if (round === WRITES) return hits;
  }
}
