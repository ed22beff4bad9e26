import { type Files, tidy, writeAll } from "../../disk/files.ts";
import { type Folder, pathOfLog } from "../files/folder.ts";
import type { LogName } from "../files/manifest.ts";
import { HEADER_BYTES, headerOf, MAX_LOG_BYTES, type RecordBuilder } from "./format.ts";

/**
 * The file is filled with zeros ahead of its records, and doubles when they run out: a sync that
 * changes its size waits for the file system's journal, and can take fifty times as long.
 */
const SMALLEST_BYTES = 64 * 1024;

function fileBytesFor(usedBytes: number): number {
  const powerOfTwo = 2 ** Math.ceil(Math.log2(Math.max(usedBytes, SMALLEST_BYTES)));
  return Math.min(powerOfTwo, MAX_LOG_BYTES);
}

/** A log that this opening of the store has made. No other ever appends to it. */
export class LogFile {
  readonly name: LogName;
  /** Where the next record goes. */
  endBytes = HEADER_BYTES;
  readonly #files: Files;
  readonly #path: string;
  readonly #descriptor: number;
  readonly #expectedBytes: number;
  #fileBytes = HEADER_BYTES;
  /** Set if an append has failed. What that left is unknown, so it must stay the last. */
  #isTorn = false;

  /** Makes the file and syncs it. It counts once a manifest names it. */
  constructor(folder: Folder, expectedBytes: number) {
    this.#expectedBytes = expectedBytes;
    const [salt] = crypto.getRandomValues(new Uint32Array(1));
    this.name = { number: folder.nextLogNumber(), salt };
    this.#files = folder.files;
    this.#path = pathOfLog(folder.path, this.name.number);
    this.#descriptor = this.#files.open(this.#path, "wx");
    try {
      writeAll(this.#files, this.#descriptor, headerOf(salt));
      this.#files.sync(this.#descriptor);
    } catch (error) {
      this.close();
      this.remove();
      throw error;
    }
  }

  get isUnused(): boolean {
    return this.endBytes === HEADER_BYTES && !this.#isTorn;
  }

  /** The size of the largest record that it can still take. */
  get roomBytes(): number {
    return this.#isTorn ? 0 : MAX_LOG_BYTES - this.endBytes;
  }

  /** Returns once the record is on disk. */
  append(record: RecordBuilder): void {
    const end = this.endBytes + record.sizeBytes;
    const grownBytes = fileBytesFor(Math.max(end, this.#expectedBytes));
    const zeroBytes = end > this.#fileBytes ? grownBytes - end : 0;
    const bytes = record.finish(this.endBytes, this.name.salt, zeroBytes);
    this.#isTorn = true;
    writeAll(this.#files, this.#descriptor, bytes, this.endBytes); // AppendRecord
    this.#files.syncData(this.#descriptor); // SyncLog: the commit point, for a crash.
    this.#isTorn = false;
    this.#fileBytes = grownBytes;
    this.endBytes = end;
  }

  close(): void {
    tidy(() => this.#files.close(this.#descriptor));
  }

  /** Only if no manifest may name it. */
  remove(): void {
    tidy(() => this.#files.remove(this.#path));
  }
}
