import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { runWorkers, startWorkers } from "../../harness/workers.ts";
import { blobs, MIB, numbers, range, sortedKeys } from "./support.ts";
import { FETCHED, ROUNDS } from "./workers_jobs.ts";

const jobs = new URL("./workers_jobs.ts", import.meta.url);
const WORKERS = 3;

describe("workers that contend for one cache", () => {
  for (const debug of [false, true]) {
    it(`see no torn value, and lose no count or byte${debug ? ", in debug mode" : ""}`, async () => {
      const cache = blobs({ maxEntries: 200, debug });
      const lookups = await runWorkers<number>(jobs, "mix", WORKERS, cache.handle);
      cache.verify();
      const { hits, misses, evictions } = cache.stats();
      assertEquals(hits + misses, lookups.reduce((a, b) => a + b));
      assert(hits > 0 && evictions > 0);
      cache.clear();
      assertEquals(cache.stats().usedBytes, 0);
    });
  }

  it("all succeed in inserting the same key, and one copy stays", async () => {
    const cache = blobs({ capacity: 8 * MIB });
    assertEquals(await runWorkers(jobs, "insertAlike", WORKERS, cache.handle), [true, true, true]);
    assertEquals(sortedKeys(cache), range(0, ROUNDS));
    assertEquals(cache.stats().sizeClasses, [{
      upToBytes: 256,
      entries: ROUNDS,
      bytes: 152 * ROUNDS,
    }]);
    cache.verify();
  });

  it("never read an older value after a newer, or miss a key that stays", async () => {
    const cache = numbers({ capacity: 16 * MIB, maxEntries: 50 });
    await runWorkers(jobs, "countUp", WORKERS, cache.handle);
    assertEquals([range(0, WORKERS).map((key) => cache.get(key)), cache.size], [[
      ROUNDS,
      ROUNDS,
      ROUNDS,
    ], 50]);
    cache.verify();
  });

  it("agree on which lifetimes have ended", async () => {
    const cache = numbers();
    cache.set(1, 0, { ttl: 5 });
    cache.set(2, 0, { ttl: 600_000 });
    const { handle } = cache;
    await sleep(10);
    assertEquals(await runWorkers(jobs, "findEach", 1, { handle, keys: [1, 2] }), [[false, true]]);
    await sleep(10);
    assertEquals(sortedKeys(cache), [2]);
  });
});

describe("fetch across workers", () => {
  for (const failures of [0, 2]) {
    it(`runs one loader for a key, and one more for each of ${failures} that fail`, async () => {
      const cache = numbers(), loads = new Int32Array(new SharedArrayBuffer(4 * FETCHED));
      const input = { handle: cache.handle, loads, failures };
      const results = await runWorkers<unknown[]>(jobs, "fetchAll", WORKERS, input);
      for (const key of range(0, FETCHED)) {
        const expected = range(0, WORKERS).map((i) =>
          i < WORKERS - failures ? key + 0.5 : "failed"
        );
        assertEquals(results.map((result) => result[key]).sort(), expected);
        assertEquals([loads[key], cache.get(key)], [1 + failures, key + 0.5]);
      }
      cache.verify();
    });
  }

  it("gives all the stale value, and runs one refresh for a key", async () => {
    const cache = numbers();
    const loads = new Int32Array(new SharedArrayBuffer(4 * FETCHED));
    const keys = range(0, FETCHED);
    for (const key of keys) await cache.fetch(key, () => 1, { ttl: 1, staleIfError: Infinity });
    await sleep(5);
    const results = await runWorkers(jobs, "revalidateAll", WORKERS, {
      handle: cache.handle,
      loads,
    });
    const ones = keys.map(() => 1);
    assertEquals(results, range(0, WORKERS).map(() => [...ones, ...keys.map(() => 2)]));
    assertEquals([...loads], ones);
    cache.verify();
  });

  it("gets past a loader that hangs: by loadTimeoutMs, or by recover once it is dead", async () => {
    const cache = numbers(), [{ worker, result }] = startWorkers(jobs, "hang", 1, cache.handle);
    while (cache.stats().loading < 2) await Promise.race([result, sleep(5)]);
    assertEquals([await cache.fetch(1, () => 7, { loadTimeoutMs: 20 }), cache.get(1)], [7, 7]);
    const waiter = cache.fetch(2, () => 8, { loadTimeoutMs: Infinity });
    await worker.terminate();
    cache.recover("hung");
    assertEquals([await waiter, cache.stats().loading], [8, 0]);
    cache.verify();
  });
});
