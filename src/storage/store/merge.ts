import type { Bounds } from "../../base/codec/range.ts";
import { Scratch } from "../../base/memory/scratch.ts";

/** Up to this size a loop over words beats `subarray` and `set`. */
const LOOP_BYTES = 128;

/** A key with its value or its delete, as places in a batch. */
export interface Entry {
  readonly batch: Scratch;
  readonly keyAt: number;
  readonly keyBytes: number;
  readonly valueAt: number;
  readonly valueBytes: number;
  readonly isDelete: boolean;
}

/** One layer's entries in order, a batch at a time. It stands on one entry, in its own memory. */
export abstract class Source implements Entry {
  readonly batch: Scratch;
  keyAt = 0;
  keyBytes = 0;
  valueAt = 0;
  valueBytes = 0;
  isDelete = false;
  /** Of two entries with one key, that of the lower age wins. */
  age = 0;

  constructor(batch: Scratch) {
    this.batch = batch;
  }

  /** Moves on within its batch. False at the end of that. */
  abstract step(): boolean;

  /** Reads its layer, and stands on the first entry of a new batch. False if there is none. */
  abstract refill(): boolean;
}

/** Copies between scratches. It may write 3 bytes too many, for which a scratch has room. */
export function copyRun(
  from: Scratch,
  at: number,
  length: number,
  to: Scratch,
  toAt: number,
): void {
  if (length > LOOP_BYTES) return to.bytes.set(from.bytes.subarray(at, at + length), toAt);
  const source = from.data;
  const target = to.data;
  for (let i = 0; i < length; i += 4) {
    target.setInt32(toAt + i, source.getInt32(at + i, true), true);
  }
}

/** Orders a source's key and another, by words. A scratch has room to read past their ends. */
function compareKey(source: Source, other: DataView, otherAt: number, otherBytes: number): number {
  const { keyAt, keyBytes, batch: { data } } = source;
  const sharedBytes = Math.min(keyBytes, otherBytes);
  for (let i = 0; i < sharedBytes; i += 4) {
    const a = data.getInt32(keyAt + i);
    const b = other.getInt32(otherAt + i);
    if (a === b) continue;
    if (i + (Math.clz32(a ^ b) >> 3) >= sharedBytes) break;
    return a >>> 0 < b >>> 0 ? -1 : 1;
  }
  return keyBytes - otherBytes;
}

/** The newest entry of each key in some sources, in order. Deletes are entries too. */
export class Merge {
  /** The key that `next` gave last. Meaningless until `hasLast`. */
  readonly last: Scratch = new Scratch();
  hasLast = false;
  readonly #bounds: Bounds;
  /** In the order of the entries that they stand on. */
  readonly #sources: Source[] = [];
  /** Whether the entry of the first source has been dealt with. */
  #isUsed = false;

  constructor(bounds: Bounds) {
    this.#bounds = bounds;
  }

  /** Adds a source that stands on an entry, and is older than those before it. */
  add(source: Source): void {
    source.age = this.#sources.length;
    this.#sources.unshift(source);
    this.#sink();
  }

  /** Drops all sources. */
  clear(): void {
    this.#sources.length = 0;
    this.#isUsed = false;
  }

  /** The source that stands on the next entry, whose bytes the caller may spoil. */
  next(): Source | undefined {
    const sources = this.#sources;
    const { last } = this;
    // Bounded: each round uses up an entry.
    while (true) {
      if (this.#isUsed) {
        if (sources[0].step()) this.#sink();
        else this.refill();
      }
      if (sources.length === 0) return undefined;
      const source = sources[0];
      this.#isUsed = true;
      if (this.hasLast && compareKey(source, last.data, 0, last.length) === 0) continue;
      if (this.#isPastEnd(source)) return undefined;
      this.#remember(source);
      return source;
    }
  }

  /** Gives the first source its next batch. */
  protected refill(): void {
    if (this.#sources[0].refill()) this.#sink();
    else this.#sources.shift();
    this.#isUsed = false;
  }

  #isPastEnd(source: Source): boolean {
    const { low, high, hasHigh, reverse } = this.#bounds;
    return reverse
      ? compareKey(source, low.data, 0, low.length) < 0
      : hasHigh && compareKey(source, high.data, 0, high.length) >= 0;
  }

  #remember({ batch, keyAt, keyBytes }: Source): void {
    const { last } = this;
    last.length = 0;
    last.reserve(keyBytes);
    copyRun(batch, keyAt, keyBytes, last, 0);
    last.length = keyBytes;
    this.hasLast = true;
  }

  /** Moves the first source down to its place. */
  #sink(): void {
    const sources = this.#sources;
    const source = sources[0];
    const sign = this.#bounds.reverse ? -1 : 1;
    let place = 0;
    while (place + 1 < sources.length) {
      const other = sources[place + 1];
      const order = sign * compareKey(source, other.batch.data, other.keyAt, other.keyBytes) | 0;
      if (order < 0 || order === 0 && source.age < other.age) break;
      sources[place] = other;
      place++;
    }
    sources[place] = source;
  }
}
