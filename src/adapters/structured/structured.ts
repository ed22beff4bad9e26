// A value is one CBOR item (RFC 8949), written and read by cborg. format.ts has the layout.
import { decode, type DecodeOptions, encode, type EncodeOptions } from "cborg";
import {
  bigIntDecoder,
  bigNegIntDecoder,
  mapDecoder,
  negativeZeroEncoder,
  setDecoder,
  structBigIntEncoder,
} from "cborg/taglib";
import { checkBytes } from "../../base/errors/byte_arrays.ts";
import type { Codec } from "../../base/codec/coder.ts";
import { CODEC_ID, TAG } from "./format.ts";
import { revive } from "./revive.ts";
import { simplify } from "./simplify.ts";

const ENCODE_OPTIONS: EncodeOptions = {
  // Properties and entries keep their order.
  mapSorter: undefined,
  typeEncoders: { number: negativeZeroEncoder, bigint: structBigIntEncoder },
};

const DECODE_OPTIONS: DecodeOptions = {
  tags: {
    [TAG.positiveBigint]: bigIntDecoder,
    [TAG.negativeBigint]: bigNegIntDecoder,
    [TAG.set]: setDecoder,
    [TAG.map]: mapDecoder,
    [TAG.instance]: (decodeContent) => revive(decodeContent()),
  },
};

/**
 * A codec for values that JSON would lose. At any depth, it keeps `undefined`, every number and
 * string, `bigint`, `Date`, `Map`, `Set`, `RegExp`, `URL`, `Error`, `ArrayBuffer`, `DataView` and
 * typed arrays, with the same bytes on every runtime. Each array that it decodes has its own buffer.
 *
 * A `Buffer` comes back as a `Uint8Array`, an instance of your class as a plain object, an `Error`
 * without its stack, and an object that occurs twice as two. Anything else is a `TypeError`, as is
 * a cycle. More than 200 levels of nesting is a `RangeError`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Codec, SkipListMap } from "@coppice/kernel";
 * import { structured } from "@coppice/kernel/codecs";
 *
 * const totals = SkipListMap.create({ values: structured as Codec<Map<string, bigint>> });
 * totals.set("oak", new Map([["acorns", 2n ** 70n]]));
 * assert.deepEqual(totals.get("oak")?.get("acorns"), 2n ** 70n);
 * ```
 */
export const structured: Codec<unknown> = Object.freeze({
  id: CODEC_ID,

  encode(value: unknown): Uint8Array {
    // The library's result may lie in Node's pool of buffers.
    return new Uint8Array(encode(simplify(value), ENCODE_OPTIONS));
  },

  decode(bytes: Uint8Array): unknown {
    const { buffer, byteOffset, length } = checkBytes("What is decoded", bytes);
    try {
      // The library takes only an array of this realm.
      return decode(new Uint8Array(buffer, byteOffset, length), DECODE_OPTIONS);
    } catch (cause) {
      const reason = (cause as Error).message;
      throw new RangeError(`Cannot decode these ${length} bytes as structured: ${reason}`, {
        cause,
      });
    }
  },
});
