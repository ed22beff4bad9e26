import { isBytes } from "../errors/byte_arrays.ts";
import { checkInteger, checkOptions, describe, wrongType } from "../errors/arguments.ts";
import type { Segment } from "../views/extent.ts";
import { Memory } from "../memory/memory.ts";
import { createRegion, type Handle, LINE_WORDS, openRegion } from "../memory/region.ts";
import { WriteView } from "../views/view.ts";
import type { WritableView } from "../views/view_types.ts";
import { type Backing, GuardedExtent } from "./guarded_extent.ts";

/** The most bytes in one logical buffer. */
export const MAX_BUFFER_BYTES = 2 ** 31 - 1;
const MAX_SEGMENTS = 2 ** 20;
const KIND = "SegmentedBuffer";

/**
 * The options of {@linkcode SegmentedBuffer.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SegmentedBuffer, type SegmentedBufferOptions } from "@coppice/kernel";
 *
 * const options: SegmentedBufferOptions = { capacity: 10, segmentBytes: 4 };
 * assert.equal(SegmentedBuffer.create(options).unsafeSegments().length, 3);
 * ```
 */
export interface SegmentedBufferOptions {
  /** Its size in bytes, under 2 GiB. */
  capacity: number;
  /** The size of each segment but the last. By default there is one. At most 2²⁰ segments. */
  segmentBytes?: number;
  /** False for a plain `ArrayBuffer`. By default it is shared where the runtime can share. */
  shared?: boolean;
}

/**
 * What another worker needs to see a buffer's bytes. Its properties are not part of the API.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SegmentedBuffer, type SegmentedBufferHandle } from "@coppice/kernel";
 *
 * const handle: SegmentedBufferHandle = SegmentedBuffer.create({ capacity: 8 }).handle;
 * assert.equal(SegmentedBuffer.attach(structuredClone(handle)).byteLength, 8);
 * ```
 */
export interface SegmentedBufferHandle {
  /** The class that made it. */
  readonly kind: "SegmentedBuffer";
  /** The memory. */
  readonly region: Handle<string>;
  /** The start and length of each segment. */
  readonly runs: readonly (readonly [number, number])[];
  /** A word, and what it holds until the bytes are released. */
  readonly guard?: readonly [number, number];
}

/**
 * One logical buffer over many segments. Every method works across their boundaries. It takes no
 * lock: workers that share one agree among themselves on who writes when.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SegmentedBuffer } from "@coppice/kernel";
 *
 * const buffer = SegmentedBuffer.from([Uint8Array.of(0, 1), Uint8Array.of(2, 3)]);
 * assert.deepEqual(buffer.getUint16(1), 0x0102);
 * assert.deepEqual(buffer.subarray(1, 3).fill(9).bytes(), Uint8Array.of(9, 9));
 * ```
 */
export interface SegmentedBuffer extends WritableView {
  /**
   * For {@linkcode SegmentedBuffer.attach} in another worker. A buffer on the heap, or over your
   * own arrays, has none: that is a `TypeError`.
   */
  readonly handle: SegmentedBufferHandle;
  /** A view of the bytes from `start` up to `end`, with no copy. It ends when this buffer does. */
  subarray(start?: number, end?: number): SegmentedBuffer;
  /** Sets the bytes from `start` up to `end` to `byte`. */
  fill(byte: number, start?: number, end?: number): this;
  /** Copies the bytes from `start` up to `end` into `target`. They may overlap. Returns the count. */
  copy(
    target: SegmentedBuffer | Uint8Array,
    targetStart?: number,
    start?: number,
    end?: number,
  ): number;
  /** −1, 0 or 1, as its bytes sort before, with or after those of `other`. */
  compare(other: SegmentedBuffer | Uint8Array): number;
  /** The memory itself, a piece for each segment, as `readv` takes it. Unchecked from then on. */
  unsafeSegments(): Uint8Array[];
}

const UNOWNED: Backing = { isLive: () => true };

function segmentOf(array: Uint8Array): Segment {
  return { memory: new Memory(array.buffer), start: array.byteOffset, length: array.length };
}

function exposeAll(segments: readonly Segment[]): Uint8Array[] {
  return segments.map(({ memory, start, length }) => memory.expose(start, length));
}

/** Two objects may stand for the same shared memory, so only unshared ones can be told apart. */
function mayOverlap(sources: readonly Segment[], targets: readonly Segment[]): boolean {
  const identify = ({ memory }: Segment): unknown => memory.shared || memory.buffer;
  const read = new Set(sources.map(identify));
  return targets.some((segment) => read.has(identify(segment)));
}

function comparePieces(left: readonly Uint8Array[], right: readonly Uint8Array[]): number {
  let index = 0;
  let at = 0;
  for (const piece of left) {
    let i = 0;
    while (i < piece.length) {
      if (index === right.length) return 1;
      const other = right[index];
      const length = Math.min(piece.length - i, other.length - at);
      for (let k = 0; k < length; k++) {
        const difference = piece[i + k] - other[at + k];
        if (difference !== 0) return Math.sign(difference);
      }
      i += length;
      at += length;
      if (at === other.length) {
        index++;
        at = 0;
      }
    }
  }
  return right.slice(index).some((piece) => piece.length > 0) ? -1 : 0;
}

/** The views over chained values, with the operations on whole ranges added. */
export class Segmented extends WriteView implements SegmentedBuffer {
  readonly #extent: GuardedExtent;

  constructor(segments: readonly Segment[], backing: Backing) {
    const extent = new GuardedExtent(segments, backing);
    super(extent);
    this.#extent = extent;
  }

  get handle(): SegmentedBufferHandle {
    const runs = this.#slice().filter(({ length }) => length > 0)
      .map(({ start, length }) => [start, length] as const);
    const { region, guard } = this.#extent.backing;
    if (region !== undefined) return Object.freeze({ kind: KIND, region, runs, guard });
    throw new TypeError(
      "Cannot share this buffer: it is on the heap, or over your own arrays. Send its bytes().",
    );
  }

  override setBytes(first: number | Uint8Array, second?: number | Uint8Array): void {
    const [offset, source] = typeof first === "number" ? [first, second] : [second ?? 0, first];
    if (!isBytes(source)) throw wrongType("The source", "a Uint8Array", source);
    const targets = this.#extent.slice(offset as number, source.length);
    const isAtRisk = targets.length > 1 && mayOverlap([segmentOf(source)], targets);
    this.#extent.copyIn(offset as number, isAtRisk ? new Uint8Array(source) : source);
  }

  subarray(start?: number, end?: number): SegmentedBuffer {
    return new Segmented(this.#slice(start, end), this.#extent.backing);
  }

  fill(byte: number, start?: number, end?: number): this {
    checkInteger("The byte", byte, 0, 255);
    for (const part of this.#slice(start, end)) part.memory.fill(part.start, part.length, byte);
    return this;
  }

  copy(target: SegmentedBuffer | Uint8Array, targetStart = 0, start = 0, end?: number): number {
    const into = Segmented.#extentOf("The target", target);
    const sources = this.#slice(start, end);
    const size = (end ?? this.#extent.length) - start;
    const targets = into.slice(targetStart, size);
    const isAtRisk = sources.length + targets.length > 2 && mayOverlap(sources, targets);
    let at = targetStart;
    for (const piece of isAtRisk ? [this.bytes(start, end)] : exposeAll(sources)) {
      into.copyIn(at, piece);
      at += piece.length;
    }
    return size;
  }

  compare(other: SegmentedBuffer | Uint8Array): number {
    const extent = Segmented.#extentOf("What is compared", other);
    return comparePieces(this.unsafeSegments(), exposeAll(extent.slice(0, extent.length)));
  }

  unsafeSegments(): Uint8Array[] {
    return exposeAll(this.#slice()).filter((piece) => piece.length > 0);
  }

  #slice(start = 0, end: number = this.#extent.length): Segment[] {
    if (typeof end !== "number") throw wrongType("The end", "a number", end);
    return this.#extent.slice(start, end - start);
  }

  static #extentOf(name: string, value: unknown): GuardedExtent {
    if (value instanceof Segmented) return value.#extent;
    if (isBytes(value)) return new GuardedExtent([segmentOf(value)], UNOWNED);
    throw wrongType(name, "a SegmentedBuffer or a Uint8Array", value);
  }
}

function create(options: SegmentedBufferOptions): SegmentedBuffer {
  checkOptions("The options", options, ["capacity", "segmentBytes", "shared"]);
  const capacity = checkInteger("capacity", options.capacity, 0, MAX_BUFFER_BYTES);
  const { segmentBytes = MAX_BUFFER_BYTES } = options;
  const leastBytes = Math.max(1, Math.ceil(capacity / MAX_SEGMENTS));
  checkInteger("segmentBytes", segmentBytes, leastBytes, MAX_BUFFER_BYTES);
  const headerBytes = 4 * LINE_WORDS;
  const { memory, handle } = createRegion(KIND, headerBytes + capacity, {}, options.shared);
  const segments: Segment[] = [];
  for (let at = 0; at < capacity; at += segmentBytes) {
    const length = Math.min(segmentBytes, capacity - at);
    segments.push({ memory, start: headerBytes + at, length });
  }
  return new Segmented(segments, { ...UNOWNED, region: handle });
}

function attach(handle: SegmentedBufferHandle): SegmentedBuffer {
  if (handle?.kind !== KIND || !Array.isArray(handle.runs)) {
    throw new TypeError(
      `Cannot attach a ${KIND}: expected its \`handle\`, but received ${describe(handle)}.`,
    );
  }
  const { memory, handle: region } = openRegion(handle.region?.kind ?? KIND, handle.region);
  const { guard } = handle;
  const sizeBytes = memory.buffer.byteLength;
  const segments = handle.runs.map(([start, length]) => ({
    memory,
    start: checkInteger("A segment's start", start, 0, sizeBytes),
    length: checkInteger("A segment's length", length, 0, sizeBytes - start),
  }));
  const isLive = (): boolean => guard === undefined || memory.load(guard[0]) === guard[1];
  if (!isLive()) throw new TypeError(`Cannot attach a ${KIND}: it was released.`);
  return new Segmented(segments, { region, guard, isLive });
}

function from(arrays: Iterable<Uint8Array>): SegmentedBuffer {
  if (typeof arrays?.[Symbol.iterator] !== "function") {
    throw wrongType("The segments", "a list of Uint8Arrays", arrays);
  }
  const segments = Array.from(arrays, (array) => {
    if (isBytes(array)) return segmentOf(array);
    throw wrongType("Each segment", "a Uint8Array", array);
  });
  const sizeBytes = segments.reduce((sum, { length }) => sum + length, 0);
  checkInteger("The segments' total size", sizeBytes, 0, MAX_BUFFER_BYTES);
  return new Segmented(segments, UNOWNED);
}

/**
 * Makes {@linkcode SegmentedBuffer}s. A `BufferPool` makes them too.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SegmentedBuffer } from "@coppice/kernel";
 *
 * const buffer = SegmentedBuffer.create({ capacity: 16, segmentBytes: 4 });
 * SegmentedBuffer.attach(buffer.handle).setFloat64(2, 1.5);
 * assert.equal(buffer.getFloat64(2), 1.5);
 * ```
 */
export const SegmentedBuffer: {
  /** A buffer of zeros, in memory of its own. */
  create(options: SegmentedBufferOptions): SegmentedBuffer;
  /**
   * The same bytes, in any worker. Pooled bytes are only lent: their holder keeps them retained
   * until the borrower has finished, and a use after their release throws.
   */
  attach(handle: SegmentedBufferHandle): SegmentedBuffer;
  /** A buffer over these arrays, in order, with no copy. */
  from(arrays: Iterable<Uint8Array>): SegmentedBuffer;
  /** Makes `instanceof` work. */
  [Symbol.hasInstance](value: unknown): value is SegmentedBuffer;
} = Object.freeze({
  create,
  attach,
  from,
  [Symbol.hasInstance]: (value: unknown): value is SegmentedBuffer => value instanceof Segmented,
});
