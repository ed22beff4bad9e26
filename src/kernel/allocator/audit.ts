import { checkInvariant } from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Owner } from "../../base/owners/owner.ts";
import { FRESH, LIMBO, MAX_FRESH } from "../../base/owners/slots.ts";
import { wordOf } from "../../base/memory/references.ts";
import {
  AFTER_FREE,
  CLASSES,
  classOf,
  FREE,
  HEADER_BYTES,
  headerWord,
  lastWord,
  MARKED,
  MIN_LISTED_UNITS,
  nextFreeWord,
  nextPiece,
  previousFreeWord,
  REF_MASK,
  slackOf,
  UNIT_BYTES,
  unitsOf,
} from "./heap/cell_format.ts";
import type { Cells } from "./cells.ts";
import { OPEN, SEALED } from "./reclamation/limbo.ts";
import { QUICK_CLASSES } from "./heap/quick_lists.ts";
import { checkGuard, checkUnwritten } from "./heap/debug_markers.ts";

export function checkUnlatched({ memory, slots }: Owner, word: number): void {
  const holder = memory.load(word);
  if (holder === 0) return;
  checkInvariant(holder > 0 && holder <= slots.used(), "A latch is broken", word / 2);
  checkInvariant(false, `"${slots.name(holder)}" holds a lock: it is running, or needs recovery`);
}

/**
 * Checks an allocator while nothing else is running, and that its user accounts for every cell:
 * make one, `reach` each cell of the structure, then `finish`. All throw `CorruptionError`.
 */
export class Audit {
  readonly #cells: Cells;
  readonly #memory: Memory;
  /** A bit for each cell that has been walked over, and not yet reached by a reference. */
  readonly #unreached: Uint8Array;
  #unreachedCount = 0;
  /** The first unit of each block with a marked cell that has not yet been found in a list. */
  readonly #markedBlocks = new Set<number>();

  constructor(cells: Cells) {
    const { heaps, owner } = cells;
    const { blockUnits, reserveUnits, debug } = heaps.geometry;
    this.#cells = cells;
    this.#memory = owner.memory;
    this.checkUnlatched(heaps.pool.latchWord);
    for (const heap of heaps.all) this.checkUnlatched(heap.latchWord);
    heaps.pool.verify();
    const touched = heaps.pool.touchedCount();
    const usedUnits = heaps.all.map(() => 0);
    this.#unreached = new Uint8Array(Math.ceil((heaps.firstBlockUnit + touched * blockUnits) / 8));
    if (reserveUnits > 0) usedUnits[0] = this.#walk(heaps.reserveUnit, reserveUnits);
    for (let block = 0; block < touched; block++) {
      const holder = heaps.pool.holderOf(block);
      const unit = heaps.firstUnitOf(block);
      checkInvariant(holder < usedUnits.length, "A block belongs to no heap", unit);
      if (holder !== 0) usedUnits[holder] += this.#walk(unit, blockUnits);
      else if (debug) checkUnwritten(this.#memory, unit + 1, blockUnits - 1);
    }
    heaps.all.forEach((heap, number) => {
      checkInvariant(heap.usedUnits() === usedUnits[number], "A heap's count of bytes is wrong");
      this.#reachFree(number);
      this.#reachParked(number);
      this.#reachMarked(number);
    });
    checkInvariant(this.#markedBlocks.size === 0, "A marked cell would never be swept");
    for (let slot = owner.slots.used(); slot > 0; slot--) this.#reachSlot(owner.slots.base(slot));
  }

  /** Accounts for a cell in use, with its pieces. Returns the size of its own payload. */
  reach(ref: number): number {
    let piece = ref;
    while (piece !== 0) {
      this.#markReached(piece);
      const header = this.#memory.get(headerWord(piece));
      checkInvariant((header & FREE) === 0, "A free cell is in use", piece);
      piece = nextPiece(this.#memory, piece, header);
    }
    checkInvariant(ref !== 0, "A reference is missing");
    const header = this.#memory.get(headerWord(ref));
    return UNIT_BYTES * unitsOf(header) - HEADER_BYTES - slackOf(header);
  }

  /** Checks that a latch is neither held nor retired. */
  checkUnlatched(word: number): void {
    checkUnlatched(this.#cells.owner, word);
  }

  finish(): void {
    if (this.#unreachedCount === 0) return;
    const index = this.#unreached.findIndex((bits) => bits !== 0);
    const ref = 8 * index + 31 - Math.clz32(this.#unreached[index]);
    checkInvariant(false, `${this.#unreachedCount} cells have leaked, such as the one`, ref);
  }

  /** Returns the units in use. */
  #walk(firstUnit: number, spanUnits: number): number {
    const memory = this.#memory;
    const end = firstUnit + spanUnits;
    const debug = this.#cells.heaps.geometry.debug;
    let usedUnits = 0;
    let afterFree = 0;
    let ref = firstUnit + 1;
    while (ref < end) {
      const header = memory.get(headerWord(ref));
      const isFree = (header & FREE) !== 0;
      const units = unitsOf(header);
      checkInvariant(
        units > 0 && ref + units <= end && (header & AFTER_FREE) === afterFree,
        "A cell's header is broken, perhaps by a write past the end of the one before",
        ref,
      );
      if (isFree) {
        const isWhole = afterFree === 0 && memory.get(lastWord(ref, units)) === units;
        checkInvariant(isWhole, "A free cell is broken, perhaps by a write after free", ref);
        if (debug) checkUnwritten(memory, ref, units);
      } else {
        usedUnits += units;
        if (debug) checkGuard(memory, ref);
      }
      afterFree = isFree ? AFTER_FREE : 0;
      if ((header & MARKED) !== 0) this.#markedBlocks.add(firstUnit);
      else if (!isFree || units >= MIN_LISTED_UNITS) this.#expectReference(ref);
      ref += units;
    }
    checkInvariant(memory.get(headerWord(end)) === afterFree, "A block's end is broken", end);
    return usedUnits;
  }

  #expectReference(ref: number): void {
    this.#unreached[ref >> 3] |= 1 << (ref & 7);
    this.#unreachedCount++;
  }

  #markReached(
    ref: number,
    problem = "A reference is to no cell, or to one that has another",
  ): void {
    const bit = 1 << (ref & 7);
    checkInvariant((this.#unreached[ref >> 3] & bit) !== 0, problem, ref);
    this.#unreached[ref >> 3] &= ~bit;
    this.#unreachedCount--;
  }

  #reachFree(number: number): void {
    const memory = this.#memory;
    const heaps = this.#cells.heaps;
    const heap = heaps.all[number];
    const problem = "A free list is broken, perhaps by a write after free";
    for (let sizeClass = 0; sizeClass < CLASSES; sizeClass++) {
      let ref = heap.firstCell(sizeClass);
      const hasBit = heap.lowestNonEmptyClass(sizeClass) === sizeClass;
      checkInvariant(hasBit === (ref !== 0), problem);
      let previous = 0;
      while (ref !== 0) {
        this.#markReached(ref, problem);
        const isInPlace = (memory.get(headerWord(ref)) & FREE) !== 0 &&
          classOf(heap.sizeOf(ref)) === sizeClass && heaps.homeOf(ref) === number;
        checkInvariant(isInPlace && memory.get(previousFreeWord(ref)) === previous, problem, ref);
        previous = ref;
        ref = memory.get(nextFreeWord(ref));
      }
    }
  }

  #reachParked(number: number): void {
    const memory = this.#memory;
    const heaps = this.#cells.heaps;
    const heap = heaps.all[number];
    const quick = heaps.quickLists[number];
    const problem = "A quick list is broken, perhaps by a write after free";
    if (quick === undefined) return;
    for (let sizeClass = 1; sizeClass < QUICK_CLASSES; sizeClass++) {
      let ref = quick.first(sizeClass);
      while (ref !== 0) {
        this.#markReached(ref, problem);
        const isInPlace = (memory.get(headerWord(ref)) & FREE) === 0 &&
          classOf(heap.sizeOf(ref)) === sizeClass && heaps.homeOf(ref) === number;
        checkInvariant(isInPlace && quick.mayHaveCells(), problem, ref);
        ref = memory.get(nextFreeWord(ref));
      }
    }
  }

  #reachMarked(number: number): void {
    const heaps = this.#cells.heaps;
    const { marked } = heaps.all[number];
    for (let unit = marked.firstBlock(); unit !== 0; unit = marked.blockAfter(unit)) {
      const isInPlace = this.#markedBlocks.delete(unit) && heaps.homeOf(unit) === number;
      checkInvariant(isInPlace, "The list of blocks to sweep is broken", unit);
    }
  }

  #reachSlot(base: number): void {
    const memory = this.#memory;
    this.checkUnlatched(base + LIMBO);
    for (let word = base + FRESH; word < base + FRESH + MAX_FRESH; word++) {
      if (memory.get(word) !== 0) this.reach(memory.get(word));
    }
    for (const list of [OPEN, SEALED]) {
      let ref = memory.get(base + LIMBO + list) & REF_MASK;
      while (ref !== 0) {
        this.reach(ref);
        const link = memory.get(wordOf(ref));
        checkInvariant(link < 0, "A retired cell is not marked as such", ref);
        ref = link & REF_MASK;
      }
    }
  }
}
