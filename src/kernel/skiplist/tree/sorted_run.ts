import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Keys } from "../../record/keys.ts";
import { COUNTS, headOf, type Nodes, prefixOf, recordWord, widthOf } from "./nodes.ts";

/** A leaf's live entries in key order, as they were when it was loaded. */
export class Run {
  leaf = 0;
  prefixBytes = 0;
  length = 0;
  /** How many entries the leaf had, deleted ones included. */
  seenEntries = 0;
  /** By slot. */
  readonly refs: Int32Array;
  /** | head: 24 | slot: 8 | for each entry, in key order. */
  readonly #order: Int32Array;
  readonly #memory: Memory;
  readonly #nodes: Nodes;
  readonly #keys: Keys;

  constructor(memory: Memory, nodes: Nodes, keys: Keys) {
    this.refs = new Int32Array(nodes.leafEntries);
    this.#order = new Int32Array(nodes.leafEntries);
    this.#memory = memory;
    this.#nodes = nodes;
    this.#keys = keys;
  }

  /** Only inside an epoch. */
  load(leaf: number): void {
    const memory = this.#memory;
    const shape = this.#nodes.shape(leaf);
    const sorted = widthOf(shape);
    const entries = memory.load(2 * leaf + COUNTS) & 0xff; // LoadCounts
    this.leaf = leaf;
    this.seenEntries = entries;
    this.prefixBytes = prefixOf(shape);
    this.length = 0;
    for (let slot = 0; slot < entries; slot++) {
      const word = recordWord(leaf, slot);
      if ((this.refs[slot] = memory.load(word)) === 0) continue; // LoadRecord
      const item = memory.get(word - 1) & ~0xff | slot;
      if (slot < sorted) this.#order[this.length++] = item;
      else this.#insert(item);
    }
  }

  slotAt(index: number): number {
    return this.#order[index] & 0xff;
  }

  refAt(index: number): number {
    return this.refs[this.#order[index] & 0xff];
  }

  /** How many entries sort before a key that lies within the leaf's fences. Only inside an epoch. */
  countBelow(key: Scratch): number {
    const head = headOf(key, this.prefixBytes) >> 8;
    let low = 0;
    let high = this.length;
    while (low < high) {
      const middle = low + high >> 1;
      const order = (this.#order[middle] >> 8) - head ||
        this.#keys.compare(this.refAt(middle), key, this.prefixBytes);
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #insert(item: number): void {
    const order = this.#order;
    const head = item >> 8;
    let at = this.length++;
    for (; at > 0 && order[at - 1] >> 8 > head; at--) order[at] = order[at - 1];
    if (at > 0 && order[at - 1] >> 8 === head) {
      for (const place = this.#placeAmongTies(item, at); at > place; at--) {
        order[at] = order[at - 1];
      }
    }
    order[at] = item;
  }

  /** The entries just before `end` have the item's head. The last is tried first: keys often rise. */
  #placeAmongTies(item: number, end: number): number {
    const ref = this.refs[item & 0xff];
    let low = 0;
    let high = end;
    for (let middle = end - 1; low < high; middle = low + high >> 1) {
      const isBefore = this.#order[middle] >> 8 < item >> 8 ||
        this.#keys.compareRecords(this.refAt(middle), ref, this.prefixBytes) < 0;
      if (isBefore) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
