// Random calls on two attachments, beside a plain `Map`. The cache chooses its own victims, so the
// model learns of each eviction by looking, and then demands that it was needed and was counted.
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { BucketCache, type BucketCacheOptions, codecs, type Lease } from "../../../mod.ts";
import { KINDS } from "../../base/codec/kinds.ts";
import { checkProperty } from "../../harness/mod.ts";
import { type Blobs, MIB, patterned, withClock } from "./support.ts";
import { tinyCache } from "./tiny.ts";

const KEYS = 60;
const LEASES_EACH = 4;

interface Entry {
  readonly value: Uint8Array;
  readonly endMs: number;
  readonly isMemory: boolean;
}

/** What a cache must hold. Each public method makes one call on the cache, and checks it. */
class Model {
  readonly entries = new Map<number, Entry>();
  readonly counts = { hits: 0, misses: 0, evictions: 0, refusals: 0 };
  readonly leases: { lease: Lease; value: Uint8Array }[] = [];
  maxEntries: number;
  ttl = Infinity;
  #sets = 0;
  readonly #clock: { ms: number };
  /** If so, only `maxEntries` can call for an eviction, and nothing is refused. */
  readonly #isRoomy: boolean;

  constructor(clock: { ms: number }, maxEntries: number, isRoomy: boolean) {
    this.#clock = clock;
    this.maxEntries = maxEntries;
    this.#isRoomy = isRoomy;
  }

  set(cache: Blobs, key: number, length: number, ttl: number | undefined, isMemory: boolean) {
    const value = patterned(length, ++this.#sets), { entries } = this;
    const needed = entries.has(key) || entries.size < this.maxEntries ? 0 : 1;
    const isStored = cache.set(key, value, { ttl, priority: isMemory ? "memory" : undefined });
    const had = entries.delete(key), before = this.counts.evictions;
    this.#noteEvictions(cache, needed);
    if (isStored) entries.set(key, { value, endMs: this.#clock.ms + (ttl ?? this.ttl), isMemory });
    else this.counts.refusals++;
    if (this.#isRoomy) return assert(isStored);
    // Making room for a new value may evict the old one, which leaves no trace but the count.
    const unseen = cache.stats().evictions - this.counts.evictions;
    assert(unseen === 0 || unseen === 1 && had, `${unseen} more evictions, after ${before}`);
    this.counts.evictions += unseen;
  }

  get(cache: Blobs, key: number) {
    assertEquals(cache.get(key), this.#use(key));
  }

  read(cache: Blobs, key: number) {
    assertEquals(cache.read(key, (view) => view.bytes()), this.#use(key));
  }

  acquire(cache: Blobs, key: number) {
    if (this.leases.length === LEASES_EACH) return;
    const lease = cache.acquire(key), value = this.#use(key);
    assertEquals(lease?.view.bytes(), value);
    if (lease !== undefined) this.leases.push({ lease, value: value! });
  }

  release(_cache: Blobs, index: number) {
    for (const { lease, value } of this.leases.splice(index, 1)) {
      assertEquals(lease.view.bytes(), value);
      lease.release();
      assertThrows(() => lease.view.bytes());
    }
  }

  delete(cache: Blobs, key: number) {
    assertEquals(cache.delete(key), this.entries.delete(key));
  }

  deleteRange(cache: Blobs, gte: number, span: number, reverse: boolean, limit?: number) {
    const keys = this.#sorted().map(([key]) => key).filter((k) => k >= gte && k < gte + span);
    const doomed = (reverse ? keys.reverse() : keys).slice(0, limit);
    assertEquals(cache.deleteRange({ gte, lt: gte + span, reverse, limit }), doomed.length);
    for (const key of doomed) this.entries.delete(key);
  }

  clear(cache: Blobs) {
    cache.clear();
    this.entries.clear();
  }

  configure(cache: Blobs, maxEntries: number, ttl: number) {
    cache.configure({ maxEntries, ttl });
    this.#noteEvictions(cache, Math.max(this.entries.size - maxEntries, 0));
    Object.assign(this, { maxEntries, ttl });
  }

  wait(_cache: Blobs, ms: number) {
    this.#clock.ms += ms;
    for (const [key, { endMs }] of this.entries) {
      if (endMs <= this.#clock.ms) this.entries.delete(key);
    }
  }

  inspect(cache: Blobs) {
    for (let key = 0; key < KEYS; key++) assertEquals(cache.has(key), this.entries.has(key));
    const expected = this.#sorted().map(([key, { value }]) => [key, value]);
    assertEquals([...cache].sort((a, b) => a[0] - b[0]), expected);
    cache.verify();
    const { hits, misses, evictions, refusals, entries, priorities } = cache.stats();
    assertEquals({ hits, misses, evictions, refusals }, this.counts);
    assertEquals([entries, cache.size], [expected.length, expected.length]);
    const inMemory = [...this.entries.values()].filter(({ isMemory }) => isMemory);
    assertEquals(priorities.memory.entries, inMemory.length);
  }

  #sorted() {
    return [...this.entries].sort((a, b) => a[0] - b[0]);
  }

  #use(key: number) {
    this.counts[this.entries.has(key) ? "hits" : "misses"]++;
    return this.entries.get(key)?.value;
  }

  #noteEvictions(cache: Blobs, needed: number) {
    const gone = [...this.entries].filter(([key]) => !cache.has(key));
    for (const [key] of gone) this.entries.delete(key);
    this.counts.evictions += gone.length;
    if (this.#isRoomy) assertEquals(gone.length, needed);
    if (!this.#isRoomy || !gone.some(([, { isMemory }]) => isMemory)) return;
    assert([...this.entries.values()].every(({ isMemory }) => isMemory), "memory went too soon");
  }
}

type Call = Exclude<keyof Model, "entries" | "counts" | "leases" | "maxEntries" | "ttl">;

function callsOf(lengths: number[]) {
  const key = fc.nat(KEYS - 1),
    maybe = <T>(of: fc.Arbitrary<T>) => fc.option(of, { nil: undefined });
  const call = (name: Call, weight: number, ...args: fc.Arbitrary<unknown>[]) => ({
    weight,
    arbitrary: fc.tuple(fc.nat(1), fc.constant(name), fc.tuple(...args)),
  });
  const ttl = fc.constantFrom(undefined, undefined, undefined, 1, 5, 40, Infinity);
  const isMemory = fc.nat(7).map((n) => n === 7);
  return fc.oneof(
    call("set", 60, key, fc.constantFrom(...lengths), ttl, isMemory),
    call("get", 20, key),
    call("read", 5, key),
    call("acquire", 6, key),
    call("release", 4, fc.nat(LEASES_EACH - 1)),
    call("delete", 6, key),
    call("deleteRange", 2, key, fc.nat(20), fc.boolean(), maybe(fc.nat(5))),
    call("configure", 2, fc.integer({ min: 1, max: KEYS }), fc.constantFrom(30, Infinity)),
    call("wait", 6, fc.constantFrom(1, 4, 10)),
    call("inspect", 2),
    call("clear", 1),
  );
}

function checkAgainstModel(
  create: typeof tinyCache,
  options: BucketCacheOptions<number, Uint8Array>,
  lengths: number[],
  isRoomy: boolean,
) {
  const calls = fc.array(callsOf(lengths), { maxLength: 500, size: "max" });
  checkProperty(calls, 15, (calls) =>
    withClock((clock) => {
      const first = create({ keys: codecs.number, values: codecs.bytes, ...options });
      const caches = [first, BucketCache.attach(first.handle)];
      const model = new Model(clock, options.maxEntries ?? Infinity, isRoomy);
      for (const [turn, name, args] of calls) {
        (model[name] as (...args: unknown[]) => void)(caches[turn], ...args);
      }
      while (model.leases.length > 0) model.release(first, 0);
      model.inspect(first);
      first.clear();
      assertEquals([first.stats().usedBytes, first.stats().pinned], [0, 0]);
      first.verify();
    }));
}

describe("BucketCache behaves as a Map that forgets", () => {
  it("no more than maxEntries calls for, in a tiny table", () => {
    checkAgainstModel(tinyCache, { capacity: MIB / 4, debug: true }, [0, 8, 8, 100], true);
  });

  it("no more than maxEntries calls for, in a table of the real size", () => {
    checkAgainstModel(BucketCache.create, { capacity: MIB }, [0, 8, 8, 100], true);
  });

  it("in unshared memory", () => {
    checkAgainstModel(tinyCache, { capacity: MIB / 4, shared: false }, [8], true);
  });

  for (const debug of [false, true]) {
    it(`when bytes run out, with values that span blocks${debug ? ", in debug mode" : ""}`, () => {
      checkAgainstModel(tinyCache, { debug }, [0, 50, 700, 700, 1500, 3000, 9000, 17_000], false);
    });
  }
});

describe("BucketCache gives back what went in", () => {
  for (const [name, { codec, values, compare, asKey }] of Object.entries(KINDS)) {
    it(`with ${name} keys and values`, () => {
      const cache = BucketCache.create({ capacity: 4 * MIB, keys: codec, values: codec });
      const keys = fc.sample(values, { seed: 1, numRuns: 100 }).sort(compare)
        .filter((key, i, all) => i === 0 || compare(all[i - 1], key) !== 0);
      for (const key of keys) assert(cache.set(key, key));
      for (const key of keys) assertEquals(cache.get(key), key);
      assertEquals([...cache.keys()].sort(compare), keys.map(asKey));
      cache.verify();
    });
  }
});
