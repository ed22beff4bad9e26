import { checkInvariant } from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Owner } from "../../base/owners/owner.ts";
import { type Layout, LINE_WORDS } from "../../base/memory/region.ts";
import type { Audit } from "./audit.ts";
import type { Cells } from "./cells.ts";
import type { Geometry } from "./heap/geometry.ts";
import { RECORD } from "./heap/striped_heaps.ts";

// Allocation: | reference | size | the user's bytes … |   the payload of a cell
// Account:    | latch | quota | units in use | allocations | the next tag |   a cache line each
// Reference:  tag × (units in all blocks) + the cell's unit within the blocks, below 2³¹
const SIZE = 1;
export const PREFIX_BYTES = 8;
const QUOTA = 1;
const USED = 2;
const COUNT = 3;
const NEXT_TAG = 4;
/** Sharing out the quotas latches them all, and an owner holds at most 8 latches. */
const ACCOUNTS = 7;

/** The reference that one call has allocated, or 0. It is exact, even after an exception. */
export interface Receipt {
  ref: number;
}

function unitsOf(sizeBytes: number): number {
  return sizeBytes + 7 >> 3;
}

/**
 * Which cells a user holds, and how much of the capacity they take. A user's bytes can look like
 * any header, so a bit for each unit, kept apart, says where an allocation starts. Each block's
 * bits belong to one account, which has a share of the capacity, so workers seldom meet.
 */
export class Ledger {
  readonly #cells: Cells;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #capacityUnits: number;
  readonly #blockUnits: number;
  readonly #spanUnits: number;
  readonly #firstUnit: number;
  /** Odd, so that it does not keep step with the batches in which cells are reused. */
  readonly #tagCount: number;
  readonly #accounts: number[];
  readonly #bitsWord: number;

  /** `firstWord` is from `layOut`. A block's size is a multiple of 32 units. */
  constructor(cells: Cells, firstWord: number, capacityBytes: number) {
    const { blockCount, blockUnits } = cells.heaps.geometry;
    this.#cells = cells;
    this.#owner = cells.owner;
    this.#memory = cells.owner.memory;
    this.#capacityUnits = Math.ceil(capacityBytes / 8);
    this.#blockUnits = blockUnits;
    this.#spanUnits = blockCount * blockUnits;
    this.#firstUnit = cells.heaps.firstBlockUnit;
    this.#tagCount = Math.floor((2 ** 31 - 1) / this.#spanUnits) - 1 | 1;
    const length = Math.min(ACCOUNTS, blockCount);
    this.#accounts = Array.from({ length }, (_, i) => firstWord + i * LINE_WORDS);
    this.#bitsWord = firstWord + ACCOUNTS * LINE_WORDS;
  }

  static layOut(layout: Layout, { blockCount, blockUnits }: Geometry): number {
    return layout.take(ACCOUNTS * LINE_WORDS + blockCount * blockUnits / 32);
  }

  usedBytes(): number {
    return 8 * this.#sum(USED);
  }

  count(): number {
    return this.#sum(COUNT);
  }

  /** Returns a reference, or 0 if there is no room. The caller then abandons what is fresh. */
  allocate(sizeBytes: number, receipt: Receipt = { ref: 0 }): number {
    const cells = this.#cells;
    const memory = this.#memory;
    const { latches, journal } = this.#owner;
    let cell;
    for (let round = 0; (cell = cells.allocate(RECORD, PREFIX_BYTES + sizeBytes)) === 0; round++) {
      if (!cells.reclaim(round)) return 0;
    }
    const unit = cell - this.#firstUnit;
    const account = this.#accountOf(unit);
    if (!this.#latchWithRoom(account, unitsOf(sizeBytes))) return 0;
    const tag = memory.get(account + NEXT_TAG);
    const ref = tag * this.#spanUnits + unit;
    memory.set(2 * cell, ref);
    memory.set(2 * cell + SIZE, sizeBytes);
    journal.stage(account + NEXT_TAG, (tag + 1) % this.#tagCount);
    this.#stageChange(unit, sizeBytes, 1);
    cells.stagePublished(1);
    this.#commit(receipt, ref);
    latches.releaseAll();
    return ref;
  }

  /** False, with nothing changed, if `ref` is not allocated. */
  free(ref: number): boolean {
    const latches = this.#owner.latches;
    const unit = ref % this.#spanUnits;
    latches.acquire(this.#accountOf(unit));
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
    if (!latches.acquireSoon(this.#accountOf(unit))) return false;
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
    return this.#memory.get(2 * cell + SIZE);
  }

  /** Accounts for every allocation, and checks the sums. */
  verify(audit: Audit): void {
    const memory = this.#memory;
    const endUnit = this.#cells.heaps.pool.touchedCount() * this.#blockUnits;
    const found = new Map(this.#accounts.map((account) => [account, { units: 0, count: 0 }]));
    for (let first = 0; first < endUnit; first += 32) {
      for (let bits = memory.load(this.#bitsWord + first / 32); bits !== 0; bits &= bits - 1) {
        const unit = first + 31 - Math.clz32(bits & -bits);
        const cell = this.#firstUnit + unit;
        const isWhole = audit.reach(cell) === PREFIX_BYTES + this.sizeOf(cell) &&
          memory.load(2 * cell) % this.#spanUnits === unit;
        checkInvariant(isWhole, "There was a write before the start of an allocation", cell);
        const sums = found.get(this.#accountOf(unit))!;
        sums.units += unitsOf(this.sizeOf(cell));
        sums.count++;
      }
    }
    for (const [account, { units, count }] of found) {
      audit.checkUnlatched(account);
      const isRight = memory.load(account + USED) === units &&
        memory.load(account + COUNT) === count && units <= memory.load(account + QUOTA);
      checkInvariant(isRight, "The count of allocated bytes is wrong");
    }
    checkInvariant(this.#sum(QUOTA) <= this.#capacityUnits, "The quotas exceed the capacity");
  }

  #accountOf(unit: number): number {
    return this.#accounts[(unit / this.#blockUnits | 0) % this.#accounts.length];
  }

  #sum(field: number): number {
    return this.#accounts.reduce((sum, account) => sum + this.#memory.load(account + field), 0);
  }

  /** Under a pin on its cell, or the latch of its account. */
  #isAllocated(ref: number): boolean {
    const memory = this.#memory;
    const unit = ref % this.#spanUnits;
    return (memory.load(this.#bitsWord + (unit >> 5)) >> (unit & 31) & 1) === 1 &&
      memory.load(2 * (this.#firstUnit + unit)) === ref;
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
    this.#stageChange(unit, sizeBytes, -1);
    this.#cells.stageRetired(cell, sizeBytes);
  }

  #stageChange(unit: number, sizeBytes: number, sign: 1 | -1): void {
    const memory = this.#memory;
    const journal = this.#owner.journal;
    const account = this.#accountOf(unit);
    const word = this.#bitsWord + (unit >> 5);
    journal.stageAtomic(word, memory.get(word) ^ 1 << (unit & 31)); // Exchange
    journal.stageAtomic(account + USED, memory.get(account + USED) + sign * unitsOf(sizeBytes));
    journal.stageAtomic(account + COUNT, memory.get(account + COUNT) + sign);
  }

  /** Latches an account. If its quota is short, latches them all, and shares out what is unused. */
  #latchWithRoom(own: number, units: number): boolean {
    const memory = this.#memory;
    const { latches, journal } = this.#owner;
    latches.acquire(own);
    if (memory.get(own + USED) + units <= memory.get(own + QUOTA)) return true;
    latches.release();
    // It waits with none held, so that a timeout names the worker that is really in the way.
    while (!this.#accounts.every((account) => latches.acquireSoon(account))) {
      latches.releaseAll();
      latches.awaitRelease(latches.missed);
    }
    const spareUnits = this.#capacityUnits - this.#sum(USED) - units;
    if (spareUnits < 0) return false;
    const share = Math.floor(spareUnits / this.#accounts.length);
    for (const account of this.#accounts) {
      const quota = memory.get(account + USED) + share + (account === own ? units : 0);
      journal.stage(account + QUOTA, quota);
    }
    return true;
  }
}
