import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { type Directory, NONE } from "./directory.ts";
import { SIZE_CLASSES, sizeClassOf } from "./geometry.ts";

// Each size class has a cursor: | bucket | the next place in it | 1 if it may evict there |
const CURSOR_WORDS = 3;
const PLACE = 1;
const EVICTS = 2;
/** A bucket with this share of its cells free is filled before any other is taken. */
const WORTH_FILLING = 1 / 8;

/** How room is made. Both remove the cells from the directory. */
export interface Evictor {
  /** For a cell that is about to be overwritten. */
  evictCell(cell: number): void;
  evictBucket(bucket: number): void;
}

/**
 * Chooses the cell for each write, under the tier's latch. When the file is full, a clock hand goes
 * round all the buckets. In a bucket of the class in need, it evicts the cells that were not read
 * since it last passed. Any other it takes whole, unless half of its cells were.
 */
export class Placement {
  readonly #memory: Memory;
  readonly #directory: Directory;
  readonly #bucketCount: number;
  readonly #handWord: number;

  constructor(memory: Memory, layout: Layout, directory: Directory, bucketCount: number) {
    this.#memory = memory;
    this.#directory = directory;
    this.#bucketCount = bucketCount;
    this.#handWord = layout.take(1 + SIZE_CLASSES * CURSOR_WORDS);
  }

  /** A free cell in a bucket of `cells` cells. */
  place(cells: number, evictor: Evictor): number {
    const cursor = this.#handWord + 1 + sizeClassOf(cells) * CURSOR_WORDS;
    for (let moves = 0;; moves++) {
      // Bounded: readers can earn second chances for two turns of the hand at most.
      const sparesRead = moves < 2 * this.#bucketCount;
      const cell = this.#advance(cursor, cells, sparesRead, evictor);
      if (cell !== NONE) return cell;
      const roomy = this.#findRoom(cells);
      const bucket = roomy !== NONE ? roomy : this.#moveHand(cells, sparesRead, evictor);
      if (bucket === NONE) continue;
      this.#directory.assign(bucket, cells);
      this.#memory.set(cursor, bucket);
      this.#memory.set(cursor + PLACE, 0);
      this.#memory.set(cursor + EVICTS, roomy === NONE ? 1 : 0);
    }
  }

  #advance(cursor: number, cells: number, sparesRead: boolean, evictor: Evictor): number {
    const memory = this.#memory;
    const directory = this.#directory;
    const bucket = memory.get(cursor);
    if (directory.cellsIn(bucket) !== cells) return NONE;
    for (let place = memory.get(cursor + PLACE); place < cells; place++) {
      const cell = directory.cellAt(bucket, place);
      memory.set(cursor + PLACE, place + 1);
      if (directory.pieceBytes(cell) === 0) return cell;
      if (memory.get(cursor + EVICTS) === 0) continue;
      const wasRead = directory.takeRecent(cell);
      if (wasRead && sparesRead) continue;
      evictor.evictCell(cell);
      return cell;
    }
    return NONE;
  }

  /** A bucket of this class with free cells to spare, or else an empty one. */
  #findRoom(cells: number): number {
    let empty = NONE;
    for (let bucket = 0; bucket < this.#bucketCount; bucket++) {
      const used = this.#directory.usedIn(bucket);
      if (used <= cells * (1 - WORTH_FILLING) && this.#directory.cellsIn(bucket) === cells) {
        return bucket;
      }
      if (used === 0 && empty === NONE) empty = bucket;
    }
    return empty;
  }

  /** The next bucket, unless it is in good use by another class. */
  #moveHand(cells: number, sparesRead: boolean, evictor: Evictor): number {
    const directory = this.#directory;
    const bucket = this.#memory.get(this.#handWord);
    this.#memory.set(this.#handWord, (bucket + 1) % this.#bucketCount);
    const itsCells = directory.cellsIn(bucket);
    if (itsCells === cells) return bucket;
    let recent = 0;
    for (let place = 0; place < itsCells; place++) {
      if (directory.takeRecent(directory.cellAt(bucket, place))) recent++;
    }
    if (sparesRead && 2 * recent >= itsCells) return NONE;
    evictor.evictBucket(bucket);
    return bucket;
  }
}
