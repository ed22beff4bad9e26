// A data block in memory and in the cache: its cells, checked, behind a table that finds them.
// A fingerprint is the low byte of the hash of a cell's row.
//
//   | count: 4 | fingerprints: 1 | positions: 4 | cells, as on disk |
import type { Scratch } from "../../../base/memory/scratch.ts";
import { murmur } from "./bloom.ts";
import { type Compare, compareRuns, int32At, uint16At } from "./bytes.ts";
import { expect } from "../errors.ts";
import { countOf } from "./index_block.ts";
import { vlongBytes } from "./byte_reader.ts";
import { BARE_KEY_BYTES, KEY_AT, ROW_AT, VALUE_LENGTH_AT } from "./key.ts";
import { ByteWriter } from "./byte_writer.ts";

const FINGERPRINTS_AT = 4;
/** A fingerprint and a position. */
const TABLE_BYTES_PER_CELL = 5;

/** Which of their optional parts the cells of a file have. */
export interface CellFormat {
  readonly hasTags: boolean;
  readonly hasSequences: boolean;
}

const starts = new ByteWriter();

/** Checks the tags at `at`, and returns their end. Each: | length: 2 | type: 1 | bytes | */
function skipTags(payload: Uint8Array, at: number): number {
  const end = at + 2 + uint16At(payload, at);
  expect(end <= payload.length, "a cell's tags run past the end of the block");
  let tagAt = at + 2;
  while (tagAt < end) {
    const tagBytes = uint16At(payload, tagAt);
    expect(tagBytes > 0, "a tag has no type");
    tagAt += 2 + tagBytes;
  }
  expect(tagAt === end, "a tag runs past the end of its cell");
  return end;
}

/** Checks the cell at `at`, and returns its end. */
function skipCell(payload: Uint8Array, at: number, format: CellFormat): number {
  const keyBytes = int32At(payload, at);
  const valueBytes = int32At(payload, at + VALUE_LENGTH_AT);
  const rowBytes = uint16At(payload, at + KEY_AT);
  const familyBytes = payload[at + ROW_AT + rowBytes];
  expect(BARE_KEY_BYTES + rowBytes + familyBytes <= keyBytes, "a key is shorter than its parts");
  let end = at + KEY_AT + keyBytes + valueBytes;
  expect(valueBytes >= 0 && end <= payload.length, "a cell runs past the end of the block");
  if (format.hasTags) end = skipTags(payload, end);
  if (format.hasSequences) end += vlongBytes(payload[end]);
  expect(end <= payload.length, "a cell runs past the end of the block");
  return end;
}

/** Makes `target` the prepared form of a data block. Every byte of it comes from `payload`. */
export function prepareData(payload: Uint8Array, format: CellFormat, target: ByteWriter): void {
  starts.trim();
  let start = 0;
  while (start < payload.length) {
    starts.int32(start);
    start = skipCell(payload, start, format);
  }
  const count = starts.length / 4;
  const cellsAt = FINGERPRINTS_AT + TABLE_BYTES_PER_CELL * count;
  expect(count > 0, "a data block is empty");
  target.trim();
  target.int32(count).reserve(TABLE_BYTES_PER_CELL * count + payload.length);
  for (let i = 0; i < count; i++) {
    const at = starts.data.getInt32(4 * i);
    const rowBytes = uint16At(payload, at + KEY_AT);
    target.bytes[FINGERPRINTS_AT + i] = murmur(payload, at + ROW_AT, rowBytes, 0);
    target.data.setInt32(FINGERPRINTS_AT + count + 4 * i, cellsAt + at);
  }
  target.length = cellsAt;
  target.append(payload);
}

/** Where a cell of a prepared block starts. */
export function cellAt(block: Uint8Array, cell: number): number {
  return int32At(block, FINGERPRINTS_AT + countOf(block) + 4 * cell);
}

/** Where the first cell of a row starts, or -1. `hash` is the row's. */
export function findRow(block: Uint8Array, row: Scratch, hash: number): number {
  const count = countOf(block);
  const fingerprint = hash & 0xff;
  for (let cell = 0; cell < count; cell++) {
    if (block[FINGERPRINTS_AT + cell] !== fingerprint) continue;
    const at = cellAt(block, cell);
    const rowBytes = uint16At(block, at + KEY_AT);
    if (compareRuns(block, at + ROW_AT, rowBytes, row.bytes, 0, row.length) === 0) return at;
  }
  return -1;
}

/** How many cells have rows below `row`. */
export function countBelow(block: Uint8Array, row: Scratch, compare: Compare): number {
  let low = 0;
  let high = countOf(block);
  while (low < high) {
    const middle = low + high >> 1;
    const at = cellAt(block, middle);
    const rowBytes = uint16At(block, at + KEY_AT);
    const order = compare(block, at + ROW_AT, rowBytes, row.bytes, 0, row.length);
    if (order < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
