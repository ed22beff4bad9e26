// Two workers against one, on the same cache.
import { BucketCache, type BucketCacheHandle } from "../../mod.ts";
import { runWorkers, type Team } from "../../tests/harness/workers.ts";
import type { Row } from "../harness/report.ts";
import { median, nsEach } from "../harness/timing.ts";
import { keyOf, zipf } from "../harness/workload.ts";
import { createCache } from "./coppice.ts";
import { VALUES, type Workload } from "./store.ts";

const OPERATIONS = 50_000;
/** A round is cut into this many turns, so that a slow spell falls on one worker and two alike. */
const TURNS = 4;
const WARM_UPS = TURNS;

/** One call in `every` is a set: of a key drawn as the reads are, or of a new one, which evicts. */
const MIXES = [
  { name: "Zipf reads", every: 0, isNew: false, floor: 1.7 },
  { name: "one in ten replaces", every: 10, isNew: false, floor: 1.4 },
  { name: "one in ten evicts", every: 10, isNew: true, floor: 1.4 },
  { name: "every call evicts", every: 1, isNew: true, floor: undefined },
];

interface Input {
  handle: BucketCacheHandle;
  workload: Workload;
  rounds: number;
}

/** In each worker. A timing ends when the slower one does, and is for one operation of either. */
export function work({ handle, workload, rounds }: Input, { index, count, barrier }: Team): Row[] {
  const cache = BucketCache.attach(handle);
  const { make, check } = VALUES[workload.values];
  const draws = zipf(workload.entries, (WARM_UPS + TURNS * rounds) * 2 * OPERATIONS, index);
  let newId = workload.entries + index;
  function run(ids: Uint32Array, every: number, isNew: boolean): void {
    for (let i = 0; i < ids.length; i++) {
      if (every > 0 && i % every === 0) {
        const id = isNew ? newId += count : ids[i];
        cache.set(keyOf(id), make(id));
      } else {
        const value = cache.get(keyOf(ids[i]));
        if (value !== undefined || !isNew) check(value, ids[i]);
      }
    }
  }
  return MIXES.map(({ name, every, isNew, floor }) => {
    const one = [];
    const two = [];
    const length = every === 1 ? OPERATIONS / 4 : OPERATIONS;
    let drawn = 0;
    function time(isWorking: boolean, workers: number): number {
      const ids = draws.subarray(drawn, drawn += length);
      barrier();
      return nsEach(workers * length, () => {
        if (isWorking) run(ids, every, isNew);
        barrier();
      });
    }
    for (let round = 0; round < WARM_UPS + TURNS * rounds; round++) {
      one.push(time(index === round % 2, 1));
      two.push(time(true, 2));
    }
    return {
      name: `two workers, ${name}`,
      value: median(two.slice(WARM_UPS)),
      peer: { name: "one worker", value: median(one.slice(WARM_UPS)) },
      atLeast: floor,
    };
  });
}

export function create(workload: Workload): { workers(rounds: number): Promise<Row[]> } {
  return {
    async workers(rounds) {
      const cache = createCache(workload);
      const { make } = VALUES[workload.values];
      for (let id = 0; id < workload.entries; id++) cache.set(keyOf(id), make(id));
      const input: Input = { handle: cache.handle, workload, rounds };
      return (await runWorkers<Row[]>(import.meta.url, "work", 2, input))[0];
    },
  };
}
