// On disk, the root:  | offset: 8, size: 4, key length: vlong, key | … |
// Any other level:    | count: 4 | count + 1 positions: 4 | offset: 8, size: 4, key | … |
//
// In memory and in the cache, every level has one form, which is checked once and quick to search.
// It keeps only the row of each key. A head is the 4 bytes after the prefix that all rows share.
//
//   | count: 4 | prefix length: 4 | heads: 4 | count + 1 positions: 4 | offset: 8, size: 4, row | … |
import type { Scratch } from "../memory/scratch.ts";
import { type Compare, compareRuns, int32At, int64At, sharedLength } from "./bytes.ts";
import { expect } from "./errors.ts";
import { Input } from "./input.ts";
import { Output } from "./output.ts";

const HEADS_AT = 8;
/** An entry's offset and size. */
export const POINTER_BYTES = 12;

/** A block's offset and size on disk, and a key that is not above any in it. */
export interface IndexEntry {
  readonly offset: number;
  readonly sizeBytes: number;
  readonly key: Uint8Array;
}

export function* readRootEntries(input: Input, count: number): Generator<IndexEntry> {
  for (let i = 0; i < count; i++) {
    yield { offset: input.int64(), sizeBytes: input.int32(), key: input.counted() };
  }
}

export function* readInnerEntries(payload: Uint8Array): Generator<IndexEntry> {
  const input = new Input(payload), count = input.int32();
  expect(count > 0, "an index block is empty");
  const positions = new Input(input.take(4 * count + 4));
  for (let start = positions.int32(), end; positions.remaining > 0; start = end) {
    end = positions.int32();
    const offset = input.int64(), sizeBytes = input.int32();
    yield { offset, sizeBytes, key: input.take(end - start - POINTER_BYTES) };
  }
  expect(input.remaining === 0, "an index block has bytes after its entries");
}

const body = new Output(), starts = new Output();

/**
 * Makes `target` the searchable form of the entries of the block at `ownOffset`. Each must point
 * further on than the last, and before that block: so no walk of an index can loop.
 */
export function prepareIndex(
  entries: Iterable<IndexEntry>,
  rowOfKey: (key: Uint8Array) => Uint8Array,
  ownOffset: number,
  target: Output,
): void {
  let prefix: Uint8Array | undefined, end = 0;
  body.trim();
  starts.trim();
  for (const { offset, sizeBytes, key } of entries) {
    expect(offset >= end && sizeBytes > 0, "the index is out of order");
    expect((end = offset + sizeBytes) <= ownOffset, "an index entry points past its own block");
    const row = rowOfKey(key), shared = sharedLength(prefix ??= row, row);
    if (shared < prefix.length) prefix = prefix.subarray(0, shared);
    starts.int32(body.length);
    body.int64(offset).int32(sizeBytes).append(row);
  }
  const count = starts.length / 4, prefixLength = prefix?.length ?? 0;
  starts.int32(body.length);
  target.trim();
  target.int32(count).int32(prefixLength);
  for (let i = 0; i < count; i++) {
    const from = starts.data.getInt32(4 * i) + POINTER_BYTES + prefixLength;
    const to = starts.data.getInt32(4 * i + 4);
    for (let at = from; at < from + 4; at++) target.push(at < to ? body.bytes[at] : 0);
  }
  const bodyAt = target.length + starts.length;
  for (let i = 0; i <= count; i++) target.int32(bodyAt + starts.data.getInt32(4 * i));
  target.append(body.content);
}

/** How many entries or cells a prepared block has. */
export function countOf(block: Uint8Array): number {
  return int32At(block, 0);
}

function entryAt(index: Uint8Array, entry: number): number {
  return int32At(index, HEADS_AT + 4 * (countOf(index) + entry));
}

export function offsetOf(index: Uint8Array, entry: number): number {
  return int64At(index, entryAt(index, entry));
}

export function sizeOf(index: Uint8Array, entry: number): number {
  return int32At(index, entryAt(index, entry) + 8);
}

export function rowOfEntry(index: Uint8Array, entry: number): Uint8Array {
  return index.subarray(entryAt(index, entry) + POINTER_BYTES, entryAt(index, entry + 1));
}

/**
 * The last entry whose row is below a padded `row`, or equal to it if `orEqual`. Otherwise -1.
 * Heads help only where rows sort as bytes.
 */
export function searchIndex(
  index: Uint8Array,
  row: Scratch,
  orEqual: boolean,
  compare: Compare,
): number {
  const count = countOf(index), hasHeads = compare === compareRuns && count > 0;
  const skip = hasHeads ? int32At(index, 4) : 0, { bytes, length } = row;
  if (skip > 0) {
    const first = entryAt(index, 0) + POINTER_BYTES;
    const order = compareRuns(index, first, skip, bytes, 0, Math.min(skip, length));
    if (order !== 0) return order < 0 ? count - 1 : -1;
  }
  const head = row.data.getUint32(skip);
  let low = 0, high = count;
  while (low < high) {
    const middle = low + high >> 1, seen = int32At(index, HEADS_AT + 4 * middle) >>> 0;
    let isBefore = seen < head;
    if (seen === head || !hasHeads) {
      const start = entryAt(index, middle) + POINTER_BYTES + skip, end = entryAt(index, middle + 1);
      const order = compare(index, start, end - start, bytes, skip, length - skip);
      isBefore = order < 0 || order === 0 && orEqual;
    }
    if (isBefore) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
