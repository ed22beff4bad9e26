import { wrongType } from "../errors/arguments.ts";
import type { Scratch } from "../memory/scratch.ts";
import { type Coder, malformed, TooLong } from "./coder.ts";

const SIGN = 1 << 31;
const NAN_HIGH_WORD = 0x7ff80000;
const float = new DataView(new ArrayBuffer(8));

function writeFloat(value: number, target: Scratch): void {
  if (typeof value !== "number") {
    throw wrongType("A key or value for codecs.number", "a number", value);
  }
  target.reserve(8);
  target.data.setFloat64(target.length, value);
  target.length += 8;
}

/** A big-endian float64. */
export const numberValueCoder: Coder<number> = {
  fixedBytes: 8,
  write: writeFloat,
  read: (source, start): number => source.data.getFloat64(start),
};

/** A float64 with its sign bit flipped, or all its bits if negative, so that bytes sort by value. */
export const numberKeyCoder: Coder<number> = {
  fixedBytes: 8,
  write(value: number, target: Scratch): void {
    writeFloat(value === 0 ? 0 : value, target);
    const data = target.data;
    const start = target.length - 8;
    // NaN has many bit patterns. It is one key, as in `Map`, and sorts last.
    const isNan = Number.isNaN(value);
    const high = isNan ? NAN_HIGH_WORD : data.getInt32(start);
    const low = isNan ? 0 : data.getInt32(start + 4);
    const flip = high >> 31;
    data.setInt32(start, high ^ (flip | SIGN));
    data.setInt32(start + 4, low ^ flip);
  },
  read(source: Scratch, start: number): number {
    const high = source.data.getInt32(start);
    const flip = ~high >> 31;
    float.setInt32(0, high ^ (flip | SIGN));
    float.setInt32(4, source.data.getInt32(start + 4) ^ flip);
    return float.getFloat64(0);
  },
};

// Bigint: | 0x80 + size, or 0xff and a 32-bit size from 127 bytes up | magnitude, big-endian |
// A negative one has every bit flipped, so that bytes sort by value.
const SHORT_FORM = 0x80;
const LONG_FORM = 0xff;

export const bigintCoder: Coder<bigint> = {
  write(value: bigint, target: Scratch, limitBytes: number): void {
    if (typeof value !== "bigint") {
      throw wrongType("A key or value for codecs.bigint", "a bigint", value);
    }
    const digits = value === 0n ? "" : (value < 0n ? -value : value).toString(16);
    const size = Math.ceil(digits.length / 2);
    const flip = value < 0n ? 0xff : 0;
    if (size > limitBytes) throw new TooLong(size);
    const marker = Math.min(SHORT_FORM + size, LONG_FORM);
    const hex = digits.padStart(2 * size, "0");
    target.push(marker ^ flip);
    if (marker === LONG_FORM) {
      for (const shift of [24, 16, 8, 0]) target.push((size >> shift) ^ flip);
    }
    for (let i = 0; i < hex.length; i += 2) {
      const byte = parseInt(hex.slice(i, i + 2), 16);
      target.push(byte ^ flip);
    }
  },
  read({ bytes, data }: Scratch, start: number, length: number): bigint {
    const flip = bytes[start] < SHORT_FORM ? 0xff : 0;
    const marker = bytes[start] ^ flip;
    const isLong = marker === LONG_FORM;
    const headBytes = isLong ? 5 : 1;
    const wordFlip = flip === 0 ? 0 : -1;
    const size = isLong ? (data.getInt32(start + 1) ^ wordFlip) >>> 0 : marker - SHORT_FORM;
    if (headBytes + size !== length) throw malformed("bigint", length);
    let hex = "0x0";
    for (let i = headBytes; i < length; i++) {
      hex += (bytes[start + i] ^ flip).toString(16).padStart(2, "0");
    }
    return flip === 0 ? BigInt(hex) : -BigInt(hex);
  },
};
