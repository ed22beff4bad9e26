import { type Memory, NO_MEMORY } from "../../base/memory/memory.ts";
import * as references from "../../base/memory/references.ts";
import type { Scratch } from "../../base/memory/scratch.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { byteOf, wordOf } = references;

/** The words of a record before the structure's extra ones: its header lock, and its lengths. */
export const HEAD_WORDS = 2;
const LENGTHS = 1;
// Lengths: | the value's: 17 | the key's: 15 |
export const KEY_LENGTH_BITS = 15;
const KEY_LENGTH_MASK = (1 << KEY_LENGTH_BITS) - 1;

export function lengthsWord(ref: number): number {
  return wordOf(ref) + LENGTHS;
}

/** Rounds up to a multiple of 8. */
export function padded(bytes: number): number {
  return bytes + 7 & ~7;
}

function roundUpToWord(bytes: number): number {
  return bytes + 3 & ~3;
}

function roundDownToWord(bytes: number): number {
  return bytes & ~3;
}

/** Reads the keys of records, which never change. Scratches that are passed in must be padded. */
export class Keys {
  /** A sum of what was loaded ahead, kept so that the compiler keeps the loads. */
  prefetched = 0;
  readonly #memory: Memory = NO_MEMORY;
  /** The words of a record before its key. */
  readonly #skippedWords: number = 0;

  constructor(memory: Memory, extraWords: number) {
    this.#memory = memory;
    this.#skippedWords = HEAD_WORDS + extraWords;
  }

  /** The byte offset of a record's key. Zeros follow it up to a multiple of 8. */
  start(ref: number): number {
    return byteOf(ref) + 4 * this.#skippedWords;
  }

  length(ref: number): number {
    return this.#memory.get(wordOf(ref) + LENGTHS) & KEY_LENGTH_MASK;
  }

  /**
   * Touches some records. Loads that do not depend on each other miss the cache together, and the
   * fewer steps lie between them, the more of them do: so it takes four at a time, and does not test
   * for a reference of 0, which touches a word of the region's header that never changes.
   */
  prefetch(refs: Int32Array, from: number, to: number): void {
    const memory = this.#memory;
    const fours = from + (to - from & ~3);
    let sum = 0;
    for (let i = from; i < fours; i += 4) {
      sum ^= memory.get(wordOf(refs[i]) + LENGTHS);
      sum ^= memory.get(wordOf(refs[i + 1]) + LENGTHS);
      sum ^= memory.get(wordOf(refs[i + 2]) + LENGTHS);
      sum ^= memory.get(wordOf(refs[i + 3]) + LENGTHS);
    }
    for (let i = fours; i < to; i++) sum ^= memory.get(wordOf(refs[i]) + LENGTHS);
    this.prefetched = sum;
  }

  equals(ref: number, key: Scratch): boolean {
    const memory = this.#memory;
    const length = key.length;
    const first = wordOf(ref) + this.#skippedWords;
    if (this.length(ref) !== length) return false;
    const words = key.words;
    for (let i = 0; 4 * i < length; i++) {
      if (memory.get(first + i) !== words[i]) return false;
    }
    return true;
  }

  /** Negative if the record's key sorts before `key`. Their first `sameBytes` are known to match. */
  compare(ref: number, key: Scratch, sameBytes: number): number {
    const length = this.length(ref);
    const start = this.start(ref);
    const end = Math.min(length, key.length);
    const data = this.#memory.reading(start, roundUpToWord(length));
    for (let at = roundDownToWord(sameBytes); at < end; at += 4) {
      const own = data.getUint32(start + at);
      const other = key.data.getUint32(at);
      if (own !== other) return own < other ? -1 : 1;
    }
    return length - key.length;
  }

  /** As `compare`, but of the first `length` bytes, which the record's key has. */
  comparePrefix(ref: number, key: Scratch, sameBytes: number, length: number): number {
    const start = this.start(ref);
    const end = Math.min(length, key.length);
    const data = this.#memory.reading(start, roundUpToWord(length));
    for (let at = roundDownToWord(sameBytes); at < end; at += 4) {
      // The last word may reach past the prefix: those bytes are shifted out.
      const shift = 8 * Math.max(at + 4 - end, 0);
      const own = data.getUint32(start + at) >>> shift;
      const other = key.data.getUint32(at) >>> shift;
      if (own !== other) return own < other ? -1 : 1;
    }
    return length - end;
  }

  /** Negative if the key of `a` sorts before that of `b`. */
  compareRecords(a: number, b: number, sameBytes: number): number {
    const lengthA = this.length(a);
    const lengthB = this.length(b);
    const startA = this.start(a);
    const startB = this.start(b);
    const end = Math.min(lengthA, lengthB);
    const dataA = this.#memory.reading(startA, roundUpToWord(end));
    const dataB = this.#memory.reading(startB, roundUpToWord(end));
    for (let at = roundDownToWord(sameBytes); at < end; at += 4) {
      const wordA = dataA.getUint32(startA + at);
      const wordB = dataB.getUint32(startB + at);
      if (wordA !== wordB) return wordA < wordB ? -1 : 1;
    }
    return lengthA - lengthB;
  }

  /** How many bytes two keys start with alike, given that it is at least `sameBytes`. */
  commonLength(a: number, b: number, sameBytes: number): number {
    const memory = this.#memory;
    const end = Math.min(this.length(a), this.length(b));
    const firstA = wordOf(a) + this.#skippedWords;
    const firstB = wordOf(b) + this.#skippedWords;
    let at = roundDownToWord(sameBytes);
    // By whole words, and then by the bytes of the one that differs.
    while (at < end && memory.get(firstA + (at >> 2)) === memory.get(firstB + (at >> 2))) at += 4;
    while (at < end && this.byteAt(a, at) === this.byteAt(b, at)) at++;
    return Math.min(at, end);
  }

  /** -1 past the key's end. */
  byteAt(ref: number, offset: number): number {
    const at = this.start(ref) + offset;
    return offset < this.length(ref) ? this.#memory.reading(at, 1).getUint8(at) : -1;
  }

  /** The four bytes at an offset, big-endian, with zeros for those past the key's end. */
  wordAt(ref: number, offset: number): number {
    const at = this.start(ref) + offset;
    const left = this.length(ref) - offset;
    if (left >= 4) return this.#memory.reading(at, 4).getInt32(at);
    let word = 0;
    for (let i = 0; i < left; i++) word |= this.byteAt(ref, offset + i) << 24 - 8 * i;
    return word;
  }

  /** Makes `target` the key, padded. */
  copy(ref: number, target: Scratch): void {
    const memory = this.#memory;
    const length = this.length(ref);
    const first = wordOf(ref) + this.#skippedWords;
    target.length = 0;
    target.reserve(length);
    const words = target.words;
    for (let i = 0; 4 * i < length; i++) words[i] = memory.get(first + i);
    target.length = length;
    target.pad();
  }

  append(ref: number, target: Scratch): void {
    this.#memory.copyToScratch(this.start(ref), this.length(ref), target);
  }
}
