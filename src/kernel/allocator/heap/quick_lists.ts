import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import * as references from "../../../base/memory/references.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import * as cellFormat from "./cell_format.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { wordOf } = references;
const { classOf, headerWord, nextFreeWord, unitsOf } = cellFormat;
const { AFTER_FREE, CHAINED } = cellFormat;

// Quick lists: | 1 if any may have a cell | the first cell of each class from 1 on |
// Parked cell: | header, as if in use | next | how many cells the list has, from this one on | … |

/** The size classes that have a quick list: cells of under 2 KiB. */
export const QUICK_CLASSES = 80;
export const QUICK_WORDS: number = QUICK_CLASSES;
/** Two of the batches in which an owner collects. */
const MAX_CELLS = 128;

function depthWord(ref: number): number {
  return wordOf(ref) + 1;
}

/**
 * The freed cells that one heap has parked, whole, for the next requests of their size, as dlmalloc's
 * fast bins do. That spares a join and a carve for each value that replaces another. A parked cell
 * counts as in use until a flush joins it. The caller holds the heap's latch, and keeps the
 * journal.
 */
export class QuickLists {
  readonly #memory: Memory = NO_MEMORY;
  readonly #journal: Journal;
  readonly #flagWord: number = 0;
  readonly #maxListUnits: number = 0;

  constructor(owner: Owner, firstWord: number, maxListUnits: number) {
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#flagWord = firstWord;
    this.#maxListUnits = maxListUnits;
  }

  /** False only if every list is empty. Needs no latch. */
  mayHaveCells(): boolean {
    return this.#memory.load(this.#flagWord) !== 0;
  }

  /** Only when every list is empty. */
  markEmpty(): void {
    this.#memory.store(this.#flagWord, 0);
  }

  /** A class's first cell, or 0. */
  first(sizeClass: number): number {
    return this.#memory.get(this.#listWord(sizeClass));
  }

  /** Takes the first cell off a list that has one. */
  pop(sizeClass: number): number {
    const ref = this.first(sizeClass);
    this.#journal.change(this.#listWord(sizeClass), this.#memory.get(nextFreeWord(ref)));
    return ref;
  }

  /** False, with nothing changed, if the cell is too large or its list is full. */
  park(ref: number, units: number): boolean {
    const memory = this.#memory;
    const sizeClass = classOf(units);
    if (sizeClass >= QUICK_CLASSES) return false;
    const listWord = this.#listWord(sizeClass);
    const first = memory.get(listWord);
    const depth = first === 0 ? 1 : memory.get(depthWord(first)) + 1;
    if (depth > MAX_CELLS || depth * units > this.#maxListUnits) return false;
    // Neither needs undoing: the flag may be set for nothing, and nobody reads the cell any more.
    if (memory.get(this.#flagWord) === 0) memory.store(this.#flagWord, 1);
    memory.set(depthWord(ref), depth);
    this.#journal.change(nextFreeWord(ref), first);
    this.#journal.change(listWord, ref);
    return true;
  }

  /** Gives `header` to the first cell of its class, and returns that. 0 if it is of another size. */
  take(header: number): number {
    const memory = this.#memory;
    const units = unitsOf(header);
    const sizeClass = classOf(units);
    // A chained cell needs its last word cleared, which carving does.
    if (sizeClass >= QUICK_CLASSES || (header & CHAINED) !== 0) return 0;
    const listWord = this.#listWord(sizeClass);
    const ref = memory.get(listWord);
    if (ref === 0) return 0;
    const oldHeader = memory.get(headerWord(ref));
    if (unitsOf(oldHeader) !== units) return 0;
    const newHeader = header | oldHeader & AFTER_FREE;
    if (newHeader !== oldHeader) this.#journal.change(headerWord(ref), newHeader);
    this.#journal.change(listWord, memory.get(nextFreeWord(ref)));
    return ref;
  }

  /** No cell is of class 0. */
  #listWord(sizeClass: number): number {
    return this.#flagWord + sizeClass;
  }
}
