import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Keys } from "../../record/keys.ts";
import {
  countsWord,
  entriesOf,
  headOf,
  NO_RECORD,
  type Nodes,
  prefixOf,
  tagWord,
  widthOf,
} from "./nodes.ts";

const SLOT_BITS = 8;
const SLOT_MASK = (1 << SLOT_BITS) - 1;

/** A leaf's live entries in key order, as they were when it was loaded. */
export class SortedRun {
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
    const entries = entriesOf(memory.load(countsWord(leaf))); // LoadCounts
    this.leaf = leaf;
    this.seenEntries = entries;
    this.prefixBytes = prefixOf(shape);
    this.length = 0;
    const firstTag = tagWord(leaf, 0);
    for (let slot = 0; slot < entries; slot++) {
      // Spelt out, since a call for each entry slows a search for a nearest key by a tenth.
      const word = firstTag + 2 * slot;
      const ref = memory.load(word + 1); // LoadRecord
      this.refs[slot] = ref;
      if (ref === NO_RECORD) continue;
      const item = memory.get(word) & ~SLOT_MASK | slot;
      if (slot < sorted) this.#order[this.length] = item;
      else this.#insertInOrder(item);
      this.length++;
    }
  }

  slotAt(index: number): number {
    return this.#order[index] & SLOT_MASK;
  }

  refAt(index: number): number {
    return this.refs[this.#order[index] & SLOT_MASK];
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

  /** Places an entry of the leaf's unsorted tail. */
  #insertInOrder(item: number): void {
    const order = this.#order;
    const head = item >> SLOT_BITS;
    let at = this.length;
    while (at > 0 && order[at - 1] >> SLOT_BITS > head) {
      order[at] = order[at - 1];
      at--;
    }
    const isTied = at > 0 && order[at - 1] >> SLOT_BITS === head;
    const place = isTied ? this.#placeAmongTies(item, at) : at;
    while (at > place) {
      order[at] = order[at - 1];
      at--;
    }
    order[at] = item;
  }

  /** The entries just before `end` have the item's head. The last is tried first: keys often rise. */
  #placeAmongTies(item: number, end: number): number {
    const ref = this.refs[item & SLOT_MASK];
    let low = 0;
    let high = end;
    let middle = end - 1;
    while (low < high) {
      const isBefore = this.#order[middle] >> SLOT_BITS < item >> SLOT_BITS ||
        this.#keys.compareRecords(this.refAt(middle), ref, this.prefixBytes) < 0;
      if (isBefore) low = middle + 1;
      else high = middle;
      middle = low + high >> 1;
    }
    return low;
  }
}
