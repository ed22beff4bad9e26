// An HFile that is being written, under a hidden name beside its path.
//
// Either every cell of a file has a length of tags, or none has, and Hudi reads only the second
// kind. So a draft starts without, and is copied into one that has them when the first tag comes.
import { fsync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { codeOf } from "../../disk/errors.ts";
import { realFiles, tidy } from "../../disk/files.ts";
import { vlongBytes } from "../format/byte_reader.ts";
import { ByteWriter } from "../format/byte_writer.ts";
import { compareBytes, NO_BYTES } from "../format/bytes.ts";
import { CELL_VERSION, type FileInfo, MAX_TAGS_LENGTH } from "../format/file_info.ts";
import { KEY_AT, VALUE_LENGTH_AT } from "../format/key.ts";
import { Cursor } from "../read/cursor.ts";
import { OpenFile } from "../read/open_file.ts";
import { Builder, type BuildOptions } from "./builder.ts";

/** What Windows says of a file that is open elsewhere. A virus scanner soon lets go of one. */
const IN_USE_CODES = ["EPERM", "EACCES", "EBUSY"];
const RENAME_PAUSES_MS = [10, 40, 160];

/** A cell's parts, checked and encoded. `tags` is without its length. */
export interface EncodedCell {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly tags: Uint8Array;
  readonly sequence: bigint;
  /** True if the cell before it has the same key. */
  readonly repeatsKey: boolean;
}

export class Draft {
  readonly #targetPath: string;
  readonly #options: BuildOptions;
  #path!: string;
  #descriptor: number | undefined = undefined;
  #builder!: Builder;
  #maxTagsBytes = 0;
  #maxSequence = 0n;

  constructor(targetPath: string, options: BuildOptions) {
    this.#targetPath = targetPath;
    this.#options = options;
    this.#start();
  }

  get cellCount(): number {
    return this.#builder.cellCount;
  }

  add({ key, value, tags, sequence, repeatsKey }: EncodedCell): void {
    if (tags.length > 0 && this.#maxTagsBytes === 0) this.#addTagLengths();
    this.#maxTagsBytes = Math.max(this.#maxTagsBytes, tags.length);
    if (sequence > this.#maxSequence) this.#maxSequence = sequence;
    const block = this.#builder.beginCell({ repeatsKey });
    block.int32(key.length).int32(value.length).append(key);
    block.append(value);
    if (this.#maxTagsBytes > 0) block.uint16(tags.length).append(tags);
    block.vlong(sequence);
    this.#builder.endCell();
  }

  /** Finishes the file, syncs it, and gives it its name. */
  async publish(): Promise<void> {
    try {
      this.#builder.finish(this.#fileInfo());
      await promisify(fsync)(this.#descriptor!);
      this.#close();
    } catch (error) {
      this.discard();
      throw error;
    }
    await this.#rename();
    realFiles.syncFolder(dirname(this.#targetPath));
  }

  discard(): void {
    tidy(() => this.#close());
    tidy(() => realFiles.remove(this.#path));
  }

  #start(): void {
    const name = `.hfile-${Math.random().toString(36).slice(2)}.tmp`;
    const path = join(dirname(this.#targetPath), name);
    this.#descriptor = realFiles.open(path, "wx");
    this.#path = path;
    this.#builder = new Builder(realFiles, this.#descriptor, this.#options);
  }

  #close(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) realFiles.close(descriptor);
  }

  #fileInfo(): FileInfo {
    const info: FileInfo = new Map();
    info.set(CELL_VERSION, new ByteWriter().int32(1).content);
    info.set("MAX_MEMSTORE_TS_KEY", new ByteWriter().int64(this.#maxSequence).content);
    if (this.#maxTagsBytes === 0) return info;
    info.set(MAX_TAGS_LENGTH, new ByteWriter().int32(this.#maxTagsBytes).content);
    info.set("hfile.TAGS_COMPRESSED", Uint8Array.of(0));
    return info;
  }

  /** Starts the file again, with the cells so far and a length of 0 for the tags of each. */
  #addTagLengths(): void {
    if (this.cellCount === 0) return;
    const oldPath = this.#path;
    this.#builder.finish(this.#fileInfo());
    this.#close();
    const old = new OpenFile(realFiles, oldPath);
    try {
      this.#start();
      copyWithTagLengths(old, this.#builder);
    } finally {
      tidy(() => old.close());
      tidy(() => realFiles.remove(oldPath));
    }
  }

  async #rename(): Promise<void> {
    for (let attempt = 0;; attempt++) {
      try {
        return realFiles.rename(this.#path, this.#targetPath);
      } catch (error) {
        if (!IN_USE_CODES.includes(codeOf(error) ?? "")) {
          this.discard();
          throw error;
        }
        if (attempt === RENAME_PAUSES_MS.length) throw this.#keptError(error);
      }
      await sleep(RENAME_PAUSES_MS[attempt]);
    }
  }

  #keptError(cause: unknown): Error {
    const code = codeOf(cause);
    const message = `Cannot replace ${this.#targetPath} (${code}): it is open, or protected. The ` +
      `finished file is kept as ${this.#path}: rename that once you can.`;
    return Object.assign(new Error(message, { cause }), { code, finishedPath: this.#path });
  }
}

function copyWithTagLengths(source: OpenFile, target: Builder): void {
  const cursor = new Cursor();
  let lastKey = NO_BYTES;
  let hasCell = cursor.seekFirstOnDisk(source);
  while (hasCell) {
    const { at, block: { bytes, data } } = cursor;
    const keyEnd = at + KEY_AT + data.getInt32(at);
    const valueEnd = keyEnd + data.getInt32(at + VALUE_LENGTH_AT);
    const key = bytes.slice(at + KEY_AT, keyEnd);
    const block = target.beginCell({ repeatsKey: compareBytes(key, lastKey) === 0 });
    block.append(bytes.subarray(at, valueEnd));
    block.uint16(0);
    block.append(bytes.subarray(valueEnd, valueEnd + vlongBytes(bytes[valueEnd])));
    target.endCell();
    lastKey = key;
    hasCell = cursor.next();
  }
}
