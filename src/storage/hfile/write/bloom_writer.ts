import { BLOOM_CHUNK, BLOOM_META } from "../format/block.ts";
import type { BlockWriter } from "./block_writer.ts";
import { BLOOM_VERSION, murmur, MURMUR_HASH } from "../format/bloom.ts";
import { NO_BYTES } from "../format/bytes.ts";
import type { IndexEntry } from "../format/index_block.ts";
import { writeRootEntries } from "./index_writer.ts";
import { ByteWriter } from "../format/byte_writer.ts";

/** Together these give one false positive in a hundred, as HBase's defaults do. */
const HASH_COUNT = 7;
const BITS_PER_ROW = 9.6;
const MIN_CHUNK_BYTES = 32;

function roomFor(chunkBytes: number): number {
  return Math.floor(chunkBytes * 8 / BITS_PER_ROW);
}

/** Builds a row bloom filter, chunk by chunk. */
export class BloomWriter {
  readonly #blocks: BlockWriter;
  readonly #chunkBytes: number;
  readonly #entries: IndexEntry[] = [];
  /** Full chunks, which wait for the end of the data block. */
  readonly #ready: [bits: Uint8Array, firstRow: Uint8Array][] = [];
  #bits: Uint8Array = NO_BYTES;
  #firstRow: Uint8Array = NO_BYTES;
  #room = 0;
  #rows = 0;
  #totalBytes = 0;
  #lastHash = 0;
  #lastStep = 0;

  /** `chunkBytes` is a power of two. */
  constructor(blocks: BlockWriter, chunkBytes: number) {
    this.#blocks = blocks;
    this.#chunkBytes = chunkBytes;
  }

  /** Adds a row, which may be the same as the last. */
  add(bytes: Uint8Array, start: number, length: number): void {
    let hash = murmur(bytes, start, length, 0);
    const step = murmur(bytes, start, length, hash);
    // The same two hashes would set the same bits.
    if (hash === this.#lastHash && step === this.#lastStep && this.#rows > 0) return;
    this.#lastHash = hash;
    this.#lastStep = step;
    if (this.#room === 0) this.#startChunk(bytes.slice(start, start + length));
    const bits = this.#bits;
    const mask = bits.length * 8 - 1;
    for (let i = 0; i < HASH_COUNT; i++) {
      const bit = Math.abs(hash) & mask;
      bits[bit >> 3] |= 1 << (bit & 7);
      hash = hash + step | 0;
    }
    this.#room--;
    this.#rows++;
  }

  writeFullChunks(): void {
    for (const [bits, firstRow] of this.#ready.splice(0)) {
      this.#entries.push(this.#blocks.write(BLOOM_CHUNK, bits, firstRow));
      this.#totalBytes += bits.length;
    }
  }

  /** Writes the last chunk, folded in half for as long as it still has room for its rows. */
  finishChunks(): void {
    const rows = roomFor(this.#chunkBytes) - this.#room;
    let bits = this.#bits;
    while (bits.length / 2 >= MIN_CHUNK_BYTES && roomFor(bits.length / 2) >= rows) {
      const half = bits.length / 2;
      for (let i = 0; i < half; i++) bits[i] |= bits[half + i];
      bits = bits.subarray(0, half);
    }
    if (this.#rows > 0) this.#ready.push([bits, this.#firstRow]);
    this.writeFullChunks();
  }

  writeIndex(): void {
    const payload = new ByteWriter();
    payload.int32(BLOOM_VERSION).int64(this.#totalBytes);
    payload.int32(HASH_COUNT).int32(MURMUR_HASH);
    payload.int64(this.#rows).int64(roomFor(this.#totalBytes));
    payload.int32(this.#entries.length);
    payload.counted(NO_BYTES); // No comparator: rows sort as bytes.
    writeRootEntries(payload, this.#entries);
    this.#blocks.write(BLOOM_META, payload.content, NO_BYTES);
  }

  #startChunk(firstRow: Uint8Array): void {
    if (this.#rows > 0) this.#ready.push([this.#bits, this.#firstRow]);
    this.#bits = new Uint8Array(this.#chunkBytes);
    this.#firstRow = firstRow;
    this.#room = roomFor(this.#chunkBytes);
  }
}
