import { fstatSync } from "node:fs";
import type { BucketCache } from "../../kernel/bucket-cache/bucket_cache.ts";
import { internalsOf } from "../../kernel/bucket-cache/byte_access.ts";
import { BufferPool } from "../../base/buffers/buffer_pool.ts";
import type { KeyRange } from "../../base/codec/range.ts";
import { crc32 } from "../disk/checksum.ts";
import { checkInteger, checkOptions, wrongType } from "../../base/errors/arguments.ts";
import { type Advice, checkAfterKey, checkNoRange } from "../../base/errors/extra_arguments.ts";
import { hashText } from "../../base/memory/region.ts";
import { Slab } from "../../base/memory/slab.ts";
import { META } from "./format/block.ts";
import { DEFAULT_MAX_BLOCK_BYTES } from "./read/block_reader.ts";
import { utf8 } from "./format/bytes.ts";
import { type Cell, readCell } from "./cell.ts";
import { Cursor } from "./read/cursor.ts";
import { realFiles } from "../disk/files.ts";
import { offsetOf, sizeOf } from "./format/index_block.ts";
import { describeFile, type HFileInfo } from "./read/info.ts";
import { KEY_AT, ROW_AT } from "./format/key.ts";
import { OpenFile } from "./read/open_file.ts";
import { checkPath } from "../disk/paths.ts";
import { Probe } from "./read/probe.ts";
import { RowRange } from "./read/row_range.ts";
import { checkCellCount, verifyFile } from "./read/verify.ts";

const ADVICE: Advice = {
  range: "Use cells(range) to read some rows.",
  lifetime: "Cells do not expire: look at their timestamps.",
  encoding: "A cell's parts are bytes: decode them yourself.",
  durability: "A reader changes nothing.",
  condition: "A reader changes nothing.",
  isolation: "An HFile never changes.",
};

/**
 * The options of {@linkcode HFileReader.open}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, codecs } from "@coppice/kernel";
 * import { HFileReader, type HFileReaderOptions, HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * await (await HFileWriter.create(`${folder}/one`)).append({ row: Uint8Array.of(1) }).close();
 * const options: HFileReaderOptions = { cache: BucketCache.create({ values: codecs.bytes }) };
 * const reader = await HFileReader.open(`${folder}/one`, options);
 * assert.deepEqual([...reader.cells()], [...reader.cells()]);
 * assert.deepEqual(reader.stats(), { diskReads: 1, cacheReads: 1, bloomSkips: 0 });
 * await reader.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface HFileReaderOptions {
  /**
   * Keeps unpacked blocks, for every reader of the file in any worker. They go in as bytes under
   * keys of ASCII text, whatever the cache's codecs.
   */
  cache?: BucketCache<unknown, unknown>;
  /** The buffers that blocks are read into. By default, the readers of a thread share a pool. */
  pool?: BufferPool;
  /** A block that is larger, stored or unpacked, is a `CorruptionError`. 256 MiB by default. */
  maxBlockBytes?: number;
  /** True to give each array of each cell an `ArrayBuffer` of its own, which can be transferred. */
  ownBuffers?: boolean;
}

/** The same for every reader of one file, and different once the file is changed or replaced. */
function cacheNameOf(file: OpenFile): Uint8Array {
  const { dev, ino, size, mtimeMs, ctimeMs } = fstatSync(file.descriptor);
  // Where times are coarse, what the file says of itself still tells two files apart.
  const content = [file.root, ...file.fileInfo.values()].reduce((sum, part) => crc32(part, sum), 0);
  const facts = [ino === 0 ? file.blocks.path : ino, dev, size, mtimeMs, ctimeMs, content].join();
  const digits = [1, 2, 3].map((seed) =>
    (hashText(facts, seed) >>> 0).toString(36).padStart(7, "0")
  );
  return utf8(`hfile:${digits.join("")}:`);
}

/**
 * Reads an HFile of version 2 or 3, a block at a time. Every block is verified as it is read.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HFileReader, HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const writer = await HFileWriter.create(`${folder}/trees`);
 * for (const name of ["ash", "elm", "oak"]) writer.append({ row: new TextEncoder().encode(name) });
 * await writer.close();
 *
 * const reader = await HFileReader.open(`${folder}/trees`);
 * const rows = [...reader.cells({ gt: "ash" })].map(({ row }) => new TextDecoder().decode(row));
 * assert.deepEqual(rows, ["elm", "oak"]);
 * await reader.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export class HFileReader {
  /** The file's absolute path. */
  readonly path: string;
  /** What the file says of itself. */
  readonly info: HFileInfo;
  readonly #file: OpenFile;
  readonly #slab: Slab;
  /** One that a finished walk left, with its buffers grown. */
  #spareCursor: Cursor | undefined = undefined;
  #bloomSkips = 0;
  #closed = false;

  private constructor(path: string, options: HFileReaderOptions) {
    checkOptions("The options", options, ["cache", "pool", "maxBlockBytes", "ownBuffers"]);
    this.#slab = new Slab(options);
    const { pool, maxBlockBytes = DEFAULT_MAX_BLOCK_BYTES } = options;
    const cache = options.cache === undefined ? undefined : internalsOf(options.cache);
    if (pool !== undefined && !(pool instanceof BufferPool)) {
      throw wrongType("pool", "a BufferPool", pool);
    }
    checkInteger("maxBlockBytes", maxBlockBytes, 1, 2 ** 30);
    this.path = path;
    this.#file = new OpenFile(realFiles, path, { pool, maxBlockBytes });
    this.info = describeFile(this.#file);
    if (cache !== undefined) this.#file.cacheAs(cacheNameOf(this.#file), cache);
  }

  /**
   * Opens a file, and reads its trailer and the root of its index. Rejects with `CorruptionError`
   * if it is damaged, and with `UnsupportedFormatError` for a feature that is not read.
   */
  static open(path: string | URL, options: HFileReaderOptions = {}): Promise<HFileReader> {
    return new Promise((resolve) => resolve(new HFileReader(checkPath("The path", path), options)));
  }

  /**
   * The cells of a range of rows, in the file's order, with every version and delete marker. A row
   * is bytes, or text as UTF-8. `limit` counts cells. An abandoned iterator holds nothing.
   */
  cells(range?: KeyRange<Uint8Array | string>): IterableIterator<Cell>;
  cells(range: KeyRange<Uint8Array | string> = {}, extra?: unknown): IterableIterator<Cell> {
    if (extra !== undefined) {
      checkAfterKey("cells", extra, { ...ADVICE, range: "Put it in the range." });
    }
    return this.#walk(new RowRange(range, this.#checkOpen().compareRows));
  }

  /** The cells of one row. The bloom filter answers for most rows that are absent. */
  get(row: Uint8Array | string): Cell[];
  get(row: Uint8Array | string, extra?: unknown): Cell[] {
    if (extra !== undefined) checkAfterKey("get", extra, ADVICE);
    if (row === undefined) throw wrongType("A row", "a Uint8Array or a string", row);
    return [...this.cells({ gte: row, lte: row })];
  }

  /** The bytes of one of `info.metaBlocks`. */
  metaBlock(name: string): Uint8Array | undefined {
    const { blocks, metaIndex } = this.#checkOpen();
    const entry = this.info.metaBlocks.indexOf(name);
    if (entry < 0) return undefined;
    return blocks.read(
      META,
      offsetOf(metaIndex, entry),
      sizeOf(metaIndex, entry),
      (bytes) => new Uint8Array(bytes),
    );
  }

  /** Reads the whole file from disk: `CorruptionError` for a bad checksum, order, index or filter. */
  verify(): void {
    verifyFile(this.#checkOpen());
  }

  /** Drops the file's blocks from the cache, for all workers. Returns how many there were. */
  evict(): number;
  evict(extra: unknown = undefined): number {
    checkNoRange("evict", extra, { range: "It drops all the file's blocks: leave it out." });
    return this.#checkOpen().evict();
  }

  /** The blocks that this reader took from each place, and the rows that the filter ruled out. */
  stats(): { diskReads: number; cacheReads: number; bloomSkips: number } {
    const { diskReads, cacheReads } = this.#file.account;
    return { diskReads, cacheReads, bloomSkips: this.#bloomSkips };
  }

  /** Closes the file. Its blocks stay in the cache, for other readers. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      const wasOpen = !this.#closed;
      this.#closed = true;
      this.#spareCursor = undefined;
      resolve(wasOpen ? this.#file.close() : undefined);
    });
  }

  /** As `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): OpenFile {
    if (!this.#closed) return this.#file;
    throw new TypeError(`Cannot read ${this.path}: the reader is closed.`);
  }

  *#walk(range: RowRange): Generator<Cell, undefined> {
    const file = this.#checkOpen();
    if (range.limit === 0) return;
    if (range.isOneRow && !new Probe().aim(range.low!).mayBeIn(file)) {
      this.#bloomSkips++;
      return;
    }
    const cursor = this.#spareCursor ?? new Cursor();
    const { block } = cursor;
    this.#spareCursor = undefined;
    try {
      let hasCell = cursor.seek(file, range.reverse ? range.high : range.low, range.reverse);
      let seen = 0;
      let yielded = 0;
      while (hasCell) {
        const rowAt = cursor.at + ROW_AT;
        const rowBytes = block.data.getUint16(cursor.at + KEY_AT);
        if (range.isPast(block.bytes, rowAt, rowBytes)) return;
        if (range.picks(block.bytes, rowAt, rowBytes)) {
          yield readCell(block, cursor.at, file.cellFormat, this.#slab);
          yielded++;
          if (yielded === range.limit) return;
          // The reader may have been closed meanwhile.
          this.#checkOpen();
        }
        seen++;
        hasCell = cursor.next();
      }
      if (range.isWhole) checkCellCount(file, seen);
    } finally {
      if (!this.#closed) this.#spareCursor = cursor;
    }
  }
}
