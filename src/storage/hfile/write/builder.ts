import { Slab } from "../../../base/memory/slab.ts";
import { type Checksum, DATA, FILE_INFO, ROOT } from "../format/block.ts";
import { BlockWriter } from "./block_writer.ts";
import { BloomWriter } from "./bloom_writer.ts";
import { NO_BYTES, sharedLength, utf8 } from "../format/bytes.ts";
import type { Compression } from "../format/compression.ts";
import { BLOOM_TYPE, type FileInfo, fileInfoBytes, LAST_KEY } from "../format/file_info.ts";
import type { Files } from "../../disk/files.ts";
import { IndexWriter } from "./index_writer.ts";
import {
  BEFORE_ALL_TYPES,
  KEY_AT,
  LATEST_TIMESTAMP,
  ROW_AT,
  rowOf,
  VALUE_LENGTH_AT,
} from "../format/key.ts";
import { ByteWriter } from "../format/byte_writer.ts";
import { MAX_TRAILER_BYTES, trailerBytes } from "../format/trailer.ts";

/** The name that every release of HBase since 0.96 takes for its plain order. */
const COMPARATOR = "org.apache.hadoop.hbase.KeyValue$KVComparator";
/** With these two, a block stays under the reader's default limit even if compression grows it. */
export const MAX_BLOCK_BYTES = 64 * 2 ** 20;
export const MAX_VALUE_BYTES = 128 * 2 ** 20;

export interface BuildOptions {
  readonly compression: Compression;
  readonly checksum: Checksum;
  readonly blockBytes: number;
  /** The size of index blocks and, rounded down to a power of two, of the filter's chunks. */
  readonly indexBlockBytes: number;
  readonly bloom: boolean;
}

/** Lays out a version 3 file from encoded cells, which its caller has checked and put in order. */
export class Builder {
  cellCount = 0;
  readonly #blocks: BlockWriter;
  readonly #index: IndexWriter;
  readonly #bloom: BloomWriter | undefined;
  readonly #blockBytes: number;
  readonly #block = new ByteWriter();
  readonly #slab = new Slab();
  readonly #separator = new ByteWriter();
  /** Where the latest cell starts in `#block`. */
  #cellAt = 0;
  /** The last key of the previous block. */
  #lastKey: Uint8Array | undefined = undefined;
  #lastDataOffset = -1;
  #keyBytes = 0;
  #valueBytes = 0;

  constructor(files: Files, descriptor: number, options: BuildOptions) {
    const chunkBytes = 2 ** Math.floor(Math.log2(options.indexBlockBytes));
    this.#blocks = new BlockWriter(files, descriptor, options);
    this.#index = new IndexWriter(this.#blocks, options.indexBlockBytes);
    this.#bloom = options.bloom ? new BloomWriter(this.#blocks, chunkBytes) : undefined;
    this.#blockBytes = options.blockBytes;
  }

  /** Returns where to append the next cell. Then call `endCell`. */
  beginCell(cell?: { readonly repeatsKey: boolean }): ByteWriter {
    // HBase keeps the cells of one key in one block, so that a seek finds the first.
    const fullBytes = cell?.repeatsKey ? MAX_BLOCK_BYTES : this.#blockBytes;
    if (this.#block.length >= fullBytes) this.#endBlock();
    this.#cellAt = this.#block.length;
    return this.#block;
  }

  endCell(): void {
    const { bytes, data } = this.#block;
    const at = this.#cellAt;
    this.#bloom?.add(bytes, at + ROW_AT, data.getUint16(at + KEY_AT));
    this.#keyBytes += data.getInt32(at);
    this.#valueBytes += data.getInt32(at + VALUE_LENGTH_AT);
    this.cellCount++;
  }

  /** Writes the rest of the file, and returns its size. `info` gains the standard entries. */
  finish(info: FileInfo = new Map()): number {
    const blocks = this.#blocks;
    const index = this.#index;
    const bloom = this.cellCount > 0 ? this.#bloom : undefined;
    if (this.#block.length > 0) this.#endBlock();
    index.finishLeaves();
    bloom?.finishChunks();
    const loadOnOpenOffset = index.finish();
    blocks.write(ROOT, NO_BYTES, NO_BYTES); // The meta index, which is empty.
    const fileInfoOffset =
      blocks.write(FILE_INFO, fileInfoBytes(this.#describe(info)), NO_BYTES).offset;
    bloom?.writeIndex();
    blocks.finish(trailerBytes({
      fileInfoOffset,
      loadOnOpenOffset,
      indexBytes: index.indexBytes,
      uncompressedBytes: blocks.uncompressedBytes + MAX_TRAILER_BYTES,
      rootEntries: index.rootEntries,
      metaEntries: 0,
      cellCount: this.cellCount,
      indexLevels: index.levels,
      firstDataOffset: Math.min(this.#lastDataOffset, 0),
      lastDataOffset: this.#lastDataOffset,
      comparator: COMPARATOR,
      compression: blocks.format.compression,
    }));
    return blocks.offset;
  }

  #describe(info: FileInfo): FileInfo {
    const average = (total: number): Uint8Array =>
      new ByteWriter().int32(Math.floor(total / Math.max(this.cellCount, 1))).content;
    info.set("hfile.AVG_KEY_LEN", average(this.#keyBytes));
    info.set("hfile.AVG_VALUE_LEN", average(this.#valueBytes));
    info.set("hfile.CREATE_TIME_TS", new ByteWriter().int64(Date.now()).content);
    if (this.#lastKey === undefined) return info;
    info.set(LAST_KEY, this.#lastKey);
    if (this.#bloom === undefined) return info;
    return info.set(BLOOM_TYPE, utf8("ROW")).set("LAST_BLOOM_KEY", rowOf(this.#lastKey));
  }

  #keyAt(at: number): Uint8Array {
    const { bytes, words, data } = this.#block;
    return this.#slab.copy(bytes, words, at + KEY_AT, data.getInt32(at));
  }

  #endBlock(): void {
    const indexKey = this.#indexKey(this.#keyAt(0));
    const entry = this.#blocks.write(DATA, this.#block.content, indexKey);
    this.#lastDataOffset = entry.offset;
    this.#lastKey = this.#keyAt(this.#cellAt);
    this.#block.trim();
    this.#index.add(entry);
    this.#bloom?.writeFullChunks();
  }

  /** A short key that is above the previous block's last, and not above `firstKey`. */
  #indexKey(firstKey: Uint8Array): Uint8Array {
    if (this.#lastKey === undefined) return firstKey;
    const row = rowOf(firstKey);
    const length = sharedLength(rowOf(this.#lastKey), row) + 1;
    if (length > row.length) return firstKey;
    const key = this.#separator;
    key.length = 0;
    key.uint16(length).append(row.subarray(0, length));
    key.push(0);
    key.int64(LATEST_TIMESTAMP).push(BEFORE_ALL_TYPES);
    return this.#slab.copy(key.bytes, key.words, 0, key.length);
  }
}
