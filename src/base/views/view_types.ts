/**
 * A window on stored bytes, with no copy. A read outside it is a `RangeError`, and one after its
 * callback or lease has ended is a `TypeError`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, SkipListMap, type View } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ values: codecs.number }).set("pi", 3.14);
 * assert.equal(map.read("pi", (view: View) => view.getFloat64(0)), 3.14);
 * ```
 */
export interface View {
  /** How many bytes it shows. */
  readonly byteLength: number;
  /** An unshared copy of the bytes from `start` up to `end`: by default, all of them. */
  bytes(start?: number, end?: number): Uint8Array<ArrayBuffer>;
  /**
   * The memory itself, unchecked: it must not be used after the view has ended. A value that is
   * stored in several pieces is a `RangeError`.
   */
  unsafeBytes(): Uint8Array;
  /** As `DataView`'s. */
  getInt8(offset: number): number;
  /** As `DataView`'s. */
  getUint8(offset: number): number;
  /** As `DataView`'s. */
  getInt16(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s. */
  getUint16(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s. */
  getInt32(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s. */
  getUint32(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s, where the runtime has it. */
  getFloat16(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s. */
  getFloat32(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s. */
  getFloat64(offset: number, littleEndian?: boolean): number;
  /** As `DataView`'s. */
  getBigInt64(offset: number, littleEndian?: boolean): bigint;
  /** As `DataView`'s. */
  getBigUint64(offset: number, littleEndian?: boolean): bigint;
}

/**
 * A {@linkcode View} that changes the bytes in place.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, SkipListMap, type WritableView } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ values: codecs.number }).set("n", 1);
 * map.write("n", (view: WritableView) => view.setFloat64(0, view.getFloat64(0) + 1));
 * assert.equal(map.get("n"), 2);
 * ```
 */
export interface WritableView extends View {
  /** Copies `source` in at `offset`. */
  setBytes(offset: number, source: Uint8Array): void;
  /** Copies `source` in at `offset`, 0 by default, as a typed array's `set` does. */
  setBytes(source: Uint8Array, offset?: number): void;
  /** As `DataView`'s. */
  setInt8(offset: number, value: number): void;
  /** As `DataView`'s. */
  setUint8(offset: number, value: number): void;
  /** As `DataView`'s. */
  setInt16(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setUint16(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setInt32(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setUint32(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s, where the runtime has it. */
  setFloat16(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setFloat32(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setFloat64(offset: number, value: number, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setBigInt64(offset: number, value: bigint, littleEndian?: boolean): void;
  /** As `DataView`'s. */
  setBigUint64(offset: number, value: bigint, littleEndian?: boolean): void;
}
