import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../../mod.ts";
import { blobs, numbers, range, sortedKeys, withClock } from "../support.ts";

describe("an entry with a lifetime", () => {
  it("is served to its last millisecond, and by no call after it", () => {
    const lookups = (cache: BucketCache<number, number>) => [
      () => cache.get(1) !== undefined,
      () => cache.has(1),
      () => cache.read(1, () => true) === true,
      () => cache.acquire(1) !== undefined,
      () => [...cache].length === 1,
      () => cache.size === 1,
      () => cache.delete(1),
      () => cache.deleteRange({}) === 1,
    ];
    withClock((clock) => {
      const cache = numbers();
      for (const finds of lookups(BucketCache.attach(cache.handle))) {
        for (const ageMs of [99, 100]) {
          cache.set(1, 1, { ttl: 100 });
          clock.ms += ageMs;
          assertEquals(finds(), ageMs === 99, `${finds}, at ${ageMs} ms`);
        }
      }
    });
  });

  it("is loaded again by fetch, on the real clock", async () => {
    const cache = numbers();
    await cache.fetch(1, () => 1, { ttl: 5 });
    await sleep(20);
    assertEquals([await cache.fetch(1, () => 2), cache.stats().expirations], [2, 1]);
  });

  it("has its own, or else the cache's at the time of the set, which no read extends", () => {
    withClock((clock) => {
      const cache = numbers({ ttl: 10 });
      cache.set(10, 0);
      cache.set(30, 0, 30);
      cache.set(99, 0, { ttl: Infinity });
      BucketCache.attach(cache.handle).configure({ ttl: 20 });
      cache.set(20, 0);
      for (const left of [[20, 30, 99], [30, 99], [99]]) {
        for (const key of cache.keys()) cache.get(key);
        clock.ms += 10;
        assertEquals(sortedKeys(cache), left);
      }
    });
  });

  it("starts afresh when it is set again", () => {
    withClock((clock) => {
      const cache = numbers();
      for (const key of [1, 2]) cache.set(key, 0, { ttl: 10 });
      clock.ms += 9;
      cache.set(1, 0, { ttl: 10 });
      cache.set(2, 0);
      clock.ms += 9;
      assertEquals(cache.size, 2);
      clock.ms += 1;
      assertEquals(sortedKeys(cache), [2]);
    });
  });

  it("is timed by the monotonic clock, even while the wall clock stands still", () => {
    withClock((clock) => {
      const cache = numbers();
      Date.now = () => 0;
      cache.set(0, 0);
      clock.ms += 500;
      cache.set(1, 1, { ttl: 100 });
      clock.ms += 99;
      assertEquals(cache.size, 2);
      clock.ms += 1;
      assertEquals(cache.size, 1);
    });
  });

  it("stays readable through a lease", () => {
    withClock((clock) => {
      const cache = numbers({ debug: true });
      cache.set(1, 1.5, { ttl: 1 });
      const lease = cache.acquire(1)!;
      clock.ms += 1;
      assertEquals([cache.stats().entries, lease.view.getFloat64(0)], [0, 1.5]);
    });
  });
});

describe("expired entries make room first", () => {
  for (const [limit, maxEntries] of [["entries", 3000], ["bytes", undefined]] as const) {
    it(`under a limit of ${limit}, however hot they were, and at any priority`, () => {
      withClock((clock) => {
        const cache = blobs({ maxEntries }), value = new Uint8Array(200);
        for (const key of range(0, 3000)) {
          cache.set(key, value, key % 2 === 0 ? { ttl: 1 + key, priority: "memory" } : {});
          if (key % 2 === 0) cache.get(key);
        }
        clock.ms += 3000;
        for (const key of range(3000, 1500)) cache.set(key, value);
        const { entries, evictions, expirations } = cache.stats();
        assertEquals([entries, evictions, expirations], [3000, 0, 1500]);
        cache.verify();
      });
    });
  }
});

describe("the clock", () => {
  it("of a worker that starts behind the others catches up with them", () => {
    withClock((clock) => {
      const cache = numbers(), behind = BucketCache.attach(cache.handle);
      clock.ms += 60_000;
      cache.set(1, 1, { ttl: 10 });
      cache.set(2, 2, { ttl: 20 });
      clock.ms += 10;
      assert(!cache.has(1));
      clock.ms -= 60_000;
      assertEquals(sortedKeys(behind), [2]);
      clock.ms += 10;
      assertEquals(sortedKeys(behind), []);
    });
  });
});
