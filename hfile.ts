/**
 * Reads and writes HFiles, the sorted, immutable files of Apache HBase.
 *
 * @module
 */
export type { Cell } from "./src/hfile/cell.ts";
export type { Compression } from "./src/hfile/compression.ts";
export { UnsupportedFormatError } from "./src/hfile/errors.ts";
export type { HFileInfo } from "./src/hfile/info.ts";
export { HFileReader, type HFileReaderOptions } from "./src/hfile/reader.ts";
export { HFileWriter, type HFileWriterOptions } from "./src/hfile/writer.ts";
