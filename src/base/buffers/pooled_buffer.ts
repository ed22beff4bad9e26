import type { Segment } from "../views/extent.ts";
import type { Backing } from "./guarded_extent.ts";
import { Segmented, type SegmentedBuffer } from "./segmented_buffer.ts";

const MAX_REFERENCES = 2 ** 31 - 1;

/**
 * A buffer from a `BufferPool`. It starts with one reference, and its memory goes back with the
 * last. From then on every use of it, or of a sub-view, is a `TypeError`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool, type PooledBuffer } from "@coppice/kernel";
 *
 * const buffer: PooledBuffer = BufferPool.create().allocate(65_536).retain();
 * assert.deepEqual([buffer.release(), buffer.release()], [false, true]);
 * assert.throws(() => buffer.getUint8(0), /TypeError.*released/);
 * ```
 */
export interface PooledBuffer extends SegmentedBuffer {
  /** False if it came from the heap. */
  readonly pooled: boolean;
  /** How many releases it still needs. */
  readonly references: number;
  /** Adds a reference, up to 2³¹ − 1. */
  retain(): this;
  /** Drops a reference. True if it was the last. One release too many is a `TypeError`. */
  release(): boolean;
  /** Drops a reference, unless none is left. */
  [Symbol.dispose](): void;
}

/** A pool's record of one allocation. */
export interface Allocation extends Backing {
  references: number;
  /** Ends the last reference, and returns the memory. */
  giveBack(): void;
}

export class Pooled extends Segmented implements PooledBuffer {
  readonly #allocation: Allocation;

  constructor(segments: readonly Segment[], allocation: Allocation) {
    super(segments, allocation);
    this.#allocation = allocation;
  }

  get pooled(): boolean {
    return this.#allocation.guard !== undefined;
  }

  get references(): number {
    return this.#allocation.isLive() ? this.#allocation.references : 0;
  }

  retain(): this {
    this.#checkHeld("retain");
    if (this.#allocation.references === MAX_REFERENCES) {
      throw new RangeError(`Cannot retain this buffer: it has ${MAX_REFERENCES} references.`);
    }
    this.#allocation.references++;
    return this;
  }

  release(): boolean {
    this.#checkHeld("release");
    const isLast = this.#allocation.references === 1;
    if (isLast) this.#allocation.giveBack();
    else this.#allocation.references--;
    return isLast;
  }

  [Symbol.dispose](): void {
    if (this.#allocation.isLive()) this.release();
  }

  #checkHeld(action: string): void {
    if (this.#allocation.isLive()) return;
    throw new TypeError(`Cannot ${action} this buffer: it was already released.`);
  }
}
