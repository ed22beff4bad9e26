import { checkBytes } from "../errors/byte_arrays.ts";
import type { Extent } from "./extent.ts";
import type { View, WritableView } from "./view_types.ts";

/** What a user sees of an extent. Whoever made it keeps the extent, to move it and to end it. */
export class ReadView implements View {
  readonly #extent: Extent;

  constructor(extent: Extent) {
    this.#extent = extent;
  }

  get byteLength(): number {
    this.#extent.checkLive();
    return this.#extent.length;
  }

  bytes(start = 0, end: number = this.#extent.length): Uint8Array<ArrayBuffer> {
    return this.#extent.copy(start, end - start);
  }

  unsafeBytes(): Uint8Array {
    return this.#extent.expose();
  }

  getInt8(offset: number): number {
    return this.#extent.toRead(offset, 1).getInt8(this.#extent.at);
  }

  getUint8(offset: number): number {
    return this.#extent.toRead(offset, 1).getUint8(this.#extent.at);
  }

  getInt16(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 2).getInt16(this.#extent.at, littleEndian);
  }

  getUint16(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 2).getUint16(this.#extent.at, littleEndian);
  }

  getInt32(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 4).getInt32(this.#extent.at, littleEndian);
  }

  getUint32(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 4).getUint32(this.#extent.at, littleEndian);
  }

  getFloat16(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 2).getFloat16(this.#extent.at, littleEndian);
  }

  getFloat32(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 4).getFloat32(this.#extent.at, littleEndian);
  }

  getFloat64(offset: number, littleEndian?: boolean): number {
    return this.#extent.toRead(offset, 8).getFloat64(this.#extent.at, littleEndian);
  }

  getBigInt64(offset: number, littleEndian?: boolean): bigint {
    return this.#extent.toRead(offset, 8).getBigInt64(this.#extent.at, littleEndian);
  }

  getBigUint64(offset: number, littleEndian?: boolean): bigint {
    return this.#extent.toRead(offset, 8).getBigUint64(this.#extent.at, littleEndian);
  }
}

export class WriteView extends ReadView implements WritableView {
  readonly #extent: Extent;

  constructor(extent: Extent) {
    super(extent);
    this.#extent = extent;
  }

  setBytes(first: number | Uint8Array, second?: number | Uint8Array): void {
    const [offset, source] = typeof first === "number" ? [first, second] : [second ?? 0, first];
    this.#extent.copyIn(offset as number, checkBytes("The source", source));
  }

  setInt8(offset: number, value: number): void {
    this.#extent.toWrite(offset, 1).setInt8(this.#extent.at, value);
    this.#extent.written();
  }

  setUint8(offset: number, value: number): void {
    this.#extent.toWrite(offset, 1).setUint8(this.#extent.at, value);
    this.#extent.written();
  }

  setInt16(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 2).setInt16(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setUint16(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 2).setUint16(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setInt32(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 4).setInt32(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setUint32(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 4).setUint32(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setFloat16(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 2).setFloat16(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setFloat32(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 4).setFloat32(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setFloat64(offset: number, value: number, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 8).setFloat64(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setBigInt64(offset: number, value: bigint, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 8).setBigInt64(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }

  setBigUint64(offset: number, value: bigint, littleEndian?: boolean): void {
    this.#extent.toWrite(offset, 8).setBigUint64(this.#extent.at, value, littleEndian);
    this.#extent.written();
  }
}
