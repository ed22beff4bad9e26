import { checkFlag, checkInteger } from "../errors/arguments.ts";
import type { RecoveryOptions } from "../owners/owner.ts";
import { MAX_CAPACITY_BYTES } from "../memory/region.ts";
import type { BufferTableSettings } from "./buffer_table.ts";
import { MAX_BUFFER_BYTES } from "./segmented_buffer.ts";

const MAX_BUFFERS = 2 ** 20;

/**
 * The options of {@linkcode BufferPool.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool, type BufferPoolOptions } from "@coppice/kernel";
 *
 * const options: BufferPoolOptions = { capacity: 2 ** 20, bufferBytes: 4096 };
 * assert.equal(BufferPool.create(options).stats().freeBuffers, 256);
 * ```
 */
export interface BufferPoolOptions extends RecoveryOptions {
  /** The bytes of all its buffers together: 1 to 2²⁰ of them. 64 MiB by default. */
  capacity?: number;
  /** The size of each buffer: a multiple of 8, up to 1 GiB. 64 KiB by default. */
  bufferBytes?: number;
  /** A smaller request comes from the heap. An eighth of `bufferBytes` by default. */
  minPooledBytes?: number;
  /** False for a plain `ArrayBuffer`. By default it is shared where the runtime can share. */
  shared?: boolean;
  /** Fills fresh and released memory with markers, checks them, and reports leaks. */
  debug?: boolean;
}

export interface Settings extends BufferTableSettings {
  readonly minPooledBytes: number;
}

export function checkSettings(options: BufferPoolOptions): Settings {
  const { bufferBytes = 2 ** 16 } = options;
  checkInteger("bufferBytes", bufferBytes, 8, 2 ** 30);
  if (bufferBytes % 8 !== 0) {
    throw new RangeError(`bufferBytes must be a multiple of 8: received ${bufferBytes}.`);
  }
  const mostBytes = Math.min(MAX_BUFFERS * bufferBytes, MAX_CAPACITY_BYTES);
  const { capacity = Math.min(Math.max(2 ** 26, bufferBytes), mostBytes) } = options;
  const { minPooledBytes = bufferBytes / 8 } = options;
  return {
    count: Math.floor(checkInteger("capacity", capacity, bufferBytes, mostBytes) / bufferBytes),
    bufferBytes,
    minPooledBytes: checkInteger("minPooledBytes", minPooledBytes, 0, MAX_BUFFER_BYTES),
    debug: checkFlag("debug", options.debug) ?? false,
  };
}
