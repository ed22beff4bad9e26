import { checkInvariant } from "../../base/errors/errors.ts";
import type { Owner } from "../../base/owners/owner.ts";
import { type Layout, LINE_WORDS } from "../../base/memory/region.ts";

// Pool: | latch | first free block + 1 | blocks ever used | blocks held | … | an entry per block |
// An entry is its holder, which is positive, or else minus (the next free block + 1).
const LATCH = 0;
const FIRST_FREE = 1;
const TOUCHED = 2;
const TAKEN = 3;

/**
 * Hands out and takes back numbered blocks. Zeroed memory is a full pool, and a block that was
 * never needed is never touched.
 *
 * `take` and `give` are steps of their caller's change: it holds the latch at `latchWord` until it
 * has kept its journal. So a block and the record of who has it move together, even through a
 * death, and the free list has no ABA problem.
 */
export class Pool {
  readonly blockCount: number;
  readonly latchWord: number;
  readonly #owner: Owner;
  readonly #base: number;
  readonly #entries: number;

  constructor(owner: Owner, layout: Layout, blockCount: number) {
    this.blockCount = blockCount;
    this.#owner = owner;
    this.#base = layout.take(LINE_WORDS);
    this.#entries = layout.take(blockCount);
    this.latchWord = this.#base + LATCH;
  }

  /** The words that a pool takes from its layout. */
  static words(blockCount: number): number {
    return LINE_WORDS + Math.ceil(blockCount / LINE_WORDS) * LINE_WORDS;
  }

  /** Needs no latch, and so may be out of date at once. */
  freeCount(): number {
    return this.blockCount - this.#owner.memory.load(this.#base + TAKEN);
  }

  /** The blocks below this number have been held at some time. Only under the latch. */
  touchedCount(): number {
    return this.#owner.memory.get(this.#base + TOUCHED);
  }

  /** Who has a block, or 0. Only under the latch, or while the block cannot be given back. */
  holderOf(block: number): number {
    return Math.max(0, this.#owner.memory.get(this.#entries + block));
  }

  /** Gives a free block to `holder`, a positive number. Returns -1 if there is none. */
  take(holder: number): number {
    const { memory, journal } = this.#owner;
    const base = this.#base;
    const taken = memory.get(base + TAKEN);
    if (taken === this.blockCount) return -1;
    let block = memory.get(base + FIRST_FREE) - 1;
    if (block >= 0) {
      journal.change(base + FIRST_FREE, -memory.get(this.#entries + block));
    } else {
      block = memory.get(base + TOUCHED);
      journal.change(base + TOUCHED, block + 1);
    }
    journal.change(this.#entries + block, holder);
    journal.changeAtomic(base + TAKEN, taken + 1); // Take
    return block;
  }

  /** Makes `holder` the holder of a block that is held. */
  pass(block: number, holder: number): void {
    this.#owner.journal.change(this.#entries + block, holder);
  }

  /** Takes back a block that is held. */
  give(block: number): void {
    const { memory, journal } = this.#owner;
    const base = this.#base;
    journal.change(this.#entries + block, -memory.get(base + FIRST_FREE));
    journal.change(base + FIRST_FREE, block + 1);
    journal.changeAtomic(base + TAKEN, memory.get(base + TAKEN) - 1); // Give
  }

  /** Checks that each block is free or held, and counted. Nothing else may be running. */
  verify(): void {
    const memory = this.#owner.memory;
    const touched = this.touchedCount();
    checkInvariant(touched <= this.blockCount, "The pool has used more blocks than it has");
    let free = 0;
    let held = 0;
    for (let next = memory.get(this.#base + FIRST_FREE); next !== 0; free++) {
      checkInvariant(next > 0 && next <= touched && free < touched, "The pool's list is broken");
      next = -memory.get(this.#entries + next - 1);
    }
    for (let block = 0; block < touched; block++) if (this.holderOf(block) !== 0) held++;
    checkInvariant(free + held === touched, "The pool has lost a block");
    checkInvariant(held === this.blockCount - this.freeCount(), "The pool's count is wrong");
  }
}
