import type { Memory } from "../../../base/memory/memory.ts";
import type { Geometry } from "../../allocator/heap/geometry.ts";
import { UNIT_BYTES, type Words } from "../layout.ts";

// | maxEntries | maxBytes | ttl |, each a float64, so that one store changes it.
const MAX_ENTRIES = 0;
const MAX_BYTES = 2;
const TTL = 4;

/** What `configure` changes. It is under the latch. */
export class Limits {
  /** All that the blocks hold. */
  readonly spaceUnits: number;
  /** The same, less the half block in which evicted entries wait to be freed. */
  readonly #usableUnits: number;
  readonly #memory: Memory;
  readonly #base: number;

  constructor(memory: Memory, geometry: Geometry, words: Words) {
    this.spaceUnits = geometry.blockCount * (geometry.blockUnits - 1);
    this.#usableUnits = this.spaceUnits - (geometry.blockUnits >> 1);
    this.#memory = memory;
    this.#base = words.limits;
  }

  get maxEntries(): number {
    return this.#read(MAX_ENTRIES);
  }

  set maxEntries(entries: number) {
    this.#write(MAX_ENTRIES, entries);
  }

  get maxBytes(): number {
    return this.#read(MAX_BYTES);
  }

  set maxBytes(bytes: number) {
    this.#write(MAX_BYTES, bytes);
  }

  get ttlMs(): number {
    return this.#read(TTL);
  }

  set ttlMs(ttlMs: number) {
    this.#write(TTL, ttlMs);
  }

  /** The most that the entries and the table may take together. */
  get maxUnits(): number {
    return Math.min(Math.floor(this.maxBytes / UNIT_BYTES), this.#usableUnits);
  }

  #read(word: number): number {
    const start = 4 * (this.#base + word);
    return this.#memory.reading(start, 8).getFloat64(start, true);
  }

  #write(word: number, value: number): void {
    const start = 4 * (this.#base + word);
    this.#memory.writing(start, 8).setFloat64(start, value, true);
  }
}
