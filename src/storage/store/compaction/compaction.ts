import { Bounds } from "../../../base/codec/range.ts";
import type { Compression } from "../../hfile/format/compression.ts";
import { tidy } from "../../disk/files.ts";
import { OpenFile } from "../../hfile/read/open_file.ts";
import { Draft } from "../files/file_writer.ts";
import { type Folder, pathOfFile } from "../files/folder.ts";
import type { FileRecord } from "../files/manifest.ts";
import { FileSource, Merge } from "../merge.ts";

/** Fewer files than this are not worth merging. */
const MIN_INPUTS = 4;
/** A file joins a merge if it is at most this much larger than all newer ones together. */
const SIZE_RATIO = 1.2;
/** Past this many files, the newest are merged whatever their sizes. */
const MOST_KEPT = 10;
/** One slice of work, counting each entry as some bytes more. A flush waits for one at most. */
const SLICE_BYTES = 2 ** 20;
const ENTRY_BYTES = 64;

/**
 * How many of these files, newest first, to merge: 0 for none. Sizes then grow in steps, so both
 * the number of files and the times that a byte is rewritten grow as the logarithm of the data.
 */
export function countToMerge(records: readonly FileRecord[]): number {
  let count = 0;
  let newerBytes = 0;
  records.forEach(({ bytes }, i) => {
    if (i + 1 >= MIN_INPUTS && bytes <= SIZE_RATIO * newerBytes) count = i + 1;
    newerBytes += bytes;
  });
  return records.length > MOST_KEPT
    ? Math.max(count, records.length - MOST_KEPT + MIN_INPUTS)
    : count;
}

export function totalOf(
  records: readonly FileRecord[],
  part: "bytes" | "cells" | "deletes",
): number {
  return records.reduce((sum, record) => sum + record[part], 0);
}

/** Deletes are small, so sizes do not show what they hide. */
export function isMostlyDead(records: readonly FileRecord[]): boolean {
  const deletes = totalOf(records, "deletes");
  return deletes > 0 && 4 * deletes >= totalOf(records, "cells");
}

/** A merge of the newest files into one, done in slices. It reads around the block cache. */
export class Compaction {
  readonly inputs: readonly FileRecord[];
  /** Set if it takes every file: nothing is then left for a delete to hide. */
  readonly isWhole: boolean;
  readonly draft: Draft;
  readonly startMs: number = performance.now();
  readonly #files: OpenFile[] = [];
  readonly #merge: Merge;
  #doneCells = 0;

  constructor(folder: Folder, count: number, compression: Compression) { // BeginMerge
    const everything = new Bounds();
    this.inputs = folder.records.slice(0, count);
    this.isWhole = count === folder.records.length;
    this.#merge = new Merge(everything);
    this.draft = new Draft(folder, compression);
    try {
      for (const { number } of this.inputs) {
        const file = new OpenFile(folder.files, pathOfFile(folder.path, number));
        const source = new FileSource();
        this.#files.push(file);
        if (source.start(file, everything, false)) this.#merge.add(source);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** About how much of its inputs it has still to read. */
  get leftBytes(): number {
    return totalOf(this.inputs, "bytes") * (1 - this.#doneCells / totalOf(this.inputs, "cells"));
  }

  /** Does one slice. True once all is written. */
  advance(): boolean {
    for (let doneBytes = 0; doneBytes < SLICE_BYTES; this.#doneCells++) {
      const source = this.#merge.next();
      if (source === undefined) return true;
      doneBytes += ENTRY_BYTES + source.keyBytes + source.valueBytes;
      if (!(source.isDelete && this.isWhole)) this.draft.add(source);
    }
    return false;
  }

  /** Ends the file, and returns `records` with it in the place of its inputs. */
  finish(records: readonly FileRecord[]): FileRecord[] { // EndMerge
    const first = records.indexOf(this.inputs[0]);
    return records.toSpliced(first, this.inputs.length, ...this.draft.finish());
  }

  close(): void {
    for (const file of this.#files.splice(0)) tidy(() => file.close());
    this.draft.close();
  }
}
