import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { bucketPosition, cellBytesOf, type Geometry } from "./geometry.ts";

// Bucket: | its number of cells, or 0 | how many are in use |
const BUCKET_WORDS = 2;
const USED = 1;
// Cell: | hash: 2 | the next cell in its chain, plus 1 | state |
const CELL_WORDS = 4;
const HIGH = 1;
const NEXT = 2;
const STATE = 3;
// State: | ever read | read since the hand passed | the bytes of its piece, or 0 if free: 25 |
const PIECE_BYTES_MASK = 2 ** 25 - 1;
const RECENT = 2 ** 25;
const EVER_READ = 2 ** 26;

/** A search that is led astray by a writer gives up after this many cells. */
const MAX_CHAIN = 1024;
const SEARCHES = 3;

/** No cell. */
export const NONE = -1;

/**
 * Which hash is in which cell of the file, in shared memory. A writer holds the tier's latch. A
 * reader holds nothing, so what it finds is only a hint, to check against the cell itself.
 *
 * The spec is spec/tiers/FileIndex.tla. A comment such as `// Add` names its action.
 */
export class Directory {
  readonly #memory: Memory;
  readonly #geometry: Geometry;
  /** A cell's number: | its bucket | its place there, in this many bits | */
  readonly #placeBits: number;
  readonly #headMask: number;
  readonly #changesWord: number;
  readonly #bucketsWord: number;
  readonly #headsWord: number;
  readonly #cellsWord: number;

  constructor(memory: Memory, layout: Layout, geometry: Geometry) {
    this.#memory = memory;
    this.#geometry = geometry;
    this.#placeBits = 31 - Math.clz32(geometry.bucketBytes / geometry.minCellBytes);
    const cellCount = geometry.bucketCount << this.#placeBits;
    this.#headMask = 2 ** Math.ceil(Math.log2(cellCount / 4)) - 1;
    this.#changesWord = layout.take(1);
    this.#bucketsWord = layout.take(geometry.bucketCount * BUCKET_WORDS);
    this.#headsWord = layout.take(this.#headMask + 1);
    this.#cellsWord = layout.take(cellCount * CELL_WORDS);
  }

  /** Counts additions and removals, and wraps. While it stands still, what was found holds. */
  changes(): number {
    return this.#memory.load(this.#changesWord);
  }

  cellsIn(bucket: number): number {
    return this.#memory.load(this.#bucketsWord + bucket * BUCKET_WORDS);
  }

  usedIn(bucket: number): number {
    return this.#memory.load(this.#bucketsWord + bucket * BUCKET_WORDS + USED);
  }

  /** Cuts an empty bucket into `cells` cells. */
  assign(bucket: number, cells: number): void {
    this.#memory.store(this.#bucketsWord + bucket * BUCKET_WORDS, cells);
  }

  cellAt(bucket: number, place: number): number {
    return bucket << this.#placeBits | place;
  }

  bucketOf(cell: number): number {
    return cell >> this.#placeBits;
  }

  /** Where a cell starts in the file. */
  position(cell: number): number {
    const bucket = this.bucketOf(cell);
    const cellBytes = cellBytesOf(this.#geometry, this.cellsIn(bucket) || 1);
    return bucketPosition(this.#geometry, bucket) + (cell - this.cellAt(bucket, 0)) * cellBytes;
  }

  /** Zero for a free cell. */
  pieceBytes(cell: number): number {
    return this.#memory.load(this.#word(cell) + STATE) & PIECE_BYTES_MASK;
  }

  wasRead(cell: number): boolean {
    return (this.#memory.load(this.#word(cell) + STATE) & EVER_READ) !== 0;
  }

  markRead(cell: number): void {
    const word = this.#word(cell) + STATE;
    const state = this.#memory.load(word);
    if (state === 0 || (state & RECENT) !== 0) return;
    this.#memory.swap(word, state, state | RECENT | EVER_READ);
  }

  /** Whether a cell was read since the last time that this was asked. */
  takeRecent(cell: number): boolean {
    const word = this.#word(cell) + STATE;
    const state = this.#memory.load(word);
    return (state & RECENT) !== 0 && this.#memory.swap(word, state, state & ~RECENT);
  }

  find(low: number, high: number): number {
    const memory = this.#memory;
    for (let search = 0; search < SEARCHES; search++) {
      const changes = this.changes();
      let cell = memory.load(this.#headsWord + (high & this.#headMask)) - 1;
      for (let step = 0; cell !== NONE && step < MAX_CHAIN; step++) {
        const word = this.#word(cell);
        if (memory.load(word) === low && memory.load(word + HIGH) === high) return cell;
        cell = memory.load(word + NEXT) - 1;
      }
      if (this.changes() === changes) break;
    }
    return NONE;
  }

  add(cell: number, low: number, high: number, pieceBytes: number): void {
    const memory = this.#memory;
    const word = this.#word(cell);
    const head = this.#headsWord + (high & this.#headMask);
    memory.store(word, low);
    memory.store(word + HIGH, high);
    memory.store(word + NEXT, memory.load(head));
    memory.store(word + STATE, pieceBytes);
    memory.store(head, cell + 1); // Add
    memory.add(this.#changesWord, 1); // A reader that missed this piece must not drop the others.
    memory.add(this.#bucketsWord + this.bucketOf(cell) * BUCKET_WORDS + USED, 1);
  }

  remove(cell: number): void {
    const memory = this.#memory;
    const word = this.#word(cell);
    let link = this.#headsWord + (memory.load(word + HIGH) & this.#headMask);
    // Bounded: under the latch, a cell in use is on its chain.
    while (memory.load(link) !== cell + 1) link = this.#word(memory.load(link) - 1) + NEXT;
    memory.store(link, memory.load(word + NEXT)); // Remove
    memory.store(word + STATE, 0);
    memory.add(this.#changesWord, 1);
    memory.add(this.#bucketsWord + this.bucketOf(cell) * BUCKET_WORDS + USED, -1);
  }

  /** Forgets every cell, whatever state a dead writer left them in. Untouched pages stay so. */
  reset(): void {
    const memory = this.#memory;
    let isUsed = false;
    for (let bucket = 0; bucket < this.#geometry.bucketCount; bucket++) {
      for (let place = this.cellsIn(bucket) - 1; place >= 0; place--) {
        memory.store(this.#word(this.cellAt(bucket, place)) + STATE, 0);
      }
      isUsed ||= this.cellsIn(bucket) !== 0;
    }
    if (!isUsed) return;
    for (let head = this.#headsWord; head <= this.#headsWord + this.#headMask; head++) {
      if (memory.load(head) !== 0) memory.store(head, 0);
    }
    // Backwards, so that a bucket still has its cells for as long as it counts any in use.
    for (let word = this.#headsWord - 1; word >= this.#bucketsWord; word--) memory.store(word, 0);
    memory.add(this.#changesWord, 1);
  }

  #word(cell: number): number {
    return this.#cellsWord + cell * CELL_WORDS;
  }
}
