import { checkInvariant } from "../errors/errors.ts";
import type { Memory } from "../memory/memory.ts";
import type { Layout } from "../memory/region.ts";
import { HOLDER_MASK } from "../owners/slots.ts";

// Each buffer has one word: | generation: 24 | the slot that holds it, or 0: 8 |
// One swap takes a buffer and names its holder, so a dead worker's buffers can always be found.
// The generation wraps by design. It only lets a borrower notice a release.
const GENERATION_STEP = HOLDER_MASK + 1;

/** What debug mode fills released and newly allocated memory with. */
export const RELEASED_MARKER = 0xdd;
export const FRESH_MARKER = 0xcd;

/** The sizes that every attachment lays a pool out by. */
export interface BufferTableSettings {
  readonly count: number;
  readonly bufferBytes: number;
  readonly debug: boolean;
}

/** A pool's buffers, and who holds each. */
export class BufferTable {
  /** The first byte past the last buffer. */
  readonly endBytes: number;
  readonly #memory: Memory;
  readonly #settings: BufferTableSettings;
  /** Counts returns, and wraps. While it stands still, a pool that was empty is still empty. */
  readonly #returnsWord: number;
  readonly #firstWord: number;
  readonly #firstByte: number;
  #emptyAtReturns: number | undefined = undefined;
  #next = 0;

  constructor(memory: Memory, layout: Layout, settings: BufferTableSettings) {
    this.#memory = memory;
    this.#settings = settings;
    this.#returnsWord = layout.take(1);
    this.#firstWord = layout.take(settings.count);
    this.#firstByte = 4 * layout.end;
    this.endBytes = this.start(settings.count);
  }

  start(index: number): number {
    return this.#firstByte + index * this.#settings.bufferBytes;
  }

  word(index: number): number {
    return this.#firstWord + index;
  }

  holder(index: number): number {
    return this.#memory.load(this.word(index)) & HOLDER_MASK;
  }

  /** Takes `wanted` buffers for a slot, or none. Each is in `taken` from the moment that it is held. */
  take(slot: number, wanted: number, taken: number[]): void {
    const memory = this.#memory;
    const { count } = this.#settings;
    const returns = memory.load(this.#returnsWord);
    if (wanted > count || returns === this.#emptyAtReturns) return;
    for (let step = 0; step < count && taken.length < wanted; step++) {
      const index = this.#next;
      const seen = memory.load(this.word(index));
      this.#next = (index + 1) % count;
      const isFree = (seen & HOLDER_MASK) === 0;
      if (isFree && memory.swap(this.word(index), seen, seen | slot)) taken[taken.length] = index;
    }
    this.#emptyAtReturns = taken.length === 0 ? returns : undefined;
    if (taken.length < wanted) this.#free(taken);
  }

  /** Returns buffers, and takes each off the list as it goes. So it can be run again. */
  give(held: number[]): void {
    for (const index of held) this.mark(index, RELEASED_MARKER);
    this.#free(held);
  }

  /** Returns all that a slot holds. It can be run again. */
  giveAll(slot: number): void {
    for (let index = 0; index < this.#settings.count; index++) {
      if (this.holder(index) === slot) this.give([index]);
    }
    // The holder may have died between freeing a buffer and counting that.
    this.countReturn();
  }

  countReturn(): void {
    this.#memory.add(this.#returnsWord, 1);
  }

  mark(index: number, marker: number): void {
    const { debug, bufferBytes } = this.#settings;
    if (debug) this.#memory.fill(this.start(index), bufferBytes, marker);
  }

  /** In debug mode, throws if a buffer has changed since its release. */
  checkUntouched(index: number): void {
    const { debug, bufferBytes } = this.#settings;
    if (!debug) return;
    const at = this.#memory.findOther(this.start(index), bufferBytes, RELEASED_MARKER);
    checkInvariant(at < 0, `Byte ${at - this.start(index)} of a buffer was written after release`);
  }

  #free(held: number[]): void {
    while (held.length > 0) {
      const index = held[held.length - 1];
      const word = this.word(index);
      this.#memory.store(word, (this.#memory.load(word) & ~HOLDER_MASK) + GENERATION_STEP);
      held.length--;
      this.countReturn();
      // The buffer that was used last is the likeliest to be in the processor's cache.
      this.#next = index;
    }
  }
}
