import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, type CacheLimits, codecs } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { seededRandom } from "../../../harness/random.ts";
import {
  type Blobs,
  MIB,
  NUMBERS,
  type Numbers,
  range,
  sortedKeys,
  withClock,
} from "../support.ts";
import { tinyCache } from "../tiny.ts";

const BLOBS = { keys: codecs.number, values: codecs.bytes, capacity: MIB };

/** Keys below `count`, of which the lower are the more likely. */
function skewedKeys(count: number, draws: number): number[] {
  const random = seededRandom(3);
  return Array.from({ length: draws }, () => Math.floor(count * random() ** 3));
}

/** Returns all that can be seen of a cache after a workload, and how often `Turnover` stored. */
function play(limits: CacheLimits, hasTurnover: boolean) {
  const cache: Blobs = tinyCache(BLOBS);
  const { turnover } = coreOf(cache).entries;
  const tryDisplace = turnover.tryDisplace.bind(turnover);
  const random = seededRandom(1);
  const seen: unknown[] = [];
  let turnoverCount = 0;
  turnover.tryDisplace = (...args) => {
    const hasStored = hasTurnover && tryDisplace(...args);
    if (hasStored) turnoverCount++;
    return hasStored;
  };
  withClock((clock) => {
    cache.configure(limits);
    for (const key of skewedKeys(3000, 8000)) {
      const draw = random();
      const value = new Uint8Array(8 * Math.floor(4 * random()));
      clock.ms++;
      if (draw < 0.02) cache.delete(key);
      else if (draw < 0.03) cache.set(key, value, { priority: "memory", ttl: 900 });
      else if (draw < 0.1) cache.set(key, value, { ttl: draw < 0.05 ? 5 : 700 });
      else if (cache.get(key) === undefined) cache.set(key, value);
    }
    seen.push(sortedKeys(cache), cache.stats());
    cache.verify();
  });
  return { seen, turnoverCount };
}

describe("the usual change to a full cache", () => {
  const cases = [{ maxEntries: 200 }, { maxBytes: 16_000 }, { maxEntries: 200, maxBytes: 16_800 }];
  for (const limits of cases) {
    it(`decides as any other would, within ${JSON.stringify(limits)}`, () => {
      const { seen, turnoverCount } = play(limits, true);
      assertEquals(seen, play(limits, false).seen);
      assert(turnoverCount > 1000, `It was made only ${turnoverCount} times.`);
    });
  }
});

function writersOf(count: number, maxEntries: number): Numbers[] {
  const tuning = { laneCount: 4, leastLanedEntries: 16 };
  const cache = tinyCache({ ...NUMBERS, capacity: MIB, maxEntries }, tuning);
  return [cache, ...range(1, count - 1).map(() => BucketCache.attach(cache.handle))];
}

describe("writers that have a lane each", () => {
  it("leave nothing on probation for long when one of them goes idle", () => {
    const [busy, idle] = writersOf(2, 2000);
    for (const key of range(0, 4000)) (key % 2 === 0 ? busy : idle).set(key, 0);
    assert(idle.has(3999));
    for (const key of range(4000, 300)) busy.set(key, 0);
    // One or two are taken for the ghosts of other keys, and so are protected.
    const kept = range(3000, 1000).filter((key) => busy.has(key));
    assert(kept.length < 5, `${kept.length} old entries are left.`);
    assertEquals([busy.size, busy.stats().evictions], [2000, 2300]);
    busy.verify();
  });

  it("give a seldom writer's entries their time on probation", () => {
    const [busy, seldom] = writersOf(2, 2000);
    for (const key of range(0, 6000)) {
      (key % 20 === 0 ? seldom : busy).set(key, 0);
      assert(key < 3000 || busy.has(key - 41), `The key ${key - 41} went too soon.`);
    }
    busy.verify();
  });

  it("hit about as often as one writer does", () => {
    const [alone, together] = [1, 4].map((count) => {
      const writers = writersOf(count, 1500);
      const random = seededRandom(2);
      for (const key of skewedKeys(20_000, 30_000)) {
        const cache = writers[Math.floor(count * random() ** 2)];
        if (cache.get(key) === undefined) cache.set(key, 0);
      }
      writers[0].verify();
      return writers[0].stats().hits;
    });
    assert(together > 0.98 * alone, `They hit ${together} times, and one alone ${alone}.`);
  });
});
