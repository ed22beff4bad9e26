import type { CacheInternals } from "../../../kernel/bucket-cache/byte_access.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import {
  BLOOM_CHUNK,
  BLOOM_META,
  DATA,
  FILE_INFO,
  INTERMEDIATE,
  isKind,
  LEAF,
  ROOT,
} from "../format/block.ts";
import { BlockReader, type ReadOptions } from "./block_reader.ts";
import { readBloomIndex } from "../format/bloom.ts";
import { type Compare, compareRuns, int32At, NO_BYTES, printable } from "../format/bytes.ts";
import { type CellFormat, prepareData } from "../format/data_block.ts";
import { expect, unsupported } from "../errors.ts";
import {
  BLOOM_TYPE,
  CELL_VERSION,
  type FileInfo,
  MAX_TAGS_LENGTH,
  readFileInfo,
} from "../format/file_info.ts";
import { type Files, tidy } from "../../disk/files.ts";
import {
  type IndexEntry,
  prepareInner,
  prepareRoot,
  readRootEntries,
} from "../format/index_block.ts";
import { ByteReader } from "../format/byte_reader.ts";
import { rowOf, rowOrderOf } from "../format/key.ts";
import { ByteWriter } from "../format/byte_writer.ts";

/** After the entries of a root with levels below it, these locate the middle key. */
const MIDDLE_KEY_BYTES = 16;
const ENCODINGS = ["DATA_BLOCK_ENCODING", "INDEX_BLOCK_ENCODING"];
/** A key in the cache: | the file's name there | kind: 1 | offset: 7 bits in each of 7 bytes | */
const BLOCK_NAME_BYTES = 8;

export type BlockCache = Pick<
  CacheInternals<unknown, unknown>,
  "read" | "setBytes" | "deletePrefix"
>;

/** Where blocks came from, and the room to keep some. Several files may share one. */
export interface Account {
  cacheReads: number;
  diskReads: number;
  /** For copies of index and bloom blocks, which every lookup needs and so should find soonest. */
  spareBytes: number;
}

type Use = (block: Uint8Array) => number;

/** The block that was read last, in any file of this thread. */
const prepared = new ByteWriter();

const wholeKey = (key: Uint8Array): Uint8Array => key;

/** An HFile with its load-on-open section in memory, which serves its other blocks prepared. */
export class OpenFile {
  readonly blocks: BlockReader;
  readonly root: Uint8Array;
  readonly metaIndex: Uint8Array;
  readonly fileInfo: FileInfo;
  readonly cellFormat: CellFormat;
  readonly compareRows: Compare;
  /** The index of the row bloom filter's chunks, if there is one that we can use. */
  readonly bloom: { readonly index: Uint8Array; readonly hashCount: number } | undefined;
  readonly descriptor: number;
  account: Account = { cacheReads: 0, diskReads: 0, spareBytes: 0 };
  readonly #files: Files;
  readonly #cacheKey = new Scratch();
  /** Its own copies of index and bloom blocks, by offset. */
  readonly #copies = new Map<number, Uint8Array>();
  #cache: BlockCache | undefined = undefined;
  #cacheName: Uint8Array = NO_BYTES;
  /** The next block of the load-on-open section. */
  #nextOffset: number;

  constructor(files: Files, path: string, options: ReadOptions = {}) {
    this.#files = files;
    this.descriptor = files.open(path, "r");
    try {
      this.blocks = new BlockReader(files, this.descriptor, path, options);
      const { loadOnOpenOffset, rootEntries, metaEntries, major, comparator } = this.blocks.trailer;
      this.#nextOffset = loadOnOpenOffset;
      this.compareRows = rowOrderOf(comparator);
      // The file info is parsed first: it may say that the index has an encoding.
      const root = this.#loadNext(ROOT);
      const metaOffset = this.#nextOffset;
      const meta = this.#loadNext(ROOT);
      this.fileInfo = this.blocks.at(
        this.#nextOffset,
        () => readFileInfo(this.#loadNext(FILE_INFO)),
      );
      this.#refuseEncodings();
      this.#checkCounts();
      this.root = this.#prepareRoot(root, loadOnOpenOffset, rootEntries, rowOf);
      this.metaIndex = this.#prepareRoot(meta, metaOffset, metaEntries, wholeKey);
      this.cellFormat = {
        hasTags: major >= 3 && this.fileInfo.has(MAX_TAGS_LENGTH),
        hasSequences: int32At(this.fileInfo.get(CELL_VERSION) ?? NO_BYTES, 0) === 1,
      };
      this.bloom = this.#loadBloom();
    } catch (error) {
      tidy(() => this.close());
      throw error;
    }
  }

  /** From now on, keeps blocks in `cache`. No other file may have a name that starts as `name`. */
  cacheAs(name: Uint8Array, cache: BlockCache): void {
    this.#cache = cache;
    this.#cacheName = name;
    this.#cacheKey.append(name);
    this.#cacheKey.append(new Uint8Array(BLOCK_NAME_BYTES));
    this.#cacheKey.pad();
  }

  /** Drops all its blocks from the cache, and returns how many there were. */
  evict(): number {
    return this.#cache?.deletePrefix(this.#cacheName) ?? 0;
  }

  /** The kind of block that the entries of an index level point to. The root is level 0. */
  kindBelow(level: number): number {
    const levelsBelow = this.blocks.trailer.indexLevels - 1 - level;
    if (levelsBelow === 0) return DATA;
    return levelsBelow === 1 ? LEAF : INTERMEDIATE;
  }

  /** Gives `use` a prepared block, from the cache or the disk. It lasts as long as the call. */
  visit(kind: number, offset: number, sizeBytes: number, use: Use): number {
    if (kind === DATA) return this.#visitCached(kind, offset, sizeBytes, use);
    const copy = this.#copies.get(offset);
    if (copy === undefined) return this.#visitAndCopy(kind, offset, sizeBytes, use);
    this.account.cacheReads++;
    return use(copy);
  }

  #visitAndCopy(kind: number, offset: number, sizeBytes: number, use: Use): number {
    return this.#visitCached(kind, offset, sizeBytes, (block) => {
      if (block.length <= this.account.spareBytes) {
        this.account.spareBytes -= block.length;
        this.#copies.set(offset, block.slice());
      }
      return use(block);
    });
  }

  #visitCached(kind: number, offset: number, sizeBytes: number, use: Use): number {
    const cache = this.#cache;
    const key = this.#cacheKey;
    if (cache === undefined) return use(this.load(kind, offset, sizeBytes));
    // Each byte is ASCII, so the key is also a valid string.
    const at = key.length - BLOCK_NAME_BYTES;
    const high = offset / 2 ** 28 | 0;
    const low = offset | 0;
    key.data.setInt32(at, kind << 24 | spread(high));
    key.data.setInt32(at + 4, spread(low));
    const result = cache.read(key, use);
    if (result !== undefined) {
      this.account.cacheReads++;
      return result;
    }
    const block = this.load(kind, offset, sizeBytes);
    const priority = kind === DATA ? undefined : "memory";
    cache.setBytes(key.bytes.subarray(0, key.length), block, { priority });
    return use(block);
  }

  /** A prepared block from the disk. It lasts until the next is loaded from any file. */
  load(kind: number, offset: number, sizeBytes: number): Uint8Array {
    this.account.diskReads++;
    this.blocks.read(kind, offset, sizeBytes, (payload) => {
      if (kind === DATA) return prepareData(payload, this.cellFormat, prepared);
      if (kind !== BLOOM_CHUNK) return prepareInner(payload, offset, prepared);
      expect(payload.length > 0, "a chunk of the bloom filter is empty");
      prepared.trim();
      prepared.append(payload);
    });
    return prepared.content;
  }

  close(): void {
    for (const copy of this.#copies.values()) this.account.spareBytes += copy.length;
    this.#copies.clear();
    this.#files.close(this.descriptor);
  }

  #loadNext(kind: number): Uint8Array {
    const offset = this.#nextOffset;
    const [, sizeBytes] = this.blocks.header(offset);
    this.#nextOffset += sizeBytes;
    return this.blocks.read(kind, offset, sizeBytes, (payload) => payload.slice());
  }

  #refuseEncodings(): void {
    for (const name of ENCODINGS) {
      const value = this.fileInfo.get(name);
      const encoding = value && printable(value, 40);
      if (encoding === undefined || encoding === "NONE") continue;
      throw unsupported(
        this.blocks.path,
        `the ${name.toLowerCase().replaceAll("_", " ")} ${encoding}`,
      );
    }
  }

  #checkCounts(): void {
    const { indexLevels, rootEntries, cellCount } = this.blocks.trailer;
    const isSound = cellCount === 0
      ? rootEntries === 0
      : cellCount > 0 && rootEntries > 0 && indexLevels > 0;
    this.blocks.at(this.blocks.endOffset, () => expect(isSound, "the trailer's counts disagree"));
  }

  #prepareRoot(
    payload: Uint8Array,
    offset: number,
    count: number,
    rowOfKey: typeof rowOf,
  ): Uint8Array {
    return this.blocks.at(offset, () => {
      const input = new ByteReader(payload);
      const index = preparedCopy(readRootEntries(input, count), rowOfKey, offset);
      // The trailer has no checksum. This is what shows a count that is too low.
      const mayHaveMiddle = rowOfKey === rowOf && this.blocks.trailer.indexLevels > 1;
      expect(
        input.remaining === 0 || mayHaveMiddle && input.remaining === MIDDLE_KEY_BYTES,
        "the index does not have as many entries as the trailer says",
      );
      return index;
    });
  }

  #loadBloom(): OpenFile["bloom"] {
    const offset = this.#nextOffset;
    const type = printable(this.fileInfo.get(BLOOM_TYPE) ?? NO_BYTES, 40);
    if (type !== "ROW" || this.compareRows !== compareRuns) return undefined;
    if (offset === this.blocks.endOffset || !isKind(this.blocks.header(offset)[0], BLOOM_META)) {
      return undefined;
    }
    return this.blocks.at(offset, () => {
      const bloom = readBloomIndex(this.#loadNext(BLOOM_META));
      return bloom &&
        { index: preparedCopy(bloom.chunks, wholeKey, offset), hashCount: bloom.hashCount };
    });
  }
}

/** The low 28 bits of a number, 7 to a byte. */
function spread(bits: number): number {
  return bits & 0x7f | bits << 1 & 0x7f00 | bits << 2 & 0x7f0000 | bits << 3 & 0x7f000000;
}

function preparedCopy(
  entries: Iterable<IndexEntry>,
  rowOfKey: typeof rowOf,
  offset: number,
): Uint8Array {
  prepareRoot(entries, rowOfKey, offset, prepared);
  return prepared.content.slice();
}
