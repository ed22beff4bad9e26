// The trials on several workers. A timing ends when the slowest does, and is for one call of any.
import process from "node:process";
import { BucketCache, type BucketCacheHandle, codecs } from "../../mod.ts";
import { runWorkers, type Team } from "../../tests/harness/workers.ts";
import { VALUE_BYTES, VALUES } from "../cache/store.ts";
import { median, nsEach } from "../harness/timing.ts";
import { checkEqual, keyOf, stamp, zipf } from "../harness/workload.ts";

const FULL_ENTRIES = 20_000;
/** In each turn, between all who write. */
const NEW_KEYS = 160_000;
export const WRITER_COUNTS = [1, 2, 8];

const OBJECTS = 1_000_000;
const NEAR_VALUES = 10_000;
const CALLS = 500_000;
const WRITE_EVERY = 20;

interface Input {
  handle?: BucketCacheHandle;
  rounds: number;
}

export interface Served {
  ns: number;
  residentMiB: number;
}

/** In each worker. Returns the time of a `set` for each of `WRITER_COUNTS`, which take turns. */
export function writeNewKeys({ handle, rounds }: Input, { index, barrier }: Team): number[] {
  const cache = BucketCache.attach(handle!);
  const value = new Uint8Array(VALUE_BYTES);
  let firstId = FULL_ENTRIES;
  function turn(writers: number): number {
    const share = index < writers ? NEW_KEYS / writers : 0;
    const keys = Array.from({ length: share }, (_, i) => keyOf(firstId + index * share + i));
    firstId += NEW_KEYS;
    barrier();
    return nsEach(NEW_KEYS, () => {
      for (let i = 0; i < share; i++) cache.set(keys[i], stamp(value, i));
      barrier();
    });
  }
  // Each worker compiles its own code, so each warms up on as many keys as one alone would.
  const everyone = Math.max(...WRITER_COUNTS);
  for (let warmUp = 0; warmUp < everyone; warmUp++) turn(everyone);
  const times = Array.from({ length: rounds }, () => WRITER_COUNTS.map(turn));
  return WRITER_COUNTS.map((_, i) => median(times.map((round) => round[i])));
}

/** In each worker. With no handle, it fills an lru-cache of its own, and writes only to that. */
export async function serveObjects({ handle, rounds }: Input, team: Team): Promise<Served> {
  const { make, check } = VALUES.json;
  let cache: { get(key: string): unknown; set(key: string, value: object): unknown };
  if (handle === undefined) {
    const { LRUCache } = await import("lru-cache");
    cache = new LRUCache<string, object>({ max: OBJECTS });
    for (let id = 0; id < OBJECTS; id++) cache.set(keyOf(id), make(id));
  } else {
    cache = BucketCache.attach<string, unknown>(handle, { near: NEAR_VALUES });
  }
  const draws = zipf(OBJECTS, (1 + rounds) * CALLS, team.index);
  const times = [];
  for (let round = 0; round <= rounds; round++) {
    const ids = draws.subarray(round * CALLS, (round + 1) * CALLS);
    team.barrier();
    times.push(nsEach(team.count * CALLS, () => {
      for (let i = 0; i < CALLS; i++) {
        if (i % WRITE_EVERY === 0) cache.set(keyOf(ids[i]), make(ids[i]));
        else check(cache.get(keyOf(ids[i])), ids[i]);
      }
      team.barrier();
    }));
  }
  const residentMiB = process.memoryUsage.rss() / 2 ** 20;
  team.barrier();
  return { ns: median(times.slice(1)), residentMiB };
}

export interface Pools {
  newKeys(rounds: number): Promise<number[]>;
  objects(contender: "coppice" | "lru-cache", rounds: number): Promise<Served>;
}

function sharedObjects(): BucketCacheHandle {
  const cache = BucketCache.create({ maxEntries: OBJECTS });
  for (let id = 0; id < OBJECTS; id++) cache.set(keyOf(id), VALUES.json.make(id));
  return cache.handle;
}

export function create(): Pools {
  return {
    async newKeys(rounds) {
      const cache = BucketCache.create({ maxEntries: FULL_ENTRIES, values: codecs.bytes });
      const input = { handle: cache.handle, rounds };
      const workers = Math.max(...WRITER_COUNTS);
      const [times] = await runWorkers<number[]>(import.meta.url, "writeNewKeys", workers, input);
      checkEqual("The size", cache.size, FULL_ENTRIES);
      return times;
    },
    async objects(contender, rounds) {
      const input = { handle: contender === "coppice" ? sharedObjects() : undefined, rounds };
      const [served] = await runWorkers<Served>(import.meta.url, "serveObjects", 2, input);
      return served;
    },
  };
}
