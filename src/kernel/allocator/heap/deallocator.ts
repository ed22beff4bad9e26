import type { Owner } from "../../../base/owners/owner.ts";
import * as references from "../../../base/memory/references.ts";
import * as cellFormat from "./cell_format.ts";
import { QUICK_CLASSES } from "./quick_lists.ts";
import { type Heaps, RESERVE } from "./striped_heaps.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { wordOf } = references;
const { headerWord, nextPiece, unitsOf } = cellFormat;
const { RETIRED } = cellFormat;

/** A join costs about as much as a sweep over this many units of small cells. */
const SWEPT_UNITS_PER_JOIN = 512;

/**
 * One owner's way to give cells back to their heaps. A cell is joined to its free neighbours at once,
 * unless it is parked for the next request of its size, or marked for the sweep that ends a mass
 * removal. Any owner may join what another has parked or marked, so an idle one strands nothing.
 */
export class Deallocator {
  /** How many cells this owner has freed, and how often it has joined some later. It wraps. */
  freedCount = 0;
  /** From the start of a mass removal until `sweep`. */
  isInBulk = false;
  readonly #owner: Owner;
  readonly #heaps: Heaps;
  /** No cell has a word below this. */
  readonly #firstCellWord: number = 0;
  /** How many cells the present mass removal has freed. */
  #bulkCount = 0;

  constructor(owner: Owner, heaps: Heaps) {
    this.#owner = owner;
    this.#heaps = heaps;
    this.#firstCellWord = wordOf(heaps.reserveUnit);
  }

  /**
   * Frees a retired cell, and takes it off its list at `linkWord`, where its next piece takes its
   * place. The caller holds the latches of the list and of the cell's heap.
   */
  free(number: number, ref: number, linkWord: number): void {
    const { memory, journal } = this.#owner;
    const heaps = this.#heaps;
    const header = memory.get(headerWord(ref));
    const piece = nextPiece(memory, ref, header);
    const link = memory.get(wordOf(ref));
    if (piece !== 0) journal.change(wordOf(piece), link);
    const next = piece === 0 ? link : RETIRED | piece;
    // In a cell, the word may be a header lock, which is loaded by whoever has that cell pinned.
    if (linkWord < this.#firstCellWord) journal.change(linkWord, next);
    else journal.changeAtomic(linkWord, next);
    this.freedCount = this.freedCount + 1 | 0;
    if (this.isInBulk && this.#isWorthSweeping(number)) {
      heaps.all[number].marked.mark(ref, heaps.firstUnitOf(heaps.blockOf(ref))); // Mark
    } else if (!heaps.quickLists[number]?.park(ref, unitsOf(header))) { // Park
      return this.#join(number, ref);
    }
    journal.keep(); // Keep: the commit point
  }

  /** Joins every parked cell, but for those of a heap that is busy. */
  flush(): void {
    const { latches } = this.#owner;
    const heaps = this.#heaps;
    heaps.carvedUnits = 0;
    for (let number = 0; number < heaps.all.length; number++) {
      const quick = heaps.quickLists[number];
      if (!quick?.mayHaveCells()) continue;
      if (!latches.acquireSoon(heaps.all[number].latchWord)) continue; // LatchToFlush
      for (let sizeClass = 1; sizeClass < QUICK_CLASSES; sizeClass++) {
        while (quick.first(sizeClass) !== 0) this.joinFirstParked(number, sizeClass);
      }
      quick.markEmpty();
      latches.release();
    }
  }

  /** The caller holds the heap's latch. */
  joinFirstParked(number: number, sizeClass: number): void {
    const ref = this.#heaps.quickLists[number]!.pop(sizeClass);
    this.freedCount = this.freedCount + 1 | 0;
    this.#join(number, ref);
  }

  /** Joins every marked cell, but for those of a heap that is busy. It ends a mass removal. */
  sweep(): void {
    const { latches } = this.#owner;
    const heaps = this.#heaps;
    for (let number = 0; number < heaps.all.length; number++) {
      const { marked, latchWord } = heaps.all[number];
      // One block to a hold of the latch. Bounded, since another owner may be marking more.
      for (let swept = 0; swept < heaps.geometry.blockCount; swept++) {
        if (marked.firstBlock() === 0 || !latches.acquireSoon(latchWord)) break; // LatchToSweep
        this.sweepFirstBlock(number);
        latches.release();
      }
    }
    this.#bulkCount = 0;
    this.isInBulk = false;
  }

  /** The caller holds the heap's latch. */
  sweepFirstBlock(number: number): void {
    const { marked } = this.#heaps.all[number];
    let run = marked.firstRun();
    while (run !== 0) {
      const nextRun = marked.takeRun(run);
      this.freedCount = this.freedCount + 1 | 0;
      this.#join(number, run);
      run = nextRun;
    }
  }

  /** A removal joins its cells one by one, until that has cost as much as a sweep of the heap. */
  #isWorthSweeping(number: number): boolean {
    const heaps = this.#heaps;
    // Debug mode checks each cell's guard as it joins it.
    if (number === RESERVE || heaps.geometry.debug) return false;
    this.#bulkCount++;
    return this.#bulkCount * SWEPT_UNITS_PER_JOIN >= heaps.all[number].usedUnitsUnderLatch();
  }

  /** Ends the change that has taken a cell off a list, by making it part of a free one. */
  #join(number: number, ref: number): void {
    const { journal, latches } = this.#owner;
    const heaps = this.#heaps;
    const heap = heaps.all[number];
    const free = heap.join(ref); // Join
    const units = heap.sizeOf(free);
    const givesBack = number !== RESERVE && units === heaps.geometry.blockUnits - 1 &&
      latches.acquireSoon(heaps.pool.latchWord);
    if (givesBack) heaps.pool.give(heaps.blockOf(free)); // Give
    else heap.list(free, units); // ListCell
    journal.keep(); // Keep: the commit point
    if (givesBack) latches.release(); // UnlatchPool
  }
}
