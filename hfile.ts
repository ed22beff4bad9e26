/**
 * Reads and writes HFiles, the sorted, immutable files of Apache HBase.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HFileReader, HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const path = `${folder}/cells`, row = new TextEncoder().encode("oak");
 * const writer = await HFileWriter.create(path, { compression: "gzip" });
 * writer.append({ row, timestamp: 1n, value: Uint8Array.of(7) });
 * await writer.close();
 *
 * const reader = await HFileReader.open(path);
 * assert.deepEqual(Array.from(reader.cells(), ({ value }) => value[0]), [7]);
 * await reader.close();
 * ```
 *
 * @module
 */
export type { Cell } from "./src/storage/hfile/cell.ts";
export type { Compression } from "./src/storage/hfile/format/compression.ts";
export { UnsupportedFormatError } from "./src/storage/hfile/errors.ts";
export type { HFileInfo } from "./src/storage/hfile/read/info.ts";
export { HFileReader, type HFileReaderOptions } from "./src/storage/hfile/reader.ts";
export { HFileWriter, type HFileWriterOptions } from "./src/storage/hfile/writer.ts";
