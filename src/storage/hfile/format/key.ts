// Cell: | key length: 4 | value length: 4 | key | value | tags length: 2, tags | sequence: vlong |
// Key:  | row length: 2 | row | family length: 1 | family | qualifier | timestamp: 8 | type: 1 |
// The file info says whether cells have their last two parts.
import { type Compare, compareBytes, compareRuns, int32At, uint16At } from "./bytes.ts";
import { expect } from "../errors.ts";

/** Where the parts of a cell start. */
export const VALUE_LENGTH_AT = 4;
export const KEY_AT = 8;
export const ROW_AT = 10;
/** The size of a key with an empty row, family and qualifier. */
export const BARE_KEY_BYTES = 12;
/** What ends every key. */
export const TIME_AND_TYPE_BYTES = 9;
export const PUT = 4;
export const DELETE = 8;
/** The type of an index key that sorts before all the cells of its row. */
export const BEFORE_ALL_TYPES = 255;
export const LATEST_TIMESTAMP = 2n ** 63n - 1n;

const COMMA = 0x2c;

/** The length of the row of the key at `at`. Hudi's index keys stop after it. */
export function rowLengthAt(bytes: Uint8Array, at: number, keyBytes: number): number {
  const rowBytes = uint16At(bytes, at);
  expect(2 + rowBytes <= keyBytes, "a row is longer than its key");
  return rowBytes;
}

/** The row of a key, not copied. */
export function rowOf(key: Uint8Array): Uint8Array {
  return key.subarray(2, 2 + rowLengthAt(key, 0, key.length));
}

/** A catalog row is `table,start key,id`, and only the start key may hold commas. */
function catalogParts(row: Uint8Array): Uint8Array[] {
  const first = row.indexOf(COMMA);
  const last = row.lastIndexOf(COMMA);
  if (first < 0) return [row];
  if (first === last) return [row.subarray(0, first), row.subarray(first + 1)];
  return [row.subarray(0, first), row.subarray(first + 1, last), row.subarray(last + 1)];
}

/** The order of rows in HBase's catalog: part by part. */
const compareCatalogRows: Compare = (a, aStart, aLength, b, bStart, bLength) =>
  compareParts(
    catalogParts(a.subarray(aStart, aStart + aLength)),
    catalogParts(b.subarray(bStart, bStart + bLength)),
    compareRuns,
  );

/** The order in the catalog of the catalog, whose start keys are catalog rows. */
const compareRootRows: Compare = (a, aStart, aLength, b, bStart, bLength) =>
  compareParts(
    catalogParts(a.subarray(aStart, aStart + aLength)),
    catalogParts(b.subarray(bStart, bStart + bLength)),
    compareCatalogRows,
  );

function compareParts(a: Uint8Array[], b: Uint8Array[], compareStartKeys: Compare): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const order = compareBytes(a[i], b[i], i === 1 ? compareStartKeys : compareRuns);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** The order of rows under a comparator's class name. Any unknown name orders them as bytes. */
export function rowOrderOf(comparator: string): Compare {
  if (/Root(Key)?Comparator$/.test(comparator)) return compareRootRows;
  return /Meta(Key|Cell)?Comparator$/.test(comparator) ? compareCatalogRows : compareRuns;
}

/** Orders two whole keys: row, family and qualifier ascending, then time and type descending. */
export function compareKeys(a: Uint8Array, b: Uint8Array, compareRows: Compare): number {
  const aFamily = 3 + uint16At(a, 0);
  const aQualifier = aFamily + a[aFamily - 1];
  const aTime = a.length - TIME_AND_TYPE_BYTES;
  const bFamily = 3 + uint16At(b, 0);
  const bQualifier = bFamily + b[bFamily - 1];
  const bTime = b.length - TIME_AND_TYPE_BYTES;
  return compareRows(a, 2, aFamily - 3, b, 2, bFamily - 3) ||
    compareRuns(a, aFamily, aQualifier - aFamily, b, bFamily, bQualifier - bFamily) ||
    compareRuns(a, aQualifier, aTime - aQualifier, b, bQualifier, bTime - bQualifier) ||
    int32At(b, bTime) - int32At(a, aTime) ||
    compareRuns(b, bTime + 4, 5, a, aTime + 4, 5);
}
