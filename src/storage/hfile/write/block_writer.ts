import { type BlockFormat, HEADER_BYTES, packBlock } from "../format/block.ts";
import { type Files, writeAll } from "../../disk/files.ts";
import type { IndexEntry } from "../format/index_block.ts";
import { ByteWriter } from "../format/byte_writer.ts";

const WRITE_BYTES = 128 * 1024;

/** Packs blocks one after another, and writes them in large pieces. */
export class BlockWriter {
  readonly format: BlockFormat;
  /** The size that the blocks would have, headers included, with no compression or checksums. */
  uncompressedBytes = 0;
  readonly #files: Files;
  readonly #descriptor: number;
  readonly #pending = new ByteWriter();
  readonly #previousOffsets: number[] = [];
  #writtenBytes = 0;

  constructor(files: Files, descriptor: number, format: Omit<BlockFormat, "headerBytes">) {
    this.#files = files;
    this.#descriptor = descriptor;
    this.format = {
      headerBytes: HEADER_BYTES,
      compression: format.compression,
      checksum: format.checksum,
    };
  }

  /** Where the next block goes. */
  get offset(): number {
    return this.#writtenBytes + this.#pending.length;
  }

  /** Returns an entry for the block, under `key`. */
  write(kind: number, payload: Uint8Array, key: Uint8Array): IndexEntry {
    const offset = this.offset;
    packBlock(this.#pending, kind, payload, this.#previousOffsets[kind] ?? -1, this.format);
    this.#previousOffsets[kind] = offset;
    this.uncompressedBytes += HEADER_BYTES + payload.length;
    if (this.#pending.length >= WRITE_BYTES) this.#drain();
    return { offset, sizeBytes: this.offset - offset, key };
  }

  /** Ends the file with its trailer. */
  finish(trailer: Uint8Array): void {
    this.#pending.append(trailer);
    this.#drain();
  }

  #drain(): void {
    writeAll(this.#files, this.#descriptor, this.#pending.content);
    this.#writtenBytes += this.#pending.length;
    this.#pending.length = 0;
  }
}
