// The two headers of the file tier's format, as little-endian 32-bit words.
//
//   File: | magic: 2 | version | bucket bytes | least cell bytes | seed: 2 | CRC32 of the rest |
//   Cell: | magic | hash: 2 | piece bytes | entry bytes | cells in the bucket | check: 2 |
//
// A cell's check is keyed by the seed and by its position, so a stored value cannot pose as a cell.
import { crc32 } from "../../disk/checksum.ts";
import { KeyHash } from "../key_hash.ts";
import { CELL_ALIGNMENT, type Shape } from "./geometry.ts";

export const FORMAT_VERSION = 1;
export const FILE_HEADER_BYTES = 32;
const FILE_MAGIC = [0x50_50_4f_43, 0x52_45_49_54]; // "COPPTIER"
const CELL_MAGIC = 0x4c_4c_45_43; // "CELL"
const CHECKED_BYTES = 24;

export interface FileHeader extends Shape {
  readonly version: number;
  readonly seed: readonly [number, number];
}

/** Describes the piece of an entry that follows it. Most entries are one piece. */
export interface CellHeader {
  readonly low: number;
  readonly high: number;
  readonly pieceBytes: number;
  readonly entryBytes: number;
  readonly cells: number;
}

function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
}

function putWords(bytes: Uint8Array, at: number, words: readonly number[]): void {
  for (let i = 0; i < 4 * words.length; i++) bytes[at + i] = words[i >> 2] >>> 8 * (i & 3);
}

export function encodeFileHeader(header: FileHeader): Uint8Array {
  const bytes = new Uint8Array(FILE_HEADER_BYTES);
  const { version, bucketBytes, minCellBytes, seed } = header;
  putWords(bytes, 0, [...FILE_MAGIC, version, bucketBytes, minCellBytes, ...seed]);
  putWords(bytes, 28, [crc32(bytes.subarray(0, 28))]);
  return bytes;
}

/** Nothing if it is damaged. Every version keeps the magic, the version and the checksum in place. */
export function decodeFileHeader(bytes: Uint8Array): FileHeader | undefined {
  const [version, bucketBytes, minCellBytes, first, second] = [8, 12, 16, 20, 24]
    .map((at) => wordAt(bytes, at));
  const header: FileHeader = { version, bucketBytes, minCellBytes, seed: [first, second] };
  return encodeFileHeader(header).every((byte, at) => byte === bytes[at]) ? header : undefined;
}

/** Reads and writes the cell headers of one file. */
export class CellHeaders {
  readonly #check: KeyHash;

  constructor(seed: readonly [number, number]) {
    this.#check = new KeyHash([seed[0], ~seed[1]]);
  }

  /** Writes a header at the start of `target`, for the cell at `position` in the file. */
  encode(header: CellHeader, position: number, target: Uint8Array): void {
    const { low, high, pieceBytes, entryBytes, cells } = header;
    putWords(target, 0, [CELL_MAGIC, low, high, pieceBytes, entryBytes, cells]);
    const check = this.#check.of(target, 0, CHECKED_BYTES, position / CELL_ALIGNMENT);
    putWords(target, CHECKED_BYTES, [check.low, check.high]);
  }

  /** The header at `at` in `bytes`, which came from `position` in the file, if there is one. */
  decode(bytes: Uint8Array, at: number, position: number): CellHeader | undefined {
    if (wordAt(bytes, at) !== CELL_MAGIC) return undefined;
    const end = at + CHECKED_BYTES;
    const check = this.#check.of(bytes, at, end, position / CELL_ALIGNMENT);
    if (wordAt(bytes, end) !== check.low || wordAt(bytes, end + 4) !== check.high) return undefined;
    return {
      low: wordAt(bytes, at + 4),
      high: wordAt(bytes, at + 8),
      pieceBytes: wordAt(bytes, at + 12),
      entryBytes: wordAt(bytes, at + 16),
      cells: wordAt(bytes, at + 20),
    };
  }
}
