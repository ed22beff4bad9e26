// A free list of numbered blocks, under a latch. Each change goes through its caller's undo journal,
// so a block and the record of who has it move together, even through a death.
//
// What must always hold, once a dead worker's journal has been undone:
// - Every block is free, held by one holder, or not yet used, and the counts are right.
// - The free list ends, and has no held block in it. The latch rules out an ABA race.
//
// The spec is spec/pool/Pool.tla, which also covers ownership.ts. A comment such as `// Change` names
// its action.
import { checkInvariant } from "../../base/errors/errors.ts";
import type { Owner } from "../../base/owners/owner.ts";
import { type Layout, LINE_WORDS } from "../../base/memory/region.ts";

// Pool: | latch | link to the first free block | blocks ever used | blocks held | … | entries … |
// A block's entry is its holder, which is positive, or else minus the link to the next free block.
// A link is a block's number plus 1, so that zeroed memory is an empty list.
const LATCH = 0;
const FIRST_FREE = 1;
const TOUCHED = 2;
const TAKEN = 3;
const END_OF_LIST = 0;

export const NO_BLOCK = -1;
export const NO_HOLDER = 0;

function linkTo(block: number): number {
  return block + 1;
}

function blockAt(link: number): number {
  return link - 1;
}

/**
 * Hands out and takes back blocks. Zeroed memory is a full pool, and a block that was never needed
 * is never touched.
 *
 * `take`, `pass` and `give` are steps of their caller's change. It holds the latch at `latchWord`
 * until it has called `journal.keep()`, which is the commit point.
 */
export class Pool {
  readonly blockCount: number = 0;
  readonly latchWord: number = 0;
  readonly #owner: Owner;
  readonly #base: number = 0;
  readonly #entries: number = 0;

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

  /** Who has a block, or `NO_HOLDER`. Only under the latch, or while the block cannot be given back. */
  holderOf(block: number): number {
    return Math.max(NO_HOLDER, this.#owner.memory.get(this.#entries + block));
  }

  /** Gives a free block to `holder`, a positive number. Returns `NO_BLOCK` if there is none. */
  take(holder: number): number {
    const { memory, journal } = this.#owner;
    const base = this.#base;
    const taken = memory.get(base + TAKEN);
    if (taken === this.blockCount) return NO_BLOCK;
    const first = memory.get(base + FIRST_FREE);
    let block: number;
    if (first === END_OF_LIST) {
      block = memory.get(base + TOUCHED);
      journal.change(base + TOUCHED, block + 1);
    } else {
      block = blockAt(first);
      journal.change(base + FIRST_FREE, this.#linkAfter(block));
    }
    journal.change(this.#entries + block, holder); // Change
    journal.changeAtomic(base + TAKEN, taken + 1);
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
    const first = memory.get(base + FIRST_FREE);
    journal.change(this.#entries + block, -first); // Change
    journal.change(base + FIRST_FREE, linkTo(block));
    const taken = memory.get(base + TAKEN);
    journal.changeAtomic(base + TAKEN, taken - 1);
  }

  /** Checks that each block is free or held, and counted. Nothing else may be running. */
  verify(): void {
    const memory = this.#owner.memory;
    const touched = this.touchedCount();
    checkInvariant(touched <= this.blockCount, "The pool has used more blocks than it has");
    let free = 0;
    let link = memory.get(this.#base + FIRST_FREE);
    while (link !== END_OF_LIST) {
      checkInvariant(link > 0 && link <= touched && free < touched, "The pool's list is broken");
      link = this.#linkAfter(blockAt(link));
      free++;
    }
    let held = 0;
    for (let block = 0; block < touched; block++) {
      if (this.holderOf(block) !== NO_HOLDER) held++;
    }
    checkInvariant(free + held === touched, "The pool has lost a block");
    checkInvariant(held === this.blockCount - this.freeCount(), "The pool's count is wrong");
  }

  #linkAfter(freeBlock: number): number {
    return -this.#owner.memory.get(this.#entries + freeBlock);
  }
}
