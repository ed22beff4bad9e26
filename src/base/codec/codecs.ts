import { wrongType } from "../errors/arguments.ts";
import { Scratch } from "../memory/scratch.ts";
import { Slab } from "../memory/slab.ts";
import { checkBytes } from "../errors/byte_arrays.ts";
import { wholeCoder } from "./whole_coder.ts";
import { type Codec, type Coder, malformed } from "./coder.ts";
import { checkedJsonValueCoder, jsonKeyCoder, jsonValueCoder } from "./json.ts";
import { bigintCoder, numberKeyCoder, numberValueCoder } from "./numbers.ts";
import { stringCoder } from "./text.ts";
import { tupleCoder } from "./tuple.ts";

/** Identifies a codec in a handle or a file: a built-in's name, a tuple's parts, or a user's id. */
export type Signature = string | Signature[] | { custom: string };

/** A codec's coders. They differ where the bytes of a value would not sort as a key must. */
export interface Coders<T> {
  readonly signature: Signature;
  readonly key: Coder<T>;
  readonly value: Coder<T>;
}

/** What differs between the coders of one attachment and those of another. */
export interface CoderContext {
  /** Makes the byte arrays that they decode. */
  readonly slab: Slab;
  /** Whether JSON values are checked at every depth. */
  readonly debug: boolean;
}

type MakeCoders<T> = (context: CoderContext) => Coders<T>;

/** For a codec that is called by itself: any structure may be its caller, so it shares nothing. */
const STANDALONE: CoderContext = { slab: new Slab({ ownBuffers: true }), debug: false };

const builtInCoders = new WeakMap<object, MakeCoders<unknown>>();

/** Absent while it is in use: a codec may run a user's code, which may call another codec. */
let idleScratch: Scratch | undefined;

function withScratch<T>(body: (scratch: Scratch) => T): T {
  const scratch = idleScratch ?? new Scratch();
  idleScratch = undefined;
  const result = body(scratch);
  scratch.trim();
  idleScratch = scratch;
  return result;
}

function builtIn<T>(id: string, makeCoders: MakeCoders<T>): Codec<T> {
  const { value } = makeCoders(STANDALONE);
  const codec = Object.freeze({
    id,
    encode: (item: T): Uint8Array =>
      withScratch((scratch) => {
        value.write(item, scratch, Infinity);
        return scratch.bytes.slice(0, scratch.length);
      }),
    decode: (bytes: Uint8Array): T =>
      withScratch((scratch) => {
        scratch.append(checkBytes("What is decoded", bytes));
        if (bytes.length !== (value.fixedBytes ?? bytes.length)) throw malformed(id, bytes.length);
        return value.read(scratch, 0, bytes.length);
      }),
  });
  builtInCoders.set(codec, makeCoders);
  return codec;
}

/** The coders of any codec. `name` is the option that it came in, for the error. */
export function codersOf<T>(name: string, codec: Codec<T>, context = STANDALONE): Coders<T> {
  const makeCoders = builtInCoders.get(codec);
  if (makeCoders !== undefined) return makeCoders(context) as Coders<T>;
  const isCodec = typeof codec?.id === "string" && typeof codec.encode === "function" &&
    typeof codec.decode === "function";
  if (!isCodec) {
    throw wrongType(name, "one of `codecs`, or an object with id, encode and decode", codec);
  }
  const result = `What the codec ${JSON.stringify(codec.id)} encodes to`;
  const coder = wholeCoder<T>({
    encode: (value) => checkBytes(result, codec.encode(value)),
    decode: (bytes) => codec.decode(checkBytes("What is decoded", bytes)),
  }, context.slab);
  return { signature: { custom: codec.id }, key: coder, value: coder };
}

function bytesCoders({ slab }: CoderContext): Coders<Uint8Array> {
  const coder = wholeCoder<Uint8Array>({
    encode: (value) => checkBytes("A key or value for codecs.bytes", value),
    decode: (bytes) => bytes.length > 0 ? bytes : checkBytes("What is decoded", bytes),
  }, slab);
  return { signature: "bytes", key: coder, value: coder };
}

function jsonCoders({ debug }: CoderContext): Coders<unknown> {
  const value = debug ? checkedJsonValueCoder : jsonValueCoder;
  return { signature: "json", key: jsonKeyCoder, value };
}

/** A codec whose coders are the same in every context. */
function scalar<T>(id: string, value: Coder<T>, key = value): Codec<T> {
  return builtIn(id, () => ({ signature: id, key, value }));
}

function tuple<T extends unknown[]>(...parts: { [I in keyof T]: Codec<T[I]> }): Codec<T> {
  if (parts.length === 0) throw new RangeError("A tuple needs at least one codec.");
  function makeCoders(context: CoderContext): Coders<unknown[]> {
    const coders = parts.map((part) => codersOf("Each part of a tuple", part, context));
    return {
      signature: coders.map((part) => part.signature),
      key: tupleCoder(coders.map((part) => part.key)),
      value: tupleCoder(coders.map((part) => part.value)),
    };
  }
  return builtIn(`tuple(${parts.map((part) => part?.id).join(",")})`, makeCoders) as Codec<T>;
}

/**
 * The built-in codecs. As keys, they sort the way a person expects.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ keys: codecs.tuple(codecs.string, codecs.number) });
 * map.set(["cpu", 10], "high").set(["cpu", 9], "low").set(["disk", 1], "full");
 * assert.deepEqual([...map.values({ prefix: ["cpu"] })], ["low", "high"]);
 * ```
 */
export const codecs: {
  /** UTF-8, sorted by code point. A lone surrogate is a `TypeError`. */
  readonly string: Codec<string>;
  /** The bytes as they are. */
  readonly bytes: Codec<Uint8Array>;
  /** A big-endian float64. As keys, −0 is 0, and NaN sorts last. */
  readonly number: Codec<number>;
  /** A whole number of any size. */
  readonly bigint: Codec<bigint>;
  /**
   * As through `JSON.stringify`. A value that it would lose, such as a `Map`, a promise or `NaN`,
   * is a `TypeError`; under `debug`, so is one that holds such a part.
   *
   * A key is that text, so the order of properties matters, and it may hold nothing that the text
   * loses, such as `undefined`, `NaN` or a `Date`.
   */
  readonly json: Codec<unknown>;
  /** An array with one codec for each place, sorted part by part. */
  tuple<T extends unknown[]>(...parts: { [I in keyof T]: Codec<T[I]> }): Codec<T>;
} = Object.freeze({
  string: scalar("string", stringCoder),
  bytes: builtIn("bytes", bytesCoders),
  number: scalar("number", numberValueCoder, numberKeyCoder),
  bigint: scalar("bigint", bigintCoder),
  json: builtIn("json", jsonCoders),
  tuple,
});

function nameOf(signature: Signature): string {
  if (typeof signature === "string") return `codecs.${signature}`;
  if (Array.isArray(signature)) return `codecs.tuple(${signature.map(nameOf).join(", ")})`;
  return `the custom codec ${JSON.stringify(signature.custom)}`;
}

/** The codec that a signature stands for: `given`, if it matches, or else a built-in one. */
export function resolveCodec<T>(name: string, signature: Signature, given?: Codec<T>): Codec<T> {
  const wanted = `The ${name} were stored with ${nameOf(signature)}`;
  if (given !== undefined) {
    const received = nameOf(codersOf(name, given).signature);
    if (received === nameOf(signature)) return given;
    throw new TypeError(`${wanted}: received ${received}.`);
  }
  function rebuild(part: Signature): Codec<unknown> {
    if (Array.isArray(part)) return tuple(...part.map(rebuild));
    if (typeof part === "string" && part !== "tuple" && Object.hasOwn(codecs, part)) {
      return codecs[part as "json"];
    }
    throw new TypeError(`${wanted}: pass it again, as the option \`${name}\`.`);
  }
  return rebuild(signature) as Codec<T>;
}
