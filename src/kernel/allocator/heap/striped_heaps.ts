import type { Owner } from "../../../base/owners/owner.ts";
import type { Layout } from "../../../base/memory/region.ts";
import { byteOf } from "../../../base/memory/references.ts";
import { Pool } from "../../pool/pool.ts";
import * as cellFormat from "./cell_format.ts";
import type { Shape } from "./cell_format.ts";
import { type Geometry, heapCount } from "./geometry.ts";
import { Heap, HEAP_WORDS } from "./heap.ts";
import { QUICK_WORDS, QuickLists } from "./quick_lists.ts";
import { FRESH_BYTE, GUARD_BYTES } from "./debug_markers.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { unitsFor, unitsOf } = cellFormat;
const { CHAINED, HEADER_BYTES, SIZE_SHIFT, SLACK_SHIFT, UNIT_BYTES, WHOLE } = cellFormat;

// The uses of a cell. Each has heaps of its own, so that what a search touches lies close together.
/** The upper levels of an index: small, and seldom changed. All attachments share one heap. */
export const INDEX = 0;
/** The lowest level of an index. */
export const NODE = 1;
export const RECORD = 2;
export type Use = typeof INDEX | typeof NODE | typeof RECORD;

// Heaps are numbered: the reserve, the index's, then one for nodes and one for records in each stripe.
export const RESERVE = 0;
const INDEX_HEAP = 1;
const FIRST_STRIPED_HEAP = 2;
const HEAPS_PER_STRIPE = 2;
const FIRST_RECORD_HEAP = FIRST_STRIPED_HEAP + 1;

/** Only these heaps park cells. Nodes change seldom, and a full index needs every gap. */
function isForRecords(number: number): boolean {
  return number >= FIRST_RECORD_HEAP && (number - FIRST_RECORD_HEAP) % HEAPS_PER_STRIPE === 0;
}

/**
 * One owner's way to all the heaps of a region, and to the pool that feeds them. It never waits
 * long: a heap whose holder is not running is passed over.
 */
export class Heaps {
  readonly geometry: Geometry;
  readonly pool: Pool;
  /** By number. The pool knows a block's holder by that number. */
  readonly all: readonly Heap[];
  /** By the number of their heap. */
  readonly quickLists: readonly (QuickLists | undefined)[];
  readonly reserveUnit: number = 0;
  readonly firstBlockUnit: number = 0;
  /** The largest payload that fits in a block. */
  readonly maxPayloadBytes: number = 0;
  /** Set for a request that is about to be refused: it tries every free cell that may fit. */
  isThorough = false;
  /** How much more this owner has carved than it has reused, since it last flushed. */
  carvedUnits = 0;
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
    this.quickLists = this.all.map((_, number) => {
      if (!isForRecords(number)) return undefined;
      return new QuickLists(owner, layout.take(QUICK_WORDS), geometry.quickListUnits);
    });
    this.reserveUnit = layout.end / 2;
    this.firstBlockUnit = this.reserveUnit + geometry.reserveUnits;
    this.maxPayloadBytes = UNIT_BYTES * (geometry.blockUnits - 1) - HEADER_BYTES - GUARD_BYTES;
    const stripe = (owner.slot - 1) % geometry.stripes;
    const nodeHeap = FIRST_STRIPED_HEAP + HEAPS_PER_STRIPE * stripe;
    const recordHeap = nodeHeap + 1;
    this.#home = [INDEX_HEAP, nodeHeap, recordHeap];
    this.#current = [...this.#home];
  }

  /** Run once, by the region's creator. */
  format(): void {
    if (this.geometry.reserveUnits === 0) return;
    this.all[RESERVE].adopt(this.reserveUnit, this.geometry.reserveUnits);
    this.#owner.journal.keep();
  }

  usedBytes(): number {
    return UNIT_BYTES * this.all.reduce((units, heap) => units + heap.usedUnits(), 0);
  }

  /** The number of the heap that a cell in use belongs to. */
  homeOf(ref: number): number {
    return ref < this.firstBlockUnit ? RESERVE : this.pool.holderOf(this.blockOf(ref));
  }

  /**
   * Returns a cell for at least 8 bytes, or 0. Its reference is put in `linkWord` by the same
   * change, so it always has an owner. A chained cell's bytes include its last word.
   */
  allocate(use: Use, payloadBytes: number, shape: Shape, linkWord: number): number {
    const header = this.#headerFor(payloadBytes, shape);
    const count = this.all.length;
    let number = this.#current[use];
    if (number !== this.#home[use] && this.pool.freeCount() > 0) number = this.#home[use];
    for (let tried = 1; tried < count; tried++) {
      const ref = this.#allocateIn(number, header, linkWord);
      if (ref !== 0) {
        this.#current[use] = number;
        this.isThorough = false;
        return this.#markFresh(ref, payloadBytes, shape);
      }
      number = number === count - 1 ? INDEX_HEAP : number + 1;
    }
    return 0;
  }

  /** As `allocate`, from the reserve. What makes a structure grow may use only half of it. */
  allocateReserved(payloadBytes: number, isGrowth: boolean, linkWord: number): number {
    const header = this.#headerFor(payloadBytes, WHOLE);
    const usedUnits = this.all[RESERVE].usedUnits() + unitsOf(header);
    if (isGrowth && 2 * usedUnits > this.geometry.reserveUnits) return 0;
    const ref = this.#allocateIn(RESERVE, header, linkWord);
    return ref === 0 ? 0 : this.#markFresh(ref, payloadBytes, WHOLE);
  }

  blockOf(ref: number): number {
    return (ref - this.firstBlockUnit) / this.geometry.blockUnits | 0;
  }

  firstUnitOf(block: number): number {
    return this.firstBlockUnit + block * this.geometry.blockUnits;
  }

  #headerFor(payloadBytes: number, shape: Shape): number {
    const guardBytes = this.geometry.debug && shape === WHOLE ? GUARD_BYTES : 0;
    const units = unitsFor(payloadBytes + guardBytes);
    const slack = UNIT_BYTES * units - HEADER_BYTES - payloadBytes;
    return (units << SIZE_SHIFT) | (slack << SLACK_SHIFT) | shape;
  }

  #markFresh(ref: number, payloadBytes: number, shape: Shape): number {
    if (!this.geometry.debug) return ref;
    const linkBytes = shape === CHAINED ? 4 : 0;
    this.#owner.memory.fill(byteOf(ref), payloadBytes - linkBytes, FRESH_BYTE);
    return ref;
  }

  #allocateIn(number: number, header: number, linkWord: number): number {
    const { journal, latches } = this.#owner;
    const heap = this.all[number];
    if (!latches.acquireSoon(heap.latchWord)) return 0; // LatchToAllocate, or PassOver
    let ref = this.quickLists[number]?.take(header) ?? 0; // Reuse
    if (ref !== 0) {
      journal.change(linkWord, ref);
      journal.keep(); // Keep: the commit point
      this.carvedUnits = Math.max(this.carvedUnits - unitsOf(header), 0);
    } else {
      ref = this.#carveIn(number, header, linkWord);
      if (ref !== 0) this.carvedUnits += unitsOf(header);
    }
    latches.release(); // UnlatchHeap
    return ref;
  }

  /** Cuts a cell from a latched heap's free memory, or else from a new block. 0 if there is none. */
  #carveIn(number: number, header: number, linkWord: number): number {
    const { journal, latches } = this.#owner;
    const heap = this.all[number];
    const units = unitsOf(header);
    let free = heap.find(units, this.isThorough);
    let ref = 0;
    const grows = free === 0 && number !== RESERVE && units < this.geometry.blockUnits &&
      this.pool.freeCount() > 0 && latches.acquireSoon(this.pool.latchWord);
    const block = grows ? this.pool.take(number) : -1; // Take
    if (block >= 0) free = heap.adopt(this.firstUnitOf(block), this.geometry.blockUnits);
    if (free !== 0) {
      ref = heap.carve(free, header); // Carve
      journal.change(linkWord, ref);
      journal.keep(); // Keep: the commit point
    }
    if (grows) latches.release(); // UnlatchPool
    return ref;
  }
}
