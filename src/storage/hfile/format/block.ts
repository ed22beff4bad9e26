// A block on disk. Version 2.0 has only the first 24 bytes of the header, and no checksums.
//
//   0       8              12              16                24         25           29
//   | magic | size after it | unpacked size | previous of kind | checksum | bytes each | data end |
//   33
//   | payload … | a checksum for each piece of the header and payload … |
import { crc32, crc32c } from "../../disk/checksum.ts";
import { int32At, utf8 } from "./bytes.ts";
import { compress, type Compression, decompress } from "./compression.ts";
import { expect, Malformed } from "../errors.ts";
import type { ByteWriter } from "./byte_writer.ts";

export const HEADER_BYTES = 33;
export const OLD_HEADER_BYTES = 24;
const SIZE_AFTER_HEADER_AT = 8;
const UNPACKED_SIZE_AT = 12;
const CHECKSUM_TYPE_AT = 24;
const PIECE_BYTES_AT = 25;
const DATA_END_AT = 29;
/** How many bytes each checksum covers, in the files that we write. */
const CHECKED_BYTES = 16_384;

/** The kinds of block. Each is an index of `MAGICS`. */
export const DATA = 0;
export const LEAF = 1;
export const INTERMEDIATE = 2;
export const ROOT = 3;
export const META = 4;
export const FILE_INFO = 5;
export const BLOOM_CHUNK = 6;
export const BLOOM_META = 7;
export const ANY_KIND = -1;
const MAGIC_NAMES = [
  "DATABLK*",
  "IDXLEAF2",
  "IDXINTE2",
  "IDXROOT2",
  "METABLKc",
  "FILEINF2",
  "BLMFBLK2",
  "BLMFMET2",
];
const MAGICS = MAGIC_NAMES.map(utf8);

/** In the order of their codes. */
const CHECKSUMS = ["none", "crc32", "crc32c"] as const;
export type Checksum = typeof CHECKSUMS[number];

/** What all the blocks of a file have in common. */
export interface BlockFormat {
  readonly headerBytes: number;
  readonly compression: Compression;
  readonly checksum: Checksum;
}

export function isKind(header: Uint8Array, kind: number): boolean {
  const magic = MAGICS[kind];
  return int32At(header, 0) === int32At(magic, 0) && int32At(header, 4) === int32At(magic, 4);
}

/** A block's whole size on disk, by its header. */
export function storedBytes(header: Uint8Array, headerBytes: number): number {
  return headerBytes + int32At(header, SIZE_AFTER_HEADER_AT);
}

export function checksumOf(header: Uint8Array, headerBytes: number): Checksum {
  const checksum = headerBytes === HEADER_BYTES ? CHECKSUMS[header[CHECKSUM_TYPE_AT]] : "none";
  expect(checksum !== undefined, "the block has an unknown type of checksum");
  return checksum;
}

function checksumPiece(checksum: Checksum, piece: Uint8Array): number {
  return (checksum === "crc32" ? crc32(piece) : crc32c(piece)) | 0;
}

/** Checks a block's checksums, and returns where its payload ends. */
function verifyChecksums(stored: Uint8Array, { headerBytes, checksum }: BlockFormat): number {
  if (headerBytes === OLD_HEADER_BYTES) return stored.length;
  const pieceBytes = int32At(stored, PIECE_BYTES_AT);
  const end = int32At(stored, DATA_END_AT);
  expect(checksumOf(stored, headerBytes) === checksum, "the block has the wrong type of checksum");
  expect(end >= headerBytes && end <= stored.length, "the payload runs past the block's end");
  if (checksum === "none") return end;
  expect(
    pieceBytes > 0 && end + 4 * Math.ceil(end / pieceBytes) === stored.length,
    "the block has the wrong number of checksums",
  );
  let sumAt = end;
  for (let at = 0; at < end; at += pieceBytes) {
    const piece = stored.subarray(at, Math.min(at + pieceBytes, end));
    expect(checksumPiece(checksum, piece) === int32At(stored, sumAt), "a checksum does not match");
    sumAt += 4;
  }
  return end;
}

/** Verifies a whole stored block, and returns its payload, which may be a part of it. */
export function unpackBlock(
  stored: Uint8Array,
  kind: number,
  format: BlockFormat,
  maxBytes: number,
): Uint8Array {
  if (kind !== ANY_KIND && !isKind(stored, kind)) {
    throw new Malformed(`the block does not start with ${MAGIC_NAMES[kind]}`);
  }
  expect(storedBytes(stored, format.headerBytes) === stored.length, "the block has the wrong size");
  const end = verifyChecksums(stored, format);
  const sizeBytes = int32At(stored, UNPACKED_SIZE_AT);
  checkBlockSize(sizeBytes, maxBytes);
  return decompress(format.compression, stored.subarray(format.headerBytes, end), sizeBytes);
}

export function checkBlockSize(sizeBytes: number, maxBytes: number): void {
  if (sizeBytes >= 0 && sizeBytes <= maxBytes) return;
  throw new Malformed(`the block claims ${sizeBytes} bytes, and maxBlockBytes is ${maxBytes}`);
}

/** Appends a block as it is stored. */
export function packBlock(
  output: ByteWriter,
  kind: number,
  payload: Uint8Array,
  previousOffset: number,
  { compression, checksum }: BlockFormat,
): void {
  const packed = compress(compression, payload);
  const start = output.length;
  const dataBytes = HEADER_BYTES + packed.length;
  const pieces = Math.ceil(dataBytes / CHECKED_BYTES);
  output.append(MAGICS[kind]);
  output.int32(packed.length + 4 * pieces).int32(payload.length).int64(previousOffset);
  output.push(CHECKSUMS.indexOf(checksum));
  output.int32(CHECKED_BYTES).int32(dataBytes).append(packed);
  const end = output.length;
  for (let at = start; at < end; at += CHECKED_BYTES) {
    const piece = output.bytes.subarray(at, Math.min(at + CHECKED_BYTES, end));
    output.int32(checksumPiece(checksum, piece));
  }
}
