// The policy's single steps. eviction_test.ts has what they add up to.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../../mod.ts";
import { Memory } from "../../../../src/base/memory/memory.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import * as entry from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import * as ghosts from "../../../../src/kernel/bucket-cache/eviction/ghosts.ts";
import * as shares from "../../../../src/kernel/bucket-cache/eviction/shares.ts";
import { GROUP_WORDS } from "../../../../src/kernel/bucket-cache/layout.ts";
import { statesOf } from "../../../harness/mod.ts";
import { valueOf } from "../../skiplist/history.ts";
import { hashOf, keyBytes, smallCache, stopClock } from "../interleavings/inspect.ts";
import { range } from "../support.ts";

const { ONE_USE, PROBATION, PROTECTED, QUEUE_MASK, USES_MASK } = entry;

/** A cache that has just been filled with the keys from 0 up, and has evicted nothing. */
function filledWith(count: number) {
  const cache = smallCache(), { attachment: { memory }, entries } = coreOf(cache);
  const set = (key: number) => cache.set(`${key}`, valueOf(key));
  const refOf = (key: number) => entries.table.locate(hashOf(`${key}`), keyBytes(`${key}`));
  const stateOf = (key: number) => memory.load(entry.stateWord(refOf(key)));
  cache.configure({ maxEntries: count });
  range(0, count).forEach(set);
  return {
    ...{ cache, memory, entries, set, refOf },
    get: (key: number) => cache.get(`${key}`),
    missing: (end: number) => range(0, end).filter((key) => refOf(key) === 0),
    queueOf: (key: number) => stateOf(key) & QUEUE_MASK,
    usesOf: (key: number) => (stateOf(key) & USES_MASK) / ONE_USE,
  };
}

describe("the cache's policy", () => {
  it("counts up to three uses, and then writes nothing until the next tick", () => {
    const { cache, entries, get, refOf, usesOf } = filledWith(4);
    assertEquals(range(0, 4).map(() => (get(0), usesOf(0))), [1, 2, 3, 3]);
    const ref = refOf(0), { buffer } = coreOf(cache).handle;
    assertEquals(statesOf(buffer, () => entries.policy.touch(ref)).length, 2);
  });

  it("sends a protected entry that was used round again, with one use fewer", () => {
    const { get, set, missing, usesOf } = filledWith(4);
    [0, 0].forEach(get);
    set(4);
    assertEquals([missing(5), usesOf(0)], [[1], 1]);
  });

  it("protects an entry that was used on probation", () => {
    const { get, set, missing, queueOf } = filledWith(4);
    set(4);
    get(4);
    set(5);
    assertEquals([missing(6), queueOf(4)], [[0, 1], PROTECTED]);
  });

  it("takes nothing from a probation that is within its share", () => {
    const { get, set, missing, queueOf } = filledWith(100);
    range(0, 100).filter((key) => queueOf(key) === PROBATION).slice(0, 2).forEach(get);
    set(100);
    assertEquals(missing(101), [0]);
  });

  it("protects new entries only while there is room to fill, and again once it is emptied", () => {
    const { cache, set, queueOf } = filledWith(4);
    set(4);
    cache.delete("4");
    set(5);
    assertEquals([queueOf(3), queueOf(5)], [PROTECTED, PROBATION]);
    cache.clear();
    set(6);
    assertEquals(queueOf(6), PROTECTED);
  });

  it("lengthens probation when a key comes back soon after it left that", () => {
    const { memory, entries, set, missing } = filledWith(100);
    set(100);
    set(missing(101)[0]);
    assert(memory.get(entries.policy.extraShareWord) > 0);
  });

  it("looks first at a lane whose oldest entry is older, or has been used", () => {
    const { cache, entries: { words: { lanes } }, get } = filledWith(100);
    const [second, third] = [2, 3].map(() => BucketCache.attach(cache.handle));
    second.set("100", valueOf(100));
    assertEquals(coreOf(second).entries.turnover.laneToTurn(6), 0);
    get(100);
    assertEquals(coreOf(third).entries.queues.lanes.source(), lanes[1]);
  });

  it("goes by a new limit from the moment that it is set", () => {
    const { limits } = filledWith(4).entries;
    limits.maxEntries = 9;
    assertEquals(limits.maxEntries, 9);
  });

  it("knows the age of an entry that has no lifetime", () => {
    const { cache, entries, memory, set, refOf } = filledWith(4);
    stopClock(cache, 700);
    set(4);
    assertEquals(entry.ageOf(memory, refOf(4), entries.nowMs + 300), 300);
  });
});

describe("a group's ghosts", () => {
  const hashes = [1 << 20, 2 << 20], [older, newer] = hashes.map((h) => ghosts.ghostOf(h, 0, 5));

  it("are each taken once, and are in both halves after a split", () => {
    const memory = new Memory(new ArrayBuffer(8 * GROUP_WORDS));
    for (const ghost of [older, newer]) ghosts.addGhost(memory, 0, ghost);
    ghosts.copyGhosts(memory, 0, GROUP_WORDS);
    for (const group of [0, GROUP_WORDS]) {
      const taken = [...hashes, ...hashes].map((hash) => ghosts.takeGhost(memory, group, hash));
      assertEquals(taken, [older, newer, 0, 0]);
    }
  });
});

describe("the policy's clock", () => {
  it("adds up the fractions of a tick", () => {
    const memory = new Memory(new ArrayBuffer(64)), half = shares.WHOLE / shares.TICKS_PER_TURN / 2;
    const ticks = range(0, 5).map(() => shares.advanceTick(memory, 0, 4, half));
    assertEquals(ticks, [0, 1, 1, 2, 2]);
  });
});
