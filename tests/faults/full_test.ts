import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, CapacityError, codecs, SkipListMap } from "../../mod.ts";
import { seededRandom } from "../harness/random.ts";
import { runWorkers } from "../harness/workers.ts";
import { attach, type ByteMap, fill, MIB, risingKey, scatteredKey } from "./support.ts";

const JOBS = new URL("./full_jobs.ts", import.meta.url);
const KEY_BYTES = 16;

function createMap(capacity: number): ByteMap {
  return SkipListMap.create({ capacity, values: codecs.bytes });
}

const ORDERS: Record<string, (keys: string[]) => string[]> = {
  rising: (keys) => keys,
  falling: (keys) => keys.reverse(),
  shuffled: (keys) => {
    const random = seededRandom(5);
    return keys.map((key) => ({ key, at: random() })).sort((a, b) => a.at - b.at).map((k) => k.key);
  },
  "one from each leaf in turn": (keys) =>
    Array.from({ length: 61 }, (_, turn) => keys.filter((_, i) => i % 61 === turn)).flat(),
};

describe("a full map", () => {
  it("can be emptied in any order, to the last byte, whatever its keys", () => {
    const longKey = (i: number) => scatteredKey(i).padStart(2000, "p");
    for (const keyOf of [risingKey, scatteredKey, longKey]) {
      const map = createMap(MIB), emptyBytes = map.stats().usedBytes;
      for (const [name, order] of Object.entries(ORDERS)) {
        fill(map, keyOf, 72);
        for (const key of order([...map.keys()])) assert(map.delete(key));
        assertEquals(map.stats().usedBytes, emptyBytes, name);
        map.verify();
      }
    }
  });

  it("takes a like entry back after each delete", () => {
    for (const valueBytes of [100, 5000, 100_000, MIB / 4]) {
      const map = createMap(MIB), value = new Uint8Array(valueBytes);
      const count = fill(map, scatteredKey, valueBytes);
      for (let i = 0; i < 200; i++) {
        assert(map.delete(scatteredKey(i * 7 % count)));
        map.set(scatteredKey(i * 7 % count), value);
      }
      map.verify();
    }
  });

  it("refills to 80% of its capacity at each other size of value", () => {
    const capacity = 16 * MIB, map = createMap(capacity);
    const sizes = [100, 2 ** 22, 257, 2 ** 21 + 1, 1000, 300_000, 4097, 2 ** 19, 20_000, 32_769];
    for (const valueBytes of [...sizes, 65_536, 131_071, 2 ** 20, 3_355_443, 4_000_000]) {
      const count = fill(map, scatteredKey, valueBytes), entryBytes = KEY_BYTES + valueBytes;
      // Only three of a quarter of the capacity can ever fit, and four of a fifth.
      const isAllThatFit = (count + 1) * entryBytes > 0.98 * capacity;
      assert(count * entryBytes >= 0.8 * capacity || isAllThatFit, `${count} of ${valueBytes}`);
      map.clear();
    }
    map.verify();
  });

  it("may refuse to set a value again at the same size, but writes it in place", () => {
    const map = createMap(MIB), key = scatteredKey(0), ones = new Uint8Array(2000).fill(1);
    fill(map, scatteredKey, 2000);
    assertThrows(() => map.set(key, ones), CapacityError);
    assertEquals(map.get(key), new Uint8Array(2000));
    assert(map.write(key, (view) => view.setBytes(0, ones)));
    assertEquals(map.get(key), ones);
  });

  it("chains a large value through its gaps, and says when they are too small for another", () => {
    const map = createMap(MIB), count = fill(map, scatteredKey, 1000);
    for (let i = 0; i < count; i += 2) map.delete(scatteredKey(i));
    const refused = () => {
      for (let i = 0; i < 50; i++) map.set(`whole ${i}`, new Uint8Array(4096));
    };
    assertThrows(refused, CapacityError, "gaps between entries");
    const large = Uint8Array.from({ length: 100_000 }, (_, i) => i % 251);
    assertEquals(map.set("chained", large).get("chained"), large);
    map.verify();
  });

  it("takes back what attachments deleted before they went idle, closed or died", () => {
    const map = createMap(MIB), count = fill(map, scatteredKey, 2000);
    const others = Array.from({ length: 60 }, () => attach(map));
    for (let i = 0; i < count; i++) assert(others[i % 60].delete(scatteredKey(i)));
    for (const other of others.slice(0, 20)) other.close();
    for (const other of others.slice(20, 40)) map.recover(other.owner);
    assert(fill(map, scatteredKey, 2000) >= 0.99 * count);
    map.verify();
  });
});

describe("a nearly full map, with several workers", () => {
  it("reclaims their old values rather than refuse a new one", async () => {
    // 80% is live, and each worker needs one more value at a time.
    const map = createMap(MIB), input = { handle: map.handle, valueBytes: 20_000, keys: 14 };
    await runWorkers(JOBS, "overwrite", 3, { ...input, rounds: 2000 });
    assertEquals(map.size, 42);
    map.verify();
  });

  it("holds as much each time that they fill it", async () => {
    const map = createMap(4 * MIB), input = { handle: map.handle, valueBytes: 1000, rounds: 4 };
    const counts = await runWorkers<number[]>(JOBS, "fillAndEmpty", 3, input);
    for (let round = 0; round < input.rounds; round++) {
      const count = counts.reduce((sum, each) => sum + each[round], 0);
      assert(count * 1016 >= 0.85 * 4 * MIB, `Only ${count} fitted.`);
    }
    map.verify();
  });
});

describe("a full cache", () => {
  it("refuses no size of value, and gives each most of its capacity", () => {
    const capacity = 16 * MIB, cache = BucketCache.create({ capacity, values: codecs.bytes });
    for (const valueBytes of [400, 2 ** 22, 3000, 300_000, 20_000, 2 ** 20, 1000]) {
      const value = new Uint8Array(valueBytes), entryBytes = KEY_BYTES + valueBytes;
      cache.clear();
      for (let i = 0; i < 1.5 * capacity / entryBytes; i++) assert(cache.set(risingKey(i), value));
      assert(cache.size * entryBytes >= 0.7 * capacity, `${cache.size} of ${valueBytes}`);
      cache.verify();
    }
  });
});
