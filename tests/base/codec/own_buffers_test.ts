import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs, SkipListMap } from "../../../mod.ts";
import { assertOwnBuffers, transfer } from "./transfers.ts";

const capacity = 2 ** 20;
const OAK = Uint8Array.of(1, 2, 3);
const identity = { id: "kept", encode: (bytes) => bytes, decode: (bytes) => bytes };
const wrapper = { id: "wrapped", encode: codecs.bytes.encode, decode: codecs.bytes.decode };

for (const Structure of [SkipListMap, BucketCache]) {
  describe(`the byte arrays of a ${Structure.name}`, () => {
    function holdingOak(options) {
      const structure = Structure.create({ capacity, values: codecs.bytes, ...options });
      structure.set("oak", OAK);
      return structure;
    }

    it("outlive the transfer of one from another structure or attachment", () => {
      for (const values of [codecs.bytes, identity, wrapper]) {
        const structure = holdingOak({ values });
        const read = (
          from,
        ) => [from.get("oak"), ...from.values(), from.read("oak", (v) => v.bytes())];
        const held = read(structure);
        for (
          const other of [holdingOak({ values }), Structure.attach(structure.handle, { values })]
        ) {
          for (const bytes of read(other)) if (bytes.length > 0) transfer(bytes);
        }
        assertEquals(held, [OAK, OAK, OAK]);
      }
    });

    it("are right again after a transfer, whatever their size", () => {
      const structure = holdingOak({});
      for (const length of [1, 511, 513, 4095, 4096, 4097, 7]) {
        const value = new Uint8Array(length).fill(length);
        structure.set("ash", value);
        transfer(structure.get("oak"));
        const found = Array.from({ length: 20 }, () => structure.get("ash"));
        for (const bytes of found) assertEquals(bytes, value);
      }
    });

    it("are not stored as empty once they have been transferred", () => {
      const structure = holdingOak({ keys: codecs.string });
      const emptied = structure.get("oak");
      transfer(structure.get("oak"));
      assertThrows(() => structure.set("oak", emptied), TypeError, "ownBuffers");
      assertThrows(
        () => holdingOak({ values: identity }).set("a", emptied),
        TypeError,
        "transferred",
      );
      const byBytes = Structure.create({ capacity, keys: codecs.bytes });
      assertThrows(() => byBytes.get(emptied), TypeError, "transferred");
      assertThrows(() => codecs.string.decode(emptied), TypeError, "transferred");
      assertEquals(structure.get("oak"), OAK);
      structure.set("oak", new Uint8Array(0));
      assertEquals(structure.get("oak"), new Uint8Array(0));
    });

    it("each have a buffer of their own with ownBuffers", () => {
      const values = codecs.tuple(codecs.bytes, identity);
      const options = { keys: codecs.bytes, values, ownBuffers: true };
      const created = Structure.create({ capacity, ...options });
      created.set(OAK, [OAK, new Uint8Array(0)]);
      for (const structure of [created, Structure.attach(created.handle, options)]) {
        const copy = structure.read(OAK, (view) => view.bytes());
        const iterated = [...structure.keys(), ...structure.values(), ...structure.entries()];
        assertOwnBuffers([structure.get(OAK), copy, iterated], 9);
      }
    });

    it("can go into a byte stream with ownBuffers", async () => {
      const structure = holdingOak({ ownBuffers: true });
      const held = structure.get("oak");
      const stream = new ReadableStream({
        type: "bytes",
        start(controller) {
          controller.enqueue(structure.get("oak"));
          controller.close();
        },
      });
      assertEquals(new Uint8Array(await new Response(stream).arrayBuffer()), OAK);
      assertEquals(held, OAK);
    });

    it("need ownBuffers to be true or false, and a wrong one takes no place", () => {
      const { handle } = holdingOak({});
      const options = { owner: "reader", ownBuffers: 1 as never };
      assertThrows(() => Structure.attach(handle, options), TypeError, "true or false");
      assert(Structure.attach(handle, { owner: "reader" }).has("oak"));
    });
  });
}

describe("ownBuffers on a map", () => {
  it("covers the nearest keys, update and scan", () => {
    const bytes = codecs.bytes;
    const map = SkipListMap.create({ capacity, keys: bytes, values: bytes, ownBuffers: true });
    const found: unknown[] = [map.set(OAK, OAK).first(), map.floor(OAK)];
    map.update(OAK, (current) => (found.push(current), OAK));
    map.scan({}, (key, value) => void found.push(key.bytes(), value.bytes()));
    assertOwnBuffers(found, 7);
  });
});
