import { Scratch } from "../../../base/memory/scratch.ts";

/** Writes what `ByteReader` reads. */
export class ByteWriter extends Scratch {
  /** What has been written, not copied. */
  get content(): Uint8Array<ArrayBuffer> {
    return this.bytes.subarray(0, this.length);
  }

  uint16(value: number): this {
    this.reserve(2);
    this.data.setUint16(this.length, value);
    this.length += 2;
    return this;
  }

  int32(value: number): this {
    this.reserve(4);
    this.data.setInt32(this.length, value);
    this.length += 4;
    return this;
  }

  int64(value: number | bigint): this {
    if (typeof value === "number") return this.int32(Math.floor(value / 2 ** 32)).int32(value);
    this.reserve(8);
    this.data.setBigInt64(this.length, value);
    this.length += 8;
    return this;
  }

  varint(value: number): this {
    let rest = BigInt.asUintN(64, BigInt(value));
    while (rest >= 0x80n) {
      this.push(Number(rest & 0x7fn) | 0x80);
      rest >>= 7n;
    }
    this.push(Number(rest));
    return this;
  }

  /** `value` is not negative. */
  vlong(value: bigint): this {
    const size = value < 0x80n ? 0 : Math.ceil(value.toString(16).length / 2);
    this.push(size === 0 ? Number(value) : -112 - size);
    for (let i = size - 1; i >= 0; i--) this.push(Number(value >> BigInt(8 * i) & 0xffn));
    return this;
  }

  counted(bytes: Uint8Array): this {
    this.vlong(BigInt(bytes.length)).append(bytes);
    return this;
  }

  /** A protobuf message, after its length. */
  message(bytes: Uint8Array): this {
    this.varint(bytes.length).append(bytes);
    return this;
  }

  /** A protobuf field. */
  field(field: number, value: number | Uint8Array): this {
    return typeof value === "number"
      ? this.varint(field * 8).varint(value)
      : this.varint(field * 8 + 2).message(value);
  }
}
