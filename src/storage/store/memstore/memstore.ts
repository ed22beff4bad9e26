// A memstore is a SkipListMap of bytes, used from below its public face to save copies.
// A value there has one more byte at its end, so that an empty one can mark a delete.
import { codecs } from "../../../base/codec/codecs.ts";
import { Bounds } from "../../../base/codec/range.ts";
import { CapacityError } from "../../../base/errors/errors.ts";
import type { OwnerOptions } from "../../../base/owners/owner.ts";
import type { Handle } from "../../../base/memory/region.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { MapCore } from "../../../kernel/skiplist/attached_map.ts";
import { Cursor, skipThrough } from "../../../kernel/skiplist/ranges/cursor.ts";
import { copyKey } from "../../../kernel/skiplist/ranges/leaf_slice.ts";
import { FrozenWalk } from "./frozen_walk.ts";
import { Source } from "../merge.ts";

/** What a layer says of a key. */
export const UNKNOWN = 0;
export const DELETED = 1;
export const PRESENT = 2;

/** Batches double from the first size to the last, so that a short range copies little. */
const FIRST_BATCH = 16;
const LARGEST_BATCH = 256;
const BATCH_BYTES = 64 * 1024;
/** In a batch: | key length: 4 | stored length: 4 | key | stored value |, each at a whole word. */
const LENGTHS_BYTES = 8;

function wholeWords(bytes: number): number {
  return bytes + 3 & ~3;
}

/** Turns an encoded value into its stored form. */
export function markPresent(value: Scratch): Scratch {
  value.push(1);
  return value;
}

/** One attachment to the map of one generation. */
export class Memstore {
  readonly generation: number;
  readonly #core: MapCore<Uint8Array, Uint8Array>;
  readonly #cursor: Cursor;

  constructor(handle: Handle<"SkipListMap">, generation: number, options: OwnerOptions) {
    this.generation = generation;
    this.#core = MapCore.attach(handle, options);
    this.#cursor = new Cursor(this.#core.attachment, this.#core.tree);
  }

  static create(capacity: number): Handle<"SkipListMap"> {
    const options = { capacity, keys: codecs.bytes, values: codecs.bytes };
    const core = MapCore.create(options, { minCapacityBytes: capacity });
    core.attachment.close();
    return core.handle;
  }

  /** If the key is `PRESENT`, makes `value` its value. */
  find(key: Scratch, value: Scratch): number {
    const { attachment, tree } = this.#core;
    const frame = attachment.begin();
    try {
      const ref = tree.pinToRead(key);
      if (ref === 0) return UNKNOWN;
      value.length = 0;
      attachment.records.appendValue(ref, value);
      if (value.length === 0) return DELETED;
      value.length--;
      return PRESENT;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** False if the map is full. */
  put(key: Scratch, stored: Scratch): boolean {
    const { attachment, points } = this.#core;
    const frame = attachment.begin();
    try {
      points.put(key, stored);
      return true;
    } catch (error) {
      return this.#checkFull(error);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /**
   * As `put`, unless the map has an entry that `accepts` refuses: then `undefined`. It is given the
   * entry's value, or `undefined` for a delete.
   */
  putIf(
    key: Scratch,
    stored: Scratch,
    accepts: (value?: Uint8Array) => boolean,
  ): boolean | undefined {
    let isAccepted = false;
    try {
      this.#core.points.update(key.bytes.subarray(0, key.length), (current) => {
        isAccepted = current === undefined ||
          accepts(current.length > 0 ? current.subarray(0, -1) : undefined);
        return isAccepted ? stored.bytes.subarray(0, stored.length) : current;
      });
      return isAccepted || undefined;
    } catch (error) {
      return this.#checkFull(error);
    }
  }

  /** Copies up to `count` entries into `batch`, and takes them out of `bounds`. True if it is full. */
  copyBatch(bounds: Bounds, count: number, batch: Scratch): boolean {
    const { attachment } = this.#core;
    const frame = attachment.begin();
    const cursor = this.#cursor;
    try {
      batch.trim();
      cursor.open(bounds, true, count);
      for (let i = 0; i < count && batch.length < BATCH_BYTES; i++) {
        const ref = cursor.next();
        const at = batch.length;
        if (ref === 0) return false;
        batch.length += LENGTHS_BYTES;
        attachment.keys.append(ref, batch);
        const valueAt = batch.length = wholeWords(batch.length);
        attachment.records.appendValue(ref, batch);
        batch.words[at >> 2] = cursor.key.length;
        batch.words[(at >> 2) + 1] = batch.length - valueAt;
        batch.length = wholeWords(batch.length);
      }
      skipThrough(bounds, cursor.key, 0, cursor.key.length);
      return true;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** Only once it is frozen, and a grace period has passed. */
  frozen(): FrozenWalk {
    return new FrozenWalk(this.#core.attachment, this.#core.tree);
  }

  usedBytes(): number {
    return this.#core.attachment.cells.heaps.usedBytes();
  }

  recover(owner: string): void {
    this.#core.attachment.recover(owner);
  }

  /** Empties the map whole, and ends every attachment to it. No operation may be in it. */
  reset(): void {
    this.#core.reset();
  }

  close(): void {
    this.#core.attachment.close();
  }

  /** An empty map that refuses an entry would refuse it for ever. */
  #checkFull(error: unknown): false {
    if (error instanceof CapacityError && this.#core.attachment.tally() > 0) return false;
    throw error;
  }
}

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
    this.valueBytes = Math.max(storedBytes - 1, 0);
    this.isDelete = storedBytes === 0;
    this.#nextAt = this.valueAt + wholeWords(storedBytes);
    return true;
  }

  refill(): boolean {
    if (!this.#hasMore) return false;
    this.#hasMore = this.#memstore!.copyBatch(this.#bounds, this.#count, this.batch);
    this.#count = Math.min(2 * this.#count, LARGEST_BATCH);
    this.#nextAt = 0;
    return this.step();
  }
}
