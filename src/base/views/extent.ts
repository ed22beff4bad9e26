import { describe, formatBytes } from "../errors/arguments.ts";
import type { Memory } from "../memory/memory.ts";

/** A run of bytes in some memory. */
export interface Segment {
  readonly memory: Memory;
  readonly start: number;
  readonly length: number;
}

/** Holds a number that lies across two segments. */
const straddleBytes = new Uint8Array(8);
const straddle = new DataView(straddleBytes.buffer);

/** The index of the segment that holds an offset, given where each ends. */
function segmentAt(ends: readonly number[], offset: number): number {
  let low = 0;
  let high = ends.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ends[middle] <= offset) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** One logical run of bytes over one or more segments, with its bounds and its lifetime checked. */
export class Extent {
  /** Zero once it has ended, so that one comparison checks both bounds and lifetime. */
  length = 0;
  /** Where in the `DataView` that `toRead` or `toWrite` returned the bytes are. */
  at = 0;
  #memory: Memory;
  #start = 0;
  /** Set only if there are several. */
  #segments: readonly Segment[] | undefined = undefined;
  /** The logical offset at which each of those segments ends. */
  #ends: number[] | undefined = undefined;
  /** The offset and size of a write that waits in `straddle`. */
  #pending: [number, number] | undefined = undefined;
  #endedBecause: string | undefined = undefined;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  /** Points it at one run of bytes. */
  aim(start: number, length: number, memory: Memory): void {
    // To store a reference costs more than to compare one.
    if (memory !== this.#memory) this.#memory = memory;
    this.#start = start;
    this.length = length;
    this.#segments = undefined;
  }

  aimAtSegments(segments: readonly Segment[]): void {
    if (segments.length === 1) {
      const [{ start, length, memory }] = segments;
      return this.aim(start, length, memory);
    }
    const ends: number[] = [];
    let end = 0;
    for (const segment of segments) {
      end += segment.length;
      ends.push(end);
    }
    this.#ends = ends;
    this.#segments = segments;
    this.length = end;
  }

  /**
   * Makes every later use throw, giving this reason. A `finally` zeroes `length` itself first, which
   * is enough for safety, since this call may overflow the stack.
   */
  end(because: string): void {
    this.length = 0;
    this.#endedBecause = because;
  }

  checkLive(): void {
    if (this.#endedBecause === undefined) return;
    throw new TypeError(`Cannot use this view: ${this.#endedBecause}. Keep a copy with bytes().`);
  }

  /** Returns a `DataView` that has these bytes at `this.at`. */
  toRead(offset: number, size: number): DataView {
    if (!this.#isDirect(offset, size)) return this.#gather(offset, size);
    this.at = this.#start + offset;
    return this.#memory.reading(this.at, size);
  }

  /** Returns a `DataView` that takes these bytes at `this.at`. Then call `written`. */
  toWrite(offset: number, size: number): DataView {
    if (this.#isDirect(offset, size)) {
      this.at = this.#start + offset;
      return this.#memory.writing(this.at, size);
    }
    this.#check(offset, size);
    this.#pending = [offset, size];
    this.at = 0;
    return straddle;
  }

  written(): void {
    if (this.#segments === undefined || this.#pending === undefined) return;
    const [offset, size] = this.#pending;
    this.#pending = undefined;
    this.copyIn(offset, straddleBytes.subarray(0, size));
  }

  /** The segments that make up a part of it. */
  slice(offset: number, size: number): Segment[] {
    this.#check(offset, size);
    const segments = this.#segments;
    const ends = this.#ends;
    if (segments === undefined || ends === undefined) {
      return [{ memory: this.#memory, start: this.#start + offset, length: size }];
    }
    const parts: Segment[] = [];
    const end = offset + size;
    let at = offset;
    for (let index = segmentAt(ends, offset); at < end; index++) {
      const { memory, start, length } = segments[index];
      const skippedBytes = at - (ends[index] - length);
      const partBytes = Math.min(ends[index], end) - at;
      parts.push({ memory, start: start + skippedBytes, length: partBytes });
      at += partBytes;
    }
    return parts;
  }

  /** An unshared copy of a part of it. */
  copy(offset: number, size: number): Uint8Array<ArrayBuffer> {
    this.#check(offset, size);
    if (this.#segments === undefined) return this.#memory.copy(this.#start + offset, size);
    const copy = new Uint8Array(size);
    this.copyOut(offset, copy);
    return copy;
  }

  /** Fills `target` with the bytes from `offset` on. */
  copyOut(offset: number, target: Uint8Array): void {
    let at = 0;
    for (const { memory, start, length } of this.slice(offset, target.length)) {
      memory.copyOut(start, length, target, at);
      at += length;
    }
  }

  copyIn(offset: number, source: Uint8Array): void {
    let at = 0;
    for (const { memory, start, length } of this.slice(offset, source.length)) {
      memory.copyIn(start, source.subarray(at, at + length));
      at += length;
    }
  }

  /** The memory itself, which must be one segment. */
  expose(): Uint8Array {
    this.checkLive();
    if (this.#segments === undefined) return this.#memory.expose(this.#start, this.length);
    throw new RangeError(
      `Cannot expose ${formatBytes(this.length)} that lie in ${this.#segments.length} pieces. ` +
        "Use bytes() or the getters.",
    );
  }

  #isDirect(offset: number, size: number): boolean {
    const isIndex = offset >>> 0 === offset;
    return isIndex && offset + size <= this.length && this.#segments === undefined;
  }

  #gather(offset: number, size: number): DataView {
    this.copyOut(offset, straddleBytes.subarray(0, size));
    this.at = 0;
    return straddle;
  }

  #check(offset: number, size: number): void {
    this.checkLive();
    const isWhole = Number.isInteger(offset) && Number.isInteger(size);
    if (isWhole && offset >= 0 && size >= 0 && offset + size <= this.length) return;
    throw new RangeError(
      `Cannot access ${size} bytes at offset ${describe(offset)}: the view has ` +
        `${formatBytes(this.length)}.`,
    );
  }
}
