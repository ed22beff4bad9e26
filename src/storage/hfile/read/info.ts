import { printable } from "../format/bytes.ts";
import type { Compression } from "../format/compression.ts";
import { countOf, rowOfEntry } from "../format/index_block.ts";
import type { OpenFile } from "./open_file.ts";

/**
 * What an HFile says of itself. In names, a byte that is not printable ASCII stands as `\xNN`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type HFileInfo, HFileReader, HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * await (await HFileWriter.create(`${folder}/one`)).append({ row: Uint8Array.of(1) }).close();
 * const reader = await HFileReader.open(`${folder}/one`);
 * const info: HFileInfo = reader.info;
 * assert.deepEqual([info.majorVersion, info.cellCount, info.hasBloomFilter], [3, 1, true]);
 * await reader.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface HFileInfo {
  /** 2 or 3. */
  readonly majorVersion: number;
  /** 0 to 3 in HBase's files. */
  readonly minorVersion: number;
  /** The size of the file. */
  readonly sizeBytes: number;
  /** How many cells it has. */
  readonly cellCount: number;
  /** How its blocks are compressed. */
  readonly compression: Compression;
  /** How its blocks are checked. */
  readonly checksum: "none" | "crc32" | "crc32c";
  /** How many levels its index has. */
  readonly indexLevels: number;
  /** The name of the Java class that ordered its cells. */
  readonly comparator: string;
  /** Whether it has a row bloom filter that the reader uses. */
  readonly hasBloomFilter: boolean;
  /** Whether its cells can have tags. */
  readonly hasTags: boolean;
  /** Whether its cells have sequence numbers. */
  readonly hasSequences: boolean;
  /** The names of its meta blocks. */
  readonly metaBlocks: readonly string[];
  /** Its "file info": named values that its writer added. */
  readonly fileInfo: ReadonlyMap<string, Uint8Array>;
}

export function describeFile(file: OpenFile): HFileInfo {
  const { trailer, format, sizeBytes } = file.blocks;
  return Object.freeze({
    majorVersion: trailer.major,
    minorVersion: trailer.minor,
    sizeBytes,
    cellCount: trailer.cellCount,
    compression: format.compression,
    checksum: format.checksum,
    indexLevels: trailer.indexLevels,
    comparator: trailer.comparator,
    hasBloomFilter: file.bloom !== undefined,
    ...file.cellFormat,
    metaBlocks: Object.freeze(Array.from(
      { length: countOf(file.metaIndex) },
      (_, entry) => printable(rowOfEntry(file.metaIndex, entry), 4096),
    )),
    // Copies: a user may transfer one.
    fileInfo: new Map([...file.fileInfo].map(([name, value]) => [name, new Uint8Array(value)])),
  });
}
