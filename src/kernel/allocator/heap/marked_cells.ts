import type { Memory } from "../../../base/memory/memory.ts";
import { wordOf } from "../../../base/memory/references.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { AFTER_FREE, headerWord, MARKED, SIZE_SHIFT, unitsOf } from "./cell_format.ts";

// The blocks that have marked cells are in a list, which names each by its first unit.
// Block: | the complement of the next in that list, or 0 if it is not in it | first header | … |

/**
 * The freed cells that one heap has only marked. Joining cells in the order of their keys misses the
 * processor's cache several times for each. A sweep meets them in the order of their addresses, and
 * joins a whole run at once. A marked cell counts as in use until then. The caller holds the heap's
 * latch, and keeps the journal.
 */
export class MarkedCells {
  readonly #memory: Memory;
  readonly #journal: Journal;
  readonly #listWord: number = 0;

  constructor(owner: Owner, listWord: number) {
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#listWord = listWord;
  }

  /** The first unit of a block that has a marked cell, or 0. Needs no latch. */
  firstBlock(): number {
    return this.#memory.load(this.#listWord);
  }

  blockAfter(firstUnit: number): number {
    return ~this.#memory.get(wordOf(firstUnit));
  }

  /** `firstUnit` is that of the cell's block. */
  mark(ref: number, firstUnit: number): void {
    const memory = this.#memory;
    const journal = this.#journal;
    journal.change(headerWord(ref), memory.get(headerWord(ref)) | MARKED);
    if (memory.get(wordOf(firstUnit)) !== 0) return;
    journal.change(wordOf(firstUnit), ~memory.get(this.#listWord));
    journal.changeAtomic(this.#listWord, firstUnit);
  }

  /** The first marked cell of the first block, or 0. */
  firstRun(): number {
    const firstUnit = this.#memory.get(this.#listWord);
    return firstUnit === 0 ? 0 : this.#find(firstUnit + 1);
  }

  /**
   * Makes the run of marked cells from `first` on, in the first block, one cell in use. Returns the
   * start of the next run. If there is none, it returns 0, and the block leaves the list.
   */
  takeRun(first: number): number {
    const memory = this.#memory;
    const journal = this.#journal;
    let end = first;
    while (true) {
      const header = memory.get(headerWord(end));
      if ((header & MARKED) === 0) break;
      end += unitsOf(header);
    }
    const afterFree = memory.get(headerWord(first)) & AFTER_FREE;
    journal.change(headerWord(first), end - first << SIZE_SHIFT | afterFree);
    const next = this.#find(end);
    if (next !== 0) return next;
    const firstUnit = memory.get(this.#listWord);
    journal.changeAtomic(this.#listWord, this.blockAfter(firstUnit));
    journal.change(wordOf(firstUnit), 0);
    return 0;
  }

  /** The first marked cell in a block from this cell on, or 0. */
  #find(from: number): number {
    let ref = from;
    while (true) {
      const header = this.#memory.get(headerWord(ref));
      if ((header & MARKED) !== 0) return ref;
      // A block ends with a header of no size.
      if (unitsOf(header) === 0) return 0;
      ref += unitsOf(header);
    }
  }
}
