// Which attachment holds each block of a `BlockPool`, and how blocks come back from one that closes
// or dies. Such a departure only raises a flag, so it waits for nobody. The next holder of the latch
// sweeps up the blocks before it does anything else, and so before that slot's next owner can hold
// any. A block stays with its holder until then, or until it is released or adopted.
//
// The spec is spec/pool/Pool.tla.
import type { Place } from "../block/block.ts";
import { Cursor } from "../block/cursor.ts";
import { checkInvariant } from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import { Owner, type OwnerOptions } from "../../base/owners/owner.ts";
import { Layout, LINE_WORDS } from "../../base/memory/region.ts";
import { Slots } from "../../base/owners/slots.ts";
import { NO_BLOCK, NO_HOLDER, Pool } from "./pool.ts";

export const ATTACHMENTS = 128;

// Region: | header | slots | departures | pool | a cursor on a line for each block | the blocks … |
// Departures: | how many there have been | how many were swept | a flag for each slot … |
// Both counts wrap, and are only compared for equality.
const DEPARTED = 0;
const SWEPT = 1;
const FLAGS = 2;
const DEPARTURE_WORDS = LINE_WORDS + ATTACHMENTS;
const LOWERED = 0;
const RAISED = 1;

/** A block that this owner holds, and that no user can name. */
interface Stray {
  block: number;
}

/** One attachment's calls on the blocks of a `BlockPool`. */
export class Ownership {
  readonly owner: Owner;
  readonly #pool: Pool;
  readonly #blockBytes: number;
  readonly #departures: number;
  readonly #cursors: number;
  readonly #firstByte: number;

  constructor(memory: Memory, blockCount: number, blockBytes: number, options: OwnerOptions) {
    const layout = new Layout();
    const slots = new Slots(memory, layout, ATTACHMENTS);
    this.owner = new Owner(memory, slots, options);
    this.#blockBytes = blockBytes;
    this.#departures = layout.take(DEPARTURE_WORDS);
    this.#pool = new Pool(this.owner, layout, blockCount);
    this.#cursors = layout.take(blockCount * LINE_WORDS);
    this.#firstByte = 4 * layout.end;
  }

  /** The size of the region that it lays out. */
  static bytes(blockCount: number, blockBytes: number): number {
    const words = LINE_WORDS + Slots.words(ATTACHMENTS) + DEPARTURE_WORDS + Pool.words(blockCount);
    return 4 * words + blockCount * (4 * LINE_WORDS + blockBytes);
  }

  freeCount(): number {
    return this.#latched(() => this.#pool.freeCount());
  }

  /** Takes a block, and returns what `wrap` makes of it. If that throws, the block goes back. */
  take<T>(wrap: (place: Place) => T): T | undefined {
    return this.#latchedWithStray((stray) => {
      const block = this.#pool.take(this.owner.slot); // Take
      if (block === NO_BLOCK) return undefined;
      this.owner.journal.keep(); // Keep: the commit point
      stray.block = block;
      return wrap({
        cursorWord: this.#cursors + block * LINE_WORDS,
        firstByte: this.#firstByte + block * this.#blockBytes,
        capacityBytes: this.#blockBytes,
        generation: this.#cursor(block).generation(),
      });
    });
  }

  /** Becomes the holder of a block. False if it has gone back to the pool since it was taken. */
  adopt(place: Place): boolean {
    return this.#latched(() => this.#adopt(place)); // Adopt
  }

  /** Gives a block back. False if it has gone back already. */
  release(place: Place): boolean {
    return this.#latchedWithStray((stray) => {
      // Recycling can't be undone. Adopted first, a block that a death leaves half done is swept.
      if (!this.#adopt(place)) return false; // Release
      const block = this.#blockAt(place);
      this.#recycle(block);
      stray.block = block;
      this.#free(block);
      stray.block = NO_BLOCK;
      return true;
    });
  }

  /** Has the blocks of a slot swept up. Its owner must make no more calls. */
  depart(slot: number): void {
    this.owner.memory.store(this.#flagWord(slot), RAISED); // RaiseFlag
    this.owner.memory.add(this.#departures + DEPARTED, 1); // CountDeparture
  }

  verify(): void {
    const pool = this.#pool;
    const { slots } = this.owner;
    this.#latched(() => {
      pool.verify();
      for (let block = 0; block < pool.touchedCount(); block++) {
        const holder = pool.holderOf(block);
        const cursor = this.#cursor(block);
        const usedBytes = cursor.allocatedBytes(cursor.generation()) ?? 0;
        const isOwned = holder === NO_HOLDER || (holder <= slots.count && slots.isClaimed(holder));
        checkInvariant(isOwned, `Block ${block} is held by no attachment`);
        const mostBytes = holder === NO_HOLDER ? 0 : this.#blockBytes;
        checkInvariant(usedBytes <= mostBytes, `Block ${block} has its cursor too far on`);
      }
    });
  }

  #latched<T>(body: () => T): T {
    const { owner } = this;
    return owner.within(() => {
      owner.latches.acquire(this.#pool.latchWord); // Latch
      this.#sweep();
      return body();
    });
  }

  /** As `#latched`. After an exception, the block that `body` has named as stray goes back. */
  #latchedWithStray<T>(body: (stray: Stray) => T): T {
    const { owner } = this;
    const stray: Stray = { block: NO_BLOCK };
    const giveBack = (): boolean => {
      if (!owner.latches.acquireSoon(this.#pool.latchWord)) return false;
      this.#giveBack(stray.block);
      stray.block = NO_BLOCK;
      return true;
    };
    return owner.guard(
      () => this.#latched(() => body(stray)),
      () => stray.block === NO_BLOCK || owner.within(giveBack),
    );
  }

  #sweep(): void {
    const { memory, slots } = this.owner;
    const pool = this.#pool;
    const departed = memory.load(this.#departures + DEPARTED); // LoadDepartures
    if (departed === memory.get(this.#departures + SWEPT)) return;
    const gone = new Set<number>();
    const used = slots.used();
    for (let slot = 1; slot <= used; slot++) {
      if (memory.load(this.#flagWord(slot)) !== LOWERED) gone.add(slot); // LoadFlag
    }
    const touched = pool.touchedCount();
    for (let block = 0; block < touched; block++) {
      if (gone.has(pool.holderOf(block))) this.#giveBack(block); // Reclaim
    }
    for (const slot of gone) memory.store(this.#flagWord(slot), LOWERED); // LowerFlag
    memory.set(this.#departures + SWEPT, departed); // EndSweep
  }

  #adopt(place: Place): boolean {
    const block = this.#blockAt(place);
    if (this.#cursor(block).generation() !== place.generation) return false;
    this.#pool.pass(block, this.owner.slot);
    this.owner.journal.keep(); // Keep: the commit point
    return true;
  }

  #giveBack(block: number): void {
    this.#recycle(block);
    this.#free(block);
  }

  #recycle(block: number): void {
    const cursor = this.#cursor(block);
    cursor.recycle(cursor.generation()); // Recycle
  }

  #free(block: number): void {
    this.#pool.give(block);
    this.owner.journal.keep(); // Keep: the commit point
  }

  #blockAt({ cursorWord }: Place): number {
    return (cursorWord - this.#cursors) / LINE_WORDS;
  }

  #cursor(block: number): Cursor {
    return new Cursor(this.owner.memory, this.#cursors + block * LINE_WORDS, this.#blockBytes);
  }

  #flagWord(slot: number): number {
    return this.#departures + FLAGS + slot - 1;
  }
}
