import { Bounds } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { copyKey } from "../../../kernel/skiplist/ranges/leaf_slice.ts";
import { Source } from "../merge.ts";
import type { Memstore } from "./memstore.ts";
import { LENGTHS_BYTES, valueBytesOf, wholeWords } from "./stored_form.ts";

/** Batches double from the first size to the last, so that a short range copies little. */
const FIRST_BATCH = 16;
const LARGEST_BATCH = 256;

/** A memstore's entries, a batch at a time. */
export class MemstoreSource extends Source {
  /** What is left of its range. */
  readonly #bounds = new Bounds();
  #memstore: Memstore | undefined = undefined;
  #nextAt = 0;
  #count = 0;
  #hasMore = false;

  constructor() {
    super(new Scratch());
  }

  /** Stands on the first entry of `bounds`. False if there is none. */
  start(memstore: Memstore, { low, high, hasHigh, reverse }: Bounds): boolean {
    const own = this.#bounds;
    copyKey(low, 0, low.length, own.low);
    if (hasHigh) copyKey(high, 0, high.length, own.high);
    own.hasHigh = hasHigh;
    own.reverse = reverse;
    this.#memstore = memstore;
    this.#count = FIRST_BATCH;
    this.#hasMore = true;
    return this.refill();
  }

  step(): boolean {
    const { words, length } = this.batch;
    const at = this.#nextAt;
    if (at === length) return false;
    const storedBytes = words[(at >> 2) + 1];
    this.keyAt = at + LENGTHS_BYTES;
    this.keyBytes = words[at >> 2];
    this.valueAt = this.keyAt + wholeWords(this.keyBytes);
    this.valueBytes = valueBytesOf(storedBytes);
    this.isDelete = storedBytes === 0;
    this.#nextAt = this.valueAt + wholeWords(storedBytes);
    return true;
  }

  refill(): boolean {
    // A batch is empty if it met only the intents of a transaction that has not committed.
    while (this.#hasMore) {
      this.#hasMore = this.#memstore!.copyBatch(this.#bounds, this.#count, this.batch);
      this.#count = Math.min(2 * this.#count, LARGEST_BATCH);
      this.#nextAt = 0;
      if (this.step()) return true;
    }
    return false;
  }
}
