import { assert, assertEquals, assertFalse, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, type Codec, codecs, ReentrancyError, SkipListMap } from "../../../mod.ts";
import { MAX_PINS } from "../../../src/base/owners/slots.ts";
import { coreOf } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import { blobs, MIB, numbers, patterned, range, sortedKeys } from "./support.ts";

describe("a cache with no options", () => {
  it("holds JSON under string keys, in 256 MiB, and returns copies", () => {
    const cache = BucketCache.create<string, { tags: string[] }>(), value = { tags: ["é🌳"] };
    assertEquals([cache.set("", value), cache.has(""), cache.has("oak")], [true, true, false]);
    value.tags.push("later");
    cache.get("")!.tags.push("later");
    assertEquals([cache.get(""), cache.size], [{ tags: ["é🌳"] }, 1]);
    assertEquals([cache.delete(""), cache.delete(""), cache.get("")], [true, false, undefined]);
    assertEquals(cache.stats().capacityBytes, 256 * MIB);
  });

  it("tells null, false and 0 from a miss", async () => {
    const cache = BucketCache.create({ capacity: MIB });
    for (const value of [null, false, 0, ""]) {
      cache.set("oak", value);
      assertEquals([cache.get("oak"), await cache.fetch("oak", () => "loaded")], [value, value]);
    }
  });
});

describe("what get returns", () => {
  it("is in unshared memory, which may be transferred", () => {
    const cache = blobs();
    cache.set(1, patterned(100, 1));
    const { buffer } = cache.get(1)!;
    assert(buffer instanceof ArrayBuffer);
    structuredClone(buffer, { transfer: [buffer] });
    assertEquals(cache.get(1), patterned(100, 1));
  });
});

describe("attachments", () => {
  it("share entries through a cloned handle, 128 at once, each under its own name", () => {
    const cache = numbers({ capacity: MIB, owner: "first" }), handle = cache.handle;
    const others = range(0, 128).map((i) => BucketCache.attach(handle, { owner: `${i}` }));
    others.forEach((other, i) => other.set(i, Number(other.owner)));
    assertEquals([...cache.values()].sort((a, b) => a - b), range(0, 128));
    assertThrows(() => BucketCache.attach(handle, { owner: "first" }), RangeError, "in use");
    others[7][Symbol.dispose]();
    assertEquals(BucketCache.attach(structuredClone(handle), { owner: "7" }).get(7), 7);
    cache.verify();
  });

  it("need a custom codec again, and refuse another codec or another structure", () => {
    const flag = (id: string): Codec<boolean> => ({
      id,
      encode: (value) => Uint8Array.of(Number(value)),
      decode: (bytes) => bytes[0] === 1,
    });
    const cache = BucketCache.create({ capacity: MIB, values: flag("flag/1") });
    cache.set("on", true);
    assertThrows(() => BucketCache.attach(cache.handle), TypeError, "flag/1");
    assertThrows(() => BucketCache.attach(cache.handle, { values: flag("flag/2") }), TypeError);
    assertThrows(() => BucketCache.attach(SkipListMap.create().handle as never), TypeError);
    assertEquals(BucketCache.attach(cache.handle, { values: flag("flag/1") }).get("on"), true);
  });

  it("throw on every call once they are closed, and leave the entries", async () => {
    const cache = numbers(), other = BucketCache.attach(cache.handle);
    cache.set(1, 1);
    const iterator = cache.keys();
    cache.close();
    cache.close();
    const members = [
      ...["get", "has", "set", "read", "acquire", "delete", "clear", "deleteRange", "entries"],
      ...["keys", "values", "configure", "stats", "verify", "recover", "size", "handle"],
    ];
    const untyped = cache as unknown as Record<string, (...args: unknown[]) => unknown>;
    for (const name of members) assertThrows(() => untyped[name](1, 1), TypeError, "closed");
    assertThrows(() => iterator.next(), TypeError, "closed");
    await assertRejects(() => cache.fetch(1, () => 1), TypeError, "closed");
    assertEquals([other.get(1), other.recover("nobody")], [1, { interrupted: [] }]);
  });
});

describe("read", () => {
  it("shows the bytes, which hold still while the callback changes the same key", () => {
    const cache = blobs({ debug: true });
    cache.set(1, patterned(500, 1));
    const seen = cache.read(1, (view) => {
      cache.set(1, patterned(500, 2));
      assertEquals(cache.read(1, (inner) => inner.bytes()), patterned(500, 2));
      cache.clear();
      for (const key of range(2, 4000)) cache.set(key, patterned(500, key));
      assertThrows(() => cache.close(), ReentrancyError);
      return view.bytes();
    });
    assertEquals([seen, cache.read(1, () => "called")], [patterned(500, 1), undefined]);
    cache.verify();
  });

  it("needs no pin for a miss, so the deepest callback can look for an absent key", () => {
    const cache = numbers();
    cache.set(1, 1);
    const readBeneath = (depth: number, key: number): unknown =>
      depth === 0
        ? cache.read(key, () => "hit") ?? "miss"
        : cache.read(1, () => readBeneath(depth - 1, key));
    assertEquals(readBeneath(MAX_PINS, 2), "miss");
    assertThrows(() => readBeneath(MAX_PINS, 1), ReentrancyError);
  });

  it("ends its view and its pin, however the callback ends", () => {
    const cache = numbers();
    cache.set(1, 1.5);
    const view = cache.read(1, (view) => view)!;
    assertThrows(() => view.getFloat64(0), TypeError);
    assertThrows(() => cache.read(1, (view) => view.getFloat64(1)), RangeError);
    assertThrows(() => cache.read(1, () => Promise.resolve()), TypeError, "promise");
    const nest = (): unknown => cache.read(1, nest);
    assertThrows(nest, ReentrancyError);
    cache.delete(1);
    assertEquals(cache.stats().usedBytes, 0);
  });
});

describe("iteration", () => {
  it("refuses a range, rather than yield keys outside it", () => {
    const untyped = numbers() as unknown as SkipListMap<number, number>;
    for (const name of ["entries", "keys", "values"] as const) {
      assertThrows(() => untyped[name]({ lt: 1 }), TypeError, "no range");
    }
  });

  it("gives the same entries in each of its forms", () => {
    const cache = numbers(), self = {}, seen: unknown[] = [];
    for (const key of range(0, 300)) cache.set(key, key + 0.5);
    const entries = [...cache];
    cache.forEach(function (this: unknown, value, key, whose) {
      assert(this === self && whose === cache);
      seen.push([key, value]);
    }, self);
    assertEquals(new Map(entries), new Map(range(0, 300).map((key) => [key, key + 0.5])));
    assertEquals([[...cache.entries()], seen], [entries, entries]);
    assertEquals([...cache.keys()].map((key) => key + 0.5), [...cache.values()]);
    assertThrows(() => cache.forEach(() => Promise.resolve()), TypeError, "promise");
  });

  it("yields each untouched key once, while the table grows and shrinks beneath it", () => {
    const cache = numbers(), seen = [];
    for (const key of range(0, 200)) cache.set(key, key);
    for (const key of cache.keys()) {
      if (key >= 1000) continue;
      if (seen.push(key) % 20 !== 0) continue;
      if (cache.size > 200) cache.deleteRange({ gte: 1000 });
      else for (const more of range(1000, 2000)) cache.set(more, more);
    }
    assertEquals(seen.sort((a, b) => a - b), range(0, 200));
  });

  it("holds nothing when it is abandoned", () => {
    const cache = numbers();
    for (const key of range(0, 20)) cache.set(key, key);
    const iterator = cache.entries();
    iterator.next();
    cache.clear();
    assertEquals([cache.stats().usedBytes, [...iterator]], [0, []]);
  });
});

describe("deleteRange", () => {
  it("drops all the blocks of one file, and no others", () => {
    const keys = codecs.tuple(codecs.string, codecs.number);
    const cache = BucketCache.create({ capacity: MIB, keys, values: codecs.number });
    for (const file of ["a", "ab", "b"]) for (const at of range(0, 50)) cache.set([file, at], at);
    assertEquals([cache.deleteRange({ prefix: ["a"] }), cache.size], [50, 100]);
    assertEquals(new Set([...cache.keys()].map(([file]) => file)), new Set(["ab", "b"]));
  });

  it("keeps to each kind of bound", () => {
    const cache = numbers();
    for (const key of range(0, 10)) cache.set(key, key);
    const counts = [{ gt: 1, lt: 4 }, { gte: 7, lte: 8 }, { gt: 6, lt: 5 }, { limit: 1 }]
      .map((range) => cache.deleteRange(range));
    assertEquals([counts, sortedKeys(cache)], [[2, 2, 0, 1], [1, 4, 5, 6, 9]]);
  });
});

describe("the largest key and value", () => {
  it("are 32,767 bytes and a quarter of the capacity, even in the smallest cache when full", () => {
    const cache = BucketCache.create({ capacity: MIB, values: codecs.bytes });
    const key = "k".repeat(32_767), value = patterned(MIB / 4, 3);
    for (const i of range(0, 8000)) cache.set(`${i}`, patterned(100, i));
    assert(cache.set(key, value));
    assertEquals([cache.get(key), cache.read(key, (view) => view.bytes())], [value, value]);
    assertThrows(() => cache.set(`${key}k`, value), RangeError, "32,767");
    assertFalse(cache.set(key, new Uint8Array(MIB / 4 + 1)));
    assertFalse(cache.has(key));
    cache.verify();
  });

  it("can follow each other for ever", () => {
    const cache = blobs({ capacity: 4 * MIB });
    for (const key of range(0, 20)) {
      assert(cache.set(key, patterned(MIB, key)));
      assertEquals(cache.read(key, (view) => view.getUint8(MIB - 1)), key);
    }
    assertEquals(cache.size, 3);
    cache.verify();
  });
});

describe("the hash", () => {
  it("has a seed for each cache, so keys that collide in one do not in another", () => {
    const hashIn = (cache: BucketCache<number, number>, key: number) => {
      const { attachment, keyOperations } = coreOf(cache);
      return attachment.within((frame) => keyOperations.hash(attachment.encodeKey(key, frame))) &
        255;
    };
    const first = numbers(), second = numbers();
    const colliding = range(0, 20_000).filter((key) => hashIn(first, key) === 0);
    assert(new Set(colliding.map((key) => hashIn(second, key))).size > colliding.length / 2);
  });
});

describe("bad input", () => {
  function assertRefused(type: new () => Error, cause: string, ...calls: Call[]) {
    const cache = numbers({ maxEntries: 10, ttl: 1e9 });
    cache.set(1, 1);
    const before = cache.stats();
    for (const call of calls) assertThrows(() => call(cache), type, cause);
    assertEquals([cache.stats(), [...cache]], [before, [[1, 1]]]);
    cache.verify();
  }
  type Call = (cache: BucketCache<number, number>) => unknown;
  const withTtl = (ttl: never): Call[] => [
    (cache) => cache.set(1, 2, { ttl }),
    (cache) => cache.configure({ maxEntries: 5, ttl }),
    () => numbers({ ttl }),
  ];

  it("in a lifetime is an error that names it, and changes nothing", () => {
    for (const ttl of [0, -1, NaN, -Infinity]) {
      assertRefused(RangeError, "ttl", ...withTtl(ttl as never), (cache) => cache.set(1, 2, ttl));
    }
    for (const ttl of ["5", null, 5n]) assertRefused(TypeError, "ttl", ...withTtl(ttl as never));
  });

  it("in a priority, likewise", () => {
    const set = (priority: unknown): Call => (cache) => cache.set(1, 2, { priority } as never);
    assertRefused(RangeError, "priority", set("high"), set("protected"), set(""));
    assertRefused(TypeError, "priority", set(2), set(null));
  });

  it("in a limit, likewise", () => {
    const configure = (limits: unknown): Call => (cache) => cache.configure(limits as never);
    for (const maxEntries of [0, -1, 1.5, NaN]) {
      assertRefused(
        RangeError,
        "maxEntries",
        configure({ maxEntries }),
        () => numbers({ maxEntries }),
      );
    }
    assertRefused(RangeError, "1 to 10", configure({ maxEntries: 11 }));
    assertRefused(RangeError, "its first value", configure({ maxEntries: 11 }));
    for (const maxBytes of [0, 4 * MIB + 1, NaN]) {
      assertRefused(RangeError, "maxBytes", configure({ maxEntries: 5, maxBytes }));
    }
    assertRefused(TypeError, "configure", configure(undefined), configure({ capacity: MIB }));
    assertRefused(RangeError, "capacity", () => numbers({ capacity: MIB - 1 }));
  });

  it("in a key, a value, a callback or an option's name, likewise", () => {
    const text = "1" as never;
    assertRefused(
      TypeError,
      "",
      ...(["get", "has", "delete", "acquire"] as const).map((name): Call => (c) => c[name](text)),
      (cache) => cache.set(text, 1),
      (cache) => cache.set(1, text),
      (cache) => cache.set(1, undefined as never),
      (cache) => cache.read(1, text),
      (cache) => cache.forEach(text),
      (cache) => cache.deleteRange({ gte: text }),
      (cache) => cache.deleteRange(undefined as never),
      (cache) => cache.recover(1 as never),
    );
    assertRefused(TypeError, '"tll"', (cache) => cache.set(1, 2, { tll: 5 } as never));
    assertRefused(TypeError, '"max"', () => numbers({ max: 5 } as never));
  });

  it("to fetch is a rejection, and runs no loader", async () => {
    const cache = numbers();
    let loads = 0;
    const fetch = (options: unknown) => () => cache.fetch(1, () => ++loads, options as never);
    await assertRejects(fetch({ ttl: -1 }), RangeError, "ttl");
    await assertRejects(fetch({ priority: "low" }), RangeError, "priority");
    await assertRejects(fetch({ loadTimeoutMs: NaN }), RangeError, "loadTimeoutMs");
    await assertRejects(fetch({ signal: {} }), TypeError, "signal");
    await assertRejects(() => cache.fetch(1, 5 as never), TypeError, "loader");
    await assertRejects(() => cache.fetch("1" as never, () => ++loads), TypeError);
    assertEquals([loads, cache.stats().usedBytes], [0, 0]);
  });
});
