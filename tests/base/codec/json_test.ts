import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs, SkipListMap } from "../../../mod.ts";
import { KEPT, LOST } from "./lossy_values.ts";

const capacity = 2 ** 20;

for (const Structure of [SkipListMap, BucketCache]) {
  describe(`JSON in a ${Structure.name}`, () => {
    it("refuses a value that it would lose, names what works, and changes nothing", () => {
      const structure = Structure.create({ capacity });
      structure.set("oak", 1);
      for (const [name, make, remedy] of LOST) {
        assertThrows(() => structure.set("oak", make()), TypeError, remedy);
        assertEquals(structure.get("oak"), 1, name);
      }
      structure.verify();
    });

    it("refuses it at any depth under debug, in every attachment", () => {
      const structure = Structure.attach(Structure.create({ capacity, debug: true }).handle);
      for (const [, make, remedy] of LOST) {
        assertThrows(() => structure.set("oak", { a: [{ b: make() }] }), TypeError, remedy);
      }
      for (const value of [[undefined], { a() {} }, [Symbol()], { toJSON: () => new Map() }]) {
        assertThrows(() => structure.set("oak", value), TypeError, "would lose it");
      }
      assertEquals(structure.size, 0);
    });

    it("does not look inside a value without debug", () => {
      const structure = Structure.create({ capacity });
      structure.set("oak", { mean: NaN, value: new Set() });
      assertEquals(structure.get("oak"), { mean: null, value: {} });
    });

    it("keeps what has toJSON, and instances with data", () => {
      for (const debug of [false, true]) {
        const structure = Structure.create({ capacity, debug });
        for (const value of [...KEPT, KEPT]) {
          structure.set("oak", value);
          assertEquals(structure.get("oak"), JSON.parse(JSON.stringify(value)));
        }
      }
    });

    it("refuses it in a key, and in a part of a tuple", () => {
      const values = codecs.tuple(codecs.string, codecs.json);
      const structure = Structure.create({ capacity, keys: codecs.json, values, debug: true });
      for (const [, make, remedy] of LOST) {
        assertThrows(() => structure.set([make()], ["a", 1]), TypeError, remedy);
        assertThrows(() => structure.get(make()), TypeError, remedy);
        assertThrows(() => structure.set(1, ["a", [make()]]), TypeError, remedy);
      }
      assertEquals(structure.size, 0);
    });

    it("refuses it in the wrapper that memoize stores", () => {
      const structure = Structure.create({ capacity });
      // A rejection that nobody handles would fail this test.
      const value = Promise.reject(new Error("down"));
      assertThrows(() => structure.set("1", { kind: "promise", value }), TypeError, "fetch");
      assertThrows(() => structure.set("1", { kind: "ok", value: new Map() }), TypeError, "Map");
      assertThrows(() => structure.set("1", { kind: "error", error: Error() }), TypeError, "Error");
      assertEquals(structure.size, 0);
    });
  });
}

describe("a value that JSON would lose", () => {
  it("is refused by the map's other ways in", () => {
    const map = SkipListMap.create({ capacity }).set("oak", 1);
    assertThrows(() => map.update("oak", () => NaN), TypeError, "codecs.number");
    assertThrows(() => map.setIfAbsent("ash", new Set()), TypeError, "structured");
    assertThrows(() => map.write("ash", () => {}, { orInsert: /a/ }), TypeError, "structured");
    assertEquals([...map], [["oak", 1]]);
  });

  it("rejects the fetch that loaded it, and the next one loads", async () => {
    const cache = BucketCache.create({ capacity });
    await assertRejects(() => cache.fetch("oak", () => new Response()), TypeError, "body");
    assertEquals(await cache.fetch("oak", () => 1), 1);
  });
});

describe("JSON that starts with a digit", () => {
  const decode = (text) => codecs.json.decode(new TextEncoder().encode(text));

  it("is read as JSON.parse reads it", () => {
    const whole = ["0", "7", "10", "2147483648", "999999999999999", "9007199254740993"];
    for (const text of [...whole, "123456789012345678901", "1.5", "1e3", "0.25", "12 "]) {
      assertEquals(decode(text), JSON.parse(text), text);
    }
  });

  it("is refused where JSON.parse refuses it", () => {
    for (const text of ["", "00", "012", "1:", "1/", "1a"]) {
      assertThrows(() => decode(text), SyntaxError);
    }
  });
});
