// Counters, which `increment` changes in place with no lock. A counter is a record whose value is
//
//   | base: a float64, which never changes | count: | added since, 31 bits signed | SEALED | |
//
// One swap of the count is the whole of an addition, so a death leaves nothing to recover.
//
// What must always hold:
// - Whoever replaces a counter with something made from its value seals it first. A sealed counter
//   never changes again, so it is like any other record, and the next `increment` replaces it.
// - A set, a delete or an eviction need not seal. An addition that lands after one of them had found
//   the record before it, and so counts as having come just before it.
// - No view shows a counter's own bytes. Readers get its value as the codec would have written it.
//
// The spec is spec/counter/Counter.tla. A comment such as `// Add` names its action.
import type { Coder } from "../../base/codec/coder.ts";
import { Memory } from "../../base/memory/memory.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import type { Extent } from "../../base/views/extent.ts";
import { KEY_LENGTH_BITS, type Keys, lengthsWord, padded } from "./keys.ts";

/** In place of the value's length, in a counter's record. */
export const COUNTER = (1 << 32 - KEY_LENGTH_BITS) - 2;
export const COUNTER_BYTES = 12;
const BASE_BYTES = 8;
const SEALED = 1;
const ADDED_SHIFT = 1;
const MAX_ADDED = 2 ** 30 - 1;

/** Unshared memory for the encoded value of a counter, which a view can then show. */
export class Snapshot {
  readonly scratch: Scratch = new Scratch();
  /** A number never outgrows a new scratch, so this stays its buffer. */
  readonly memory: Memory = new Memory(this.scratch.bytes.buffer);
}

/** Reads and changes the counters among records. The caller is in an epoch, or has a pin. */
export class Counters {
  /** Given to `Records.create` as the value, it makes a counter. */
  readonly draft: Scratch = new Scratch();
  readonly #memory: Memory;
  readonly #keys: Keys;
  readonly #coder: Coder<unknown>;

  constructor(memory: Memory, keys: Keys, coder: Coder<unknown>) {
    this.#memory = memory;
    this.#keys = keys;
    this.#coder = coder;
  }

  isCounter(ref: number): boolean {
    return this.#memory.get(lengthsWord(ref)) >>> KEY_LENGTH_BITS === COUNTER;
  }

  /** Returns `draft`, for a counter that starts from a safe integer. */
  startAt(base: number): Scratch {
    const { draft } = this;
    draft.data.setFloat64(0, base, true);
    draft.data.setInt32(BASE_BYTES, 0);
    draft.length = COUNTER_BYTES;
    return draft;
  }

  /** Adds in place, and returns the sum. `undefined` if the record must be replaced instead. */
  tryAdd(ref: number, by: number): number | undefined {
    if (!this.isCounter(ref) || !Number.isInteger(by)) return undefined;
    const memory = this.#memory;
    const start = this.#startOf(ref);
    const base = this.#baseAt(start);
    const word = countWord(start);
    // A round is lost only to a worker that has added or sealed.
    while (true) {
      const count = memory.load(word); // LoadCount
      const added = (count >> ADDED_SHIFT) + by;
      const sum = base + added;
      const fits = Math.abs(added) <= MAX_ADDED && Number.isSafeInteger(sum);
      if ((count & SEALED) !== 0 || !fits) return undefined;
      // COMMIT POINT of an `increment` in place.
      if (memory.swap(word, count, added << ADDED_SHIFT)) return sum; // Add
    }
  }

  /** Keeps a record's value as it is for good, if it is a counter. */
  seal(ref: number): void {
    if (!this.isCounter(ref)) return;
    const memory = this.#memory;
    const word = countWord(this.#startOf(ref));
    while (true) {
      const count = memory.load(word); // LoadCount
      if ((count & SEALED) !== 0) return;
      if (memory.swap(word, count, count | SEALED)) return; // Seal
    }
  }

  valueOf(ref: number): number {
    const start = this.#startOf(ref);
    const count = this.#memory.load(countWord(start)); // Read
    return this.#baseAt(start) + (count >> ADDED_SHIFT);
  }

  /** Appends a counter's value, as the codec writes it. */
  append(ref: number, target: Scratch): void {
    this.#coder.write(this.valueOf(ref), target, Infinity);
  }

  /** Points an extent at a counter's present value, which it puts in a snapshot. */
  aim(ref: number, extent: Extent, { scratch, memory }: Snapshot): void {
    scratch.length = 0;
    this.append(ref, scratch);
    extent.aim(0, scratch.length, memory);
  }

  #startOf(ref: number): number {
    return this.#keys.start(ref) + padded(this.#keys.length(ref));
  }

  #baseAt(start: number): number {
    return this.#memory.reading(start, BASE_BYTES).getFloat64(start, true);
  }
}

function countWord(start: number): number {
  return (start + BASE_BYTES) / 4;
}
