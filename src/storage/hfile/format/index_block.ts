// On disk, the root:  | offset: 8, size: 4, key length: vlong, key | … |
// Any other level:    | count: 4 | count + 1 positions: 4 | offset: 8, size: 4, key | … |
//
// In memory and in the cache, every level has one form, which is checked once and quick to search.
// It keeps only the row of each key. A head is the 4 bytes after the prefix that all rows share.
//
//   | count: 4 | prefix length: 4 | heads: 4 | count + 1 positions: 4 | offset: 8, size: 4, row | … |
import type { Scratch } from "../../../base/memory/scratch.ts";
import { type Compare, compareRuns, int32At, int64At } from "./bytes.ts";
import { expect } from "../errors.ts";
import { ByteReader } from "./byte_reader.ts";
import { rowLengthAt } from "./key.ts";
import { ByteWriter } from "./byte_writer.ts";

const HEADS_AT = 8;
/** An entry's offset and size. */
export const POINTER_BYTES = 12;

/** A block's offset and size on disk, and a key that is not above any in it. */
export interface IndexEntry {
  readonly offset: number;
  readonly sizeBytes: number;
  readonly key: Uint8Array;
}

export function* readRootEntries(input: ByteReader, count: number): Generator<IndexEntry> {
  for (let i = 0; i < count; i++) {
    yield { offset: input.int64(), sizeBytes: input.int32(), key: input.counted() };
  }
}

/**
 * Makes the searchable form of a block's entries. It makes no garbage for each, because a store
 * that has outgrown its cache prepares an index block for many of its reads.
 */
class Preparer {
  readonly #body = new ByteWriter();
  readonly #starts = new ByteWriter();
  #ownOffset = 0;
  #end = 0;
  #prefixLength = 0;

  begin(ownOffset: number): void {
    this.#body.trim();
    this.#starts.trim();
    this.#ownOffset = ownOffset;
    this.#end = 0;
    this.#prefixLength = 0;
  }

  /** Each must point further on than the last, and before its own block: so no walk can loop. */
  add(offset: number, sizeBytes: number, bytes: Uint8Array, rowAt: number, rowBytes: number): void {
    expect(offset >= this.#end && sizeBytes > 0, "the index is out of order");
    this.#end = offset + sizeBytes;
    expect(this.#end <= this.#ownOffset, "an index entry points past its own block");
    const body = this.#body;
    const most = body.length === 0 ? rowBytes : Math.min(this.#prefixLength, rowBytes);
    this.#starts.int32(body.length);
    body.int64(offset).int32(sizeBytes).reserve(rowBytes);
    for (let i = 0; i < rowBytes; i++) body.bytes[body.length + i] = bytes[rowAt + i];
    body.length += rowBytes;
    let shared = 0;
    while (shared < most && body.bytes[POINTER_BYTES + shared] === bytes[rowAt + shared]) shared++;
    this.#prefixLength = shared;
  }

  finish(target: ByteWriter): void {
    const body = this.#body;
    const starts = this.#starts;
    const count = starts.length / 4;
    starts.int32(body.length);
    target.trim();
    target.int32(count).int32(this.#prefixLength);
    for (let i = 0; i < count; i++) {
      const from = starts.data.getInt32(4 * i) + POINTER_BYTES + this.#prefixLength;
      const to = starts.data.getInt32(4 * i + 4);
      let head = 0;
      for (let at = from; at < from + 4; at++) head = head << 8 | (at < to ? body.bytes[at] : 0);
      target.int32(head);
    }
    const bodyAt = target.length + starts.length;
    for (let i = 0; i <= count; i++) target.int32(bodyAt + starts.data.getInt32(4 * i));
    target.append(body.content);
  }
}

const preparer = new Preparer();

/** Makes `target` the searchable form of the root at `ownOffset`. */
export function prepareRoot(
  entries: Iterable<IndexEntry>,
  rowOfKey: (key: Uint8Array) => Uint8Array,
  ownOffset: number,
  target: ByteWriter,
): void {
  preparer.begin(ownOffset);
  for (const { offset, sizeBytes, key } of entries) {
    const row = rowOfKey(key);
    preparer.add(offset, sizeBytes, row, 0, row.length);
  }
  preparer.finish(target);
}

/** As `prepareRoot`, for a block of any other level. */
export function prepareInner(payload: Uint8Array, ownOffset: number, target: ByteWriter): void {
  const input = new ByteReader(payload);
  const count = input.int32();
  expect(count > 0, "an index block is empty");
  const positionsAt = input.skip(4 * count + 4);
  preparer.begin(ownOffset);
  for (let at = positionsAt; at < positionsAt + 4 * count; at += 4) {
    const keyBytes = int32At(payload, at + 4) - int32At(payload, at) - POINTER_BYTES;
    const offset = input.int64();
    const sizeBytes = input.int32();
    const keyAt = input.skip(keyBytes);
    preparer.add(offset, sizeBytes, payload, keyAt + 2, rowLengthAt(payload, keyAt, keyBytes));
  }
  expect(input.remaining === 0, "an index block has bytes after its entries");
  preparer.finish(target);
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

/** Which entries a search may stop at. */
export type Bound = "below" | "belowOrEqual";

/**
 * The last entry whose row is within that bound of a padded `row`. Otherwise -1.
 * Heads help only where rows sort as bytes.
 */
export function searchIndex(
  index: Uint8Array,
  row: Scratch,
  bound: Bound,
  compare: Compare,
): number {
  const count = countOf(index);
  const hasHeads = compare === compareRuns && count > 0;
  const skip = hasHeads ? int32At(index, 4) : 0;
  const { bytes, length } = row;
  if (skip > 0) {
    const first = entryAt(index, 0) + POINTER_BYTES;
    const order = compareRuns(index, first, skip, bytes, 0, Math.min(skip, length));
    if (order !== 0) return order < 0 ? count - 1 : -1;
  }
  const head = row.data.getUint32(skip);
  let low = 0;
  let high = count;
  while (low < high) {
    const middle = low + high >> 1;
    const seen = int32At(index, HEADS_AT + 4 * middle) >>> 0;
    let isBefore = seen < head;
    if (seen === head || !hasHeads) {
      const start = entryAt(index, middle) + POINTER_BYTES + skip;
      const end = entryAt(index, middle + 1);
      const order = compare(index, start, end - start, bytes, skip, length - skip);
      isBefore = order < 0 || order === 0 && bound === "belowOrEqual";
    }
    if (isBefore) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
