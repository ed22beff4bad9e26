import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { deserialize, serialize } from "node:v8";
import { BucketCache, type BucketCacheOptions, type Codec, codecs } from "../../../../mod.ts";
import { deferred, MIB, range, withClock } from "../support.ts";
import { tinyCache } from "../tiny.ts";
import { countingJson, listenSoon, settle } from "./support.ts";

function pair<K = string, V = unknown>(options: BucketCacheOptions<K, V> = {}) {
  const near = BucketCache.create({ capacity: MIB, near: 100, ...options });
  const other = BucketCache.attach(near.handle, { keys: options.keys, values: options.values });
  return { near, other };
}

/** Decodes to whatever `make` returns. */
function making(make: () => unknown): Codec<unknown> {
  return { id: "made", encode: () => Uint8Array.of(1), decode: make };
}

describe("a near value", () => {
  it("is one deeply frozen object for get, peek and fetch, and not the caller's own", async () => {
    const { near } = pair<string, { tags: { name: string }[] }>();
    const own = { tags: [{ name: "oak" }] };
    near.set("a", own);
    const kept = near.peek("a")!;
    assertEquals(kept, own);
    assert([kept, kept.tags, kept.tags[0]].every(Object.isFrozen));
    assert(![own, own.tags].some(Object.isFrozen));
    for (const again of [near.get("a"), near.peek("a"), await near.fetch("a", () => own)]) {
      assertStrictEquals(again, kept);
    }
  });

  it("is what a loader's caller and its waiters get, and the loader's own is left alone", async () => {
    const { near } = pair();
    const own = { name: "oak" };
    const [first, second] = await Promise.all([1, 2].map(() => near.fetch("a", () => own)));
    assert(Object.isFrozen(first) && !Object.isFrozen(own));
    assertStrictEquals(second, first);
    assertStrictEquals(near.get("a"), first);
    const refreshed = await near.fetch("a", () => ({ name: "ash" }), { refresh: true });
    assertEquals(refreshed, { name: "ash" });
    assertStrictEquals(near.get("a"), refreshed);
  });

  it("gives way to a loader's own value when that is not cached", async () => {
    const { near, other } = pair();
    const own = { name: "oak" };
    const load = deferred<object>();
    const fetching = near.fetch("a", () => load.promise);
    other.set("a", { name: "ash" });
    load.resolve(own);
    assertStrictEquals(await fetching, own);
    assertStrictEquals(await near.fetch("b", () => own, { ttl: () => 0 }), own);
    assert(!Object.isFrozen(own));
  });

  it("is not what update and the iterators give, which the caller may change", () => {
    const { near } = pair<string, { n: number }>();
    near.set("a", { n: 1 });
    const kept = near.get("a");
    [...near.values()][0].n = 5;
    near.update("a", (value) => Object.assign(value!, { n: value!.n + 1 }));
    assertEquals([kept, near.get("a")], [{ n: 1 }, { n: 2 }]);
  });

  it("stays the same, and is decoded once, however other keys are written", () => {
    const values = countingJson();
    const { near, other } = pair({ values });
    near.set("a", { n: 1 });
    const kept = near.get("a");
    for (let i = 0; i < 4000; i++) {
      other.set(`key ${i % 2000}`, i);
      assertStrictEquals(near.get("a"), kept);
    }
    assertEquals(values.decodes, 1);
  });

  it("may be deeper than the stack allows a walk to be", () => {
    const text = "[".repeat(20_000) + "]".repeat(20_000);
    const { near } = pair({ values: making(() => JSON.parse(text)) });
    near.set("a", 0);
    assertStrictEquals(near.get("a"), near.get("a"));
  });

  type Cache = BucketCache<string, number>;
  const CHANGES: Record<string, [change: (cache: Cache) => unknown, after?: number]> = {
    set: [(cache) => cache.set("a", 2), 2],
    update: [(cache) => cache.update("a", () => 2), 2],
    increment: [(cache) => cache.increment("a"), 2],
    refresh: [(cache) => cache.fetch("a", () => 2, { refresh: true }), 2],
    delete: [(cache) => cache.delete("a")],
    clear: [(cache) => cache.clear()],
    deleteRange: [(cache) => cache.deleteRange({ prefix: "a" })],
    eviction: [(cache) => cache.set("b", 2)],
    configure: [(cache) => cache.configure({ maxBytes: 1 })],
    "a refused set": [(cache) => cache.set("a", "x".repeat(MIB) as never)],
  };
  for (const [name, [change, after]] of Object.entries(CHANGES)) {
    it(`is gone after ${name}, by any attachment`, async () => {
      for (const reads of [1, 10]) {
        for (const writer of ["near", "other"] as const) {
          const caches = pair<string, number>({ maxEntries: 1 });
          caches.other.set("a", 1);
          for (let i = 0; i < reads; i++) assertEquals(caches.near.get("a"), 1);
          await change(caches[writer]);
          assertEquals([caches.near.get("a"), caches.near.peek("a")], [after, after]);
        }
      }
    });
  }

  it("is gone once new keys have pushed it out of a full cache", () => {
    const { near, other } = pair({ keys: codecs.number, maxEntries: 50 });
    for (const key of range(0, 300)) {
      other.set(key, key);
      // A peek is no use, so these go by the shortest way.
      for (const recent of range(key - 9, 10)) assertEquals(near.peek(recent), other.peek(recent));
    }
  });

  it("follows a counter that is added to in place", () => {
    const { near, other } = pair();
    for (const sum of range(1, 10)) assertEquals([other.increment("a"), near.get("a")], [sum, sum]);
  });

  it("ends with its lifetime, as touch has left that", () => {
    withClock((clock) => {
      const { near, other } = pair({ ttl: 100 });
      for (const key of ["plain", "longer", "shorter"]) {
        other.set(key, [key]);
        settle(near, key);
      }
      other.touch("longer", 200);
      other.touch("shorter", 50);
      const live = () => ["shorter", "plain", "longer"].filter((key) => settle(near, key));
      for (const [stepMs, count] of [[49, 3], [1, 2], [49, 2], [1, 1], [99, 1], [1, 0]]) {
        clock.ms += stepMs;
        assertEquals(live().length, count);
      }
      assertEquals(near.peek("plain"), undefined);
    });
  });

  it("is not read once its attachment is closed or recovered", async () => {
    for (const cause of ["is closed", "was recovered"]) {
      const { near, other } = pair();
      near.set("a", {});
      settle(near, "a");
      if (cause === "is closed") near.close();
      else other.recover(near.owner);
      assertThrows(() => near.get("a"), TypeError, cause);
      assertThrows(() => near.peek("a"), TypeError, cause);
      await assertRejects(() => near.fetch("a", () => 1), TypeError, cause);
    }
  });
});

describe("a value that cannot be frozen", () => {
  class Point {}
  const PARTS = [new Uint8Array(1), new Date(0), new Map(), new Set(), new Point(), /a/, () => 1, {
    get now() {
      return 1;
    },
  }];

  it("is decoded each time, and no part of it is frozen", () => {
    for (const part of PARTS) {
      const { near } = pair({ values: making(() => ({ plain: {}, deep: [{ part }] })) });
      near.set("a", 0);
      const value = near.get("a") as { plain: object };
      assert(near.get("a") !== value);
      assert(![value, value.plain, part].some(Object.isFrozen));
    }
  });

  it("includes bytes, alone and in a tuple", () => {
    const { near } = pair({ values: codecs.bytes });
    near.set("a", Uint8Array.of(1));
    near.get("a")![0] = 9;
    assertEquals(near.get("a"), Uint8Array.of(1));
    const tuples = pair({ values: codecs.tuple(codecs.string, codecs.bytes) }).near;
    tuples.set("a", ["x", Uint8Array.of(1)]);
    tuples.get("a")![1][0] = 9;
    assertEquals(tuples.get("a"), ["x", Uint8Array.of(1)]);
  });

  it("does not include plain data with a cycle", () => {
    const { near } = pair({ values: { id: "v8", encode: serialize, decode: deserialize } });
    const ring: { next?: object } = {};
    ring.next = [ring];
    near.set("a", ring);
    assert(Object.isFrozen(near.get("a").next));
    assertStrictEquals(near.get("a"), near.get("a"));
  });
});

describe("the key of a near value", () => {
  function checkApart<K>(keys: Codec<K>, list: K[]): BucketCache<K, unknown> {
    const { near } = pair({ keys });
    list.forEach((key, i) => near.set(key, [i]));
    const kept = list.map((key) => settle(near, key));
    assertEquals(kept, list.map((_, i) => [i]));
    list.forEach((key, i) => assertStrictEquals(near.get(structuredClone(key)), kept[i]));
    list.forEach((key, i) => assertStrictEquals(near.peek(key), kept[i]));
    return near;
  }

  it("is told from others as its codec does", () => {
    checkApart(codecs.json, ["1", 1, [1], "[1]", { a: 1 }, null, "null"]);
    checkApart(codecs.bigint, [1n, -1n, 2n ** 80n]);
    const numbers = checkApart(codecs.number, [0, 1, NaN, 0.5]);
    assertStrictEquals(numbers.get(-0), numbers.get(0));
    assertThrows(() => numbers.get("1" as never), TypeError);
    const strings = checkApart(codecs.string, ["1", "", "__proto__", "é"]);
    assertThrows(() => strings.get(1 as never), TypeError);
    const encode = (key: string) => codecs.string.encode(key.toLowerCase());
    const caseless = checkApart({ id: "caseless", encode, decode: codecs.string.decode }, ["a"]);
    assertStrictEquals(caseless.get("A"), caseless.get("a"));
  });

  it("may be changed by its caller", () => {
    const bytes = checkApart(codecs.bytes, [
      Uint8Array.of(1),
      Uint8Array.of(2),
      new Uint8Array(3000),
    ]);
    const tuples = checkApart(codecs.tuple(codecs.number), [[1], [2]]);
    for (const [cache, key] of [[bytes, Uint8Array.of(1)], [tuples, [1]]] as const) {
      const get = () => cache.get(key as never);
      assertEquals(get(), [0]);
      (key as unknown as number[])[0] = 2;
      assertEquals(get(), [1]);
    }
  });
});

describe("a near hit", () => {
  it("is counted exactly, for any attachment to see, and a peek is not", async () => {
    const { near, other } = pair();
    other.set("a", {});
    for (let i = 1; i <= 3000; i++) {
      near.get("a");
      near.peek("a");
      if (i % 1400 === 0) other.set("a", { i });
    }
    await near.fetch("a", () => 0);
    near.get("absent");
    assertEquals([other.stats().hits, other.stats().misses], [3001, 1]);
    near.close();
    const next = BucketCache.attach(other.handle, { near: 1 });
    for (let i = 0; i < 10; i++) next.get("a");
    assertEquals(other.stats().hits, 3011);
  });

  it("is of no value that was changed before its attachment listened again", () => {
    const { near, other } = pair();
    other.set("c", 1);
    for (const key of ["a", "b"]) {
      other.set(key, 1);
      settle(near, key);
    }
    other.set("a", 2);
    near.get("b");
    listenSoon(near, true);
    settle(near, "c");
    assertEquals(near.get("a"), 2);
  });

  it("keeps its entry from eviction, as the cache fills and after, however seldom it comes", () => {
    for (const every of [1, 30]) {
      const { near, other } = pair({ capacity: 16 * MIB, maxEntries: 100 });
      other.set("hot", {});
      const kept = settle(near, "hot");
      for (let i = 0; i < 3000; i++) {
        other.set(`key ${i}`, i);
        // Read too, so that these compete for the protected queue.
        other.get(`key ${i}`);
        if (i % every === 0) assertStrictEquals(near.get("hot"), kept);
      }
    }
  });
});

describe("the values that are kept", () => {
  it("are no more than `near`", () => {
    const { near } = pair({ keys: codecs.number, near: 10 });
    for (const key of range(0, 50)) near.set(key, {});
    const first = range(0, 50).map((key) => near.get(key));
    const same = range(0, 50).reverse().filter((key) => near.get(key) === first[key]);
    assertEquals(same.length, 10);
  });

  it("are within 16 MiB, and none is over a quarter of that", () => {
    const { near } = pair({ keys: codecs.number, capacity: 64 * MIB });
    for (const key of range(0, 7)) near.set(key, ["x".repeat(3 * MIB)]);
    const first = range(0, 7).map((key) => near.get(key));
    assertEquals(range(0, 7).reverse().filter((key) => near.get(key) === first[key]).length, 5);
    near.set(0, ["x".repeat(4 * MIB)]);
    assert(near.get(0) !== near.get(0) && Object.isFrozen(near.get(0)));
  });

  it("outlast a scan if they are hot, and give way to those that become hot", () => {
    const values = countingJson();
    const near = tinyCache({ capacity: MIB, keys: codecs.number, values, near: 100 });
    for (const key of range(0, 3000)) near.set(key, {});
    const decodesOf = (keys: number[]) => {
      values.decodes = 0;
      for (const key of keys) near.get(key);
      return values.decodes;
    };
    for (const hot of [range(0, 70), range(100, 70)]) {
      for (let round = 0; round < 12; round++) decodesOf(hot);
      decodesOf(range(1000, 2000));
      assertEquals(decodesOf(hot), 0);
    }
  });
});

describe("the option near", () => {
  it("is refused unless it is a count, and takes no slot then", () => {
    const cache = BucketCache.create({ capacity: MIB, near: 0 });
    const WRONG = [
      [true, TypeError],
      ["9", TypeError],
      [null, TypeError],
      [-1, RangeError],
      [1.5, RangeError],
      [NaN, RangeError],
      [Infinity, RangeError],
    ] as const;
    for (const [near, kind] of WRONG) {
      assertThrows(() => BucketCache.create({ near } as never), kind, "near must be");
      assertThrows(() => BucketCache.attach(cache.handle, { near } as never), kind, "near must be");
    }
    assertEquals(cache.owners().length, 1);
    cache.set("a", {});
    assert(!Object.isFrozen(cache.get("a")));
  });
});
