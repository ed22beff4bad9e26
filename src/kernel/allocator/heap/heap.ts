import type { Journal } from "../../../base/owners/journal.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { byteOf } from "../../../base/memory/references.ts";
import {
  AFTER_FREE,
  CHAINED,
  CLASSES,
  classOf,
  EXACT_CLASSES,
  FREE,
  headerWord,
  lastWord,
  MIN_LISTED_UNITS,
  nextFreeWord,
  previousFreeWord,
  SIZE_SHIFT,
  UNIT_BYTES,
  unitsOf,
} from "./cell_format.ts";
import { checkGuard, checkUnwritten, FREE_BYTE, FREE_WORD } from "./debug_markers.ts";
import { MarkedCells } from "./marked_cells.ts";

// Heap: | latch | units in use | marked blocks | … | a bit for each class with a cell | first cells |
const USED = 1;
const MARKED_BLOCKS = 2;
const BITMAP = 16;
const BITMAP_WORDS = Math.ceil(CLASSES / 32);
const FIRST_CELLS = BITMAP + BITMAP_WORDS;
export const HEAP_WORDS = 192;
/** How many cells of its own class a request tries, when no larger class has one, at first. */
const MAX_FIT_TRIES = 32;
const ALL_BITS = -1;

/**
 * A segregated-fit heap with boundary tags, specified by spec/allocator/Heap.tla: the free cells of
 * some blocks, in a list for each size class. Neighbours that are free are always joined, so memory
 * passes from one class to any other. A fresh block is one free cell, and carving from its end is
 * bump allocation. The caller holds the latch, and keeps the journal.
 */
export class Heap {
  readonly latchWord: number = 0;
  readonly marked: MarkedCells;
  readonly #memory: Memory;
  readonly #journal: Journal;
  readonly #debug: boolean;

  constructor(owner: Owner, firstWord: number, debug: boolean) {
    this.latchWord = firstWord;
    this.marked = new MarkedCells(owner, firstWord + MARKED_BLOCKS);
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#debug = debug;
  }

  /** Parked and marked cells count. Needs no latch. */
  usedUnits(): number {
    return this.#memory.load(this.latchWord + USED);
  }

  usedUnitsUnderLatch(): number {
    return this.#memory.get(this.latchWord + USED);
  }

  firstCell(sizeClass: number): number {
    return this.#memory.get(this.latchWord + FIRST_CELLS + sizeClass);
  }

  /** The lowest class from this one up that has a cell, or -1. */
  lowestNonEmptyClass(sizeClass: number): number {
    let mask = ALL_BITS << (sizeClass & 31);
    for (let i = sizeClass >> 5; i < BITMAP_WORDS; i++) {
      const bits = this.#memory.get(this.latchWord + BITMAP + i) & mask;
      if (bits !== 0) return 32 * i + 31 - Math.clz32(bits & -bits);
      mask = ALL_BITS;
    }
    return -1;
  }

  /** A free cell of at least this size, or 0. */
  find(units: number, isThorough: boolean): number {
    const sizeClass = classOf(units);
    // A cell of an inexact class may be too small. One of any higher class is large enough.
    const isExact = sizeClass < EXACT_CLASSES;
    let candidate = isExact ? 0 : this.firstCell(sizeClass);
    if (candidate !== 0 && this.sizeOf(candidate) >= units) return candidate;
    const sureClass = this.lowestNonEmptyClass(isExact ? sizeClass : sizeClass + 1);
    if (sureClass >= 0) return this.firstCell(sureClass);
    for (let tries = 0; candidate !== 0 && (isThorough || tries < MAX_FIT_TRIES); tries++) {
      if (this.sizeOf(candidate) >= units) return candidate;
      candidate = this.#memory.get(nextFreeWord(candidate));
    }
    return 0;
  }

  sizeOf(ref: number): number {
    return unitsOf(this.#memory.get(headerWord(ref)));
  }

  /** Makes memory that nobody uses into one free cell, and returns it. */
  adopt(firstUnit: number, spanUnits: number): number {
    const memory = this.#memory;
    const ref = firstUnit + 1;
    const units = spanUnits - 1;
    // The last header is of no size and never free, so that nothing joins across blocks.
    const endWord = headerWord(ref + units);
    if (this.#debug && memory.get(endWord) === 0) {
      memory.fill(UNIT_BYTES * firstUnit, UNIT_BYTES * spanUnits, FREE_BYTE);
    }
    memory.set(headerWord(ref), units << SIZE_SHIFT | FREE);
    memory.set(lastWord(ref, units), units);
    memory.set(endWord, AFTER_FREE);
    this.list(ref, units);
    return ref;
  }

  /** Cuts a cell from the end of a free one. `header` is the new cell's. */
  carve(free: number, header: number): number {
    const memory = this.#memory;
    const journal = this.#journal;
    const units = unitsOf(header);
    const size = this.sizeOf(free);
    const rest = size - units;
    const ref = free + rest;
    const nextHeaderWord = headerWord(ref + units);
    if (this.#debug) checkUnwritten(memory, free, size, ref);
    if (classOf(rest) !== classOf(size)) {
      this.#unlist(free, size);
      this.list(free, rest);
    }
    if (rest >= MIN_LISTED_UNITS && !this.#debug) {
      journal.change(headerWord(free), rest << SIZE_SHIFT | FREE);
      // These lie past the free cell's links, and need no undoing. To read them first would also
      // fault twice on each untouched page.
      memory.set(lastWord(free, rest), rest);
      memory.set(headerWord(ref), header | AFTER_FREE);
    } else {
      if (rest > 0) this.#markFree(free, rest);
      journal.change(headerWord(ref), rest > 0 ? header | AFTER_FREE : header);
    }
    journal.change(nextHeaderWord, memory.get(nextHeaderWord) & ~AFTER_FREE);
    if ((header & CHAINED) !== 0) journal.change(lastWord(ref, units), 0);
    else if (this.#debug) journal.change(lastWord(ref, units), FREE_WORD);
    this.#addUsed(units);
    return ref;
  }

  /** Frees a cell, and returns the free cell that it became part of, which is not yet listed. */
  join(ref: number): number {
    const memory = this.#memory;
    const header = memory.get(headerWord(ref));
    const units = unitsOf(header);
    const next = ref + units;
    const nextHeader = memory.get(headerWord(next));
    const before = (header & AFTER_FREE) === 0 ? 0 : memory.get(headerWord(ref) - 1);
    const after = (nextHeader & FREE) === 0 ? 0 : unitsOf(nextHeader);
    this.#unlist(ref - before, before);
    this.#unlist(next, after);
    if (this.#debug) this.#wipe(ref, units, before, after);
    this.#markFree(ref - before, before + units + after);
    if (after === 0) this.#journal.change(headerWord(next), nextHeader | AFTER_FREE);
    this.#addUsed(-units);
    return ref - before;
  }

  /** Puts a free cell in its class. */
  list(ref: number, units: number): void {
    if (units < MIN_LISTED_UNITS) return;
    const journal = this.#journal;
    const sizeClass = classOf(units);
    const first = this.firstCell(sizeClass);
    journal.change(nextFreeWord(ref), first);
    journal.change(previousFreeWord(ref), 0);
    if (first !== 0) journal.change(previousFreeWord(first), ref);
    else this.#flipBit(sizeClass);
    journal.change(this.latchWord + FIRST_CELLS + sizeClass, ref);
  }

  #unlist(ref: number, units: number): void {
    if (units < MIN_LISTED_UNITS) return;
    const journal = this.#journal;
    const next = this.#memory.get(nextFreeWord(ref));
    const previous = this.#memory.get(previousFreeWord(ref));
    if (next !== 0) journal.change(previousFreeWord(next), previous);
    if (previous !== 0) {
      journal.change(nextFreeWord(previous), next);
      return;
    }
    const sizeClass = classOf(units);
    journal.change(this.latchWord + FIRST_CELLS + sizeClass, next);
    if (next === 0) this.#flipBit(sizeClass);
  }

  #flipBit(sizeClass: number): void {
    const word = this.latchWord + BITMAP + (sizeClass >> 5);
    this.#journal.change(word, this.#memory.get(word) ^ (1 << (sizeClass & 31)));
  }

  #markFree(ref: number, units: number): void {
    this.#journal.change(headerWord(ref), units << SIZE_SHIFT | FREE);
    this.#journal.change(lastWord(ref, units), units);
  }

  #addUsed(units: number): void {
    const word = this.latchWord + USED;
    this.#journal.changeAtomic(word, this.#memory.get(word) + units); // Carve, Join
  }

  /** Marks a cell as free, with the bookkeeping of its neighbours that joining makes needless. */
  #wipe(ref: number, units: number, before: number, after: number): void {
    checkGuard(this.#memory, ref);
    // The first and last words are links, which an undone change needs back. The rest is dead.
    this.#memory.fill(byteOf(ref) + 4, UNIT_BYTES * units - 12, FREE_BYTE);
    const next = ref + units;
    const words = [nextFreeWord(ref), lastWord(ref, units)];
    if (before > 0) words.push(headerWord(ref) - 1, headerWord(ref));
    if (after > 0) words.push(headerWord(next), nextFreeWord(next));
    if (after >= MIN_LISTED_UNITS) words.push(previousFreeWord(next));
    for (const word of words) this.#journal.change(word, FREE_WORD);
  }
}
