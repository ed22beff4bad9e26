import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { scramble, shuffled } from "../../../bench/harness/workload.ts";
import { codecs, SkipListMap } from "../../../mod.ts";

// Enough for three levels of real nodes.
const COUNT = 5000;

/** Each gives different keys for different numbers. All are ASCII, so `sort` gives their order. */
const SHAPES: Record<string, (i: number) => string> = {
  "share a long prefix": (i) => `https://example.com/${"deep/".repeat(20)}${i}`,
  "differ at the start, and then only at the end": (i) => `${i % 3}${"-".repeat(50)}${i}`,
  "are prefixes of each other": (i) => i % 25 + ":" + "a".repeat(i / 25),
  "differ only in how many zero bytes end them": (i) => (i >> 4) + "\0".repeat(i & 15),
  "have just two letters": (i) => i.toString(2).replaceAll("0", "\0").replaceAll("1", "\x7f"),
  "vary widely in length": (i) => scramble(i).toString(36) + " ".repeat(i % 97 === 0 ? 3000 : 0),
};

const ORDERS: Record<string, (i: number) => number> = {
  rising: (i) => i,
  falling: (i) => COUNT - 1 - i,
  "from both ends": (i) => i % 2 === 0 ? i / 2 : COUNT - (i + 1) / 2,
  random: ((order) => (i: number) => order[i])(shuffled(COUNT, 1)),
};

function assertHolds(map: SkipListMap<string, number>, keys: string[], step: number) {
  const present = keys.filter((_, i) => i % step === 0);
  assertEquals([...map.keys({ reverse: true })].reverse(), present);
  assert(keys.every((key, i) => map.get(key) === (i % step === 0 ? i : undefined)));
  for (let i = 1; i < COUNT; i += 37) {
    assertEquals(map.lower(keys[i])?.[0], present[Math.ceil(i / step) - 1]);
    assertEquals(map.ceiling(keys[i] + "\0")?.[0], present[Math.floor(i / step) + 1]);
  }
  map.verify();
}

describe("a map that grows and shrinks keeps in order keys that", () => {
  const orders = Object.entries(ORDERS);
  Object.entries(SHAPES).forEach(([name, keyOf], index) => {
    const [growth, insertAt] = orders[index % 4], [decay, deleteAt] = orders[(index + 3) % 4];
    it(`${name} (inserted ${growth}, deleted ${decay})`, () => {
      const keys = Array.from({ length: COUNT }, (_, i) => keyOf(i)).sort();
      const map = SkipListMap.create({ capacity: 2 ** 22, values: codecs.number });
      for (let i = 0; i < COUNT; i++) map.set(keys[insertAt(i)], insertAt(i));
      assertHolds(map, keys, 1);
      for (let i = 0; i < COUNT; i++) if (deleteAt(i) % 20 !== 0) map.delete(keys[deleteAt(i)]);
      assertHolds(map, keys, 20);
    });
  });
});
