// Each clock, version and counter of the cache is put just before its end, and then driven past it.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../mod.ts";
import { coreOf } from "../../../src/kernel/bucket-cache/bucket_cache.ts";
import * as counts from "../../../src/kernel/bucket-cache/stats/counts.ts";
import { HORIZON_MS, STAMP_MASK } from "../../../src/kernel/bucket-cache/entries/entry.ts";
import { GHOST_STAMP_MASK } from "../../../src/kernel/bucket-cache/eviction/ghosts.ts";
import { HITS, MISSES, REFUSALS } from "../../../src/kernel/bucket-cache/layout.ts";
import { RESHAPES } from "../../../src/kernel/bucket-cache/index/hash_table.ts";
import { EXTRA } from "../../../src/base/owners/slots.ts";
import { zipf } from "../../../bench/harness/workload.ts";
import {
  deferred,
  NUMBERS,
  type Numbers,
  numbers,
  range,
  sortedKeys,
  withClock,
} from "./support.ts";
import { tinyCache } from "./tiny.ts";

/** The last values of a word, as it is read with a sign and without. */
const ENDS = [2 ** 31 - 1, -1];

function partsOf(cache: Numbers) {
  const { attachment: { memory, owner }, entries: { words } } = coreOf(cache);
  return { memory, words, slotWord: owner.base + EXTRA };
}

describe("the clock of lifetimes", () => {
  for (const bits of [31, 32, 40]) {
    it(`passes 2^${bits} ms`, () => {
      withClock((clock) => {
        const cache = numbers({ maxEntries: 3 });
        clock.ms = 2 ** bits - 10;
        for (const ttl of [5, 20, Infinity]) cache.set(ttl, 0, { ttl });
        clock.ms += 19;
        assertEquals(sortedKeys(cache), [20, Infinity]);
        clock.ms += 1;
        assertEquals([cache.size, cache.has(20)], [1, false]);
        cache.set(1, 0, { priority: "memory" });
        cache.configure({ maxEntries: 1 });
        assertEquals(cache.stats().meanAgeAtEvictionMs, 20);
        cache.verify();
      });
    });
  }

  it("is not fooled by a time exactly 2^32 ms later", () => {
    withClock((clock) => {
      const cache = numbers();
      cache.set(1, 0, { ttl: 10 });
      cache.set(2, 0, { ttl: 2 ** 32 + 1 });
      clock.ms += 2 ** 32;
      assertEquals(sortedKeys(cache), [2]);
      clock.ms += 1;
      assertEquals(cache.size, 0);
    });
  });

  it("never ends a lifetime that would pass its horizon", () => {
    withClock((clock) => {
      const cache = numbers();
      for (const ttl of [HORIZON_MS / 2, HORIZON_MS, Number.MAX_VALUE]) cache.set(ttl, 0, { ttl });
      clock.ms = HORIZON_MS - 1;
      assertEquals(sortedKeys(cache), [HORIZON_MS, Number.MAX_VALUE]);
    });
  });
});

describe("the policy's tick", () => {
  it("wraps, in entries and in ghosts, with no change to what is evicted", () => {
    const [plain, ...wrapped] = [0, GHOST_STAMP_MASK - 9000, STAMP_MASK - 9000].map((tick) => {
      const cache = tinyCache({ ...NUMBERS, maxEntries: 100 }), { memory, words } = partsOf(cache);
      memory.store(words.tick, tick);
      for (const key of zipf(600, 6000, 1, 0.7)) {
        if (cache.get(key) === undefined) cache.set(key, 0);
      }
      assert((memory.load(words.tick) - tick & STAMP_MASK) > 18_000);
      cache.verify();
      return [cache.stats().hits, sortedKeys(cache)];
    });
    assertEquals(wrapped, [plain, plain]);
  });
});

describe("a word that wraps by design", () => {
  it("counts the table's reshapings", () => {
    for (const end of ENDS) {
      const cache = numbers(), { memory, words } = partsOf(cache), seen = [];
      for (const key of range(0, 20)) cache.set(key, key);
      memory.store(words.table + RESHAPES, end);
      for (const key of cache.keys()) {
        if (key < 20 && seen.push(key)) { for (const i of range(1, 9)) cache.set(key + 20 * i, 0); }
      }
      assertEquals([seen.length, cache.size, cache.get(-1)], [20, 200, undefined]);
      assert((memory.load(words.table + RESHAPES) - end | 0) > 0);
      cache.verify();
    }
  });

  it("gives each load its own ticket", async () => {
    for (const end of ENDS) {
      const cache = numbers(), { memory, words } = partsOf(cache);
      memory.set(words.ticket, end - 1);
      const loads = range(0, 3).map(() => deferred<number>()), fetches = [];
      for (const { promise } of loads) {
        cache.delete(1);
        fetches.push(cache.fetch(1, () => promise));
      }
      loads.forEach(({ resolve }, i) => resolve(i));
      assertEquals([await Promise.all(fetches), cache.get(1)], [[0, 1, 2], 2]);
    }
  });

  it("counts the attachments whose loads were orphaned", () => {
    for (const end of ENDS) {
      const cache = numbers(), { memory, words } = partsOf(cache);
      memory.store(words.orphans, end);
      const loader = BucketCache.attach(cache.handle);
      loader.fetch(1, () => deferred<number>().promise);
      assertEquals(cache.stats().loading, 1);
      loader.close();
      assertEquals([cache.stats().loading, memory.load(words.orphans)], [0, end + 1 | 0]);
    }
  });
});

describe("the statistics", () => {
  for (const end of ENDS) {
    it(`count past ${end >>> 0}`, () => {
      withClock((clock) => {
        const cache = numbers({ maxEntries: 1 }), { memory, words, slotWord } = partsOf(cache);
        for (const count of [HITS, MISSES, REFUSALS]) memory.store(slotWord + count, end);
        const { UNREAD_EVICTIONS, AGES_MS, EXPIRATIONS } = counts;
        for (const count of [UNREAD_EVICTIONS, AGES_MS, EXPIRATIONS]) {
          memory.set(words.lanes[0] + count, end);
        }
        for (const key of range(0, 3)) {
          cache.set(key, key, { ttl: 2 });
          clock.ms += 1;
        }
        for (const key of [2, 2, 7, 7]) cache.get(key);
        clock.ms += 1;
        cache.set(3, 3, { ttl: 1 });
        clock.ms += 1;
        cache.configure({ maxBytes: 1 });
        for (const key of [1, 2]) cache.set(key, key);
        const { hits, misses, refusals, evictions, evictionsNeverRead, ...rest } = cache.stats();
        const found = [hits, misses, refusals, evictions, evictionsNeverRead, rest.expirations];
        assertEquals(found, found.map(() => (end >>> 0) + 2));
        assertEquals(rest.meanAgeAtEvictionMs, 1);
      });
    });
  }
});
