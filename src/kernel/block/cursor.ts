// Bump allocation in one block, without a lock: a worker loads the cursor, and swaps in a later one.
// It holds nothing between the two, so it may die anywhere and there is nothing to recover.
//
// What must always hold:
// - No two allocations share a byte, and all lie within the capacity.
// - A request that fits is granted. One that does not changes nothing.
// - Nothing is granted in a generation that is over.
//
// The spec is spec/block/Block.tla. A comment such as `// Grant` names its action.
import type { Memory } from "../../base/memory/memory.ts";

// Cursor, 64 bits: | generation: 32 | 8-byte units in use: 32 |
// One swap compares both, so a worker that slept while the block was recycled reserves nothing.
// The generation wraps: that worker would have to sleep through 2³² recyclings of the one block.
const GENERATION_SHIFT = 32n;
const USED_MASK = (1n << GENERATION_SHIFT) - 1n;

/** Every size is rounded up to a multiple of this. */
export const UNIT_BYTES = 8;

function generationOf(cursor: bigint): number {
  return Number(cursor >> GENERATION_SHIFT);
}

function usedBytesOf(cursor: bigint): number {
  return Number(cursor & USED_MASK) * UNIT_BYTES;
}

/** One block's cursor. Zeroed memory is an empty block of generation 0. */
export class Cursor {
  readonly capacityBytes: number;
  readonly #memory: Memory;
  readonly #word: number;

  /** The cursor lives in `word`, which is even, and the next. */
  constructor(memory: Memory, word: number, capacityBytes: number) {
    this.capacityBytes = capacityBytes;
    this.#memory = memory;
    this.#word = word;
  }

  /** How often the block has been recycled, modulo 2³². */
  generation(): number {
    const cursor = this.#memory.loadPair(this.#word); // Open
    return generationOf(cursor);
  }

  /** The bytes in use, or `undefined` if `generation` is over. */
  allocatedBytes(generation: number): number | undefined {
    const seen = this.#memory.loadPair(this.#word);
    return generationOf(seen) === generation ? usedBytesOf(seen) : undefined;
  }

  /** Returns the offset of `sizeBytes`, or `undefined` if they don't fit or `generation` is over. */
  allocate(generation: number, sizeBytes: number): number | undefined {
    const memory = this.#memory;
    const word = this.#word;
    const units = Math.ceil(sizeBytes / UNIT_BYTES);
    // Bounded: a swap fails only when another worker has used up some of the block, or recycled it.
    while (true) {
      const seen = memory.loadPair(word); // LoadCursor, Refuse
      if (generationOf(seen) !== generation) return undefined;
      const offset = usedBytesOf(seen);
      // Refuse before writing: undoing a reservation would move the cursor under a live one.
      if (units * UNIT_BYTES > this.capacityBytes - offset) return undefined;
      // The commit point.
      if (memory.swapPair(word, seen, seen + BigInt(units))) return offset; // Grant, Retry
    }
  }

  /** Empties the block and starts its next generation. False if `generation` was already over. */
  recycle(generation: number): boolean {
    const memory = this.#memory;
    const word = this.#word;
    const nextGeneration = (generation + 1) >>> 0;
    const next = BigInt(nextGeneration) << GENERATION_SHIFT;
    // Bounded, as `allocate` is.
    while (true) {
      const last = memory.loadPair(word); // LoadCursor, Refuse
      if (generationOf(last) !== generation) return false;
      // The commit point.
      if (memory.swapPair(word, last, next)) return true; // Recycle, Retry
    }
  }
}
