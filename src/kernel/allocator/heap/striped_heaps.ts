import type { Owner } from "../../../base/owners/owner.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { Pool } from "../../pool/pool.ts";
import {
  CHAINED,
  HEADER_BYTES,
  headerWord,
  lastWord,
  RETIRED,
  SIZE_SHIFT,
  SLACK_SHIFT,
  unitsFor,
} from "./cell_format.ts";
import { type Geometry, heapCount } from "./geometry.ts";
import { Heap, HEAP_WORDS } from "./heap.ts";
import { FRESH_BYTE, GUARD_BYTES } from "./debug_markers.ts";

// The uses of a cell. Each has heaps of its own, so that what a search touches lies close together.
/** The upper levels of an index: small, and seldom changed. All attachments share one heap. */
export const INDEX = 0;
/** The lowest level of an index. */
export const NODE = 1;
export const RECORD = 2;
export type Use = typeof INDEX | typeof NODE | typeof RECORD;

const RESERVE = 0;

/**
 * One owner's way to all the heaps of a region, and to the pool that feeds them. It never waits
 * long: a heap whose holder is not running is passed over.
 */
export class Heaps {
  readonly geometry: Geometry;
  readonly pool: Pool;
  /** The reserve, the index's heap, then two for each stripe. A heap's number holds its blocks. */
  readonly all: readonly Heap[];
  readonly reserveUnit: number;
  readonly firstBlockUnit: number;
  /** The largest payload that fits in a block. */
  readonly maxPayloadBytes: number;
  /** Set for a request that is about to be refused: it tries every free cell that may fit. */
  isThorough = false;
  readonly #owner: Owner;
  /** By use: this owner's own heap, and the one that last had room. */
  readonly #home: number[];
  readonly #current: number[];

  /** Takes the rest of the region: nothing can be added to `layout` afterwards. */
  constructor(owner: Owner, layout: Layout, geometry: Geometry) {
    this.geometry = geometry;
    this.#owner = owner;
    this.pool = new Pool(owner, layout, geometry.blockCount);
    this.all = Array.from(
      { length: heapCount(geometry.stripes) },
      () => new Heap(owner, layout.take(HEAP_WORDS), geometry.debug),
    );
    this.reserveUnit = layout.end / 2;
    this.firstBlockUnit = this.reserveUnit + geometry.reserveUnits;
    this.maxPayloadBytes = 8 * (geometry.blockUnits - 1) - HEADER_BYTES - GUARD_BYTES;
    const stripe = (owner.slot - 1) % geometry.stripes;
    this.#home = [1, 2 + 2 * stripe, 3 + 2 * stripe];
    this.#current = [...this.#home];
  }

  /** Run once, by the region's creator. */
  format(): void {
    if (this.geometry.reserveUnits === 0) return;
    this.all[RESERVE].adopt(this.reserveUnit, this.geometry.reserveUnits);
    this.#owner.journal.keep();
  }

  usedBytes(): number {
    return 8 * this.all.reduce((units, heap) => units + heap.usedUnits(), 0);
  }

  /** The number of the heap that a cell in use belongs to. */
  homeOf(ref: number): number {
    return ref < this.firstBlockUnit ? RESERVE : this.pool.holderOf(this.#blockOf(ref));
  }

  /**
   * Returns a cell for at least 8 bytes, or 0. Its reference is put in `linkWord` by the same
   * change, so it always has an owner. A chained cell's bytes include its last word.
   */
  allocate(use: Use, payloadBytes: number, isChained: boolean, linkWord: number): number {
    const header = this.#headerFor(payloadBytes, isChained);
    const count = this.all.length;
    let number = this.#current[use];
    if (number !== this.#home[use] && this.pool.freeCount() > 0) number = this.#home[use];
    for (let tried = 1; tried < count; tried++) {
      const ref = this.#allocateIn(number, header, linkWord);
      if (ref !== 0) {
        this.#current[use] = number;
        this.isThorough = false;
        return this.#marked(ref, payloadBytes, isChained);
      }
      number = number % (count - 1) + 1;
    }
    return 0;
  }

  /** As `allocate`, from the reserve. What makes a structure grow may use only half of it. */
  allocateReserved(payloadBytes: number, isGrowth: boolean, linkWord: number): number {
    const header = this.#headerFor(payloadBytes, false);
    const usedUnits = this.all[RESERVE].usedUnits() + (header >> SIZE_SHIFT);
    if (isGrowth && 2 * usedUnits > this.geometry.reserveUnits) return 0;
    const ref = this.#allocateIn(RESERVE, header, linkWord);
    return ref === 0 ? 0 : this.#marked(ref, payloadBytes, false);
  }

  /**
   * Frees a retired cell, and takes it off its list at `linkWord`, where its next piece takes its
   * place. The caller holds the latches of the list and of the cell's heap.
   */
  free(number: number, ref: number, linkWord: number): void {
    const { memory, journal, latches } = this.#owner;
    const heap = this.all[number];
    const header = memory.get(headerWord(ref));
    const piece = (header & CHAINED) === 0 ? 0 : memory.get(lastWord(ref, header >> SIZE_SHIFT));
    const link = memory.get(2 * ref);
    if (piece !== 0) journal.change(2 * piece, link);
    // Atomic, because the word may be the header lock of a retired cell that someone has pinned.
    journal.changeAtomic(linkWord, piece === 0 ? link : RETIRED | piece);
    const free = heap.join(ref);
    const units = heap.sizeOf(free);
    const givesBack = number !== RESERVE && units === this.geometry.blockUnits - 1 &&
      latches.acquireSoon(this.pool.latchWord);
    if (givesBack) this.pool.give(this.#blockOf(free));
    else heap.list(free, units);
    journal.keep(); // Free
    if (givesBack) latches.release();
  }

  #blockOf(ref: number): number {
    return (ref - this.firstBlockUnit) / this.geometry.blockUnits | 0;
  }

  #headerFor(payloadBytes: number, isChained: boolean): number {
    const units = unitsFor(payloadBytes + (this.geometry.debug && !isChained ? GUARD_BYTES : 0));
    const slack = 8 * units - HEADER_BYTES - payloadBytes;
    return units << SIZE_SHIFT | slack << SLACK_SHIFT | (isChained ? CHAINED : 0);
  }

  #marked(ref: number, payloadBytes: number, isChained: boolean): number {
    if (!this.geometry.debug) return ref;
    this.#owner.memory.fill(8 * ref, payloadBytes - (isChained ? 4 : 0), FRESH_BYTE);
    return ref;
  }

  #allocateIn(number: number, header: number, linkWord: number): number {
    const { journal, latches } = this.#owner;
    const heap = this.all[number];
    const units = header >> SIZE_SHIFT;
    if (!latches.acquireSoon(heap.latchWord)) return 0;
    let free = heap.find(units, this.isThorough);
    let ref = 0;
    const grows = free === 0 && number !== RESERVE && units < this.geometry.blockUnits &&
      this.pool.freeCount() > 0 && latches.acquireSoon(this.pool.latchWord);
    const block = grows ? this.pool.take(number) : -1;
    if (block >= 0) {
      const { blockUnits } = this.geometry;
      free = heap.adopt(this.firstBlockUnit + block * blockUnits, blockUnits);
    }
    if (free !== 0) {
      ref = heap.carve(free, header);
      journal.change(linkWord, ref);
      journal.keep(); // Allocate
    }
    if (grows) latches.release();
    latches.release();
    return ref;
  }
}
