import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { SkipListMap } from "../../mod.ts";
import { attach, CREATORS, MIB } from "./support.ts";

const MAX_KEY_BYTES = 32_767;

function pattern(length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let at = 0; at < length; at += 251) bytes[at] = at / 251 % 255 + 1;
  return bytes.fill(7, -1);
}

for (const [kind, create] of CREATORS) {
  describe(`the limits of a ${kind}`, () => {
    it("admit the largest key with the largest value, and not one byte more", () => {
      for (const capacity of [MIB, 5 * MIB + 3, 32 * MIB]) {
        const structure = create({ capacity }), most = Math.floor(capacity / 4);
        const key = "k".repeat(MAX_KEY_BYTES), value = pattern(most);
        assert(structure.set(key, value));
        const before = structure.stats().usedBytes;
        assertThrows(() => structure.set(`${key}k`, pattern(1)), RangeError, "32,767");
        assertThrows(() => structure.get(`${key.slice(1)}é`), RangeError, "32,767");
        const setLarger = () => structure.set("larger", new Uint8Array(most + 1));
        if (structure instanceof SkipListMap) assertThrows(setLarger, RangeError, "a quarter");
        else assertEquals(setLarger(), false);
        assertEquals([structure.size, structure.stats().usedBytes], [1, before]);
        assertEquals(structure.get(key), value);
        structure.verify();
      }
    });

    it("refuse a capacity beyond the library's or the runtime's, and say what would do", () => {
      assertThrows(() => create({ capacity: 2 ** 34 + 1 }), RangeError, "17,179,869,184");
      assertThrows(() => create({ capacity: MIB - 1 }), RangeError, "1,048,576");
      let structure;
      try {
        structure = create({ capacity: 2 ** 34 });
      } catch (error) {
        assert(error instanceof RangeError);
        const [, count, unit] = error.message.match(/limit is about (\d+) ([GM])iB/)!;
        structure = create({ capacity: Number(count) * (unit === "G" ? 1024 * MIB : MIB) });
      }
      assert(structure.set("oak", pattern(100)));
      assertEquals(attach(structure).get("oak"), pattern(100));
    });
  });
}
