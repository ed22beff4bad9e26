// The rare ways out of a cache's writes.
import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CorruptionError } from "../../../mod.ts";
import { coreOf } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import { LOADING, stateWord } from "../../../src/kernel/bucket-cache/entries/entry.ts";
import { Progress } from "../../../src/kernel/bucket-cache/loading/call.ts";
import { valueOf } from "../skiplist/history.ts";
import { chainedKeys, hashOf, keyBytes, smallCache } from "./interleavings/inspect.ts";
import { effectsOf } from "./interleavings/scenes.ts";
import { range } from "./support.ts";

function parts(cache = smallCache()) {
  const { attachment, entries, loads } = coreOf(cache);
  const claim = (key: string, refresh = false) =>
    loads.look(keyBytes(key), new Progress({ refresh })).ticket;
  const refOf = (key: string) => entries.table.locate(hashOf(key), keyBytes(key));
  return { cache, attachment, entries, loads, claim, refOf };
}

describe("a load", () => {
  it("that was overtaken cannot end the key's next one", () => {
    const { cache, loads, claim } = parts(), overtaken = claim("a");
    cache.delete("a");
    const current = claim("a");
    assertEquals([overtaken, current].map((ticket) => loads.isCurrent(keyBytes("a"), ticket)), [
      false,
      true,
    ]);
    assertFalse(loads.finish(keyBytes("a"), overtaken, valueOf(1), {}));
    assert(loads.finish(keyBytes("a"), current, valueOf(2), {}));
  });

  it("has no ticket, and no record, if there is no memory for one", () => {
    const { cache, attachment, claim } = parts();
    attachment.records.create = () => 0;
    assertEquals([claim("a"), cache.stats().loading], [0, 0]);
    cache.verify();
  });
});

describe("a cache that holds only loads", () => {
  const KEYS = range(0, 24).map(String);

  it("refuses a value that their table leaves no room for, and drops them for a lower limit", () => {
    const { cache, entries: { table }, claim } = parts();
    for (const key of KEYS) claim(key);
    cache.configure({ maxBytes: 8 * table.units() });
    assertFalse(cache.set("a", valueOf(1)));
    cache.configure({ maxBytes: 1 });
    assertEquals(table.units(), 0);
    cache.verify();
  });

  it("does without a segment that its limit has no room for", () => {
    const { cache, entries: { table }, claim } = parts();
    cache.configure({ maxBytes: 1 });
    for (const key of KEYS) claim(key);
    assertEquals([table.units(), cache.stats().loading], [0, KEYS.length]);
  });

  it("gives some up to make a hole for a value", () => {
    const { cache, loads, claim } = parts();
    const keys = KEYS.map((key) => key.padEnd(900)), tickets = keys.map((key) => claim(key));
    keys.forEach((key, i) => i % 2 === 0 && loads.abandon(keyBytes(key), tickets[i]));
    assert(cache.set("a", valueOf(1, 1950)));
    cache.verify();
  });
});

describe("an eviction", () => {
  it("leaves the new key linked, though its place was directly behind the victim", () => {
    const cache = smallCache(), keys = chainedKeys(2, 0);
    cache.configure({ maxEntries: 1 });
    for (const key of keys) cache.set(key, valueOf(1));
    assertEquals([...cache.keys()], [keys[1]]);
  });

  it("for a hole ends with the first run that makes one", () => {
    const cache = smallCache();
    let count = 0;
    while (effectsOf(cache).evicts === 0) cache.set(`${count++}`, valueOf(1, 200));
    for (let i = 0; i < count; i += 2) cache.delete(`${i}`);
    const before = effectsOf(cache).evicts;
    while (effectsOf(cache).evicts === before) cache.set(`${count++}`, valueOf(1, 900));
    const evicted = effectsOf(cache).evicts - before;
    assert(evicted <= 4, `It took ${evicted}.`);
  });
});

describe("verify names", () => {
  function damaged(damage: (of: ReturnType<typeof parts>) => void, problem: string): void {
    const of = parts();
    for (const priority of [undefined, "memory"]) {
      of.cache.set(`${priority}`, valueOf(1), { priority });
    }
    of.cache.set("others", valueOf(1));
    damage(of);
    assertThrows(() => of.cache.verify(), CorruptionError, problem);
  }

  it("an entry whose state says that it is a load", () => {
    damaged(
      ({ attachment, refOf }) => attachment.memory.store(stateWord(refOf("memory")), LOADING),
      "A record's queue is wrong",
    );
  });

  it("two entries that are in each other's queues", () => {
    damaged(({ attachment: { memory }, refOf }) => {
      const words = ["memory", "others"].map((key) => stateWord(refOf(key)));
      const states = words.map((word) => memory.load(word));
      words.forEach((word, i) => memory.store(word, states[1 - i]));
    }, "A queue's links are broken");
  });

  it("a refresh that is not directly behind its entry", () => {
    damaged(({ entries, claim }) => {
      claim("memory", true);
      entries.table.twinOf = () => 0;
    }, "is there twice");
  });
});
