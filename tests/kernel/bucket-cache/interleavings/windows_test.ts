// Narrow windows between two of a cache's accesses, which few random schedules meet.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import {
  ONE_USE,
  stateWord,
  USES_MASK,
} from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { GROUPS, RESHAPES } from "../../../../src/kernel/bucket-cache/index/hash_table.ts";
import { contend } from "../../../harness/contend.ts";
import { everySchedule, simulate } from "../../../harness/mod.ts";
import { tinyCache } from "../tiny.ts";
import { chainedKeys, linkedRecords } from "./inspect.ts";

function numbers(options = {}) {
  const cache = tinyCache({ capacity: 38 * 1024, values: codecs.number }, { slotCount: 4 });
  const { handle } = cache;
  return {
    cache,
    attach: (owner: string) => BucketCache.attach(handle, { owner, ...options }),
  };
}

describe("a search and a split", () => {
  it("never hide a key, in any order of their steps on the table's own words", () => {
    const keys = chainedKeys(2, 3);
    everySchedule({ preemptions: 2 }, (run, play) => {
      const { cache, attach } = numbers(), { table, directory } = coreOf(cache).entries.words;
      for (const key of keys.slice(0, 4)) cache.set(key, 1);
      run.stops = ({ word, atomic }) =>
        atomic && [table + GROUPS, table + RESHAPES, directory].includes(word);
      const { reader } = contend(run, attach, {
        reader: (own) => own.get(keys[3]),
        writer: (own) => own.set(keys[4], 1),
      });
      play();
      assertEquals([reader.result, coreOf(cache).entries.table.groupCount], [1, 2]);
    });
  });
});

describe("a near read", () => {
  it("never keeps an old value under a new version", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { cache, attach } = numbers({ near: 4 });
      cache.set("oak", 1);
      contend(run, attach, { reader: (own) => own.get("oak"), writer: (own) => own.set("oak", 2) });
      play();
      assertEquals(run.workers[0].call("get", (own) => own.get("oak")), 2);
    });
  });

  it("tells the policy of its uses before its hits turn quiet", () => {
    const { cache, attach } = numbers({ near: 4 }), reader = attach("reader");
    cache.set("oak", 1);
    for (let i = 0; i < 3; i++) reader.get("oak");
    const state = coreOf(cache).attachment.memory.load(stateWord(linkedRecords(cache)[0]));
    assertEquals(state & USES_MASK, 3 * ONE_USE);
  });
});

describe("an increment that missed, and then finds a counter,", () => {
  it("adds to it in place, and loses no addition that follows", () => {
    simulate({}, (run) => {
      const { cache, attach } = numbers();
      contend(run, attach, { late: (own) => own.increment("oak") });
      const [late] = run.workers;
      late.runThrough(({ kind, args }) => kind === "store" && args[1] === 0);
      cache.increment("oak");
      late.runThrough(({ kind, args }) => kind === "swap" && args[1] === 0 && args[2] === 2);
      assertEquals(cache.peek("oak"), 2);
      cache.increment("oak");
      run.finish();
      assertEquals(cache.get("oak"), 3);
    });
  });
});
