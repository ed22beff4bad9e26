// HBase's row bloom filter: chunks of bits among the data blocks, each for a run of rows, and one
// block that indexes them by their first rows.
//
// That block: | version: 4 | bytes: 8 | hash count: 4 | hash type: 4 | rows: 8 | room for rows: 8 |
//             | chunks: 4 | comparator name | a root index |
import { expect } from "../errors.ts";
import { type IndexEntry, readRootEntries } from "./index_block.ts";
import { ByteReader } from "./byte_reader.ts";

export const BLOOM_VERSION = 3;
export const MURMUR_HASH = 1;
const MAX_HASH_COUNT = 64;
const MIX = 0x5bd1e995;

/** MurmurHash2 as HBase computes it: the last one to three bytes are signed. */
export function murmur(bytes: Uint8Array, start: number, length: number, seed: number): number {
  let hash = seed ^ length;
  const tailAt = start + (length & ~3);
  for (let at = start; at < tailAt; at += 4) {
    const word = bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
    const mixed = Math.imul(word, MIX);
    hash = Math.imul(hash, MIX) ^ Math.imul(mixed ^ mixed >>> 24, MIX);
  }
  if ((length & 3) !== 0) {
    for (let i = 0; i < (length & 3); i++) {
      const signedByte = bytes[tailAt + i] << 24 >> 24;
      hash ^= signedByte << 8 * i;
    }
    hash = Math.imul(hash, MIX);
  }
  hash = Math.imul(hash ^ hash >>> 13, MIX);
  return hash ^ hash >>> 15;
}

/** Whether a chunk may hold the row with these two hashes. */
export function chunkHas(
  chunk: Uint8Array,
  hashCount: number,
  hash: number,
  step: number,
): boolean {
  // HBase's chunks have a power of two of bits unless it is told otherwise, and a mask is quicker.
  const bitCount = chunk.length * 8;
  const mask = (bitCount & bitCount - 1) === 0 ? bitCount - 1 : 0;
  for (let i = 0; i < hashCount; i++) {
    const size = Math.abs(hash) >>> 0;
    const bit = mask > 0 ? size & mask : size % bitCount;
    if ((chunk[bit >>> 3] & 1 << (bit & 7)) === 0) return false;
    hash = hash + step | 0;
  }
  return true;
}

export interface BloomIndex {
  readonly hashCount: number;
  readonly chunks: Iterable<IndexEntry>;
}

/** Undefined for a filter of a kind that we cannot use: it is only an optimisation. */
export function readBloomIndex(payload: Uint8Array): BloomIndex | undefined {
  const input = new ByteReader(payload);
  if (input.int32() !== BLOOM_VERSION) return undefined;
  input.int64(); // The size of the chunks.
  const hashCount = input.int32();
  if (input.int32() !== MURMUR_HASH || hashCount > MAX_HASH_COUNT) return undefined;
  input.take(16); // The rows, and the room for them.
  const count = input.int32();
  input.counted(); // The comparator.
  expect(hashCount > 0 && count > 0, "the bloom filter is empty");
  return { hashCount, chunks: readRootEntries(input, count) };
}
