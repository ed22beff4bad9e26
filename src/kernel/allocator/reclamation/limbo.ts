import type { Owner } from "../../../base/owners/owner.ts";
import { LIMBO } from "../../../base/owners/slots.ts";
import * as references from "../../../base/memory/references.ts";
import * as cellFormat from "../heap/cell_format.ts";
import type { Deallocator } from "../heap/deallocator.ts";
import type { Epochs } from "./epochs.ts";
import type { Heaps } from "../heap/striped_heaps.ts";
import type { Pins } from "./pins.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { wordOf } = references;
const { REF_MASK, RETIRED } = cellFormat;

// Limbo, in each slot: | latch | the open list | the sealed list | the epoch when it was sealed |
// The lists run through the first words of their cells.
export const OPEN = 1;
export const SEALED = 2;
const SEALED_AT = 3;
const NO_HEAP = -1;

/**
 * Where retired cells wait until nobody can see them. Each slot has one, so that its latch is
 * seldom contended, but any owner may fill or empty any of them: an idle one strands nothing.
 */
export class Limbo {
  /** The slots whose pins have kept a cell from being freed, since this was last cleared. */
  readonly keptBy: Set<number> = new Set();
  readonly #owner: Owner;
  readonly #heaps: Heaps;
  readonly #deallocator: Deallocator;
  readonly #epochs: Epochs;
  readonly #pins: Pins;
  readonly #holders = new Map<number, number>();
  readonly #ownLimbo: number = 0;
  /** The limbo that is latched for a commit, and its first cell once that commit is done. */
  #latched = 0;
  #first = 0;

  constructor(owner: Owner, heaps: Heaps, deallocator: Deallocator, epochs: Epochs, pins: Pins) {
    this.#owner = owner;
    this.#heaps = heaps;
    this.#deallocator = deallocator;
    this.#epochs = epochs;
    this.#pins = pins;
    this.#ownLimbo = owner.base + LIMBO;
  }

  /** Latches a limbo for `stage`. An owner latches one at a time, so one is always free. */
  latch(): void {
    const { latches, memory } = this.#owner;
    this.#latched = latches.tryAcquire(this.#ownLimbo) ? this.#ownLimbo : this.#latchAnother();
    this.#first = memory.get(this.#latched + OPEN);
  }

  /** Adds a cell's retirement to the commit. The stores that unlink it must be staged before. */
  stage(ref: number): void {
    const journal = this.#owner.journal;
    journal.stageAtomic(wordOf(ref), RETIRED | this.#first); // Retire
    journal.stage(this.#latched + OPEN, ref);
    this.#first = ref;
  }

  /**
   * Frees a slot's sealed list if it is ripe, which is when its epoch has passed, and then seals the
   * open one. True if any cell is left in the limbo.
   */
  collect(slot: number): boolean {
    const { slots, latches, memory, journal } = this.#owner;
    const limbo = slots.base(slot) + LIMBO;
    if (!latches.acquireSoon(limbo)) return true; // Latch
    let endWord = limbo + SEALED;
    if ((memory.get(endWord) & REF_MASK) !== 0) {
      const isRipe = this.#epochs.hasPassed(memory.get(limbo + SEALED_AT)); // HasPassed
      // A list that is not ripe takes no more cells: that would put off its ripening for ever.
      endWord = isRipe ? this.#drain(endWord) : 0;
    }
    const open = memory.get(limbo + OPEN);
    if (endWord !== 0 && open !== 0) {
      journal.change(limbo + SEALED_AT, this.#epochs.current());
      journal.change(limbo + OPEN, 0);
      journal.changeAtomic(endWord, RETIRED | open);
      journal.keep(); // Seal
    }
    const isLeft = (memory.get(limbo + SEALED) & REF_MASK) !== 0;
    latches.release(); // Unlatch
    return isLeft;
  }

  #latchAnother(): number {
    const { slots, latches } = this.#owner;
    let slot = this.#owner.slot;
    while (true) {
      slot = slot % slots.used() + 1;
      if (latches.tryAcquire(slots.base(slot) + LIMBO)) return slots.base(slot) + LIMBO;
    }
  }

  /** Frees the cells of a ripe list that nobody holds. Returns the word that then ends the list. */
  #drain(firstWord: number): number {
    const { memory, latches } = this.#owner;
    const heaps = this.#heaps;
    const holders = this.#holders;
    this.#pins.survey(holders);
    // A pass for each heap, so that its latch is taken once. A bit marks each that was passed over.
    let busyHeaps = 0;
    while (true) {
      let latchedHeap = NO_HEAP;
      let linkWord = firstWord;
      while (true) {
        const ref = memory.get(linkWord) & REF_MASK;
        if (ref === 0) break;
        const holder = holders.size === 0 ? undefined : holders.get(ref);
        const home = heaps.homeOf(ref);
        if (holder !== undefined) {
          this.keptBy.add(holder);
        } else if (latchedHeap === NO_HEAP && (busyHeaps & (1 << home)) === 0) {
          if (latches.acquireSoon(heaps.all[home].latchWord)) latchedHeap = home;
          else busyHeaps |= 1 << home;
        }
        if (holder === undefined && home === latchedHeap) {
          this.#deallocator.free(home, ref, linkWord); // Drain
        } else {
          linkWord = wordOf(ref);
        }
      }
      if (latchedHeap === NO_HEAP) return linkWord;
      latches.release();
    }
  }
}
