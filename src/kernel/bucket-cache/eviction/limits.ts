import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Geometry } from "../../allocator/heap/geometry.ts";
import { UNIT_BYTES, type Words } from "../layout.ts";

// | maxEntries | maxBytes | ttl |, each a float64, so that one store changes it. Offsets are in bytes.
const MAX_ENTRIES = 0;
const MAX_BYTES = 8;
const TTL = 16;
const LIMITS_BYTES = 24;

/** What `configure` changes. It is under the latch, and each hold of that starts with `load`. */
export class Limits {
  /** All that the blocks hold. */
  readonly spaceUnits: number;
  /** The same, less the half block in which evicted entries wait to be freed. */
  readonly #usableUnits: number = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #start: number = 0;
  #maxEntries = NaN;
  #maxBytes = NaN;
  #maxUnits = 0;
  #ttlMs = NaN;

  constructor(memory: Memory, geometry: Geometry, words: Words) {
    this.spaceUnits = geometry.blockCount * (geometry.blockUnits - 1);
    this.#usableUnits = this.spaceUnits - (geometry.blockUnits >> 1);
    this.#memory = memory;
    this.#start = 4 * words.limits;
  }

  load(): void {
    const start = this.#start;
    const data = this.#memory.reading(start, LIMITS_BYTES);
    const maxBytes = data.getFloat64(start + MAX_BYTES, true);
    this.#maxEntries = data.getFloat64(start + MAX_ENTRIES, true);
    this.#ttlMs = data.getFloat64(start + TTL, true);
    if (maxBytes === this.#maxBytes) return;
    this.#maxUnits = Math.min(Math.floor(maxBytes / UNIT_BYTES), this.#usableUnits);
    this.#maxBytes = maxBytes;
  }

  get maxEntries(): number {
    return this.#maxEntries;
  }

  set maxEntries(entries: number) {
    this.#write(MAX_ENTRIES, entries);
  }

  get maxBytes(): number {
    return this.#maxBytes;
  }

  set maxBytes(bytes: number) {
    this.#write(MAX_BYTES, bytes);
  }

  get ttlMs(): number {
    return this.#ttlMs;
  }

  set ttlMs(ttlMs: number) {
    this.#write(TTL, ttlMs);
  }

  /** The most that the entries and the table may take together. */
  get maxUnits(): number {
    return this.#maxUnits;
  }

  #write(offset: number, value: number): void {
    const start = this.#start + offset;
    this.#memory.writing(start, 8).setFloat64(start, value, true);
    this.load();
  }
}
