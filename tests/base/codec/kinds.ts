// Each codec, with values to try and the order that a person expects, written without the codec.
import fc from "fast-check";
import { codecs } from "../../../src/base/codec/codecs.ts";
import type { Codec } from "../../../src/base/codec/coder.ts";

export interface Kind<T = unknown> {
  readonly codec: Codec<T>;
  readonly values: fc.Arbitrary<T>;
  compare(a: T, b: T): number;
  /** The key that comes out when this one goes in. */
  asKey(value: T): T;
  /** Absent if keys have no prefixes. */
  readonly prefixes?: fc.Arbitrary<T>;
  startsWith?(key: T, prefix: T): boolean;
}

const plainOrder = <T>(a: T, b: T) => a < b ? -1 : a > b ? 1 : 0;
const same = <T>(value: T) => value;

function listOrder<T>(
  a: ArrayLike<T>,
  b: ArrayLike<T>,
  compare: (a: T, b: T, index: number) => number = plainOrder,
) {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const order = compare(a[i], b[i], i);
    if (order !== 0) return order;
  }
  return Math.sign(a.length - b.length);
}

const codePoints = (text: string) => Array.from(text, (character) => character.codePointAt(0)!);
const textOrder = (a: string, b: string) => a === b ? 0 : listOrder(codePoints(a), codePoints(b));

// Few letters make near misses common. U+FFFF sorts after an emoji in UTF-16, but before in UTF-8.
const letters = fc.constantFrom("a", "b", "\0", "\x01", "\x7f", "é", "\ufeff", "\uffff", "🌳");
const stems = fc.constantFrom("", "", "user:000", "https://example.com/a/".repeat(3));
const texts = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.tuple(stems, fc.string({ unit: letters, maxLength: 4 })).map(([a, b]) => a + b),
  },
  { weight: 1, arbitrary: fc.string({ unit: "binary", maxLength: 40, size: "max" }) },
  { weight: 1, arbitrary: fc.string({ maxLength: 80, size: "max" }) },
);
const byteArrays = fc.oneof(
  { weight: 5, arbitrary: fc.array(fc.constantFrom(0, 0, 1, 0x7f, 0x80, 0xfe, 0xff, 0xff)) },
  { weight: 1, arbitrary: fc.array(fc.nat(255), { maxLength: 300, size: "max" }) },
).map((bytes) => Uint8Array.from(bytes));

const string: Kind<string> = {
  codec: codecs.string,
  values: texts,
  compare: textOrder,
  asKey: same,
  prefixes: fc.tuple(stems, fc.string({ unit: letters, maxLength: 1 })).map(([a, b]) => a + b),
  startsWith: (key, prefix) => key.startsWith(prefix),
};

const bytes: Kind<Uint8Array> = {
  codec: codecs.bytes,
  values: byteArrays,
  compare: (a, b) => listOrder(a, b),
  asKey: same,
  prefixes: byteArrays.map((array) => array.slice(0, 2)),
  startsWith: (key, prefix) => prefix.every((byte, i) => key[i] === byte),
};

const number: Kind<number> = {
  codec: codecs.number,
  values: fc.oneof(
    fc.double(),
    fc.integer({ min: -40, max: 40 }),
    fc.constantFrom(0, -0, NaN, Infinity, -Infinity, Number.MIN_VALUE, -Number.MIN_VALUE),
  ),
  compare: (a, b) => plainOrder(Number.isNaN(a), Number.isNaN(b)) || plainOrder(a, b),
  asKey: (value) => value === 0 ? 0 : value,
};

const bigint: Kind<bigint> = {
  codec: codecs.bigint,
  values: fc.oneof(
    fc.bigInt(),
    fc.bigInt({ min: -300n, max: 300n }),
    // Around the sizes at which the header changes.
    fc.tuple(
      fc.constantFrom(1n, -1n),
      fc.constantFrom(1n, 8n, 125n, 126n, 127n, 255n, 256n),
      fc.bigInt({ min: -1n, max: 1n }),
    ).map(([sign, size, step]) => sign * (256n ** size + step)),
  ),
  compare: plainOrder,
  asKey: same,
};

const throughJson = (value: unknown) => JSON.parse(JSON.stringify(value));
const json: Kind = {
  codec: codecs.json,
  values: fc.oneof(fc.jsonValue({ maxDepth: 2 }), texts).map(throughJson),
  compare: (a, b) => textOrder(JSON.stringify(a), JSON.stringify(b)),
  asKey: same,
};

/** Sorts from high to low, and reuses its array, as a codec may. */
const reused = new Uint8Array(2);
const custom: Kind<number> = {
  codec: {
    id: "descending/1",
    encode(value) {
      new DataView(reused.buffer).setUint16(0, 0xffff - value);
      return reused;
    },
    decode: (bytes) => 0xffff - (bytes[0] << 8 | bytes[1]),
  },
  values: fc.oneof(fc.nat(300), fc.nat(0xffff)),
  compare: (a, b) => plainOrder(b, a),
  asKey: same,
};

function tuple(...parts: Kind[]): Kind<unknown[]> {
  const values = fc.tuple(...parts.map((part) => part.values));
  const compare = (a: unknown[], b: unknown[]) =>
    listOrder(a, b, (x, y, i) => parts[i].compare(x, y));
  return {
    codec: codecs.tuple(...parts.map((part) => part.codec)),
    values,
    compare,
    asKey: (value) => value.map((part, i) => parts[i].asKey(part)),
    prefixes: fc.tuple(values, fc.nat(parts.length)).map(([key, count]) => key.slice(0, count)),
    startsWith: (key, prefix) => compare(key.slice(0, prefix.length), prefix) === 0,
  };
}

const fewTexts = { ...string, values: fc.constantFrom("", "a", "a\0", "a\0b", "\0", "ab") };

export const KINDS: Record<string, Kind> = {
  string,
  bytes,
  number,
  bigint,
  json,
  custom,
  tuple: tuple(fewTexts, number, bytes),
  "nested tuple": tuple(tuple(fewTexts, custom), bigint, string),
};
