import type { Audit } from "../allocator/audit.ts";
import { headerWord, SIZE_SHIFT, unitsFor } from "../allocator/heap/cell_format.ts";
import type { Cells } from "../allocator/cells.ts";
import { RECORD } from "../allocator/heap/striped_heaps.ts";
import { GUARD_BYTES } from "../allocator/heap/debug_markers.ts";
import { checkInvariant } from "../../base/errors/errors.ts";
import type { Extent, Segment } from "../../base/views/extent.ts";
import type { Memory } from "../../base/memory/memory.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import { KEY_LENGTH_BITS, Keys } from "./keys.ts";

// A record is a cell with a key and its value. Keys and values start at multiples of 8.
//
//   Small:   | header lock | lengths | extra… | key… | value… |
//   Large:   | header lock | lengths | extra… | key… | value's length | 0 | value… |
//   Chained: | header lock | lengths | extra… | key… | value's length | 1 | first piece |
//   Piece:   | unused | length | bytes… | next piece |

/** In place of the value's length, when that follows the key. */
const LARGE = (1 << 32 - KEY_LENGTH_BITS) - 1;
const CHAIN_HEAD_BYTES = 12;
const PIECE_OVERHEAD_BYTES = 12;
const MIN_PIECE_BYTES = 256;
/** A value up to this size, or a 16th of a block if that is more, is never chained. */
const ALWAYS_WHOLE_BYTES = 4096;

/** A value's bytes, on their way in. */
export type Encoded = Scratch | Uint8Array;

/** Called when an allocation fails, with how often it has before, and its size. False gives up. */
export type MakeRoom = (round: number, payloadBytes: number) => boolean;

function padded(bytes: number): number {
  return bytes + 7 & ~7;
}

/** Makes records, and finds their values. Readers of a value hold its header lock, or a lease. */
export class Records {
  readonly keys: Keys;
  readonly #cells: Cells;
  readonly #memory: Memory;
  readonly #headBytes: number;
  readonly #wholeBytes: number;
  readonly #guardBytes: number;
  /** Where the value that `#locate` found starts, or its first piece's word if it is chained. */
  #start = 0;
  #isChained = false;

  /** `extraWords`, an even number, are the structure's own: from word `2 * ref + 2` of each. */
  constructor(cells: Cells, extraWords: number) {
    this.#cells = cells;
    this.#memory = cells.owner.memory;
    this.keys = new Keys(this.#memory, extraWords);
    this.#headBytes = 8 + 4 * extraWords;
    const { geometry, maxPayloadBytes } = cells.heaps;
    this.#guardBytes = geometry.debug ? GUARD_BYTES : 0;
    this.#wholeBytes = Math.min(
      Math.max(ALWAYS_WHOLE_BYTES, geometry.blockUnits >> 1),
      maxPayloadBytes >> 2,
    );
  }

  /** The payload of a record in one piece. */
  payloadBytes(keyBytes: number, valueBytes: number): number {
    return this.#headBytes + padded(keyBytes) + (valueBytes < LARGE ? 0 : 8) + valueBytes;
  }

  /**
   * Returns a fresh record, unlocked, with its extra words unset. 0 if `makeRoom` gave up. A large
   * value that could lie in one piece is chained only after `wholeRounds` of making room.
   */
  create(key: Scratch, value: Encoded, makeRoom: MakeRoom, wholeRounds = 1): number {
    const cells = this.#cells;
    const length = value.length;
    const payloadBytes = this.payloadBytes(key.length, length);
    for (let round = 0;; round++) {
      const ref = payloadBytes > cells.heaps.maxPayloadBytes
        ? 0
        : cells.allocate(RECORD, payloadBytes);
      if (ref !== 0) {
        const start = this.#writeHead(ref, key, length, false);
        if (value instanceof Scratch) this.#memory.copyFromScratch(start, length, value);
        else this.#memory.copyIn(start, value);
        return ref;
      }
      // Garbage is collected first, since it may leave room for the value in one piece.
      const mayChain = length > this.#wholeBytes &&
        (round >= wholeRounds || payloadBytes > cells.heaps.maxPayloadBytes);
      if (mayChain && this.#freeBytes() >= payloadBytes) {
        return this.#createChain(key, value, makeRoom);
      }
      if (!makeRoom(round, payloadBytes)) return 0;
    }
  }

  /** Fills a cell of `payloadBytes(key.length, 0)` with a record of no value. */
  writeKeyOnly(ref: number, key: Scratch): void {
    this.#writeHead(ref, key, 0, false);
  }

  valueLength(ref: number): number {
    return this.#locate(ref);
  }

  /** The units of all the cells of a record. */
  units(ref: number): number {
    const length = this.#locate(ref);
    const keyBytes = this.keys.length(ref);
    if (!this.#isChained) return this.wholeUnits(keyBytes, length);
    return this.#pieces().reduce(
      (units, piece) => units + unitsFor(padded(piece.length) + PIECE_OVERHEAD_BYTES),
      unitsFor(this.payloadBytes(keyBytes, 0) + CHAIN_HEAD_BYTES),
    );
  }

  /** The units of a record in one piece. */
  wholeUnits(keyBytes: number, valueBytes: number): number {
    return unitsFor(this.payloadBytes(keyBytes, valueBytes) + this.#guardBytes);
  }

  /** Points an extent at a record's value. */
  aim(ref: number, extent: Extent): void {
    const length = this.#locate(ref);
    if (this.#isChained) extent.aimAtSegments(this.#pieces());
    else extent.aim(this.#start, length);
  }

  /** An unshared copy of the value. */
  copyValue(ref: number): Uint8Array<ArrayBuffer> {
    const length = this.#locate(ref);
    if (!this.#isChained) return this.#memory.copy(this.#start, length);
    const copy = new Uint8Array(length);
    let at = 0;
    for (const piece of this.#pieces()) {
      this.#memory.copyOut(piece.start, piece.length, copy, at);
      at += piece.length;
    }
    return copy;
  }

  /** The value's own memory, or a copy if it is chained. */
  exposeValue(ref: number): Uint8Array {
    const length = this.#locate(ref);
    return this.#isChained ? this.copyValue(ref) : this.#memory.expose(this.#start, length);
  }

  appendValue(ref: number, target: Scratch): void {
    const length = this.#locate(ref);
    if (!this.#isChained) return this.#memory.copyToScratch(this.#start, length, target);
    target.reserve(length);
    for (const { start, length } of this.#pieces()) {
      this.#memory.copyToScratch(start, length, target);
    }
  }

  /** Accounts for a record that is in use, and checks it. */
  verify(ref: number, audit: Audit): void {
    const payloadBytes = audit.reach(ref);
    const length = this.#locate(ref);
    checkInvariant(this.#memory.load(2 * ref) >= 0, "A deleted record is in use", ref);
    const isWhole = this.#isChained
      ? this.payloadBytes(this.keys.length(ref), 0) + CHAIN_HEAD_BYTES === payloadBytes &&
        this.#piecesAddUpTo(length)
      : this.payloadBytes(this.keys.length(ref), length) === payloadBytes;
    checkInvariant(isWhole, "A record's lengths are wrong", ref);
    const keyBytes = this.keys.length(ref);
    const keyEnd = this.keys.start(ref) + keyBytes;
    const isPadded = this.#memory.findOther(keyEnd, padded(keyBytes) - keyBytes, 0) < 0;
    checkInvariant(isPadded, "A key's padding is not zero", ref);
  }

  /** Unlike `#pieces`, it follows no piece whose length disagrees with its cell. */
  #piecesAddUpTo(valueBytes: number): boolean {
    const memory = this.#memory;
    let ref = memory.get(this.#start / 4);
    let leftBytes = valueBytes;
    while (ref !== 0 && leftBytes > 0) {
      const length = memory.get(2 * ref + 1);
      const units = memory.get(headerWord(ref)) >> SIZE_SHIFT;
      if (length <= 0 || unitsFor(padded(length) + PIECE_OVERHEAD_BYTES) !== units) return false;
      leftBytes -= length;
      ref = memory.get(2 * ref + 2 + padded(length) / 4);
    }
    return ref === 0 && leftBytes === 0;
  }

  #freeBytes(): number {
    const heaps = this.#cells.heaps;
    const { blockCount, blockUnits } = heaps.geometry;
    return 8 * blockCount * blockUnits - heaps.usedBytes();
  }

  /** Returns the value's length. */
  #locate(ref: number): number {
    const memory = this.#memory;
    const length = memory.get(2 * ref + 1) >>> KEY_LENGTH_BITS;
    const start = 8 * ref + this.#headBytes + padded(this.keys.length(ref));
    this.#start = length === LARGE ? start + 8 : start;
    this.#isChained = length === LARGE && memory.get(start / 4 + 1) === 1;
    return length === LARGE ? memory.get(start / 4) : length;
  }

  #pieces(): Segment[] {
    const memory = this.#memory;
    const pieces: Segment[] = [];
    for (let ref = memory.get(this.#start / 4); ref !== 0;) {
      const start = 8 * ref + 8;
      const length = memory.get(2 * ref + 1);
      pieces.push({ memory, start, length });
      ref = memory.get((start + padded(length)) / 4);
    }
    return pieces;
  }

  /** Returns where the value goes. */
  #writeHead(ref: number, key: Scratch, valueBytes: number, isChained: boolean): number {
    const memory = this.#memory;
    const isLarge = isChained || valueBytes >= LARGE;
    const keyStart = 8 * ref + this.#headBytes;
    const start = keyStart + padded(key.length);
    memory.set(2 * ref, 0);
    memory.set(2 * ref + 1, (isLarge ? LARGE : valueBytes) << KEY_LENGTH_BITS | key.length);
    memory.copyFromScratch(keyStart, padded(key.length), key);
    if (!isLarge) return start;
    memory.set(start / 4, valueBytes);
    memory.set(start / 4 + 1, isChained ? 1 : 0);
    return start + 8;
  }

  #createChain(key: Scratch, value: Encoded, makeRoom: MakeRoom): number {
    const cells = this.#cells;
    const memory = this.#memory;
    const freshBefore = cells.freshCount;
    const bytes = value instanceof Scratch ? value.bytes : value;
    const length = value.length;
    const headBytes = this.payloadBytes(key.length, 0) + CHAIN_HEAD_BYTES;
    const largestBytes = cells.heaps.maxPayloadBytes - PIECE_OVERHEAD_BYTES & ~7;
    let ref;
    let round = 0;
    while ((ref = cells.allocate(RECORD, headBytes, true)) === 0) {
      if (!makeRoom(round++, headBytes)) return 0;
    }
    let chainWord = this.#writeHead(ref, key, length, true) / 4;
    for (let at = 0, tryBytes = largestBytes; at < length;) {
      const pieceBytes = Math.min(tryBytes, length - at);
      const piece = cells.allocatePiece(padded(pieceBytes) + PIECE_OVERHEAD_BYTES, chainWord);
      if (piece !== 0) {
        memory.set(2 * piece + 1, pieceBytes);
        memory.copyIn(8 * piece + 8, bytes.subarray(at, at += pieceBytes));
        chainWord = 2 * piece + 2 + padded(pieceBytes) / 4;
        round = 0;
      } else if (pieceBytes > MIN_PIECE_BYTES) {
        tryBytes = padded(pieceBytes >> 1);
      } else if (
        makeRoom(round++, Math.min(length - at, largestBytes >> 2) + PIECE_OVERHEAD_BYTES)
      ) {
        tryBytes = largestBytes;
      } else {
        cells.discardFresh(freshBefore);
        return 0;
      }
    }
    return ref;
  }
}
