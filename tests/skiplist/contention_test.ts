import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, SkipListMap } from "../../mod.ts";
import { runWorkers } from "../harness/workers.ts";
import { KEYS, ROUNDS } from "./contention_jobs.ts";
import { tinyMap } from "./tiny.ts";

const WORKERS = 3;
const NUMBERS = { keys: codecs.number, values: codecs.number };
const BYTES = { keys: codecs.number, values: codecs.bytes };
const sum = (numbers: Iterable<number>) => [...numbers].reduce((a, b) => a + b, 0);

async function run<Result>(job: string, map: { handle: unknown; verify(): void }) {
  const jobs = new URL("./contention_jobs.ts", import.meta.url);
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
