import { CapacityError } from "../../../base/errors/errors.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { EXTRA } from "../../../base/owners/slots.ts";
import { Extent } from "../../../base/views/extent.ts";
import { ReadView } from "../../../base/views/view.ts";
import type { View } from "../../../base/views/view_types.ts";
import type { OtherHolds } from "../../allocator/reclamation/pins.ts";
import type { Records } from "../../record/records.ts";
import { LEASE_WORDS, LEASES, LEASES_USED } from "../layout.ts";

/**
 * A hold on one cached value, whose bytes stay as they are until it is released, whatever becomes
 * of its key. It may be kept across an `await`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, codecs, type Lease } from "@coppice/kernel";
 *
 * const cache = BucketCache.create({ values: codecs.number });
 * cache.set("pi", 3.14);
 * const lease: Lease = cache.acquire("pi")!;
 * cache.delete("pi");
 * assert.equal(lease.view.getFloat64(0), 3.14);
 * lease.release();
 * ```
 */
export interface Lease {
  /** The value's bytes, with no copy. */
  readonly view: View;
  /** Ends the lease and its view. A second call is a `TypeError`. */
  release(): void;
  /** As `release`, but it does nothing to a lease that has been released. */
  [Symbol.dispose](): void;
}

const NO_PLACE = -1;

/** What a lease has taken. It exists before the lease, so that a failed `acquire` can end it. */
export interface Hold {
  readonly extent: Extent;
  place: number;
  /** It can be run again. */
  readonly end: () => void;
}

class HeldLease implements Lease {
  readonly view: View;
  readonly #owner: Owner;
  #end: (() => void) | undefined;

  constructor(owner: Owner, hold: Hold) {
    this.view = new ReadView(hold.extent);
    this.#owner = owner;
    this.#end = hold.end;
  }

  release(): void {
    if (this.#end === undefined) throw new TypeError("Cannot release a lease twice.");
    this[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.#owner.resume();
    if (this.#end !== undefined) this.#owner.guard(this.#end, this.#end);
    this.#end = undefined;
  }
}

/** One owner's leases: places in its slot that, like pins, keep a retired record from reuse. */
export class Leases {
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #records: Records;
  readonly #maxLeases: number;
  /** By place: the extent of the lease that has it. */
  readonly #extents: (Extent | undefined)[] = [];
  readonly #freePlaces: number[] = [];
  #freeCount = 0;

  constructor(owner: Owner, records: Records, maxLeases: number) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#records = records;
    this.#maxLeases = maxLeases;
  }

  checkRoom(): void {
    if (this.#freeCount > 0 || this.#extents.length < this.#maxLeases) return;
    throw new CapacityError(
      `Cannot acquire a lease: "${this.#owner.name}" holds ${this.#maxLeases}, which is the most ` +
        "for one attachment. Release some, or attach again.",
    );
  }

  prepare(): Hold {
    const hold: Hold = {
      extent: new Extent(this.#memory),
      place: NO_PLACE,
      end: () => this.#end(hold),
    };
    return hold;
  }

  /** Leases a record that was reached in the epoch that the owner is still inside. */
  take(ref: number, hold: Hold): Lease {
    const memory = this.#memory;
    const isNewPlace = this.#freeCount === 0;
    const place = isNewPlace ? this.#extents.length : this.#freePlaces[this.#freeCount - 1];
    const word = this.#wordOf(place);
    if (isNewPlace) memory.store(this.#owner.base + EXTRA + LEASES_USED, place + 1);
    else this.#freeCount--;
    this.#extents[place] = hold.extent;
    hold.place = place;
    memory.store(word + 1, this.#records.units(ref));
    memory.store(word, ref); // Lease
    this.#records.aimForLease(ref, hold.extent);
    return new HeldLease(this.#owner, hold);
  }

  /** For `Pins.otherHolds`. */
  readonly report: OtherHolds = (report) => this.#each((ref, slot) => report(ref, slot));

  /** Every leased record, with roughly its units. */
  survey(): Map<number, number> {
    const leased = new Map<number, number>();
    this.#each((ref, _, word) => leased.set(ref, this.#memory.load(word + 1)));
    return leased;
  }

  /** Ends the leases of a dead owner. It can be run again. */
  recover(slot: number): void {
    const memory = this.#memory;
    const base = this.#owner.slots.base(slot) + EXTRA;
    for (let place = memory.load(base + LEASES_USED) - 1; place >= 0; place--) {
      memory.store(base + LEASES + LEASE_WORDS * place, 0); // EndLease
    }
    memory.store(base + LEASES_USED, 0);
  }

  /** Ends this owner's own. */
  close(): void {
    for (const extent of this.#extents) extent?.end("its attachment is closed");
    this.recover(this.#owner.slot);
  }

  #wordOf(place: number): number {
    return this.#owner.base + EXTRA + LEASES + LEASE_WORDS * place;
  }

  #end(hold: Hold): void {
    const { extent, place } = hold;
    extent.end("its lease has been released");
    if (place === NO_PLACE || !this.#owner.isOpen) return;
    this.#memory.store(this.#wordOf(place), 0); // EndLease
    // No call comes between these, so a place is freed exactly once.
    hold.place = NO_PLACE;
    this.#extents[place] = undefined;
    this.#freePlaces[this.#freeCount] = place;
    this.#freeCount++;
  }

  #each(visit: (ref: number, slot: number, word: number) => void): void {
    const memory = this.#memory;
    const slots = this.#owner.slots;
    for (let slot = slots.used(); slot > 0; slot--) {
      const base = slots.base(slot) + EXTRA;
      for (let place = memory.load(base + LEASES_USED) - 1; place >= 0; place--) {
        const word = base + LEASES + LEASE_WORDS * place;
        const ref = memory.load(word);
        if (ref !== 0) visit(ref, slot, word);
      }
    }
  }
}
