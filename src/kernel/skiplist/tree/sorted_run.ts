import type { Memory } from "../../../base/memory/memory.ts";
import { LINE_WORDS } from "../../../base/memory/region.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Keys } from "../../record/keys.ts";
import {
  countsWord,
  entriesOf,
  headOf,
  NO_RECORD,
  type Nodes,
  prefixOf,
  recordWord,
  tagWord,
  widthOf,
  WORDS_PER_ENTRY,
} from "./nodes.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const ENTRY_WORDS = WORDS_PER_ENTRY;
const DELETED_ENTRY = NO_RECORD;
const SLOT_BITS = 8;
const SLOT_MASK = (1 << SLOT_BITS) - 1;

/** A leaf's live entries in key order, as they were when it was loaded. */
export class SortedRun {
  leaf = 0;
  prefixBytes = 0;
  length = 0;
  /** How many entries the leaf had, deleted ones included. */
  seenEntries = 0;
  /** The records, in key order. */
  readonly refs: Int32Array;
  /** A sum of what was loaded ahead, kept so that the compiler keeps the loads. */
  prefetched = 0;
  readonly #bySlot: Int32Array;
  /** | head: 24 | slot: 8 | for each entry, in key order. */
  readonly #order: Int32Array;
  /** The same, for the entries that were appended. */
  readonly #tail: Int32Array;
  readonly #memory: Memory;
  readonly #nodes: Nodes;
  readonly #keys: Keys;

  constructor(memory: Memory, nodes: Nodes, keys: Keys) {
    this.refs = new Int32Array(nodes.leafEntries);
    this.#bySlot = new Int32Array(nodes.leafEntries);
    this.#order = new Int32Array(nodes.leafEntries);
    this.#tail = new Int32Array(nodes.leafEntries);
    this.#memory = memory;
    this.#nodes = nodes;
    this.#keys = keys;
  }

  /** Copies a leaf's references, for `sort`. Only inside an epoch, as is all that reads a record. */
  copy(leaf: number): void {
    const memory = this.#memory;
    const bySlot = this.#bySlot;
    const entries = entriesOf(memory.load(countsWord(leaf))); // LoadCounts
    const firstWord = recordWord(leaf, 0);
    this.#prefetchTags(leaf, entries);
    for (let slot = 0; slot < entries; slot++) {
      bySlot[slot] = memory.load(firstWord + ENTRY_WORDS * slot); // LoadRecord
    }
    this.leaf = leaf;
    this.seenEntries = entries;
  }

  /** As `copy`, for the holder of the leaf's latch, who needs no atomic access. */
  copyLatched(leaf: number): void {
    const memory = this.#memory;
    const bySlot = this.#bySlot;
    const entries = entriesOf(memory.get(countsWord(leaf)));
    const firstWord = recordWord(leaf, 0);
    for (let slot = 0; slot < entries; slot++) {
      bySlot[slot] = memory.get(firstWord + ENTRY_WORDS * slot);
    }
    this.leaf = leaf;
    this.seenEntries = entries;
  }

  load(leaf: number): void {
    this.copy(leaf);
    this.sort();
  }

  loadLatched(leaf: number): void {
    this.copyLatched(leaf);
    this.sort();
  }

  /** The leaf's first entries are in order already. The tail is sorted, and merged with them. */
  sort(): void {
    const shape = this.#nodes.shape(this.leaf);
    const width = widthOf(shape);
    this.prefixBytes = prefixOf(shape);
    const sortedCount = this.#gather(0, width, this.#order);
    const tailCount = this.#gather(width, this.seenEntries, this.#tail);
    this.#sortTail(tailCount);
    this.#mergeTail(sortedCount, tailCount);
    const { refs } = this;
    const order = this.#order;
    const bySlot = this.#bySlot;
    const length = sortedCount + tailCount;
    for (let i = 0; i < length; i++) refs[i] = bySlot[order[i] & SLOT_MASK];
    this.length = length;
  }

  /** Touches every record. It may come before `sort`, which then finds their keys at hand. */
  prefetchAll(): void {
    this.#keys.prefetch(this.#bySlot, 0, this.seenEntries);
  }

  slotAt(index: number): number {
    return this.#order[index] & SLOT_MASK;
  }

  refAt(index: number): number {
    return this.refs[index];
  }

  /** How many entries sort before a key that lies within the leaf's fences. Only inside an epoch. */
  countBelow(key: Scratch): number {
    const head = headOf(key, this.prefixBytes) >> SLOT_BITS;
    let low = 0;
    let high = this.length;
    while (low < high) {
      const middle = low + high >> 1;
      const order = (this.#order[middle] >> SLOT_BITS) - head ||
        this.#keys.compare(this.refAt(middle), key, this.prefixBytes);
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Touches each cache line of a leaf, which atomic loads would miss one after another. */
  #prefetchTags(leaf: number, entries: number): void {
    const endWord = tagWord(leaf, entries);
    let sum = 0;
    for (let word = tagWord(leaf, 0); word < endWord; word += LINE_WORDS) {
      sum ^= this.#memory.get(word);
    }
    this.prefetched = sum;
  }

  /** Lists the live entries of some slots, and returns how many there are. */
  #gather(from: number, to: number, items: Int32Array): number {
    const memory = this.#memory;
    const bySlot = this.#bySlot;
    const firstWord = tagWord(this.leaf, 0);
    let count = 0;
    for (let slot = from; slot < to; slot++) {
      if (bySlot[slot] === DELETED_ENTRY) continue;
      items[count] = memory.get(firstWord + ENTRY_WORDS * slot) & ~SLOT_MASK | slot;
      count++;
    }
    return count;
  }

  #sortTail(count: number): void {
    const tail = this.#tail;
    for (let next = 1; next < count; next++) {
      const item = tail[next];
      const place = this.#placeAmong(tail, next, item);
      for (let at = next; at > place; at--) tail[at] = tail[at - 1];
      tail[place] = item;
    }
  }

  /** From the last entry down, so that none is overwritten before it has moved. */
  #mergeTail(sortedCount: number, tailCount: number): void {
    const order = this.#order;
    let end = sortedCount;
    for (let left = tailCount; left > 0; left--) {
      const item = this.#tail[left - 1];
      const place = this.#placeAmong(order, end, item);
      for (let at = end - 1; at >= place; at--) order[at + left] = order[at];
      order[place + left - 1] = item;
      end = place;
    }
  }

  /** How many of the first `count` items, which are in order, sort before another. */
  #placeAmong(items: Int32Array, count: number, item: number): number {
    const head = item >> SLOT_BITS;
    let end = count;
    while (end > 0 && items[end - 1] >> SLOT_BITS > head) end--;
    const isTied = end > 0 && items[end - 1] >> SLOT_BITS === head;
    return isTied ? this.#placeAmongTies(items, end, item) : end;
  }

  /** The items just before `end` have this one's head. The last is tried first: keys often rise. */
  #placeAmongTies(items: Int32Array, end: number, item: number): number {
    const bySlot = this.#bySlot;
    const ref = bySlot[item & SLOT_MASK];
    let low = 0;
    let high = end;
    let middle = end - 1;
    while (low < high) {
      const other = items[middle];
      const isBefore = other >> SLOT_BITS < item >> SLOT_BITS ||
        this.#keys.compareRecords(bySlot[other & SLOT_MASK], ref, this.prefixBytes) < 0;
      if (isBefore) low = middle + 1;
      else high = middle;
      middle = low + high >> 1;
    }
    return low;
  }
}
