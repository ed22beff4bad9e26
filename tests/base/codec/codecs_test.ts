import { runInNewContext } from "node:vm";
import { assert, assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { codecs, codersOf, resolveCodec } from "../../../src/base/codec/codecs.ts";
import type { Codec } from "../../../src/base/codec/coder.ts";
import { encodeInto, encodeKey, MAX_KEY_BYTES } from "../../../src/base/codec/encoding.ts";
import { Bounds, compareScratches } from "../../../src/base/codec/range.ts";
import { Scratch } from "../../../src/base/memory/scratch.ts";
import { KINDS } from "./kinds.ts";

const SEEDED = { seed: 1, numRuns: 200 };

/** A scratch that has been used, so that a missing pad shows. */
function dirtyScratch() {
  const scratch = new Scratch();
  scratch.bytes.fill(0xee);
  return scratch;
}

function keyBytes(codec: Codec<unknown>, key: unknown) {
  const scratch = dirtyScratch();
  encodeKey(codersOf("keys", codec).key, key, scratch);
  return scratch;
}

for (const [name, kind] of Object.entries(KINDS)) {
  const { codec, values, compare, asKey, prefixes, startsWith } = kind;
  const coders = codersOf("keys", codec);

  describe(`the ${name} codec`, () => {
    it("gives back what went in, as a value and as a key", () => {
      const property = fc.property(values, fc.nat(9), (value, start) => {
        assertEquals(codec.decode(codec.encode(value)), value);
        for (
          const [coder, expected] of [[coders.value, value], [coders.key, asKey(value)]] as const
        ) {
          const scratch = dirtyScratch();
          scratch.length = start;
          coder.write(value, scratch, Infinity);
          assertEquals(coder.read(scratch, start, scratch.length - start), expected);
        }
      });
      fc.assert(property, SEEDED);
    });

    it("sorts keys as a person expects, and never makes two into one", () => {
      const property = fc.property(fc.array(values, { minLength: 6, maxLength: 6 }), (keys) => {
        const encoded = keys.map((key) => keyBytes(codec, key));
        keys.forEach((a, i) =>
          keys.forEach((b, j) => {
            assertEquals(Math.sign(compareScratches(encoded[i], encoded[j])), compare(a, b));
          })
        );
      });
      fc.assert(property, { ...SEEDED, numRuns: 100 });
    });

    it("puts in a range just the keys that meet all its bounds", () => {
      const bounds = new Bounds(), bound = fc.oneof(values, prefixes ?? values);
      const ranges = fc.record(
        {
          gte: bound,
          gt: bound,
          lte: bound,
          lt: bound,
          prefix: prefixes ?? fc.constant(undefined),
        },
        { requiredKeys: [] },
      );
      const masks = fc.subarray(["gte", "gt", "lte", "lt", "prefix"], { maxLength: 3 });
      const property = fc.property(ranges, masks, fc.array(values), (all, mask, keys) => {
        const range = Object.fromEntries(Object.entries(all).filter(([key]) => mask.includes(key)));
        const { gte, gt, lte, lt, prefix } = range;
        bounds.assign(range, coders.key, dirtyScratch());
        const edges = name.includes("tuple") ? [] : Object.values(range);
        for (const key of [...keys, ...edges.filter((edge) => edge !== undefined)]) {
          const isInside = (gte === undefined || compare(key, gte) >= 0) &&
            (gt === undefined || compare(key, gt) > 0) &&
            (lte === undefined || compare(key, lte) <= 0) &&
            (lt === undefined || compare(key, lt) < 0) &&
            (prefix === undefined || startsWith!(key, prefix));
          assertEquals(bounds.contains(keyBytes(codec, key)), isInside);
          assert(!(isInside && bounds.isEmpty));
        }
      });
      fc.assert(property, { ...SEEDED, numRuns: 100 });
    });
  });
}

describe("the bytes of a value", () => {
  it("are UTF-8 for text and JSON, and a big-endian float64 for a number", () => {
    const utf8 = (text: string) => new TextEncoder().encode(text);
    for (const length of [0, 1, 31, 32, 33, 63, 64, 65, 300, 100_000]) {
      for (const end of ["", "é", "\u0100", "€", "🌳"]) {
        const text = "x".repeat(length) + end;
        assertEquals(codecs.string.encode(text), utf8(text));
        assertEquals(codecs.string.encode(end + text), utf8(end + text));
        assertEquals(codecs.string.decode(utf8(text)), text);
      }
    }
    assertEquals(codecs.json.encode({ é: [1] }), utf8('{"é":[1]}'));
    assertEquals(codecs.number.encode(-2), Uint8Array.of(0xc0, 0, 0, 0, 0, 0, 0, 0));
  });

  it("lose just what JSON.stringify loses", () => {
    const value = { when: new Date(0), gone: undefined, nan: NaN, lone: "\ud800" };
    assertEquals(codecs.json.decode(codecs.json.encode(value)), JSON.parse(JSON.stringify(value)));
  });

  it("are right when encoding runs code that uses a codec", () => {
    const value = { toJSON: () => codecs.string.decode(codecs.string.encode("inner")) };
    const pair = codecs.tuple(codecs.string, codecs.json);
    assertEquals(pair.decode(pair.encode(["outer", value])), ["outer", "inner"]);
  });

  it("may come from another realm", () => {
    assertEquals(codecs.bytes.encode(runInNewContext("Uint8Array.of(1, 2)")), Uint8Array.of(1, 2));
    assertEquals(keyBytes(codecs.json, runInNewContext("({ a: [1] })")).length, '{"a":[1]}'.length);
  });
});

describe("what a codec cannot hold", () => {
  const cycle: unknown[] = [];
  cycle.push(cycle);
  const refused: [Codec<unknown>, unknown[]][] = [
    [codecs.string, [1, null, undefined, new String("a"), "\ud800", "a".repeat(99) + "\udc00"]],
    [codecs.bytes, ["ab", [1], new ArrayBuffer(1), new Uint16Array(1), new Int8Array(1), null]],
    [codecs.number, ["1", 1n, null, undefined, new Date(0)]],
    [codecs.bigint, [1, "1", null]],
    [codecs.json, [undefined, () => {}, Symbol(), 1n, cycle]],
    [codecs.tuple(codecs.string, codecs.number), ["ab", ["a"], ["a", 1, 2], [1, "a"], null]],
  ];

  it("is a TypeError, as a value and as a key", () => {
    for (const [codec, values] of refused) {
      for (const value of values) {
        assertThrows(() => codec.encode(value), TypeError);
        assertThrows(() => keyBytes(codec, value), TypeError);
      }
    }
  });

  it("includes any JSON key that would become the same as another", () => {
    class Secret {
      #n = 1;
      get n() {
        return this.#n;
      }
    }
    const parts = [NaN, Infinity, undefined, new Date(0), new Map([[1, 2]]), /a/, new Secret()];
    for (const part of [...parts, Uint8Array.of(1), new Number(1), { toJSON: () => 1 }, () => {}]) {
      for (const key of [part, [part], { part }]) {
        assertThrows(() => keyBytes(codecs.json, key), TypeError);
      }
    }
  });

  it("includes bytes that it did not write", () => {
    const pair = codecs.tuple(codecs.number, codecs.string);
    const samples: [Codec<unknown>, unknown][] = [
      [codecs.number, 1],
      [codecs.bigint, -70_000n],
      [codecs.bigint, 256n ** 130n],
      [pair, [1, "a"]],
    ];
    for (const [codec, value] of samples) {
      const bytes = codec.encode(value);
      for (let length = 0; length < bytes.length; length++) {
        assertThrows(() => codec.decode(bytes.slice(0, length)), RangeError, "Cannot decode");
      }
      assertThrows(() => codec.decode(Uint8Array.of(...bytes, 7)), RangeError, "Cannot decode");
    }
  });
});

describe("limits", () => {
  it("allow a key of 32,767 bytes, and not one more", () => {
    const sized: [Codec<unknown>, (size: number) => unknown][] = [
      [codecs.string, (size) => "x".repeat(size)],
      [codecs.string, (size) => "€".repeat(size / 3) + "x".repeat(size % 3)],
      [codecs.bytes, (size) => new Uint8Array(size)],
      [codecs.json, (size) => "x".repeat(size - 2)],
      [codecs.bigint, (size) => 256n ** BigInt(size - 5) - 1n],
      [codecs.tuple(codecs.string, codecs.number), (size) => ["x".repeat(size - 10), 0]],
    ];
    for (const [codec, make] of sized) {
      assertEquals(keyBytes(codec, make(MAX_KEY_BYTES)).length, 32_767);
      assertThrows(() => keyBytes(codec, make(MAX_KEY_BYTES + 1)), RangeError, "32,767 bytes");
    }
  });

  it("refuse a huge value without copying it", () => {
    const huge: [Codec<unknown>, unknown][] = [
      [codecs.string, "x".repeat(1e6)],
      [codecs.bytes, new Uint8Array(1e6)],
      [codecs.bigint, 1n << 80_000n],
      [codecs.tuple(codecs.bytes), [new Uint8Array(1e6)]],
    ];
    for (const [codec, value] of huge) {
      const scratch = new Scratch();
      assert(encodeInto(codersOf("values", codec).value, value, scratch, 1000) > 1000);
      assert(scratch.bytes.length < 1000);
    }
  });

  it("refuse a range that is misspelt or of the wrong type", () => {
    const assign = (range: unknown, codec: Codec<unknown> = codecs.string) =>
      new Bounds().assign(range as never, codersOf("keys", codec).key, new Scratch());
    assertThrows(() => assign({ start: "a" }), TypeError, '"start"');
    for (const range of [null, "a", { gt: 1 }, { lt: null }, { reverse: 1 }, { limit: "1" }]) {
      assertThrows(() => assign(range), TypeError);
    }
    for (const limit of [-1, 1.5, NaN]) assertThrows(() => assign({ limit }), RangeError, "limit");
    assertThrows(() => assign({ prefix: 1 }, codecs.number), TypeError, "no prefixes");
    assertThrows(() => assign({ prefix: ["a", "b"] }, codecs.tuple(codecs.string)), TypeError);
  });
});

describe("a codec's signature", () => {
  const signatureOf = (codec: Codec<unknown>) =>
    JSON.parse(JSON.stringify(codersOf("keys", codec).signature));

  it("rebuilds a built-in codec", () => {
    assertStrictEquals(resolveCodec("keys", signatureOf(codecs.bigint)), codecs.bigint);
    const nested = codecs.tuple(codecs.tuple(codecs.number, codecs.string), codecs.json);
    const rebuilt = resolveCodec("keys", signatureOf(nested));
    assertEquals(rebuilt.decode(nested.encode([[1, "a"], null])), [[1, "a"], null]);
  });

  it("asks for a custom codec again, and refuses any other", () => {
    for (const [name, { codec }] of Object.entries(KINDS)) {
      for (const [otherName, other] of Object.entries(KINDS)) {
        const resolve = () => resolveCodec("keys", signatureOf(codec), other.codec);
        if (name === otherName) assertStrictEquals(resolve(), codec);
        else assertThrows(resolve, TypeError, "were stored with");
      }
    }
    for (const { codec } of [KINDS.custom, KINDS["nested tuple"]]) {
      assertThrows(() => resolveCodec("keys", signatureOf(codec)), TypeError, "pass it again");
    }
  });

  it("tells a custom codec from the built-in one whose id it took", () => {
    assertThrows(() => resolveCodec("keys", "number", { ...codecs.number }), TypeError, "custom");
  });

  it("is refused for anything that is not a codec", () => {
    for (const codec of [null, "string", codecs.tuple, { id: "x" }, { ...codecs.json, id: 1 }]) {
      assertThrows(() => codersOf("keys", codec as never), TypeError, "keys must be");
    }
    assertThrows(() => codecs.tuple(), RangeError);
    const wrong = { id: "wrong", encode: () => "text" as never, decode: () => 0 };
    assertThrows(() => keyBytes(wrong, 0), TypeError, '"wrong"');
  });
});
