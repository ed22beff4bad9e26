import { statSync } from "node:fs";
import { dirname } from "node:path";
import { checkFlag, checkInteger, checkOptions, describe } from "../../base/errors/arguments.ts";
import { type Advice, checkAfterValue } from "../../base/errors/extra_arguments.ts";
import { Draft } from "./write/draft.ts";
import { type BuildOptions, MAX_BLOCK_BYTES } from "./write/builder.ts";
import { compareRuns, printable } from "./format/bytes.ts";
import { type Cell, checkSequence, checkValue, encodeTags, writeKey } from "./cell.ts";
import { checkCompression, type Compression } from "./format/compression.ts";
import { errorWithCode } from "../disk/errors.ts";
import { compareKeys, rowOf } from "./format/key.ts";
import { ByteWriter } from "./format/byte_writer.ts";
import { checkPath } from "../disk/paths.ts";

const MIN_BLOCK_BYTES = 64;
const OPTIONS = ["compression", "checksum", "blockBytes", "indexBlockBytes", "bloom"];
const ADVICE: Advice = {
  range: "Put tags in the cell itself.",
  lifetime: "Cells do not expire: give the cell a timestamp.",
  encoding: "A cell's parts are bytes: encode them first.",
  durability: "The file is synced by close().",
  condition: "Every cell is kept, even if its key repeats.",
  other: "Put each part in the cell itself.",
};

/**
 * The options of {@linkcode HFileWriter.create}. The defaults are HBase's.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HFileReader, HFileWriter, type HFileWriterOptions } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options: HFileWriterOptions = { compression: "gzip", checksum: "crc32" };
 * await (await HFileWriter.create(`${folder}/empty`, options)).close();
 * const reader = await HFileReader.open(`${folder}/empty`);
 * assert.equal(reader.info.checksum, "crc32");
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
    throw errorWithCode(code, `Cannot write ${path}: ${cause}.`);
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
 * import assert from "node:assert/strict";
 * import { HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`), bytes = new TextEncoder();
 * const writer = await HFileWriter.create(`${folder}/trees`, { compression: "gzip" });
 * writer.append({ row: bytes.encode("oak"), value: bytes.encode("Quercus"), timestamp: 1n });
 * assert.throws(() => writer.append({ row: bytes.encode("ash") }), /RangeError.*out of order/);
 * await writer.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export class HFileWriter {
  /** Where the file will be. */
  readonly path: string;
  /** Until it takes no more cells. A closed writer keeps none of the file in memory. */
  #draft: Draft | undefined;
  readonly #tags = new ByteWriter();
  #key = new ByteWriter();
  #lastKey = new ByteWriter();
  /** Rejects if the file was lost to a failure. */
  #ending: Promise<void> = Promise.resolve();

  private constructor(path: string, options: BuildOptions) {
    checkTarget(path);
    this.path = path;
    this.#draft = new Draft(path, options);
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
  append(cell: Partial<Cell> & Pick<Cell, "row">): this;
  append(cell: Partial<Cell> & Pick<Cell, "row">, extra?: unknown): this {
    const draft = this.#draft;
    if (draft === undefined) throw new TypeError(`Cannot append to ${this.path}: it is closed.`);
    if (extra !== undefined) checkAfterValue("append", extra, ADVICE);
    const key = this.#key;
    writeKey(cell, key);
    const value = checkValue(cell);
    const tags = encodeTags(cell, this.#tags);
    const sequence = checkSequence(cell);
    const repeatsKey = draft.cellCount > 0 && this.#checkOrder() === 0;
    try {
      draft.add({ key: key.content, value, tags, sequence, repeatsKey });
    } catch (error) {
      this.#draft = undefined;
      this.#ending = Promise.reject(error);
      this.#ending.catch(() => {});
      draft.discard();
      throw error;
    }
    this.#key = this.#lastKey;
    this.#lastKey = key;
    return this;
  }

  /**
   * Finishes the file, syncs it, and gives it its name. If it fails, no part of a file is left. But
   * if only the name is refused, as Windows refuses that of an open file, the whole file is kept at
   * the error's `finishedPath`.
   */
  close(): Promise<void> {
    if (this.#draft !== undefined) this.#ending = this.#draft.publish();
    this.#draft = undefined;
    return this.#ending;
  }

  /** Gives up, unless it is closed already. Whatever was at the path stays. */
  abort(): Promise<void> {
    this.#draft?.discard();
    this.#draft = undefined;
    return this.#ending.catch(() => {});
  }

  /** As `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Returns how the last key compares with the new one, which may not be below it. */
  #checkOrder(): number {
    const key = this.#key.content;
    const lastKey = this.#lastKey.content;
    const order = compareKeys(lastKey, key, compareRuns);
    if (order <= 0) return order;
    throw new RangeError(
      `Cannot append a cell of row "${printable(rowOf(key), 40)}" after one of row ` +
        `"${printable(rowOf(lastKey), 40)}": it is out of order. Sort by row, family and ` +
        "qualifier, then by timestamp and type, highest first.",
    );
  }
}
