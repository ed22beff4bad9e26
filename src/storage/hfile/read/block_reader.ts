import { BufferPool } from "../../../base/buffers/buffer_pool.ts";
import {
  type BlockFormat,
  checkBlockSize,
  checksumOf,
  HEADER_BYTES,
  OLD_HEADER_BYTES,
  storedBytes,
  unpackBlock,
} from "../format/block.ts";
import { expect, placed } from "../errors.ts";
import { type Files, readAll } from "../../disk/files.ts";
import { MAX_TRAILER_BYTES, readTrailer, type Trailer } from "../format/trailer.ts";

export const DEFAULT_MAX_BLOCK_BYTES = 256 * 2 ** 20;
/** Holds a default block of HBase: 64 KiB of cells or 128 KiB of index, and the one that overflows. */
const BUFFER_BYTES = 256 * 1024;

/** Reads are synchronous, so all the files of a thread need one buffer between them. */
let threadPool: BufferPool | undefined;

function poolOfThread(): BufferPool {
  threadPool ??= BufferPool.create({
    capacity: BUFFER_BYTES,
    bufferBytes: BUFFER_BYTES,
    minPooledBytes: 0,
    shared: false,
  });
  return threadPool;
}

export interface ReadOptions {
  readonly pool?: BufferPool;
  readonly maxBlockBytes?: number;
}

/** Reads, verifies and unpacks the blocks of an open file. */
export class BlockReader {
  readonly path: string;
  readonly sizeBytes: number;
  readonly trailer: Trailer;
  /** Where the trailer starts. */
  readonly endOffset: number;
  readonly format: BlockFormat;
  readonly #files: Files;
  readonly #descriptor: number;
  readonly #pool: BufferPool;
  readonly #maxBlockBytes: number;

  constructor(files: Files, descriptor: number, path: string, options: ReadOptions) {
    this.path = path;
    this.#files = files;
    this.#descriptor = descriptor;
    this.#maxBlockBytes = options.maxBlockBytes ?? DEFAULT_MAX_BLOCK_BYTES;
    this.#pool = options.pool ?? poolOfThread();
    this.sizeBytes = files.size(descriptor);
    const tailOffset = Math.max(this.sizeBytes - MAX_TRAILER_BYTES, 0);
    this.trailer = this.at(
      tailOffset,
      () => readTrailer(path, this.#fill(new Uint8Array(this.sizeBytes - tailOffset), tailOffset)),
    );
    const { major, minor, compression, loadOnOpenOffset: rootOffset } = this.trailer;
    const headerBytes = major === 2 && minor === 0 ? OLD_HEADER_BYTES : HEADER_BYTES;
    this.endOffset = this.sizeBytes - this.trailer.sizeBytes;
    this.at(this.endOffset, () => this.#checkPlace(rootOffset, headerBytes, headerBytes));
    const checksum = this.at(
      rootOffset,
      () => checksumOf(this.#fill(new Uint8Array(headerBytes), rootOffset), headerBytes),
    );
    this.format = { headerBytes, compression, checksum };
  }

  /** Runs a parser of what lies at `offset`. */
  at<T>(offset: number, parse: () => T): T {
    try {
      return parse();
    } catch (error) {
      throw placed(error, this.path, offset);
    }
  }

  /** The header of the block at `offset`, and the size that it claims for the block. */
  header(offset: number): [header: Uint8Array, sizeBytes: number] {
    const { headerBytes } = this.format;
    return this.at(offset, () => {
      this.#checkPlace(offset, headerBytes, headerBytes);
      const header = this.#fill(new Uint8Array(headerBytes), offset);
      return [header, storedBytes(header, headerBytes)];
    });
  }

  /** Gives `parse` the payload of a block. The bytes last only as long as the call. */
  read<T>(kind: number, offset: number, sizeBytes: number, parse: (payload: Uint8Array) => T): T {
    let buffer;
    try {
      this.#checkPlace(offset, sizeBytes, this.format.headerBytes);
      checkBlockSize(sizeBytes, this.#maxBlockBytes);
      // A block must lie in one piece to be read and unpacked.
      buffer = sizeBytes <= this.#pool.bufferBytes ? this.#pool.allocate(sizeBytes) : undefined;
      const stored = this.#fill(buffer?.unsafeBytes() ?? new Uint8Array(sizeBytes), offset);
      return parse(unpackBlock(stored, kind, this.format, this.#maxBlockBytes));
    } catch (error) {
      throw placed(error, this.path, offset);
    } finally {
      buffer?.release();
    }
  }

  #checkPlace(offset: number, sizeBytes: number, headerBytes: number): void {
    expect(sizeBytes >= headerBytes, "a block is smaller than its header");
    expect(offset >= 0 && offset + sizeBytes <= this.endOffset, "a block lies outside the file");
  }

  #fill(target: Uint8Array, offset: number): Uint8Array {
    expect(readAll(this.#files, this.#descriptor, target, offset), "the file is truncated");
    return target;
  }
}
