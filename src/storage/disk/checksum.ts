// CRC32 (zlib's) and CRC32C (Castagnoli's), as unsigned numbers.
import * as zlib from "node:zlib";

/** Below this size a loop over bytes beats both a call into the runtime and a `DataView`. */
const BULK_FROM_BYTES = 64;
const SLICES = 16;
const LITTLE_ENDIAN = true;

/** Absent before Node 20.15. */
const nativeCrc32 = (zlib as { crc32?: (bytes: Uint8Array, seed: number) => number }).crc32;

/** Entry `256 * n + b` is the remainder of the byte `b` followed by `n` zero bytes. */
function tableFor(polynomial: number): Int32Array {
  const table = new Int32Array(256 * SLICES);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? polynomial : 0);
    table[byte] = crc;
  }
  for (let i = 256; i < table.length; i++) {
    table[i] = table[i - 256] >>> 8 ^ table[table[i - 256] & 0xff];
  }
  return table;
}

const CRC32_TABLE = tableFor(0xedb88320);
const CRC32C_TABLE = tableFor(0x82f63b78);

/** What four bytes add to the remainder. `row` is the table's for the last of them. */
function fold(table: Int32Array, row: number, word: number): number {
  return table[row + 768 + (word & 0xff)] ^ table[row + 512 + (word >>> 8 & 0xff)] ^
    table[row + 256 + (word >>> 16 & 0xff)] ^ table[row + (word >>> 24)];
}

function compute(table: Int32Array, bytes: Uint8Array, seed: number): number {
  const length = bytes.length;
  let crc = ~seed;
  let at = 0;
  if (length >= BULK_FROM_BYTES) {
    const data = new DataView(bytes.buffer, bytes.byteOffset, length);
    while (at + SLICES <= length) {
      crc = fold(table, 3072, crc ^ data.getInt32(at, LITTLE_ENDIAN)) ^
        fold(table, 2048, data.getInt32(at + 4, LITTLE_ENDIAN)) ^
        fold(table, 1024, data.getInt32(at + 8, LITTLE_ENDIAN)) ^
        fold(table, 0, data.getInt32(at + 12, LITTLE_ENDIAN));
      at += SLICES;
    }
  }
  for (; at < length; at++) crc = crc >>> 8 ^ table[(crc ^ bytes[at]) & 0xff];
  return ~crc >>> 0;
}

/** `seed` is the checksum of the bytes that came before these. */
export function crc32(bytes: Uint8Array, seed = 0): number {
  return bytes.length >= BULK_FROM_BYTES && nativeCrc32 !== undefined
    ? nativeCrc32(bytes, seed) >>> 0
    : compute(CRC32_TABLE, bytes, seed);
}

/** `seed` is the checksum of the bytes that came before these. */
export function crc32c(bytes: Uint8Array, seed = 0): number {
  return compute(CRC32C_TABLE, bytes, seed);
}
