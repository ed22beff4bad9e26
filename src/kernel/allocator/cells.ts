// The allocator: cells of any size, for many workers, any of which may die at any step.
//
// Where a cell lies is the job of heap/. Each heap has a latch and free lists, takes whole blocks
// from the pool, and changes under a journal, so that a dead worker's change can be undone. Workers
// are spread over the heaps, and pass over one that is busy. A small record that is freed is parked
// for the next of its size (quick_lists.ts), and a mass removal marks and sweeps (marked_cells.ts).
//
// When a cell may be reused is the job of reclamation/. Readers take no latch, so an unlinked cell
// waits in a limbo list until every search that could have seen it has ended (epochs.ts), and
// nobody has pinned it for longer (pins.ts). Only `Deallocator.free` frees a cell.
//
// What must always hold:
// - NoOverlap, NothingLost: each unit is in exactly one cell, or in the pool.
// - OnePlace: exactly one place answers for each cell, so a death loses none.
// - NoReuse: a cell that was found inside an epoch, or is pinned, is not freed.
//
// The specs are Heap.tla and Reclaim.tla, in spec/allocator. The map and the cache use `Cells`, and
// allocator.ts offers it to users. arena/ is a simpler allocator, which frees everything at once.
import type { Owner } from "../../base/owners/owner.ts";
import type { Layout } from "../../base/memory/region.ts";
import { FRESH, MAX_FRESH } from "../../base/owners/slots.ts";
import { wordOf } from "../../base/memory/references.ts";
import { CHAINED, type Shape, UNIT_BYTES, WHOLE } from "./heap/cell_format.ts";
import { Epochs, type OnStraggler } from "./reclamation/epochs.ts";
import { Deallocator } from "./heap/deallocator.ts";
import type { Geometry } from "./heap/geometry.ts";
import { Heaps, RECORD, type Use } from "./heap/striped_heaps.ts";
import { Limbo } from "./reclamation/limbo.ts";
import { Pins } from "./reclamation/pins.ts";

/** An owner collects after it has retired this many cells, or a quarter of a block. */
const COLLECT_CELLS = 64;
/** A request that keeps losing the reclaimed memory to other workers gives up after this. */
const MAX_RECLAIM_ROUNDS = 64;
/** It gives up sooner when this many rounds have freed nothing, and the next has too. */
const MAX_FRUITLESS_ROUNDS = 2;
const FIRST_SLOT = 1;

/** How hard a collection tries. Two grace periods empty a limbo: one for each of its lists. */
interface Effort {
  readonly gracePeriods: number;
  readonly onStraggler: OnStraggler;
}
const ROUTINE: Effort = { gracePeriods: 1, onStraggler: "give up" };
const FULL: Effort = { gracePeriods: 2, onStraggler: "give up" };
const INSISTENT: Effort = { gracePeriods: 2, onStraggler: "wait" };

/**
 * The allocator as a structure sees it, for one owner. A cell's life:
 *
 * 1. Fresh: allocated, and listed in the owner's slot, on a stack.
 * 2. Published: the commit that links it into the structure also takes it off that stack.
 * 3. Retired: the commit that unlinks it also puts it in a limbo.
 * 4. Free: its epoch has passed, and no pin holds it.
 *
 * So at each instant exactly one place answers for it, and a death loses nothing.
 */
export class Cells {
  readonly owner: Owner;
  readonly epochs: Epochs;
  readonly pins: Pins;
  readonly heaps: Heaps;
  readonly deallocator: Deallocator;
  readonly limbo: Limbo;
  /** How many cells are fresh. */
  freshCount = 0;
  // On the hot paths, a field that starts as 0 spares V8 a check of its type at each load.
  readonly #freshWord: number = 0;
  readonly #collectBytes: number = 0;
  /** What the smallest cell counts for. */
  readonly #leastBytes: number = 0;
  /** An owner flushes the quick lists once it has carved this much more than it has reused. */
  readonly #flushUnits: number = 0;
  #isRetiring = false;
  /** Reaches `#collectBytes` when it is time to collect. */
  #retiredBytes = 0;
  #fruitlessRounds = 0;

  /** Takes the rest of the region: nothing can be added to `layout` afterwards. */
  constructor(owner: Owner, layout: Layout, geometry: Geometry) {
    this.owner = owner;
    this.epochs = new Epochs(owner, layout);
    this.pins = new Pins(owner);
    this.heaps = new Heaps(owner, layout, geometry);
    this.deallocator = new Deallocator(owner, this.heaps);
    this.limbo = new Limbo(owner, this.heaps, this.deallocator, this.epochs, this.pins);
    this.#freshWord = owner.base + FRESH;
    // Debug mode collects at once: a write to a cell that still waits in limbo would go unnoticed.
    this.#collectBytes = geometry.debug ? 1 : UNIT_BYTES * geometry.blockUnits / 4;
    this.#flushUnits = geometry.quickListUnits || geometry.blockUnits;
    this.#leastBytes = Math.ceil(this.#collectBytes / COLLECT_CELLS);
  }

  /** A fresh cell, or 0 if there is no room just now. */
  allocate(use: Use, payloadBytes: number): number {
    return this.#allocateFresh(use, payloadBytes, WHOLE);
  }

  /** As `allocate`, for the first piece of a chain. Its bytes include the link in its last word. */
  allocateChainHead(payloadBytes: number): number {
    return this.#allocateFresh(RECORD, payloadBytes, CHAINED);
  }

  /** As `allocate`, but it may also draw on the reserve. */
  allocateForIndex(use: Use, payloadBytes: number, isGrowth: boolean): number {
    const word = this.#nextFreshWord();
    const ref = this.heaps.allocate(use, payloadBytes, WHOLE, word) ||
      this.heaps.allocateReserved(payloadBytes, isGrowth, word);
    if (ref === 0) this.freshCount--;
    return ref;
  }

  /** Adds a piece to a fresh chain, whose last word is `chainWord`. Returns it, or 0. */
  allocatePiece(payloadBytes: number, chainWord: number): number {
    return this.heaps.allocate(RECORD, payloadBytes, CHAINED, chainWord);
  }

  /** Adds to the next commit that the latest `count` fresh cells are now the structure's. */
  stagePublished(count: number): void {
    for (let i = 0; i < count; i++) {
      this.freshCount--;
      this.owner.journal.stage(this.#freshWord + this.freshCount, 0);
    }
  }

  /**
   * Adds a cell's retirement to the next commit, after the stores that unlink it. Its first word
   * turns negative. `sizeBytes` may be rough: it only sets the pace of collection.
   */
  stageRetired(ref: number, sizeBytes: number): void {
    if (!this.#isRetiring) this.limbo.latch();
    this.#isRetiring = true;
    this.limbo.stage(ref);
    this.#retiredBytes += Math.max(sizeBytes, this.#leastBytes);
  }

  /**
   * Commits the journal: arms it, after which a death cannot undo the change, and then makes the
   * staged stores, which readers see. No latch may have been taken since `stageRetired`.
   */
  commit(): void {
    this.owner.journal.commit(); // Arm: the commit point. Then Exchange and Retire.
    if (this.#isRetiring) this.owner.latches.release();
    this.#isRetiring = false;
  }

  /**
   * As `commit`, for one of a series that retires many cells: the limbo stays latched until the
   * `commit` that ends the series, which may be empty. Until then, take no latch and do not wait.
   */
  commitAndContinue(): void {
    this.owner.journal.commit();
  }

  /** Gives up the fresh cells, but for the first `keptCount`. */
  discardFresh(keptCount = 0): void {
    if (this.freshCount <= keptCount) return;
    this.#retireFresh(this.#freshWord, keptCount);
    this.freshCount = keptCount;
  }

  /** Whether an operation has left anything unfinished, its pins apart. */
  get isBusy(): boolean {
    return this.epochs.isInside || this.freshCount > 0 || this.owner.latches.holdsAny;
  }

  /** Cleans up after an exception, wherever it was thrown, just as after a death. */
  abandon(): void {
    this.owner.settle(this.owner.slot);
    this.#isRetiring = false;
    this.#retireFresh(this.#freshWord);
    this.freshCount = 0;
    if (this.epochs.isInside) this.epochs.leave();
  }

  /** Releases a dead owner's cells. `releaseLocks` runs while its pins still stand. */
  recover(slot: number, releaseLocks?: () => void): void {
    this.#retireFresh(this.owner.slots.base(slot) + FRESH);
    releaseLocks?.();
    this.pins.recover(slot);
    this.epochs.recover(slot);
  }

  /** As `recover`, but its pins stay, and only keep their cells from reuse. */
  recoverUnpinned(slot: number): void {
    this.#retireFresh(this.owner.slots.base(slot) + FRESH, 0);
    this.pins.stopReading(slot);
    this.epochs.recover(slot);
  }

  // The rest is for an operation that holds no latch, and is outside any epoch.

  get isCollectionDue(): boolean {
    return this.#retiredBytes >= this.#collectBytes || this.deallocator.isInBulk;
  }

  /** Frees what this owner retired, as far as that needs no waiting. */
  collect(): void {
    this.#retiredBytes = 0;
    this.#collectLimbos(this.owner.slot, this.owner.slot, ROUTINE);
    if (this.deallocator.isInBulk) this.deallocator.sweep();
  }

  /**
   * For a mass removal to call as often as it likes, in place of `collect`. What it frees may only be
   * marked, and is then swept by the `collect` that ends the operation.
   */
  collectInBulk(): void {
    if (this.#retiredBytes < this.#collectBytes) return;
    this.#retiredBytes = 0;
    this.deallocator.isInBulk = true;
    this.#collectLimbos(this.owner.slot, this.owner.slot, ROUTINE);
  }

  /** Frees what anyone retired, and joins what is parked or marked, as far as that needs no waiting. */
  collectAll(): void {
    this.#collectEverywhere(FULL);
  }

  /**
   * Call when an allocation has failed, with how often it has failed before. True if it is worth
   * trying again. Throws `LockTimeoutError` if a stalled owner keeps memory from coming back.
   */
  reclaim(round: number): boolean {
    const { latches } = this.owner;
    const freedBefore = this.deallocator.freedCount;
    if (round === 0) {
      this.#fruitlessRounds = 0;
      latches.missed = 0;
      this.collectAll();
      return true;
    }
    this.limbo.keptBy.clear();
    this.#collectEverywhere(INSISTENT);
    const missed = latches.missed;
    latches.missed = 0;
    // A latch in a cell is its structure's affair, and the cell may be gone.
    const waits = missed !== 0 && missed < wordOf(this.heaps.reserveUnit);
    if (waits) latches.awaitRelease(missed);
    // Another worker may have freed the memory just before, so one fruitless round proves nothing.
    if (!waits && this.deallocator.freedCount === freedBefore) this.#fruitlessRounds++;
    this.heaps.isThorough = this.#fruitlessRounds === MAX_FRUITLESS_ROUNDS;
    if (round >= MAX_RECLAIM_ROUNDS) return false;
    if (this.#fruitlessRounds <= MAX_FRUITLESS_ROUNDS) return true;
    // What a dead owner holds is the last hope.
    if (!this.owner.slots.recovery?.sweepIfDue()) return false;
    this.#fruitlessRounds = 0;
    return true;
  }

  /** For the message when `reclaim` has given up: who still holds deleted memory, if anyone. */
  describeHolders(what = "Deleted entries"): string {
    const names = [...this.limbo.keptBy].map((slot) => JSON.stringify(this.owner.slots.name(slot)));
    return names.length === 0 ? "" : ` ${what} are still held by ${names.join(", ")}.`;
  }

  #allocateFresh(use: Use, payloadBytes: number, shape: Shape): number {
    // The requests are not for what is parked, and carving around that would scatter the gaps.
    if (this.heaps.carvedUnits > this.#flushUnits) this.deallocator.flush();
    const word = this.#nextFreshWord();
    const ref = this.heaps.allocate(use, payloadBytes, shape, word);
    if (ref === 0) this.freshCount--;
    return ref;
  }

  /** Counted before the cell is allocated, so that an exception cannot hide one. */
  #nextFreshWord(): number {
    this.freshCount++;
    return this.#freshWord + this.freshCount - 1;
  }

  /** The limbos come first, since they feed the rest. */
  #collectEverywhere(effort: Effort): void {
    this.#collectLimbos(FIRST_SLOT, this.owner.slots.used(), effort);
    this.deallocator.flush();
    this.deallocator.sweep();
  }

  #collectLimbos(firstSlot: number, lastSlot: number, effort: Effort): void {
    for (let periods = 0;; periods++) {
      let isLeft = false;
      for (let slot = firstSlot; slot <= lastSlot; slot++) {
        if (this.limbo.collect(slot)) isLeft = true;
      }
      if (!isLeft || periods === effort.gracePeriods) return;
      this.epochs.pass(effort.onStraggler);
    }
  }

  #retireFresh(firstWord: number, keptCount = 0): void {
    const { memory, journal } = this.owner;
    for (let word = firstWord + keptCount; word < firstWord + MAX_FRESH; word++) {
      const ref = memory.get(word);
      if (ref === 0) continue;
      // It may be the head of a long chain.
      this.stageRetired(ref, this.#collectBytes);
      journal.stage(word, 0);
    }
    if (this.#isRetiring) this.commit();
  }
}
