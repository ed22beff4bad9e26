import { checkBytes } from "../../base/errors/byte_arrays.ts";
import { checkInteger, checkOptions, formatBytes, wrongType } from "../../base/errors/arguments.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import type { Slab } from "../../base/memory/slab.ts";
import { MAX_VALUE_BYTES } from "./write/builder.ts";
import { NO_BYTES, uint16At } from "./format/bytes.ts";
import type { CellFormat } from "./format/data_block.ts";
import { ByteReader, vlongBytes } from "./format/byte_reader.ts";
import {
  KEY_AT,
  LATEST_TIMESTAMP,
  PUT,
  TIME_AND_TYPE_BYTES,
  VALUE_LENGTH_AT,
} from "./format/key.ts";
import type { ByteWriter } from "./format/byte_writer.ts";

/**
 * One cell of an HFile. Its arrays are copies, which share `ArrayBuffer`s unless the reader has
 * `ownBuffers`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Cell, HFileReader, HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const writer = await HFileWriter.create(`${folder}/cells`);
 * await writer.append({ row: Uint8Array.of(1), value: Uint8Array.of(2), timestamp: 3n }).close();
 * const reader = await HFileReader.open(`${folder}/cells`);
 * const [cell]: Iterable<Cell> = reader.cells();
 * assert.deepEqual([cell.timestamp, cell.type, cell.tags], [3n, 4, []]);
 * await reader.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface Cell {
  /** At most 32,767 bytes. */
  row: Uint8Array;
  /** At most 127 bytes. */
  family: Uint8Array;
  /** At most 1 MiB. */
  qualifier: Uint8Array;
  /** A signed 64-bit number: by custom, milliseconds since 1970. */
  timestamp: bigint;
  /** 4 Put, 8 Delete, 10 DeleteFamilyVersion, 12 DeleteColumn or 14 DeleteFamily. */
  type: number;
  /** At most 128 MiB. */
  value: Uint8Array;
  /** At most 65,535 bytes in all, counting 3 for each. A `type` is 0 to 255. */
  tags: { type: number; value: Uint8Array }[];
  /** HBase's sequence number (its "mvcc"), or 0 in a file that has none. */
  sequence: bigint;
}

const PROPERTIES = ["row", "family", "qualifier", "timestamp", "type", "value", "tags", "sequence"];
const TYPES = [PUT, 8, 10, 12, 14];
const MAX_ROW_BYTES = 0x7fff;
const MAX_FAMILY_BYTES = 0x7f;
const MAX_QUALIFIER_BYTES = 2 ** 20;
const MAX_TAGS_BYTES = 0xffff;

function checkField(name: string, value: unknown, maxBytes: number): Uint8Array {
  const bytes = checkBytes(name, value);
  if (bytes.length <= maxBytes) return bytes;
  throw new RangeError(
    `${name} may be at most ${formatBytes(maxBytes)}: received ${formatBytes(bytes.length)}.`,
  );
}

function checkBigint(name: string, value: unknown, min: bigint): bigint {
  if (typeof value !== "bigint") throw wrongType(name, "a bigint", value);
  if (value >= min && value <= LATEST_TIMESTAMP) return value;
  throw new RangeError(`${name} must be from ${min} to ${LATEST_TIMESTAMP}.`);
}

/** Checks a user's cell, and makes `key` its key. */
export function writeKey(cell: Partial<Cell>, key: ByteWriter): void {
  checkOptions("A cell", cell, PROPERTIES);
  const { row, family = NO_BYTES, qualifier = NO_BYTES, timestamp = 0n, type = PUT } = cell;
  if (!TYPES.includes(checkInteger("type", type, 0, 255))) {
    throw new RangeError(`type must be one of ${TYPES.join(", ")}: received ${type}.`);
  }
  key.length = 0;
  key.uint16(checkField("row", row, MAX_ROW_BYTES).length).append(row!);
  key.push(checkField("family", family, MAX_FAMILY_BYTES).length);
  key.append(family);
  key.append(checkField("qualifier", qualifier, MAX_QUALIFIER_BYTES));
  key.int64(checkBigint("timestamp", timestamp, ~LATEST_TIMESTAMP)).push(type);
}

export function checkValue({ value = NO_BYTES }: Partial<Cell>): Uint8Array {
  return checkField("value", value, MAX_VALUE_BYTES);
}

export function checkSequence({ sequence = 0n }: Partial<Cell>): bigint {
  return checkBigint("sequence", sequence, 0n);
}

/** Checks a user's tags, and returns their bytes, which last until `target` is used again. */
export function encodeTags({ tags = [] }: Partial<Cell>, target: ByteWriter): Uint8Array {
  if (!Array.isArray(tags)) throw wrongType("tags", "an array", tags);
  if (tags.length === 0) return NO_BYTES;
  target.length = 0;
  for (const tag of tags) {
    checkOptions("A tag", tag, ["type", "value"]);
    const value = checkField("A tag's value", tag.value, MAX_TAGS_BYTES);
    target.uint16(1 + value.length);
    target.push(checkInteger("A tag's type", tag.type, 0, 255));
    target.append(value);
    if (target.length <= MAX_TAGS_BYTES) continue;
    throw new RangeError(`A cell's tags may be at most ${formatBytes(MAX_TAGS_BYTES)} in all.`);
  }
  return target.content;
}

/** Copies a cell out of a prepared block. */
export function readCell(block: Scratch, at: number, format: CellFormat, slab: Slab): Cell {
  const { bytes, words, data } = block;
  const keyBytes = data.getInt32(at);
  const valueEnd = keyBytes + data.getInt32(at + VALUE_LENGTH_AT);
  const start = at + KEY_AT;
  const end = format.hasTags ? valueEnd + 2 + data.getUint16(start + valueEnd) : valueEnd;
  const copy = slab.copy(bytes, words, start, end);
  const part = (from: number, to: number): Uint8Array =>
    slab.ownBuffers ? copy.slice(from, to) : copy.subarray(from, to);
  const tags: Cell["tags"] = [];
  let tagAt = valueEnd + 2;
  while (tagAt < end) {
    const tagEnd = tagAt + 2 + uint16At(copy, tagAt);
    tags.push({ type: copy[tagAt + 2], value: part(tagAt + 3, tagEnd) });
    tagAt = tagEnd;
  }
  const familyAt = 3 + uint16At(copy, 0);
  const qualifierAt = familyAt + copy[familyAt - 1];
  return {
    row: part(2, familyAt - 1),
    family: part(familyAt, qualifierAt),
    qualifier: part(qualifierAt, keyBytes - TIME_AND_TYPE_BYTES),
    timestamp: data.getBigInt64(start + keyBytes - TIME_AND_TYPE_BYTES),
    type: copy[keyBytes - 1],
    value: part(keyBytes, valueEnd),
    tags,
    sequence: format.hasSequences ? readSequence(bytes, start + end) : 0n,
  };
}

function readSequence(bytes: Uint8Array, at: number): bigint {
  return bytes[at] === 0
    ? 0n
    : new ByteReader(bytes.subarray(at, at + vlongBytes(bytes[at]))).vlong();
}
