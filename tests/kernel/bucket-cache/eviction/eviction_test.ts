import { assert, assertEquals, assertFalse } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { coppiceHitRatio, lruHitRatio } from "../../../../bench/hit-ratio/replay.ts";
import { WORKLOADS } from "../../../../bench/hit-ratio/workloads.ts";
import { BucketCache } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { ENTRIES_PER_GROUP } from "../../../../src/kernel/bucket-cache/layout.ts";
import {
  type Blobs,
  blobs,
  MIB,
  numbers,
  patterned,
  range,
  sortedKeys,
  withClock,
} from "../support.ts";

/** Gets each key, and sets it on a miss. Returns the share of hits. */
function pass(cache: Blobs, keys: number[], valueBytes: number): number {
  const value = new Uint8Array(valueBytes);
  const missed = keys.filter((key) => {
    const isMiss = cache.read(key, () => true) === undefined;
    if (isMiss) assert(cache.set(key, value));
    return isMiss;
  });
  return 1 - missed.length / keys.length;
}

describe("maxEntries", () => {
  it("is filled exactly, and never passed", () => {
    for (const maxEntries of [1, 2, 7, 1000]) {
      const cache = numbers({ maxEntries });
      for (const key of range(0, 3 * maxEntries)) {
        cache.set(key, key);
        assertEquals([cache.size, cache.has(key)], [Math.min(key + 1, maxEntries), true]);
      }
      assertEquals(cache.stats().evictions, 2 * maxEntries);
      cache.verify();
    }
  });

  it("keeps the chains short while twice as many distinct keys pass through", () => {
    const maxEntries = 50_000, cache = numbers({ capacity: 4 * MIB, maxEntries });
    for (let key = 0; key < 2 * maxEntries; key++) cache.set(key, key);
    assertEquals([cache.size, cache.get(2 * maxEntries - 1)], [maxEntries, 2 * maxEntries - 1]);
    assert(maxEntries / coreOf(cache).entries.table.groupCount < 1.05 * ENTRIES_PER_GROUP);
  });
});

describe("without maxEntries", () => {
  for (const [valueBytes, leastShare] of [[50, 0.38], [1000, 0.85], [50_000, 0.9]]) {
    it(`values of ${valueBytes} bytes fill the capacity`, () => {
      const capacity = valueBytes === 50 ? 2 * MIB : 32 * MIB, cache = blobs({ capacity });
      pass(cache, range(0, Math.ceil(capacity / valueBytes)), valueBytes);
      const { entries, usedBytes } = cache.stats();
      assert(entries * valueBytes > leastShare * capacity, `${entries} entries`);
      assert(usedBytes <= capacity);
      cache.verify();
    });
  }
});

describe("when the mix of sizes changes", () => {
  for (const [before, after] of [[64, 8192], [8192, 64], [300, 40_000]]) {
    it(`memory moves from values of ${before} bytes to those of ${after}`, () => {
      const capacity = 2 * MIB, cache = blobs({ capacity });
      const old = range(1e6, Math.ceil(capacity / (before + 40)));
      pass(cache, old, before);
      // Every other one is read again, so the old entries that are worth most lie scattered.
      for (const key of old) if (key % 2 === 0) cache.read(key, () => {});
      const wanted = range(0, Math.floor(capacity / 2 / (after + 64)));
      const hits = range(0, 4).map(() => pass(cache, wanted, after));
      assert(hits[3] > 0.95, `The passes hit ${hits}.`);
      const inNewClass = cache.stats().sizeClasses
        .find(({ upToBytes }) => upToBytes >= after + 44)!;
      assert(inNewClass.entries > 0.95 * wanted.length);
      cache.verify();
    });
  }
});

describe("the policy", () => {
  it("keeps what was seen again through a scan", () => {
    const cache = blobs({ maxEntries: 1000 }), hot = range(0, 500);
    for (let i = 0; i < 3; i++) pass(cache, hot, 8);
    pass(cache, range(1000, 10_000), 8);
    // LRU keeps none. Here a few go when a new key has a ghost's fingerprint, as the seed decides.
    assert(pass(cache, hot, 8) > 0.85);
  });

  it("evicts an entry of the priority memory only when no other is left", () => {
    const cache = blobs({ maxEntries: 100 }), value = patterned(8, 1);
    for (const key of range(0, 50)) cache.set(key, value, { priority: "memory" });
    for (let i = 0; i < 4; i++) pass(cache, [...range(100, 70), ...range(100, 70)], 8);
    assertEquals(sortedKeys(cache).slice(0, 50), range(0, 50));
    for (const key of range(1000, 150)) assert(cache.set(key, value, { priority: "memory" }));
    assertEquals(cache.stats().priorities.memory.entries, 100);
    assert(cache.set(-1, value) && cache.has(-1));
  });

  it("spares the priority memory when it clears a run of neighbours", () => {
    const cache = blobs({ capacity: 2 * MIB }), value = patterned(100, 1), kept = [];
    for (const key of range(0, 14_000)) {
      const priority = key % 200 === 0 ? "memory" : undefined;
      if (cache.set(key, value, { priority }) && priority) kept.push(key);
    }
    pass(cache, range(1e6, 600), 8192);
    assertEquals(kept.filter((key) => !cache.has(key)), []);
  });

  for (
    const name of ["Zipf 1.0", "a loop of 1.2 caches", "shifting loop", "each key twice, soon"]
  ) {
    it(`is not far under LRU on ${name}`, () => {
      const keys = WORKLOADS[name](300), lead = coppiceHitRatio(keys, 300) - lruHitRatio(keys, 300);
      assert(lead > (name.startsWith("a loop") ? 0.5 : -0.03), `Its lead is ${lead}.`);
    });
  }
});

describe("configure", () => {
  it("evicts down to a new maxEntries at once, for every attachment, and can raise it again", () => {
    const cache = numbers({ maxEntries: 2000 }), other = BucketCache.attach(cache.handle);
    for (const key of range(0, 2000)) cache.set(key, key);
    other.configure({ maxEntries: 10 });
    assertEquals([cache.size, cache.stats().maxEntries], [10, 10]);
    for (const key of range(5000, 20)) cache.set(key, key);
    assertEquals(cache.size, 10);
    other.configure({ maxEntries: 2000 });
    for (const key of range(6000, 3000)) cache.set(key, key);
    assertEquals(cache.size, 2000);
    cache.verify();
  });

  it("holds the bytes under maxBytes, and refuses a value that is over it", () => {
    const cache = blobs({ capacity: 4 * MIB }), maxBytes = 100_000;
    pass(cache, range(0, 20_000), 100);
    cache.configure({ maxBytes });
    for (const valueBytes of [0, 100, 5000, 30]) {
      pass(cache, range(1e6 * valueBytes, valueBytes === 0 ? 1 : 2000), valueBytes);
      const { usedBytes } = cache.stats();
      assert(usedBytes <= maxBytes && usedBytes > 0.9 * maxBytes, `${usedBytes} bytes`);
    }
    const { size } = cache;
    assertFalse(cache.set(-1, new Uint8Array(maxBytes)));
    assertEquals(cache.size, size);
    cache.configure({ maxBytes: 1 });
    assertEquals([cache.size, cache.set(1, new Uint8Array(0))], [0, false]);
    cache.configure({ maxBytes: 4 * MIB });
    pass(cache, range(0, 20_000), 100);
    assertEquals(cache.size, 20_000);
    cache.verify();
  });

  it("can put a limit on a cache that had none, and lift it", () => {
    const cache = numbers();
    for (const [maxEntries, size] of [[5, 5], [Infinity, 100]]) {
      cache.configure({ maxEntries });
      for (const key of range(0, 100)) cache.set(key, key);
      assertEquals(cache.size, size);
    }
  });
});

describe("a refused set", () => {
  it("leaves its key absent, and 100,000 of them leave usedBytes as it was", () => {
    const cache = blobs(), tooLarge = new Uint8Array(MIB / 4 + 1);
    cache.set(1, patterned(8, 1));
    const { usedBytes } = cache.stats();
    cache.set(2, patterned(8, 2));
    for (let i = 0; i < 100_000; i++) assertFalse(cache.set(2, tooLarge));
    const after = cache.stats();
    assertEquals([after.usedBytes, after.refusals, sortedKeys(cache)], [usedBytes, 100_000, [1]]);
    cache.verify();
  });
});

describe("stats", () => {
  it("count the hits and misses of get, read, acquire and fetch, in all attachments", async () => {
    const cache = numbers(), other = BucketCache.attach(cache.handle);
    cache.set(1, 1);
    for (const key of [1, 1, 2]) {
      other.get(key);
      other.read(key, () => {});
      cache.acquire(key)?.release();
      await cache.fetch(key, () => key);
    }
    other.close();
    assertEquals([cache.has(1), cache.has(3), [...cache].length], [true, false, 2]);
    assertEquals([cache.stats().hits, cache.stats().misses], [8, 4]);
  });

  it("count evictions, those never read, and their mean age", () => {
    withClock((clock) => {
      const cache = numbers({ maxEntries: 1 });
      for (const [key, ageMs] of [10, 20, 60].entries()) {
        cache.set(key, key, { ttl: key === 2 ? 1000 : Infinity });
        if (key === 1) cache.get(key);
        clock.ms += ageMs;
      }
      cache.set(9, 9);
      cache.set(9, 10);
      cache.delete(9);
      const { evictions, evictionsNeverRead, meanAgeAtEvictionMs } = cache.stats();
      assertEquals([evictions, evictionsNeverRead, meanAgeAtEvictionMs], [3, 2, 30]);
    });
  });

  it("show use by size class and by priority, which add up", () => {
    const cache = blobs();
    for (const key of range(0, 3)) cache.set(key, new Uint8Array(20));
    cache.set(3, new Uint8Array(980), { priority: "memory" });
    const { sizeClasses, priorities, usedBytes } = cache.stats();
    assertEquals(sizeClasses, [
      { upToBytes: 64, entries: 3, bytes: 192 },
      { upToBytes: 1024, entries: 1, bytes: 1024 },
    ]);
    assertEquals(priorities, {
      probation: { entries: 3, bytes: 192 },
      protected: { entries: 0, bytes: 0 },
      memory: { entries: 1, bytes: 1024 },
    });
    assertEquals(usedBytes, 192 + 1024);
  });
});
