import { checkInvariant } from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Owner } from "../../base/owners/owner.ts";
import { type Layout, LINE_WORDS } from "../../base/memory/region.ts";
import { wordOf } from "../../base/memory/references.ts";
import type { Audit } from "./audit.ts";
import type { Cells } from "./cells.ts";
import { UNIT_BYTES } from "./heap/cell_format.ts";
import type { Geometry } from "./heap/geometry.ts";
import { RECORD } from "./heap/striped_heaps.ts";

// Allocation: | reference | size | the user's bytes … |   the payload of a cell
// Shard:      | latch | quota | units in use | allocations | the next tag |   a cache line each
// Reference:  tag × (units in all blocks) + the cell's unit within the blocks, below 2³¹
const SIZE = 1;
export const PREFIX_BYTES = 8;
export const MAX_REF = 2 ** 31 - 1;
const QUOTA = 1;
const USED = 2;
const COUNT = 3;
const NEXT_TAG = 4;
/** Sharing out the quotas latches them all, and an owner holds at most 8 latches. */
const SHARDS = 7;
const ALLOCATED = 1;
const FREED = -1;

/** The reference that one call has allocated, or 0. It is exact, even after an exception. */
export interface Receipt {
  ref: number;
}

function bitOf(unit: number): number {
  return 1 << (unit & 31);
}

function roundedUnits(sizeBytes: number): number {
  return (sizeBytes + UNIT_BYTES - 1) >> 3;
}

/**
 * Which cells a user holds, and how much of the capacity they take. A user's bytes can look like
 * any header, so a bit for each unit, kept apart, says where an allocation starts. Each block's
 * bits belong to one shard, which has a share of the capacity, so workers seldom meet.
 */
export class AllocationTable {
  readonly #cells: Cells;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #capacityUnits: number;
  readonly #blockUnits: number;
  readonly #spanUnits: number;
  readonly #firstUnit: number;
  /** Odd, so that it does not keep step with the batches in which cells are reused. */
  readonly #tagCount: number;
  readonly #shards: number[];
  readonly #bitsWord: number;

  /** `firstWord` is from `layOut`. A block's size is a multiple of 32 units. */
  constructor(cells: Cells, firstWord: number, capacityBytes: number) {
    const { blockCount, blockUnits } = cells.heaps.geometry;
    this.#cells = cells;
    this.#owner = cells.owner;
    this.#memory = cells.owner.memory;
    this.#capacityUnits = Math.ceil(capacityBytes / UNIT_BYTES);
    this.#blockUnits = blockUnits;
    this.#spanUnits = blockCount * blockUnits;
    this.#firstUnit = cells.heaps.firstBlockUnit;
    this.#tagCount = (Math.floor(MAX_REF / this.#spanUnits) - 1) | 1;
    const length = Math.min(SHARDS, blockCount);
    this.#shards = Array.from({ length }, (_, i) => firstWord + i * LINE_WORDS);
    this.#bitsWord = firstWord + SHARDS * LINE_WORDS;
  }

  static layOut(layout: Layout, { blockCount, blockUnits }: Geometry): number {
    return layout.take(SHARDS * LINE_WORDS + blockCount * blockUnits / 32);
  }

  usedBytes(): number {
    return UNIT_BYTES * this.#sum(USED);
  }

  count(): number {
    return this.#sum(COUNT);
  }

  /** Returns a reference, or 0 if there is no room. The caller then abandons what is fresh. */
  allocate(sizeBytes: number, receipt: Receipt = { ref: 0 }): number {
    const cells = this.#cells;
    const memory = this.#memory;
    const { latches, journal } = this.#owner;
    const cell = this.#allocateCell(PREFIX_BYTES + sizeBytes);
    if (cell === 0) return 0;
    const unit = cell - this.#firstUnit;
    const shard = this.#shardOf(unit);
    if (!this.#latchWithRoom(shard, roundedUnits(sizeBytes))) return 0;
    const tag = memory.get(shard + NEXT_TAG);
    const ref = tag * this.#spanUnits + unit;
    memory.set(wordOf(cell), ref);
    memory.set(wordOf(cell) + SIZE, sizeBytes);
    journal.stage(shard + NEXT_TAG, (tag + 1) % this.#tagCount);
    this.#stageChange(unit, sizeBytes, ALLOCATED);
    cells.stagePublished(1);
    this.#commit(receipt, ref);
    latches.releaseAll();
    return ref;
  }

  /** False, with nothing changed, if `ref` is not allocated. */
  free(ref: number): boolean {
    const latches = this.#owner.latches;
    const unit = ref % this.#spanUnits;
    latches.acquire(this.#shardOf(unit));
    const isAllocated = this.#isAllocated(ref);
    if (isAllocated) {
      this.#stageFree(unit);
      this.#cells.commit();
    }
    latches.release();
    return isAllocated;
  }

  /** Frees an allocation that never reached its caller. False if that would have to wait. */
  revoke(receipt: Receipt): boolean {
    if (receipt.ref === 0) return true;
    const latches = this.#owner.latches;
    const unit = receipt.ref % this.#spanUnits;
    if (!latches.acquireSoon(this.#shardOf(unit))) return false;
    this.#stageFree(unit);
    this.#commit(receipt, 0);
    latches.release();
    return true;
  }

  /** Pins and returns the cell of `ref`. 0, and no pin, if it is not allocated. */
  pin(ref: number): number {
    const pins = this.#cells.pins;
    const cell = this.#firstUnit + ref % this.#spanUnits;
    pins.push(cell);
    if (this.#isAllocated(ref)) return cell; // Validate
    pins.pop();
    return 0;
  }

  /** The size that was asked for. */
  sizeOf(cell: number): number {
    return this.#memory.get(wordOf(cell) + SIZE);
  }

  /** Accounts for every allocation, and checks the sums. */
  verify(audit: Audit): void {
    const memory = this.#memory;
    const endUnit = this.#cells.heaps.pool.touchedCount() * this.#blockUnits;
    const found = new Map(this.#shards.map((shard) => [shard, { units: 0, count: 0 }]));
    for (let first = 0; first < endUnit; first += 32) {
      let bits = memory.load(this.#bitsWord + first / 32);
      while (bits !== 0) {
        const lowestBit = bits & -bits;
        bits ^= lowestBit;
        const unit = first + 31 - Math.clz32(lowestBit);
        const cell = this.#firstUnit + unit;
        const isWhole = audit.reach(cell) === PREFIX_BYTES + this.sizeOf(cell) &&
          memory.load(wordOf(cell)) % this.#spanUnits === unit;
        checkInvariant(isWhole, "There was a write before the start of an allocation", cell);
        const sums = found.get(this.#shardOf(unit))!;
        sums.units += roundedUnits(this.sizeOf(cell));
        sums.count++;
      }
    }
    for (const [shard, { units, count }] of found) {
      audit.checkUnlatched(shard);
      const isRight = memory.load(shard + USED) === units &&
        memory.load(shard + COUNT) === count && units <= memory.load(shard + QUOTA);
      checkInvariant(isRight, "The count of allocated bytes is wrong");
    }
    checkInvariant(this.#sum(QUOTA) <= this.#capacityUnits, "The quotas exceed the capacity");
  }

  #allocateCell(payloadBytes: number): number {
    // Bounded: `reclaim` gives up.
    for (let round = 0;; round++) {
      const cell = this.#cells.allocate(RECORD, payloadBytes);
      if (cell !== 0) return cell;
      if (!this.#cells.reclaim(round)) return 0;
    }
  }

  #shardOf(unit: number): number {
    return this.#shards[(unit / this.#blockUnits | 0) % this.#shards.length];
  }

  #sum(field: number): number {
    return this.#shards.reduce((sum, shard) => sum + this.#memory.load(shard + field), 0);
  }

  /** Under a pin on its cell, or the latch of its shard. */
  #isAllocated(ref: number): boolean {
    const memory = this.#memory;
    const unit = ref % this.#spanUnits;
    const bits = memory.load(this.#bitsWord + (unit >> 5));
    if ((bits & bitOf(unit)) === 0) return false;
    return memory.load(wordOf(this.#firstUnit + unit)) === ref;
  }

  /** Commits, and puts `ref` on the receipt if the commit point was passed. */
  #commit(receipt: Receipt, ref: number): void {
    const journal = this.#owner.journal;
    const commitsBefore = journal.commits;
    try {
      this.#cells.commit();
    } finally {
      if (journal.commits !== commitsBefore) receipt.ref = ref;
    }
  }

  #stageFree(unit: number): void {
    const cell = this.#firstUnit + unit;
    const sizeBytes = this.sizeOf(cell);
    this.#stageChange(unit, sizeBytes, FREED);
    this.#cells.stageRetired(cell, sizeBytes);
  }

  #stageChange(unit: number, sizeBytes: number, sign: typeof ALLOCATED | typeof FREED): void {
    const memory = this.#memory;
    const journal = this.#owner.journal;
    const shard = this.#shardOf(unit);
    const word = this.#bitsWord + (unit >> 5);
    journal.stageAtomic(word, memory.get(word) ^ bitOf(unit)); // Exchange
    journal.stageAtomic(shard + USED, memory.get(shard + USED) + sign * roundedUnits(sizeBytes));
    journal.stageAtomic(shard + COUNT, memory.get(shard + COUNT) + sign);
  }

  /** Latches a shard. If its quota is short, latches them all, and shares out what is unused. */
  #latchWithRoom(own: number, units: number): boolean {
    const memory = this.#memory;
    const { latches, journal } = this.#owner;
    latches.acquire(own);
    if (memory.get(own + USED) + units <= memory.get(own + QUOTA)) return true;
    latches.release();
    // It waits with none held, so that a timeout names the worker that is really in the way.
    while (!this.#shards.every((shard) => latches.acquireSoon(shard))) {
      latches.releaseAll();
      latches.awaitRelease(latches.missed);
    }
    const spareUnits = this.#capacityUnits - this.#sum(USED) - units;
    if (spareUnits < 0) return false;
    const share = Math.floor(spareUnits / this.#shards.length);
    for (const shard of this.#shards) {
      const quota = memory.get(shard + USED) + share + (shard === own ? units : 0);
      journal.stage(shard + QUOTA, quota);
    }
    return true;
  }
}
