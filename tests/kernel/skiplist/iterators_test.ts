import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { codecs, SkipListMap } from "../../../mod.ts";
import { tinyMap } from "./tiny.ts";

const NUMBERS = { keys: codecs.number, values: codecs.number };
const upTo = (count: number) => Array.from({ length: count }, (_, i) => i);

describe("a traversal of a map that changes under it", () => {
  type Numbers = SkipListMap<number, number>;
  const traversals = {
    iterator(map: Numbers, reverse: boolean, visit: (key: number) => void) {
      for (const key of map.keys({ reverse })) visit(key);
    },
    scan(map: Numbers, reverse: boolean, visit: (key: number) => void) {
      map.scan({ reverse }, (_key, value) => visit(value.getFloat64(0)));
    },
  };
  // Each step deletes or inserts a run of keys, at some distance from where the traversal stands.
  const runs = fc.record({
    isDelete: fc.boolean(),
    distance: fc.integer({ min: -20, max: 20 }),
    length: fc.nat(30),
  });

  for (const [name, traverse] of Object.entries(traversals)) {
    it(`by ${name} keeps strict order, and yields each key that stayed once`, () => {
      const steps = fc.array(runs, { maxLength: 100, size: "max" });
      const property = fc.property(fc.boolean(), fc.boolean(), steps, (isTiny, reverse, steps) => {
        const options = { ...NUMBERS, debug: true };
        const map = isTiny
          ? tinyMap(options)
          : SkipListMap.create({ ...options, capacity: 2 ** 21 });
        const other = SkipListMap.attach(map.handle), seen: number[] = [];
        const stayed = new Set(upTo(300).map((i) => 4 * i));
        for (const key of stayed) map.set(key, key);
        traverse(map, reverse, (at) => {
          const { isDelete, distance, length } = steps[seen.push(at) - 1] ?? {};
          for (let key = at + distance; key < at + distance + length; key++) {
            if (name === "scan" && key === at) continue;
            if (!isDelete) other.set(key, key);
            else if (other.delete(key)) stayed.delete(key);
          }
        });
        if (reverse) seen.reverse();
        assert(seen.every((key, i) => i === 0 || seen[i - 1] < key), "The order is strict");
        assertEquals(seen.filter((key) => stayed.has(key)), [...stayed]);
        map.verify();
      });
      fc.assert(property, { seed: 1, numRuns: 30 });
    });
  }

  it("goes on after the key that it stands on is deleted and its node is split", () => {
    for (const reverse of [false, true]) {
      const map = SkipListMap.create({ ...NUMBERS, capacity: 2 ** 22 }), seen = [];
      for (const key of upTo(1000)) map.set(key, key);
      for (const key of map.keys({ reverse })) {
        if (Number.isInteger(key)) seen.push(key);
        if (key % 100 !== 0) continue;
        map.delete(key);
        for (const i of upTo(300)) map.set(key + (i - 149.5) / 1000, 0);
      }
      assertEquals(reverse ? seen.reverse() : seen, upTo(1000));
    }
  });
});

describe("an iterator", () => {
  it("yields nothing for an empty range with keys on both sides of it", () => {
    const map = tinyMap(NUMBERS);
    for (const key of upTo(100)) map.set(key, key);
    map.deleteRange({ gte: 30, lte: 70 });
    for (const range of [{ gte: 30, lte: 70 }, { gt: 5, lt: 6 }, { gte: 80, lte: 20 }]) {
      for (const reverse of [false, true]) {
        assertEquals([...map.entries({ ...range, reverse })], []);
        assertEquals(map.scan({ ...range, reverse }, () => {}), 0);
      }
    }
  });

  it("holds nothing once it is abandoned", () => {
    const map = SkipListMap.create({ capacity: 2 ** 20, values: codecs.string });
    const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
    for (let i = 0; i < 3000; i++) {
      other.set(`key ${i % 10}`, "x".repeat(1000));
      const [key] = map.entries().next().value!;
      assert(other.write(key, () => {}));
    }
    map.verify();
  });

  it("is independent of others, and of later changes to its range", () => {
    const map = tinyMap(NUMBERS), range = { gte: 10, reverse: false };
    for (const key of upTo(500)) map.set(key, key);
    const up = map.keys(range), down = map.values(Object.assign(range, { gte: 0, reverse: true }));
    for (const i of upTo(490)) {
      assertEquals([up.next().value, down.next().value], [10 + i, 499 - i]);
    }
    assertEquals([up.next().done, up.next().done, ...down], [true, true, ...upTo(10).reverse()]);
  });

  it("yields copies, which a user may change, keep or transfer", () => {
    const map = SkipListMap.create({ capacity: 2 ** 20, keys: codecs.bytes, values: codecs.bytes });
    const bytesOf = (i: number) => Uint8Array.of(i >> 8, i, 1);
    for (const i of upTo(500)) map.set(bytesOf(i), bytesOf(i));
    const kept = [...map.values()];
    let count = 0;
    for (const [key, value] of map) {
      assertEquals([key, value], [bytesOf(count), bytesOf(count++)]);
      key.fill(0xff);
      value.fill(0xff);
    }
    assertEquals([count, kept], [500, upTo(500).map(bytesOf)]);
    count = 0;
    for (const value of map.values()) {
      assertEquals(structuredClone(value, { transfer: [value.buffer] }), bytesOf(count));
      assertEquals(map.get(bytesOf(count)), bytesOf(count++));
    }
    assertEquals(count, 500);
  });
});
