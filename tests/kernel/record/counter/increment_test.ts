import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, type Codec, codecs, ReentrancyError, SkipListMap } from "../../../../mod.ts";

const capacity = 2 ** 20;
const STRUCTURES = {
  map: <V>(values: Codec<V>) => SkipListMap.create<string, V>({ capacity, values }),
  cache: <V>(values: Codec<V>) => BucketCache.create<string, V>({ capacity, values }),
};
const CODECS = [codecs.number, codecs.json] as Codec<number>[];

for (const [name, create] of Object.entries(STRUCTURES)) {
  describe(`increment on a ${name}`, () => {
    it("adds as JavaScript does, to whatever the key had", () => {
      const amounts = [
        1,
        -3,
        0,
        2 ** 29,
        2 ** 29,
        2 ** 29,
        7,
        -(2 ** 31),
        2 ** 40,
        0.1,
        1,
        -0.1,
        1,
      ];
      for (const codec of CODECS) {
        for (const start of [undefined, 5, 0.5, 2 ** 53 - 3, -(2 ** 53) + 1, 1e300]) {
          const counts = create(codec);
          if (start !== undefined) counts.set("oak", start);
          let sum = start ?? 0;
          for (const by of [1, 1, 1, 1, -1, -1, -2, -2, -1, ...amounts]) {
            sum += by;
            assertEquals([counts.increment("oak", by), counts.get("oak")], [sum, sum]);
          }
          assertEquals(counts.increment("ash"), 1);
          counts.verify();
        }
      }
    });

    it("shows every reader the bytes of its codec, which hold still", () => {
      for (const codec of CODECS) {
        const counts = create(codec);
        counts.increment("oak", 8);
        counts.increment("oak");
        assertEquals([...counts], [["oak", 9]]);
        counts.read("oak", (outer) => {
          counts.increment("oak");
          assertEquals(counts.read("oak", (inner) => inner.bytes()), codec.encode(10));
          assertEquals(outer.bytes(), codec.encode(9));
        });
        assertEquals(counts.update("oak", (count) => 2 * count!), 20);
        assertEquals(counts.increment("oak"), 21);
      }
    });

    it("takes no new memory once the key is a counter", () => {
      const counts = create(codecs.json);
      counts.increment("oak");
      const usedBytes = counts.stats().usedBytes;
      // A reader keeps its record from being freed, so a replacement would show.
      counts.read("oak", () => {
        for (let i = 0; i < 1000; i++) counts.increment("oak");
        assertEquals(counts.stats().usedBytes, usedBytes);
      });
    });

    it("refuses what it cannot add, and changes nothing", () => {
      const counts = create<unknown>(codecs.json);
      const entries = Object.entries({ huge: Number.MAX_VALUE, none: null, text: "1" });
      for (const [key, value] of entries) counts.set(key, value);
      for (const by of ["1", 1n, null, { ttl: 5 }]) {
        assertThrows(() => counts.increment("oak", by as never), TypeError, "amount to add");
      }
      for (const by of [NaN, Infinity, -Infinity]) {
        assertThrows(() => counts.increment("oak", by), RangeError, "finite");
      }
      assertThrows(() => counts.increment("huge", Number.MAX_VALUE), RangeError, "Infinity");
      assertThrows(() => counts.increment("none"), TypeError, "received null");
      assertThrows(() => counts.increment("text"), TypeError, 'received "1"');
      const increment = counts.increment.bind(counts) as (...args: unknown[]) => number;
      assertThrows(() => ["oak"].forEach(increment), TypeError, "forEach");
      assertThrows(() => new Map([[2, "oak"]]).forEach(increment), TypeError, "forEach");
      assertThrows(() => increment("oak", 1, { EX: 60 }), TypeError, '"EX"');
      assertThrows(() => increment("oak", 1, () => {}), TypeError);
      const nested = () => counts.update("oak", () => counts.increment("oak"));
      assertThrows(nested, ReentrancyError);
      assertEquals([...counts].sort(), entries);
      counts.verify();
    });

    it("refuses other codecs, even for an absent key", () => {
      const lookalike = { ...codecs.number };
      for (const codec of [codecs.string, codecs.bigint, codecs.bytes, lookalike]) {
        const counts = create(codec as Codec<unknown>);
        assertThrows(() => counts.increment("oak"), TypeError, "codecs.number or codecs.json");
        assertEquals(counts.size, 0);
      }
    });

    it("is not mistaken for a value of any length", () => {
      const blobs = create(codecs.bytes);
      for (let length = 2 ** 17 - 4; length <= 2 ** 17; length++) {
        blobs.set("oak", new Uint8Array(length).fill(7));
        assertEquals(blobs.read("oak", (view) => view.getUint8(length - 1)), 7);
        blobs.verify();
      }
    });
  });
}

describe("a map's counter", () => {
  it("is scanned, found and written in place like any value", () => {
    const counts = STRUCTURES.map(codecs.number).set("elm", 2);
    counts.increment("ash");
    counts.increment("oak", 3);
    const seen: number[] = [];
    counts.scan({}, (_, value) => void seen.push(value.getFloat64(0)));
    assertEquals([seen, counts.first(), counts.increment("ash")], [[1, 2, 3], ["ash", 1], 2]);
    assert(counts.write("oak", (view) => view.setFloat64(0, 10 * view.getFloat64(0))));
    assertEquals(counts.increment("oak"), 31);
    assertThrows(() => counts.write("oak", () => void counts.increment("oak")), ReentrancyError);
    counts.verify();
  });
});
