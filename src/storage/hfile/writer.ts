import { fsync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { checkFlag, checkInteger, checkOptions, describe } from "../../base/errors/arguments.ts";
import { Builder, type BuildOptions, MAX_BLOCK_BYTES } from "./write/builder.ts";
import { compareRuns, printable } from "./format/bytes.ts";
import { type Cell, checkValue, writeKey, writeTail } from "./cell.ts";
import { checkCompression, type Compression } from "./format/compression.ts";
import { CELL_VERSION, MAX_TAGS_LENGTH } from "./format/file_info.ts";
import { realFiles, tidy } from "../disk/files.ts";
import { compareKeys, rowOf } from "./format/key.ts";
import { Output } from "./format/byte_writer.ts";
import { checkPath } from "../disk/paths.ts";

const MIN_BLOCK_BYTES = 64;
const OPTIONS = ["compression", "checksum", "blockBytes", "indexBlockBytes", "bloom"];

/**
 * The options of {@linkcode HFileWriter.create}. The defaults are HBase's.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { HFileReader, HFileWriter, type HFileWriterOptions } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options: HFileWriterOptions = { compression: "gzip", checksum: "crc32" };
 * await (await HFileWriter.create(`${folder}/empty`, options)).close();
 * const reader = await HFileReader.open(`${folder}/empty`);
 * assertEquals(reader.info.checksum, "crc32");
 * await reader.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface HFileWriterOptions {
  /** `"none"` by default. */
  compression?: Compression;
  /** `"crc32c"` by default. The runtime computes `"crc32"`, which is faster. */
  checksum?: "crc32" | "crc32c";
  /** A data block ends once it has this many bytes: 64 to 64 MiB. 64 KiB by default. */
  blockBytes?: number;
  /** The same for blocks of the index and of the bloom filter. 128 KiB by default. */
  indexBlockBytes?: number;
  /** False for no row bloom filter. */
  bloom?: boolean;
}

function checkBuildOptions(options: HFileWriterOptions): BuildOptions {
  checkOptions("The options", options, OPTIONS);
  const { compression = "none", checksum = "crc32c" } = options;
  const { blockBytes = 64 * 1024, indexBlockBytes = 128 * 1024 } = options;
  if (checksum !== "crc32" && checksum !== "crc32c") {
    throw new RangeError(`checksum must be "crc32" or "crc32c": received ${describe(checksum)}.`);
  }
  return {
    compression: checkCompression(compression),
    checksum,
    blockBytes: checkInteger("blockBytes", blockBytes, MIN_BLOCK_BYTES, MAX_BLOCK_BYTES),
    indexBlockBytes: checkInteger(
      "indexBlockBytes",
      indexBlockBytes,
      MIN_BLOCK_BYTES,
      MAX_BLOCK_BYTES,
    ),
    bloom: checkFlag("bloom", options.bloom) ?? true,
  };
}

/** Refuses now, and by the user's own path, what would otherwise fail only at the end. */
function checkTarget(path: string): void {
  const refuse = (code: string, cause: string): never => {
    throw Object.assign(new Error(`Cannot write ${path}: ${cause}.`), { code });
  };
  const isFolder = (at: string) => statSync(at, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder(dirname(path))) refuse("ENOENT", `there is no folder ${dirname(path)}`);
  if (isFolder(path)) refuse("EISDIR", "it is a folder");
}

/**
 * Writes a version 3 HFile. The file appears at its path, whole and synced, when it is closed.
 *
 * @example
 * ```ts
 * import { assertThrows } from "@std/assert";
 * import { HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`), bytes = new TextEncoder();
 * const writer = await HFileWriter.create(`${folder}/trees`, { compression: "gzip" });
 * writer.append({ row: bytes.encode("oak"), value: bytes.encode("Quercus"), timestamp: 1n });
 * assertThrows(() => writer.append({ row: bytes.encode("ash") }), RangeError, "out of order");
 * await writer.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export class HFileWriter {
  /** Where the file will be. */
  readonly path: string;
  readonly #draftPath: string;
  readonly #descriptor: number;
  readonly #builder: Builder;
  readonly #tail = new Output();
  #key = new Output();
  #lastKey = new Output();
  #maxTagsBytes = 0;
  #maxSequence = 0n;
  /** Set once it takes no more cells. It rejects if the file was lost to a failure. */
  #ending: Promise<void> | undefined = undefined;

  private constructor(path: string, options: BuildOptions) {
    checkTarget(path);
    this.path = path;
    this.#draftPath = join(dirname(path), `.hfile-${Math.random().toString(36).slice(2)}.tmp`);
    this.#descriptor = realFiles.open(this.#draftPath, "wx");
    this.#builder = new Builder(realFiles, this.#descriptor, options);
  }

  /** Starts a file in a folder that exists. Closing it replaces any file at `path`. */
  static create(path: string | URL, options: HFileWriterOptions = {}): Promise<HFileWriter> {
    return new Promise((resolve) => {
      resolve(new HFileWriter(checkPath("The path", path), checkBuildOptions(options)));
    });
  }

  /**
   * Adds a cell. Only `row` is needed: the others are by default empty, 0, and a Put. Cells go by
   * row, family and qualifier as bytes, then newest first, then highest type first. One that is out
   * of order is a `RangeError`, and changes nothing. A key may repeat.
   */
  append(cell: Partial<Cell> & Pick<Cell, "row">): this {
    if (this.#ending !== undefined) {
      throw new TypeError(`Cannot append to ${this.path}: it is closed.`);
    }
    const key = this.#key;
    const tail = this.#tail;
    key.length = tail.length = 0;
    writeKey(cell, key);
    const value = checkValue(cell);
    const sequence = writeTail(cell, tail);
    const repeatsKey = this.#checkOrder();
    try {
      const block = this.#builder.beginCell(repeatsKey);
      block.int32(key.length).int32(value.length).append(key.content);
      block.append(value);
      block.append(tail.content);
      this.#builder.endCell();
    } catch (error) {
      this.#discard();
      (this.#ending = Promise.reject(error)).catch(() => {});
      throw error;
    }
    [this.#key, this.#lastKey] = [this.#lastKey, key];
    this.#maxTagsBytes = Math.max(this.#maxTagsBytes, tail.data.getUint16(0));
    if (sequence > this.#maxSequence) this.#maxSequence = sequence;
    return this;
  }

  /** Finishes the file, syncs it, and gives it its name. If it fails, no part of a file is left. */
  close(): Promise<void> {
    return this.#ending ??= this.#finish();
  }

  /** Gives up, unless it is closed already. Whatever was at the path stays. */
  abort(): Promise<void> {
    if (this.#ending === undefined) this.#discard();
    return (this.#ending ??= Promise.resolve()).catch(() => {});
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** True if the key is the same as the last. */
  #checkOrder(): boolean {
    if (this.#builder.cellCount === 0) return false;
    const key = this.#key.content;
    const lastKey = this.#lastKey.content;
    const order = compareKeys(lastKey, key, compareRuns);
    if (order <= 0) return order === 0;
    throw new RangeError(
      `Cannot append a cell of row "${printable(rowOf(key), 40)}" after one of row ` +
        `"${printable(rowOf(lastKey), 40)}": it is out of order. Sort by row, family and ` +
        "qualifier, then by timestamp and type, highest first.",
    );
  }

  async #finish(): Promise<void> {
    try {
      this.#builder.finish(
        new Map([
          [CELL_VERSION, new Output().int32(1).content],
          ["MAX_MEMSTORE_TS_KEY", new Output().int64(this.#maxSequence).content],
          [MAX_TAGS_LENGTH, new Output().int32(this.#maxTagsBytes).content],
          ["hfile.TAGS_COMPRESSED", new Uint8Array(1)],
        ]),
      );
      await promisify(fsync)(this.#descriptor);
      realFiles.rename(this.#draftPath, this.path);
    } catch (error) {
      this.#discard();
      throw error;
    }
    realFiles.close(this.#descriptor);
    realFiles.syncFolder(dirname(this.path));
  }

  #discard(): void {
    tidy(() => realFiles.close(this.#descriptor));
    tidy(() => realFiles.remove(this.#draftPath));
  }
}
