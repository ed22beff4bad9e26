import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { type FileRecord, MAX_FILES, totalOf } from "../files/manifest.ts";

// A file set: | generations flushed | bytes, in two halves | count | numbers, newest first … |
const FLUSHED_AT = 0;
const HIGH_BYTES_AT = 1;
const LOW_BYTES_AT = 2;
const COUNT_AT = 3;
const NUMBERS_AT = 4;

/** The files that hold every generation below `flushed`. */
export interface FileSet {
  readonly flushed: number;
  readonly fileBytes: number;
  readonly fileNumbers: readonly number[];
}

export function fileSetOf(flushed: number, records: readonly FileRecord[]): FileSet {
  const fileBytes = totalOf(records, "bytes");
  return { flushed, fileBytes, fileNumbers: records.map(({ number }) => number) };
}

/** The file sets of two versions in turn: one is written while operations read the other. */
export class FileSets {
  readonly #memory: Memory;
  readonly #words: readonly number[];

  constructor(memory: Memory, layout: Layout) {
    this.#memory = memory;
    this.#words = [layout.take(NUMBERS_AT + MAX_FILES), layout.take(NUMBERS_AT + MAX_FILES)];
  }

  /** Only inside an operation that loaded this version. */
  read(version: number): FileSet {
    const memory = this.#memory;
    const word = this.#words[version & 1];
    const highBytes = memory.get(word + HIGH_BYTES_AT);
    const lowBytes = memory.get(word + LOW_BYTES_AT) >>> 0;
    const length = memory.get(word + COUNT_AT);
    return {
      flushed: memory.get(word + FLUSHED_AT),
      fileBytes: highBytes * 2 ** 32 + lowBytes,
      fileNumbers: Array.from({ length }, (_, i) => memory.get(word + NUMBERS_AT + i)),
    };
  }

  /** Only before the version is published. */
  write(version: number, { flushed, fileBytes, fileNumbers }: FileSet): void {
    const memory = this.#memory;
    const word = this.#words[version & 1];
    memory.set(word + FLUSHED_AT, flushed);
    memory.set(word + HIGH_BYTES_AT, Math.floor(fileBytes / 2 ** 32));
    memory.set(word + LOW_BYTES_AT, fileBytes % 2 ** 32);
    memory.set(word + COUNT_AT, fileNumbers.length);
    fileNumbers.forEach((number, i) => memory.set(word + NUMBERS_AT + i, number));
  }
}
