import { Bounds } from "../../../base/codec/range.ts";
import type { Compression } from "../../hfile/format/compression.ts";
import { FileSource } from "../files/file_source.ts";
import { FileWriter } from "../files/file_writer.ts";
import type { Folder } from "../files/folder.ts";
import { type FileRecord, totalOf } from "../files/manifest.ts";
import { Merge } from "../merge.ts";
import { InputFiles, SLICE_BYTES } from "./input_files.ts";

/** In a slice, each entry counts as this many bytes more. */
const ENTRY_BYTES = 64;

/** A merge of the newest files into one, done in slices. */
export class Compaction {
  readonly inputs: readonly FileRecord[];
  /** Set if it takes every file: nothing is then left for a delete to hide. */
  readonly isMajor: boolean;
  readonly output: FileWriter;
  readonly startMs: number = performance.now();
  readonly #inputFiles: InputFiles | undefined;
  readonly #merge: Merge;
  #doneCells = 0;

  constructor(folder: Folder, count: number, compression: Compression) { // BeginMerge
    const everything = new Bounds();
    this.inputs = folder.records.slice(0, count);
    this.isMajor = count === folder.records.length;
    this.#merge = new Merge(everything);
    this.output = new FileWriter(folder, compression);
    try {
      this.#inputFiles = new InputFiles(folder, this.inputs);
      for (const file of this.#inputFiles.files) {
        const source = new FileSource({ usesCache: false });
        if (source.start(file, everything)) this.#merge.add(source);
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
    let doneBytes = 0;
    while (doneBytes < SLICE_BYTES) {
      const entry = this.#merge.next();
      if (entry === undefined) return true;
      doneBytes += ENTRY_BYTES + entry.keyBytes + entry.valueBytes;
      if (!(entry.isDelete && this.isMajor)) this.output.add(entry);
      this.#doneCells++;
    }
    return false;
  }

  /** Ends the file, and returns `records` with it in the place of its inputs. */
  finish(records: readonly FileRecord[]): FileRecord[] { // EndMerge
    const first = records.indexOf(this.inputs[0]);
    return records.toSpliced(first, this.inputs.length, ...this.output.finish());
  }

  close(): void {
    this.#inputFiles?.close();
    this.output.close();
  }
}
