import { Cursor } from "../../block/cursor.ts";
import { checkInvariant } from "../../../base/errors/errors.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { Owner, type OwnerOptions } from "../../../base/owners/owner.ts";
import { Layout, LINE_WORDS } from "../../../base/memory/region.ts";
import { Slots, TALLY } from "../../../base/owners/slots.ts";
import { Pool } from "../../pool/pool.ts";
import { checkUnlatched } from "../audit.ts";

// | slots | release is pending | pool | a cursor for each block, a line each | the blocks … |
// A slot's tally is how often its owner has entered, and not left. Blocks are taken in rising order
// and given back in falling order, so those that are held are the first ones, and the last of them
// is being filled.
const HOLDER = 1;
const MAX_ENTRIES = 2 ** 30;

export interface BumpSettings {
  readonly capacityBytes: number;
  readonly blockBytes: number;
  readonly slotCount: number;
}

/**
 * What lies behind an `Arena`, for one owner. All but the bump itself takes the pool's latch.
 * Specified by spec/allocator/Arena.tla.
 */
export class BumpAllocator {
  readonly owner: Owner;
  readonly firstByte: number;
  readonly #settings: BumpSettings;
  readonly #memory: Memory;
  readonly #pool: Pool;
  readonly #pendingWord: number;
  readonly #cursorsWord: number;
  /** The block that this owner last found being filled. Its cursor refuses once that is stale. */
  #cursor: Cursor | undefined = undefined;
  #generation = 0;
  #blockOffset = 0;

  constructor(memory: Memory, settings: BumpSettings, options: OwnerOptions) {
    const layout = new Layout();
    const blockCount = BumpAllocator.#blockCount(settings);
    this.owner = new Owner(memory, new Slots(memory, layout, settings.slotCount), options);
    this.#settings = settings;
    this.#memory = memory;
    this.#pendingWord = layout.take(1);
    this.#pool = new Pool(this.owner, layout, blockCount);
    this.#cursorsWord = layout.take(blockCount * LINE_WORDS);
    this.firstByte = 4 * layout.end;
  }

  static regionBytes(settings: BumpSettings): number {
    const blockCount = BumpAllocator.#blockCount(settings);
    const words = (2 + blockCount) * LINE_WORDS + Pool.words(blockCount);
    return 4 * (words + Slots.words(settings.slotCount)) + settings.capacityBytes;
  }

  static #blockCount({ capacityBytes, blockBytes }: BumpSettings): number {
    return Math.ceil(capacityBytes / blockBytes);
  }

  /** Returns an offset, or `undefined` if no block has room. */
  allocate(sizeBytes: number): number | undefined {
    // A pending release may be due, and must not take with it what is allocated afterwards.
    const cursor = this.isPending() ? undefined : this.#cursor; // LoadPending
    const offset = cursor?.allocate(this.#generation, sizeBytes); // Bump, or Refuse
    if (offset !== undefined) return this.#blockOffset + offset;
    return this.#latched(() => this.#allocateInLastBlock(sizeBytes));
  }

  /** Whether these bytes lie within what one block has handed out. */
  isAllocated(offset: number, sizeBytes: number): boolean {
    const { blockBytes } = this.#settings;
    return offset % blockBytes + sizeBytes <= this.#usedBytes(Math.floor(offset / blockBytes));
  }

  /** False if a release is pending. */
  enter(): boolean {
    const word = this.owner.base + TALLY;
    const entries = this.#memory.load(word);
    if (entries === MAX_ENTRIES) throw new RangeError("Cannot enter 2³⁰ times without leaving.");
    let hasEntered = false;
    const enter = (): boolean => {
      if (this.isPending()) return false; // TurnAway
      this.#memory.store(word, entries + 1); // Enter
      hasEntered = true;
      return true;
    };
    return this.owner.guard(() => this.#latched(enter), () => {
      if (hasEntered) this.#lowerEntriesTo(entries);
    });
  }

  /** False if this owner is not inside. */
  leave(): boolean {
    const word = this.owner.base + TALLY;
    const entries = this.#memory.load(word);
    if (entries === 0) return false;
    this.#lowerEntriesTo(entries - 1);
    return true;
  }

  release(): void {
    this.#latched(() => {
      this.#memory.store(this.#pendingWord, 1); // Request
      this.#finishRelease();
    });
  }

  /** Takes an owner out, alive or dead. It never waits: the next to latch can finish a release. */
  depart(slot: number): void {
    const { latches, slots } = this.owner;
    this.#memory.store(slots.base(slot) + TALLY, 0); // Depart
    if (!this.isPending()) return; // Look
    this.owner.within(() => {
      if (latches.acquireSoon(this.#pool.latchWord)) this.#finishRelease();
    });
  }

  isPending(): boolean {
    return this.#memory.load(this.#pendingWord) === 1;
  }

  /** The slots of the owners that are inside. */
  readers(): number[] {
    const { slots } = this.owner;
    return Array.from({ length: slots.used() }, (_, i) => i + 1)
      .filter((slot) => this.#memory.load(slots.base(slot) + TALLY) !== 0);
  }

  /** The bytes handed out from each block that is held. */
  usedByBlock(): number[] {
    return this.#latched(() =>
      Array.from({ length: this.#heldBlocks() }, (_, block) => this.#usedBytes(block))
    );
  }

  verify(): void {
    checkUnlatched(this.owner, this.#pool.latchWord);
    this.#pool.verify();
    const held = this.#heldBlocks();
    for (let block = 0; block < this.#pool.blockCount; block++) {
      const isInOrder = block < held
        ? this.#pool.holderOf(block) === HOLDER
        : this.#usedBytes(block) === 0;
      checkInvariant(isInOrder, "The arena has lost a block, or allocated from a free one");
    }
  }

  /** Takes a further block if that is full. Nobody else can fill a fresh one while it is latched. */
  #allocateInLastBlock(sizeBytes: number): number | undefined {
    const lastBlock = Math.max(this.#heldBlocks() - 1, 0);
    for (let block = lastBlock; block < this.#pool.blockCount; block++) {
      const cursor = this.#cursorOf(block);
      if (sizeBytes > cursor.capacityBytes) break;
      if (block === this.#heldBlocks()) {
        this.#pool.take(HOLDER); // Take
        this.owner.journal.keep();
      }
      this.#generation = cursor.generation();
      this.#cursor = cursor;
      this.#blockOffset = block * this.#settings.blockBytes;
      const offset = cursor.allocate(this.#generation, sizeBytes); // Fill
      if (offset !== undefined) return this.#blockOffset + offset;
    }
    return undefined;
  }

  #lowerEntriesTo(entries: number): void {
    if (entries === 0) this.depart(this.owner.slot);
    else this.#memory.store(this.owner.base + TALLY, entries);
  }

  #heldBlocks(): number {
    return this.#pool.blockCount - this.#pool.freeCount();
  }

  #cursorOf(block: number): Cursor {
    const { capacityBytes, blockBytes } = this.#settings;
    const sizeBytes = Math.min(blockBytes, capacityBytes - block * blockBytes);
    return new Cursor(this.#memory, this.#cursorsWord + block * LINE_WORDS, sizeBytes);
  }

  #usedBytes(block: number): number {
    const cursor = this.#cursorOf(block);
    return cursor.allocatedBytes(cursor.generation()) ?? 0;
  }

  /** A release that is due, or that a dead worker left half done, comes before all else. */
  #latched<R>(body: () => R): R {
    return this.owner.within(() => {
      this.owner.latches.acquire(this.#pool.latchWord); // Latch
      this.#finishRelease();
      return body();
    });
  }

  #finishRelease(): void {
    if (!this.isPending() || this.readers().length > 0) return; // Check
    for (let block = this.#heldBlocks() - 1; block >= 0; block--) {
      const cursor = this.#cursorOf(block);
      cursor.recycle(cursor.generation()); // Recycle
      this.#pool.give(block); // Give
      this.owner.journal.keep();
    }
    this.#memory.store(this.#pendingWord, 0); // Finish
  }
}
