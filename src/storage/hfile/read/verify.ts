import { Scratch } from "../../../base/memory/scratch.ts";
import { ANY_KIND, DATA, isKind } from "../format/block.ts";
import { compareBytes, NO_BYTES } from "../format/bytes.ts";
import { Cursor } from "./cursor.ts";
import { expect } from "../errors.ts";
import { rowOfEntry } from "../format/index_block.ts";
import { compareKeys, KEY_AT, rowOf } from "../format/key.ts";
import type { OpenFile } from "./open_file.ts";
import { Probe } from "./probe.ts";

/** Reads every block in the order of the file, and returns how many hold data. */
function verifyBlocks({ blocks }: OpenFile): number {
  let dataBlocks = 0;
  let offset = 0;
  while (offset < blocks.endOffset) {
    const [header, sizeBytes] = blocks.header(offset);
    blocks.read(ANY_KIND, offset, sizeBytes, () => {});
    if (isKind(header, DATA)) dataBlocks++;
    offset += sizeBytes;
  }
  return dataBlocks;
}

/** Each index entry that begins at this block must lie between the rows on both sides of it. */
function verifyPath(file: OpenFile, cursor: Cursor, before: Uint8Array, row: Uint8Array): void {
  for (let level = file.blocks.trailer.indexLevels - 1; level >= 0; level--) {
    const [index, entry] = cursor.pathAt(level);
    const separator = rowOfEntry(index, entry);
    expect(
      compareBytes(before, separator, file.compareRows) <= 0 &&
        compareBytes(separator, row, file.compareRows) <= 0,
      "the index gives this block the wrong row",
    );
    if (entry > 0) return;
  }
}

/** Throws `CorruptionError` unless every block is sound and agrees with the index and the filter. */
export function verifyFile(file: OpenFile): void {
  const dataBlocks = verifyBlocks(file);
  const cursor = new Cursor();
  const probe = new Probe();
  const padded = new Scratch();
  const { blocks } = file;
  let cells = 0;
  let indexedBlocks = 0;
  let blockOffset = -1;
  let previous: Uint8Array | undefined;
  let hasCell = cursor.seekFirstOnDisk(file);
  while (hasCell) {
    const { block, at } = cursor;
    const key = block.bytes.slice(at + KEY_AT, at + KEY_AT + block.data.getInt32(at));
    blocks.at(cursor.offset, () => {
      expect(
        !previous || compareKeys(previous, key, file.compareRows) <= 0,
        "cells are out of order",
      );
      if (cursor.offset !== blockOffset) {
        verifyPath(file, cursor, previous ? rowOf(previous) : NO_BYTES, rowOf(key));
        indexedBlocks++;
      }
      padded.length = 0;
      padded.append(rowOf(key));
      padded.pad();
      expect(probe.aim(padded).mayBeIn(file), "the bloom filter lacks a row of this block");
    });
    blockOffset = cursor.offset;
    previous = key;
    cells++;
    hasCell = cursor.next();
  }
  blocks.at(
    blocks.endOffset,
    () => expect(indexedBlocks === dataBlocks, "the index omits a block"),
  );
  checkCellCount(file, cells);
}

/** For a walk of the whole file. */
export function checkCellCount({ blocks }: OpenFile, cells: number): void {
  const stated = blocks.trailer.cellCount;
  blocks.at(
    blocks.endOffset,
    () => expect(cells === stated, `the trailer counts ${stated} cells, but there are ${cells}`),
  );
}
