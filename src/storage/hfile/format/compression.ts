import { gunzipSync, gzipSync } from "node:zlib";
import { snappyCompressor, snappyUncompressor } from "hysnappy";
import { describe } from "../../../base/errors/arguments.ts";
import { expect, Malformed } from "../errors.ts";
import { ByteReader } from "./byte_reader.ts";
import { ByteWriter } from "./byte_writer.ts";

/**
 * How the blocks of a file are compressed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Compression, HFileReader, HFileWriter } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`), compression: Compression = "snappy";
 * await (await HFileWriter.create(`${folder}/empty`, { compression })).close();
 * const reader = await HFileReader.open(`${folder}/empty`);
 * assert.equal(reader.info.compression, "snappy");
 * await reader.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export type Compression = "none" | "gzip" | "snappy";

/** Hadoop reads a chunk into a buffer of 256 KiB, which must hold it even if it grew. */
const SNAPPY_CHUNK_BYTES = 192 * 1024;
/** Snappy's best is a copy of 64 bytes, written in 3. */
const SNAPPY_MAX_RATIO = 22;

let snappyPack: ReturnType<typeof snappyCompressor> | undefined;
let snappyUnpack: ReturnType<typeof snappyUncompressor> | undefined;

export function checkCompression(value: unknown): Compression {
  if (value === "none" || value === "gzip" || value === "snappy") return value;
  const error = typeof value === "string" ? RangeError : TypeError;
  throw new error(`compression must be "none", "gzip" or "snappy": received ${describe(value)}.`);
}

// Hadoop's framing of Snappy: | unpacked size | packed size, chunk | packed size, chunk | … |
// Frames repeat to the end of the payload.

function packSnappy(payload: Uint8Array): Uint8Array {
  const packed = new ByteWriter().int32(payload.length);
  snappyPack ??= snappyCompressor();
  for (let at = 0; at < payload.length; at += SNAPPY_CHUNK_BYTES) {
    const chunk = snappyPack(payload.subarray(at, at + SNAPPY_CHUNK_BYTES));
    packed.int32(chunk.length).append(chunk);
  }
  return packed.content;
}

function unpackChunk(chunk: Uint8Array, roomBytes: number): Uint8Array {
  const sizeBytes = new ByteReader(chunk).varint();
  expect(
    sizeBytes >= 0 && sizeBytes <= Math.min(roomBytes, chunk.length * SNAPPY_MAX_RATIO),
    "a Snappy chunk is larger than its frame",
  );
  // An instance keeps the memory that it grew to, and one that failed may be in any state.
  const unpack = snappyUnpack ?? snappyUncompressor();
  snappyUnpack = undefined;
  try {
    const bytes = unpack(chunk, sizeBytes);
    if (sizeBytes <= 2 * SNAPPY_CHUNK_BYTES) snappyUnpack = unpack;
    return bytes;
  } catch {
    throw new Malformed("the block is not valid Snappy data");
  }
}

function unpackSnappy(packed: Uint8Array, sizeBytes: number): Uint8Array {
  expect(sizeBytes <= packed.length * SNAPPY_MAX_RATIO, "the block's unpacked size is impossible");
  const input = new ByteReader(packed);
  const payload = new Uint8Array(sizeBytes);
  let at = 0;
  while (input.remaining > 0) {
    const end = at + input.int32();
    expect(end >= at && end <= sizeBytes, "a Snappy frame is larger than its block");
    while (at < end) {
      const chunk = input.take(input.int32());
      const bytes = unpackChunk(chunk, end - at);
      payload.set(bytes, at);
      at += bytes.length;
    }
  }
  return payload.subarray(0, at);
}

function unpackGzip(packed: Uint8Array, sizeBytes: number): Uint8Array {
  try {
    const bytes = gunzipSync(packed, { maxOutputLength: Math.max(sizeBytes, 1) });
    return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  } catch {
    throw new Malformed("the block is not valid gzip data of its stated size");
  }
}

export function compress(compression: Compression, payload: Uint8Array): Uint8Array {
  if (compression === "none") return payload;
  return compression === "gzip" ? gzipSync(payload) : packSnappy(payload);
}

/** Returns exactly `sizeBytes` bytes, or throws. */
export function decompress(
  compression: Compression,
  packed: Uint8Array,
  sizeBytes: number,
): Uint8Array {
  let payload = packed;
  if (compression === "gzip") payload = unpackGzip(packed, sizeBytes);
  if (compression === "snappy") payload = unpackSnappy(packed, sizeBytes);
  expect(payload.length === sizeBytes, "the block does not unpack to its stated size");
  return payload;
}
