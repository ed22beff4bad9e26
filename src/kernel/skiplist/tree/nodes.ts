import type { Memory } from "../../../base/memory/memory.ts";
import * as references from "../../../base/memory/references.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";

// Constants of this module are compiled into the code, while an import or an export is loaded at
// each use. So the functions here call neither.
const { wordOf } = references;

// A node covers the keys between two fences, which are separators of the levels above and never
// change while it lives.
//
//   Leaf:      | latch | shape | counts | tag, record | tag, record | … |
//   Inner:     | latch | shape | shared | heads… | children… | separators… |
//   Shape:     | prefix: 16 | width: 8 | level: 8 |
//   Counts:    | live entries: 8 | entries: 8 |
//   Tag:       | head: 24 | fingerprint: 8 |
//
// A leaf's first `width` entries are sorted. Later ones are appended, and a deleted one keeps its
// place with a record of 0. Every key within its fences starts with the same `prefix` bytes.
//
// An inner node has `width` children, and only the references to them ever change. Its separators
// share `prefix` bytes, and every key within its fences shares the first `shared` of those.
//
// A head is the bytes of a key that follow the prefix, as a number that sorts as they do.
const SHAPE = 1;
const COUNTS = 2;
const ENTRIES = 3;
const SHARED = 2;
const HEADS = 3;
const ENTRY_WORDS = 2;
export const WORDS_PER_ENTRY = ENTRY_WORDS;

/** In place of a record: in a deleted entry, and for a key that is absent. */
export const NO_RECORD = 0;
/** In place of a fence, at either end of the map. */
export const NO_FENCE = 0;
/** The level of a leaf. */
export const LEAF = 0;

export const ONE_ENTRY = 1;
export const ONE_LIVE = 1 << 8;
/** Flipped in a head, so that signed comparison orders it. */
const SIGN = 1 << 31;
export const HEAD_SIGN = SIGN;
/** Fills the unused heads. No head is above it. */
export const LAST_HEAD = ~HEAD_SIGN;

export function latchWord(node: number): number {
  return wordOf(node);
}

export function nodeOfLatch(word: number): number {
  return word / 2;
}

export function shapeWord(node: number): number {
  return wordOf(node) + SHAPE;
}

export function countsWord(leaf: number): number {
  return wordOf(leaf) + COUNTS;
}

export function tagWord(leaf: number, slot: number): number {
  return wordOf(leaf) + ENTRIES + ENTRY_WORDS * slot;
}

/** The word of a leaf's entry that refers to its record. It follows the entry's tag. */
export function recordWord(leaf: number, slot: number): number {
  return wordOf(leaf) + ENTRIES + ENTRY_WORDS * slot + 1;
}

export function sharedWord(inner: number): number {
  return wordOf(inner) + SHARED;
}

export function headWord(inner: number, index: number): number {
  return wordOf(inner) + HEADS + index;
}

export function liveEntriesOf(counts: number): number {
  return counts >> 8;
}

/** How many entries a leaf has, deleted ones included. */
export function entriesOf(counts: number): number {
  return counts & 0xff;
}

export function shapeOf(level: number, width: number, prefixBytes: number): number {
  return prefixBytes << 16 | width << 8 | level;
}

export function levelOf(shape: number): number {
  return shape & 0xff;
}

export function widthOf(shape: number): number {
  return shape >> 8 & 0xff;
}

export function prefixOf(shape: number): number {
  return shape >> 16;
}

export function headOf(key: Scratch, prefixBytes: number): number {
  return key.data.getInt32(prefixBytes) ^ SIGN;
}

/** The low byte of a tag. It spares a look at most records whose heads are the same. */
export function fingerprintOf(key: Scratch): number {
  const words = key.words;
  let hash = key.length;
  for (let i = 0; 4 * i < key.length; i++) {
    hash = Math.imul(hash ^ words[i], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return Math.imul(hash, 0x85ebca6b) >>> 24;
}

export function tagOf(head: number, fingerprint: number): number {
  return head & ~0xff | fingerprint & 0xff;
}

/** How wide nodes are. Tests use narrow ones, so that a few keys reach every case. */
export interface Widths {
  /** From 2 to 255. */
  readonly leafEntries: number;
  /** From 3 to 255. */
  readonly fanout: number;
}

/** The sizes and offsets that follow from the widths. */
export class Nodes {
  readonly leafEntries: number = 0;
  readonly fanout: number = 0;
  /** A power of two, for a search with no branches. */
  readonly headCount: number = 0;
  readonly leafBytes: number;
  readonly innerBytes: number;
  readonly #memory: Memory;

  constructor(memory: Memory, { leafEntries, fanout }: Widths) {
    this.#memory = memory;
    this.leafEntries = leafEntries;
    this.fanout = fanout;
    this.headCount = 1 << 32 - Math.clz32(fanout - 1);
    this.leafBytes = 4 * (ENTRIES + WORDS_PER_ENTRY * leafEntries);
    this.innerBytes = 4 * (HEADS + this.headCount + 2 * fanout - 1);
  }

  shape(node: number): number {
    return this.#memory.get(wordOf(node) + SHAPE);
  }

  childWord(node: number, index: number): number {
    return wordOf(node) + HEADS + this.headCount + index;
  }

  /** The separator between the children at `index` and after it: the lowest key of the latter. */
  separatorWord(node: number, index: number): number {
    return this.childWord(node, this.fanout + index);
  }

  separator(node: number, index: number): number {
    return this.#memory.get(this.separatorWord(node, index));
  }

  /** How many children or live entries a node has. */
  size(node: number): number {
    const shape = this.shape(node);
    if (levelOf(shape) !== LEAF) return widthOf(shape);
    return liveEntriesOf(this.#memory.load(countsWord(node)));
  }
}
