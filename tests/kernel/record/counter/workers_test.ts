import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs, SkipListMap } from "../../../../mod.ts";
import { runWorkers } from "../../../harness/workers.ts";
import { ROUNDS } from "./workers_jobs.ts";

const jobs = new URL("./workers_jobs.ts", import.meta.url);
const WORKERS = 3;
const capacity = 4 * 2 ** 20;

describe("workers that count on one key", () => {
  it("are each given every sum once, by the map and by the cache", async () => {
    const map = SkipListMap.create({ capacity, values: codecs.number });
    const cache = BucketCache.create({ capacity, ttl: 3_600_000 });
    const handles = { map: map.handle, cache: cache.handle };
    const results = await runWorkers<number[][]>(jobs, "count", WORKERS, handles);
    for (const [i, counts] of [map, cache].entries()) {
      const sums = Float64Array.from(results.flatMap((each) => each[i])).sort();
      assert(sums.every((sum, index) => sum === index + 1), "A sum was lost, or given twice.");
      assertEquals(counts.get("hits"), WORKERS * ROUNDS);
      counts.verify();
    }
  });

  it("let a cache's slow update have its turn", async () => {
    const cache = BucketCache.create({ capacity });
    const [slow, quick] = await runWorkers<number>(jobs, "outrun", 2, cache.handle);
    assertEquals(cache.get("hits"), slow + quick);
  });
});
