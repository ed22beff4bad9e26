// A value that fits in no one cell is chained: it lies in pieces, each a cell of its own.
//
//   Piece: | unused | length | bytes, padded to 8… | next piece, or 0 |
import type { Memory } from "../../base/memory/memory.ts";
import { byteOf, wordOf } from "../../base/memory/references.ts";
import type { Segment } from "../../base/views/extent.ts";
import type { Cells } from "../allocator/cells.ts";
import { headerWord, SIZE_SHIFT, unitsFor } from "../allocator/heap/cell_format.ts";
import { padded } from "./keys.ts";

const LENGTH = 1;
const HEAD_BYTES = 8;
const OVERHEAD_BYTES = 12;
/** A piece that does not fit is halved down to this, and then room is made. */
const MIN_PIECE_BYTES = 256;

/** Called when an allocation fails, with how often it has before, and its size. False gives up. */
export type MakeRoom = (round: number, payloadBytes: number) => boolean;

function payloadBytesFor(length: number): number {
  return padded(length) + OVERHEAD_BYTES;
}

function startOf(piece: number): number {
  return byteOf(piece) + HEAD_BYTES;
}

/** The word of a piece that refers to the next. */
function linkWordOf(piece: number, length: number): number {
  return (startOf(piece) + padded(length)) / 4;
}

/** Writes and follows chains. Each method takes the word that refers to the first piece. */
export class Chains {
  readonly #cells: Cells;
  readonly #memory: Memory;

  constructor(cells: Cells) {
    this.#cells = cells;
    this.#memory = cells.owner.memory;
  }

  /** Hangs `bytes` on a fresh cell. False if `makeRoom` gave up, with part of them hung. */
  write(firstLinkWord: number, bytes: Uint8Array, makeRoom: MakeRoom): boolean {
    const cells = this.#cells;
    const memory = this.#memory;
    const largestBytes = cells.heaps.maxPayloadBytes - OVERHEAD_BYTES & ~7;
    let linkWord = firstLinkWord;
    let tryBytes = largestBytes;
    let round = 0;
    let at = 0;
    while (at < bytes.length) {
      const leftBytes = bytes.length - at;
      const length = Math.min(tryBytes, leftBytes);
      const piece = cells.allocatePiece(payloadBytesFor(length), linkWord);
      if (piece !== 0) {
        memory.set(wordOf(piece) + LENGTH, length);
        memory.copyIn(startOf(piece), bytes.subarray(at, at + length));
        at += length;
        linkWord = linkWordOf(piece, length);
        round = 0;
      } else if (length > MIN_PIECE_BYTES) {
        tryBytes = padded(length >> 1);
      } else {
        const wantedBytes = Math.min(leftBytes, largestBytes >> 2) + OVERHEAD_BYTES;
        if (!makeRoom(round, wantedBytes)) return false;
        round++;
        tryBytes = largestBytes;
      }
    }
    return true;
  }

  segments(firstLinkWord: number): Segment[] {
    const memory = this.#memory;
    const segments: Segment[] = [];
    let piece = memory.get(firstLinkWord);
    while (piece !== 0) {
      const length = memory.get(wordOf(piece) + LENGTH);
      segments.push({ memory, start: startOf(piece), length });
      piece = memory.get(linkWordOf(piece, length));
    }
    return segments;
  }

  /** The units of all the pieces. */
  units(firstLinkWord: number): number {
    let units = 0;
    for (const { length } of this.segments(firstLinkWord)) {
      units += unitsFor(payloadBytesFor(length));
    }
    return units;
  }

  /** Unlike `segments`, it follows no piece whose length disagrees with its cell. */
  addsUpTo(firstLinkWord: number, valueBytes: number): boolean {
    const memory = this.#memory;
    let piece = memory.get(firstLinkWord);
    let leftBytes = valueBytes;
    while (piece !== 0 && leftBytes > 0) {
      const length = memory.get(wordOf(piece) + LENGTH);
      const units = memory.get(headerWord(piece)) >> SIZE_SHIFT;
      if (length <= 0 || unitsFor(payloadBytesFor(length)) !== units) return false;
      leftBytes -= length;
      piece = memory.get(linkWordOf(piece, length));
    }
    return piece === 0 && leftBytes === 0;
  }
}
