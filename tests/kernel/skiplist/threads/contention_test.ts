import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, LockTimeoutError, SkipListMap } from "../../../../mod.ts";
import { runWorkers, startWorkers } from "../../../harness/workers.ts";
import { KEYS, ROUNDS } from "./contention_jobs.ts";
import { tinyMap } from "../tiny.ts";

const jobs = new URL("./contention_jobs.ts", import.meta.url);
const WORKERS = 3;
const NUMBERS = { keys: codecs.number, values: codecs.number };
const BYTES = { keys: codecs.number, values: codecs.bytes };
const sum = (numbers: Iterable<number>) => [...numbers].reduce((a, b) => a + b, 0);

async function run<Result>(job: string, map: { handle: unknown; verify(): void }) {
  const results = await runWorkers<Result>(jobs, job, WORKERS, map.handle);
  map.verify();
  return results;
}

for (const [nodes, create] of Object.entries({ tiny: tinyMap, real: SkipListMap.create })) {
  // Nothing is reclaimed while a reader is off its core, so there is room for all that is written.
  const options = { capacity: 2 ** 26, debug: nodes === "tiny" };

  describe(`workers that contend for ${nodes} nodes`, () => {
    it("lose no update", async () => {
      const map = create({ ...NUMBERS, ...options });
      const taken = await run<number>("count", map);
      assertEquals(sum(taken) + sum(map.values()), WORKERS * ROUNDS);
    });

    it("insert each key once, and delete it once", async () => {
      const map = create({ ...NUMBERS, ...options });
      const wins = await run<{ inserted: number; deleted: number }>("race", map);
      assertEquals(sum(wins.map(({ inserted }) => inserted)), 10 * KEYS);
      assertEquals([sum(wins.map(({ deleted }) => deleted)), map.size], [10 * KEYS, 0]);
    });

    it("see no torn value", async () => {
      const map = create({ ...BYTES, ...options });
      await run("tear", map);
      assertEquals(map.size, [...map].length);
    });

    it("always find a nearest key in a map that is never empty", async () => {
      const map = create({ ...NUMBERS, ...options }).set(0, 0);
      await run("slide", map);
      assertEquals([...map.keys()], [-1, 0]);
    });

    it("miss and repeat no key in a traversal", async () => {
      const map = create({ ...NUMBERS, ...options });
      for (let key = 0; key < KEYS; key += 10) map.set(key, key);
      await run("traverse", map);
      assertEquals(map.size, [...map].length);
    });
  });
}

describe("workers that keep a map full", () => {
  it("leave in it just what was accepted", async () => {
    const map = SkipListMap.create({ ...BYTES, capacity: 2 ** 20 });
    const results = await run<{ lengths: number[][]; refusals: number }>("crowd", map);
    const expected = results.flatMap(({ lengths }) => lengths).sort((a, b) => a[0] - b[0]);
    assertEquals([...map].map(([key, value]) => [key, value.length]), expected);
    assert(sum(results.map(({ refusals }) => refusals)) > 0);
  });
});

describe("an attachment to a map that was empty", () => {
  it("sees every entry that other workers then put in", async () => {
    const map = SkipListMap.create(NUMBERS);
    assertEquals(map.get(0), undefined);
    await run("fill", map);
    let next = 0;
    for (const [key, value] of map) assert(key === next++ && value === -key);
    assertEquals([next, map.size, map.get(7777)], [5 * ROUNDS, 5 * ROUNDS, -7777]);
  });
});

describe("a worker that is killed inside write", () => {
  it("is named by those that time out on it, and all goes on once it is recovered", async () => {
    const map = SkipListMap.create({ ...NUMBERS, lockTimeoutMs: 5 }).set(7, 7).set(8, 8);
    const signal = new Int32Array(new SharedArrayBuffer(4));
    const [{ worker, result }] = startWorkers(jobs, "stopWriting", 1, [map.handle, signal]);
    while (Atomics.load(signal, 0) === 0) await Promise.race([result, sleep(5)]);
    await worker.terminate();
    for (const use of [() => map.get(7), () => map.set(7, 0), () => map.delete(7)]) {
      assertEquals(assertThrows(use, LockTimeoutError).owner, "victim");
    }
    assertEquals([map.get(8), map.recover("victim")], [8, { interrupted: [7] }]);
    assertEquals(map.update(7, (n = 0) => n + 1), 71);
    map.verify();
  });
});
