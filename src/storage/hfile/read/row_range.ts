import { isBytes } from "../../../base/errors/byte_arrays.ts";
import { codecs, codersOf } from "../../../base/codec/codecs.ts";
import type { Coder } from "../../../base/codec/coder.ts";
import { encodeKey } from "../../../base/codec/encoding.ts";
import { Bounds, type KeyRange } from "../../../base/codec/range.ts";
import { stringCoder } from "../../../base/codec/text.ts";
import { wrongType } from "../../../base/errors/arguments.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { type Compare, compareRuns } from "../format/bytes.ts";

type Row = Uint8Array | string;

const bytesCoder = codersOf("A row", codecs.bytes).key;

function writeRow(row: unknown, target: Scratch, limitBytes: number): void {
  if (typeof row === "string") return stringCoder.write(row, target, limitBytes);
  if (isBytes(row)) return bytesCoder.write(row, target, limitBytes);
  throw wrongType("A row", "a Uint8Array or a string", row);
}

const rowCoder: Coder<Row> = { write: writeRow, writePrefix: writeRow, read: bytesCoder.read };

function encodeRow(row: Row): Scratch {
  const target = new Scratch();
  encodeKey(rowCoder, row, target);
  return target;
}

/** A user's range of rows, in the order of one file. */
export class RowRange {
  readonly reverse: boolean;
  readonly limit: number;
  /** Rows from `low` up to, but without, `high`. */
  readonly low: Scratch | undefined;
  readonly high: Scratch | undefined;
  /** In a catalog, the rows with a prefix are not one run: they are picked from the range. */
  readonly #prefix: Scratch | undefined;
  readonly #compare: Compare;

  constructor(range: KeyRange<Row>, compare: Compare) {
    const spare = new Scratch();
    const all = new Bounds().assign(range, rowCoder, spare);
    const isCatalog = compare !== compareRuns;
    const { gte, gt, lte, lt, prefix } = range;
    const parts = isCatalog
      ? [{ gte, lte }, { gt, lt }].map((part) => new Bounds().assign(part, rowCoder, spare))
      : [all];
    const order = (a: Scratch, b: Scratch): number =>
      compare(a.bytes, 0, a.length, b.bytes, 0, b.length);
    this.reverse = all.reverse;
    this.limit = all.limit;
    this.low = parts.map(({ low }) => low).filter(({ length }) => length > 0).sort(order).at(-1);
    this.high = parts.filter(({ hasHigh }) => hasHigh).map(({ high }) => high).sort(order).at(0);
    this.#prefix = isCatalog && prefix !== undefined ? encodeRow(prefix) : undefined;
    this.#compare = compare;
  }

  /** True if it is every cell of the file. */
  get isWhole(): boolean {
    return this.low === undefined && this.high === undefined;
  }

  /** True if `low` is the only row that it can hold. */
  get isOneRow(): boolean {
    const { low, high } = this;
    // The padding of `low` supplies the zero that ends the very next row.
    return low !== undefined && high !== undefined &&
      compareRuns(low.bytes, 0, low.length + 1, high.bytes, 0, high.length) === 0;
  }

  /** Whether a row lies past the end at which a walk stops. */
  isPast(bytes: Uint8Array, start: number, length: number): boolean {
    const end = this.reverse ? this.low : this.high;
    if (end === undefined) return false;
    const isBelow = this.#compare(bytes, start, length, end.bytes, 0, end.length) < 0;
    return this.reverse ? isBelow : !isBelow;
  }

  /** Whether a row within the bounds is wanted. */
  picks(bytes: Uint8Array, start: number, length: number): boolean {
    const prefix = this.#prefix;
    if (prefix === undefined) return true;
    const headBytes = Math.min(length, prefix.length);
    return compareRuns(bytes, start, headBytes, prefix.bytes, 0, prefix.length) === 0;
  }
}
