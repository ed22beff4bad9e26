import { checkFlag } from "../errors/arguments.ts";

/** Slabs double from the first size to the last, so that a structure that is seldom read is small. */
const FIRST_SLAB_BYTES = 512;
const LARGEST_SLAB_BYTES = 32 * 1024;
const LARGEST_CARVED_BYTES = 4096;
/** Up to this size a loop over words beats `subarray` and `set`. */
const LOOP_BYTES = 192;
const NO_BUFFER = new ArrayBuffer(0);
const NO_WORDS = new Int32Array(NO_BUFFER);

/** Whether the options of `create`, `attach` or `open` ask for `ownBuffers`. */
export function wantsOwnBuffers(options: { ownBuffers?: boolean }): boolean {
  return checkFlag("ownBuffers", options.ownBuffers) ?? false;
}

/**
 * Makes the unshared copies that one attachment hands out. An `ArrayBuffer` costs about a
 * microsecond, so small copies are carved from a common one. A user who transfers it empties them
 * all, which is why no two attachments have the same slab.
 */
export class Slab {
  /** True to carve nothing: each copy is then the whole of its `ArrayBuffer`. */
  ownBuffers: boolean;
  #buffer = NO_BUFFER;
  #words = NO_WORDS;
  #usedBytes = 0;

  constructor(options: { ownBuffers?: boolean } = {}) {
    this.ownBuffers = wantsOwnBuffers(options);
  }

  /** A copy of a whole array. */
  copyArray(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
    if (!this.#carves(bytes.length)) return new Uint8Array(bytes);
    const copy = new Uint8Array(this.#makeRoom(bytes.length), this.#usedBytes, bytes.length);
    copy.set(bytes);
    this.#advance(bytes.length);
    return copy;
  }

  /** A copy of part of a buffer, given as its bytes and its words. */
  copy(
    bytes: Uint8Array,
    words: Int32Array,
    start: number,
    length: number,
  ): Uint8Array<ArrayBuffer> {
    if (!this.#carves(length)) return bytes.slice(start, start + length);
    const copy = new Uint8Array(this.#makeRoom(length), this.#usedBytes, length);
    if (length <= LOOP_BYTES && (start & 3) === 0) {
      const target = this.#words;
      const to = this.#usedBytes >> 2;
      const from = start / 4;
      const count = length >> 2;
      for (let i = 0; i < count; i++) target[to + i] = words[from + i];
      for (let i = count << 2; i < length; i++) copy[i] = bytes[start + i];
    } else {
      copy.set(bytes.subarray(start, start + length));
    }
    this.#advance(length);
    return copy;
  }

  #carves(length: number): boolean {
    return length > 0 && length <= LARGEST_CARVED_BYTES && !this.ownBuffers;
  }

  /** Returns the buffer, with `length` bytes free from `#usedBytes` on. */
  #makeRoom(length: number): ArrayBuffer {
    // A slab that a user transferred has no length, and is replaced like a full one.
    const sizeBytes = 4 * this.#words.length;
    if (this.#usedBytes + length <= sizeBytes) return this.#buffer;
    const wantedBytes = Math.max(FIRST_SLAB_BYTES, 2 * sizeBytes, padded(length));
    const words = new Int32Array(new ArrayBuffer(Math.min(wantedBytes, LARGEST_SLAB_BYTES)));
    this.#buffer = words.buffer;
    this.#words = words;
    this.#usedBytes = 0;
    return this.#buffer;
  }

  #advance(length: number): void {
    this.#usedBytes += padded(length);
  }
}

/** Copies start at multiples of 8, so that any typed array can be laid over one. */
function padded(length: number): number {
  return (length + 7) & ~7;
}
