import { int32At, int64At } from "./bytes.ts";
import { expect, Malformed } from "../errors.ts";

const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;
const FIXED_32 = 5;

/** The size of the Hadoop vlong that starts with this byte. */
export function vlongBytes(first: number): number {
  const signed = first << 24 >> 24;
  return signed >= -112 ? 1 : (signed >= -120 ? -111 : -119) - signed;
}

/** Reads untrusted bytes in order. Whatever runs past their end is `Malformed`. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  /** The next bytes, not copied. */
  take(length: number): Uint8Array {
    const start = this.skip(length);
    return this.#bytes.subarray(start, this.#at);
  }

  byte(): number {
    return this.#bytes[this.skip(1)];
  }

  int32(): number {
    return int32At(this.#bytes, this.skip(4));
  }

  int64(): number {
    return int64At(this.#bytes, this.skip(8));
  }

  /** Protobuf's base-128 integer, as a signed 64-bit one. Exact up to 2⁵³. */
  varint(): number {
    let value = 0n;
    for (let shift = 0n; shift < 70n; shift += 7n) {
      const byte = this.byte();
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return Number(BigInt.asIntN(64, value));
    }
    throw new Malformed("an integer has no end");
  }

  /** Hadoop's variable-length integer. */
  vlong(): bigint {
    const first = this.byte();
    const size = vlongBytes(first);
    if (size === 1) return BigInt(first << 24 >> 24);
    let value = 0n;
    for (const byte of this.take(size - 1)) value = value << 8n | BigInt(byte);
    return BigInt.asIntN(64, first < 0x88 ? ~value : value);
  }

  /** Bytes that follow their length, which is a vlong. */
  counted(): Uint8Array {
    return this.take(Number(this.vlong()));
  }

  /** The rest, as the fields of a protobuf message. */
  *fields(): Generator<[field: number, value: number | Uint8Array]> {
    while (this.remaining > 0) {
      const tag = this.varint();
      const field = Math.floor(tag / 8);
      const wireType = tag % 8;
      expect(field > 0, "a protobuf field has no number");
      if (wireType === VARINT) yield [field, this.varint()];
      else if (wireType === DELIMITED) yield [field, this.take(this.varint())];
      else if (wireType === FIXED_64) this.skip(8);
      else if (wireType === FIXED_32) this.skip(4);
      else throw new Malformed("a protobuf field has an unknown type");
    }
  }

  /** A protobuf message that follows its length. */
  message(): ByteReader {
    return new ByteReader(this.take(this.varint()));
  }

  /** Passes over some bytes, and returns where they start. */
  skip(length: number): number {
    expect(length >= 0 && length <= this.remaining, "a length runs past the end of its block");
    const start = this.#at;
    this.#at += length;
    return start;
  }
}
