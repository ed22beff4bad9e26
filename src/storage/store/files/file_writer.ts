import { Builder } from "../../hfile/write/builder.ts";
import type { Compression } from "../../hfile/format/compression.ts";
import { tidy } from "../../disk/files.ts";
import { BARE_KEY_BYTES, DELETE, KEY_AT, PUT, ROW_AT } from "../../hfile/format/key.ts";
import type { Folder } from "./folder.ts";
import type { FileRecord } from "./manifest.ts";
import { copyRun, type Entry } from "../merge.ts";

/** Small blocks suit reads of one key: a miss reads, checks and caches little else. */
const BLOCK_BYTES = 4096 - 256;
const INDEX_BLOCK_BYTES = 8192;

/** A file of the store that is being written. Each key is a row with one cell: a Put or a Delete. */
export class FileWriter {
  /** The size of the keys and values so far. */
  contentBytes = 0;
  readonly #folder: Folder;
  readonly #number: number;
  readonly #builder: Builder;
  #descriptor: number | undefined;
  #deletes = 0;

  constructor(folder: Folder, compression: Compression) {
    this.#folder = folder;
    const { number, descriptor } = folder.create();
    this.#number = number;
    this.#descriptor = descriptor;
    this.#builder = new Builder(folder.files, descriptor, {
      compression,
      checksum: "crc32",
      blockBytes: BLOCK_BYTES,
      indexBlockBytes: INDEX_BLOCK_BYTES,
      bloom: true,
    });
  }

  /** Adds an entry whose key is above the last. */
  add({ batch, keyAt, keyBytes, valueAt, valueBytes, isDelete }: Entry): void {
    const block = this.#builder.beginCell();
    const at = block.length;
    const keyEnd = at + KEY_AT + BARE_KEY_BYTES + keyBytes;
    block.reserve(keyEnd - at + valueBytes);
    const { data } = block;
    data.setInt32(at, BARE_KEY_BYTES + keyBytes);
    data.setInt32(at + 4, valueBytes);
    data.setUint16(at + KEY_AT, keyBytes);
    copyRun(batch, keyAt, keyBytes, block, at + ROW_AT);
    // An empty family and qualifier, the timestamp 0, and the type.
    data.setFloat64(keyEnd - 10, 0);
    data.setUint16(keyEnd - 2, isDelete ? DELETE : PUT);
    copyRun(batch, valueAt, valueBytes, block, keyEnd);
    block.length = keyEnd + valueBytes;
    this.#builder.endCell();
    this.contentBytes += keyBytes + valueBytes;
    if (isDelete) this.#deletes++;
  }

  /** Ends and syncs the file. Returns its record, or none if it would be empty. */
  finish(): FileRecord[] {
    const cells = this.#builder.cellCount;
    if (cells === 0) return [];
    const bytes = this.#builder.finish();
    this.#folder.files.sync(this.#descriptor!); // SyncFile
    return [{ number: this.#number, bytes, cells, deletes: this.#deletes }];
  }

  /** Closes the file, and removes it unless a manifest may name it. */
  close(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) tidy(() => this.#folder.files.close(descriptor));
    this.#folder.discard(this.#number);
  }
}
