import { Scratch } from "../../../base/memory/scratch.ts";
import { BLOOM_CHUNK, DATA } from "../format/block.ts";
import { chunkHas, murmur } from "../format/bloom.ts";
import { compareRuns, int32At } from "../format/bytes.ts";
import { findRow } from "../format/data_block.ts";
import { offsetOf, searchIndex, sizeOf } from "../format/index_block.ts";
import { KEY_AT, VALUE_LENGTH_AT } from "../format/key.ts";
import type { OpenFile } from "./open_file.ts";

/** Looks for one row, in any number of files, with no copy of a block and no allocation. */
export class Probe {
  /** The value of the cell that `find` found. */
  readonly value: Scratch;
  #row = new Scratch();
  #hash = 0;
  #step = 0;
  #hashCount = 0;
  /** The block that the last index searched points to. */
  #offset = 0;
  #sizeBytes = 0;

  constructor(value: Scratch = new Scratch()) {
    this.value = value;
  }

  /** Sets the row, which is padded, and must not change while it is looked for. */
  aim(row: Scratch): this {
    this.#row = row;
    this.#hash = murmur(row.bytes, 0, row.length, 0);
    this.#step = murmur(row.bytes, 0, row.length, this.#hash);
    return this;
  }

  /** False if the file's bloom filter rules the row out. */
  mayBeIn(file: OpenFile): boolean {
    if (file.bloom === undefined) return true;
    if (this.#follow(file.bloom.index) < 0) return false;
    this.#hashCount = file.bloom.hashCount;
    return file.visit(BLOOM_CHUNK, this.#offset, this.#sizeBytes, this.#test) === 1;
  }

  /** The type of the row's cell, or 0. Only for a file in byte order with one cell to a row. */
  find(file: OpenFile): number {
    let entry = this.#follow(file.root);
    for (let level = 0; entry >= 0; level++) {
      const kind = file.kindBelow(level);
      if (kind === DATA) return file.visit(kind, this.#offset, this.#sizeBytes, this.#take);
      entry = file.visit(kind, this.#offset, this.#sizeBytes, this.#follow);
    }
    return 0;
  }

  readonly #follow = (index: Uint8Array): number => {
    const entry = searchIndex(index, this.#row, "belowOrEqual", compareRuns);
    if (entry >= 0) {
      this.#offset = offsetOf(index, entry);
      this.#sizeBytes = sizeOf(index, entry);
    }
    return entry;
  };

  readonly #test = (chunk: Uint8Array): number =>
    chunkHas(chunk, this.#hashCount, this.#hash, this.#step) ? 1 : 0;

  readonly #take = (block: Uint8Array): number => {
    const at = findRow(block, this.#row, this.#hash);
    if (at < 0) return 0;
    const start = at + KEY_AT + int32At(block, at);
    this.value.length = 0;
    this.value.append(block.subarray(start, start + int32At(block, at + VALUE_LENGTH_AT)));
    return block[start - 1];
  };
}
