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
 * import { assertEquals, assertThrows } from "@std/assert";
 * import { BufferPool, type PooledBuffer } from "@coppice/kernel";
 *
 * const buffer: PooledBuffer = BufferPool.create().allocate(65_536).retain();
 * assertEquals([buffer.release(), buffer.release()], [false, true]);
 * assertThrows(() => buffer.getUint8(0), TypeError, "released");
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
export interface Loan extends Backing {
  references: number;
  /** Ends the last reference, and returns the memory. */
  giveBack(): void;
}

export class Pooled extends Segmented implements PooledBuffer {
  readonly #loan: Loan;

  constructor(segments: readonly Segment[], loan: Loan) {
    super(segments, loan);
    this.#loan = loan;
  }

  get pooled(): boolean {
    return this.#loan.guard !== undefined;
  }

  get references(): number {
    return this.#loan.isLive() ? this.#loan.references : 0;
  }

  retain(): this {
    this.#checkHeld("retain");
    if (this.#loan.references === MAX_REFERENCES) {
      throw new RangeError(`Cannot retain this buffer: it has ${MAX_REFERENCES} references.`);
    }
    this.#loan.references++;
    return this;
  }

  release(): boolean {
    this.#checkHeld("release");
    const isLast = this.#loan.references === 1;
    if (isLast) this.#loan.giveBack();
    else this.#loan.references--;
    return isLast;
  }

  [Symbol.dispose](): void {
    if (this.#loan.isLive()) this.release();
  }

  #checkHeld(action: string): void {
    if (this.#loan.isLive()) return;
    throw new TypeError(`Cannot ${action} this buffer: it was already released.`);
  }
}
