import { Scratch } from "../../../base/memory/scratch.ts";
import { DATA } from "../format/block.ts";
import { cellAt, countBelow } from "../format/data_block.ts";
import { damaged } from "../errors.ts";
import { countOf, offsetOf, searchIndex, sizeOf } from "../format/index_block.ts";
import type { OpenFile } from "./open_file.ts";

/**
 * Walks the cells of a file, in either direction, by its index. It has its own copy of each block
 * on its path, so it holds nothing in the cache. It can be used again, on any file.
 */
export class Cursor {
  /** The prepared data block that it is in. */
  readonly block: Scratch = new Scratch();
  /** Where in `block` its cell starts. */
  at = 0;
  /** Where in the file that block is. */
  offset = 0;
  #file: OpenFile | undefined = undefined;
  #direction = 1;
  #usesCache = true;
  #cell = 0;
  #cellCount = 0;
  /** For each level from the root down: its block, and the entry that was followed. */
  readonly #indexes: Uint8Array[] = [];
  readonly #entries: number[] = [];
  readonly #copies: Scratch[] = [];
  #target: Scratch = this.block;

  /**
   * Goes to the first cell whose row is not below a padded `row`, or in reverse to the last whose
   * row is. With no row, goes to the first or last of all. False if there is none.
   */
  seek(file: OpenFile, row: Scratch | undefined, reverse: boolean, usesCache = true): boolean {
    this.#file = file;
    this.#direction = reverse ? -1 : 1;
    this.#usesCache = usesCache;
    this.#indexes[0] = file.root;
    if (countOf(file.root) === 0) return false;
    this.#entries[0] = this.#entryFor(file.root, row);
    this.#descend(0, row);
    if (row === undefined) return true;
    // It stands just before the cell that it wants, which may be in the next block.
    this.#cell = countBelow(this.block.bytes, row, file.compareRows) - (reverse ? 0 : 1);
    return this.next();
  }

  /** Goes to the first cell, for a walk that neither reads the cache nor fills it. */
  seekFirstOnDisk(file: OpenFile): boolean {
    const reverse = false;
    const usesCache = false;
    return this.seek(file, undefined, reverse, usesCache);
  }

  /** Moves to the next cell. False at the end of the file. */
  next(): boolean {
    return this.nextInBlock() || this.nextBlock();
  }

  /** As `next`, but it reads nothing: false at the end of the block. */
  nextInBlock(): boolean {
    const cell = this.#cell + this.#direction;
    if (cell < 0 || cell >= this.#cellCount) return false;
    this.#cell = cell;
    this.at = cellAt(this.block.bytes, cell);
    return true;
  }

  /** Moves to the nearest cell of the next block. False at the end of the file. */
  nextBlock(): boolean {
    const file = this.#file!;
    const previous = this.offset;
    for (let level = file.blocks.trailer.indexLevels - 1; level >= 0; level--) {
      const entry = this.#entries[level] + this.#direction;
      if (entry < 0 || entry >= countOf(this.#indexes[level])) continue;
      this.#entries[level] = entry;
      this.#descend(level, undefined);
      // Without this, index blocks that share children could make a small file endless.
      if ((this.offset - previous) * this.#direction > 0) return true;
      throw damaged(file.blocks.path, this.offset, "the index leads to this block out of order");
    }
    return false;
  }

  /** The index block at a level of its path, and the entry that it followed there. */
  pathAt(level: number): [index: Uint8Array, entry: number] {
    return [this.#indexes[level], this.#entries[level]];
  }

  #entryFor(index: Uint8Array, row: Scratch | undefined): number {
    if (row === undefined) return this.#direction > 0 ? 0 : countOf(index) - 1;
    // A row can begin in the block before the first entry that names it.
    return Math.max(searchIndex(index, row, "below", this.#file!.compareRows), 0);
  }

  #descend(fromLevel: number, row: Scratch | undefined): void {
    const file = this.#file!;
    for (let level = fromLevel;; level++) {
      const index = this.#indexes[level];
      const entry = this.#entries[level];
      const sizeBytes = sizeOf(index, entry);
      const kind = file.kindBelow(level);
      this.offset = offsetOf(index, entry);
      if (kind !== DATA) this.#copies[level] ??= new Scratch();
      this.#target = kind === DATA ? this.block : this.#copies[level];
      if (this.#usesCache) file.visit(kind, this.offset, sizeBytes, this.#copy);
      else this.#copy(file.load(kind, this.offset, sizeBytes));
      if (kind === DATA) break;
      this.#indexes[level + 1] = this.#target.bytes;
      this.#entries[level + 1] = this.#entryFor(this.#target.bytes, row);
    }
    this.#cellCount = countOf(this.block.bytes);
    this.#cell = this.#direction > 0 ? 0 : this.#cellCount - 1;
    this.at = cellAt(this.block.bytes, this.#cell);
  }

  readonly #copy = (block: Uint8Array): number => {
    const target = this.#target;
    target.trim();
    // Blocks differ a little in size: spare room saves growing it for each record.
    if (target.bytes.length < block.length + 64) target.reserve(block.length + 1024);
    target.append(block);
    return 0;
  };
}
