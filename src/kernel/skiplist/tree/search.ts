import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Keys } from "../../record/keys.ts";
import * as layout from "./nodes.ts";
import type { Nodes } from "./nodes.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { countsWord, entriesOf, fingerprintOf, headOf, headWord, levelOf, prefixOf } = layout;
const { sharedWord, tagOf, tagWord, widthOf, LEAF, NO_FENCE, NO_RECORD, WORDS_PER_ENTRY } = layout;

// The anchor stands in for the root's parent.
// Anchor: | latch | … | the root, on a line of its own |. The latch guards the root's reference.
const ROOT = 16;
export const ANCHOR_WORDS = 32;

/** Finds a key's leaf and record, with no lock, and remembers the way. Only inside an epoch. */
export class Search {
  readonly anchorWord: number = 0;
  readonly rootWord: number = 0;
  /** The root's level. A leaf's is 0. */
  height = 0;
  /** By level: the node on the way, and which of its children was taken. */
  readonly path: Int32Array = new Int32Array(256);
  readonly turns: Int32Array = new Int32Array(256);
  /** From the latest `find`: the key's tag, the entries that it saw, and the record's word. */
  tag = 0;
  seenEntries = 0;
  foundWord = 0;
  readonly #memory: Memory;
  readonly #nodes: Nodes;
  readonly #keys: Keys;

  constructor(memory: Memory, nodes: Nodes, keys: Keys, anchorWord: number) {
    this.#memory = memory;
    this.#nodes = nodes;
    this.#keys = keys;
    this.anchorWord = anchorWord;
    this.rootWord = anchorWord + ROOT;
  }

  /** The leaf for a key. */
  descendTo(key: Scratch): number {
    return this.#descend(key, false);
  }

  /** The leaf for the keys just below a key. With no key, the last leaf. */
  descendBelow(key: Scratch | undefined): number {
    return this.#descend(key, true);
  }

  #descend(key: Scratch | undefined, isBelow: boolean): number {
    const memory = this.#memory;
    const nodes = this.#nodes;
    let node = memory.load(this.rootWord); // LoadRoot
    const height = levelOf(nodes.shape(node));
    this.height = height;
    for (let level = height; level > LEAF; level--) {
      const turn = this.#turn(node, key, isBelow);
      this.path[level] = node;
      this.turns[level] = turn;
      node = memory.load(nodes.childWord(node, turn)); // LoadChild
    }
    this.path[LEAF] = node;
    return node;
  }

  /** A key's record among a leaf's entries from `firstSlot` on, or `NO_RECORD`. */
  find(leaf: number, key: Scratch, firstSlot: number): number {
    const memory = this.#memory;
    const head = headOf(key, prefixOf(this.#nodes.shape(leaf)));
    const tag = tagOf(head, fingerprintOf(key));
    const entries = entriesOf(memory.load(countsWord(leaf))); // LoadCounts
    this.tag = tag;
    this.seenEntries = entries;
    const end = tagWord(leaf, entries);
    for (let word = tagWord(leaf, firstSlot); word < end; word += WORDS_PER_ENTRY) {
      // A loop of its own, with no call in it, is about twice as fast.
      while (word < end && memory.get(word) !== tag) word += WORDS_PER_ENTRY;
      if (word === end) break;
      const ref = memory.load(word + 1); // LoadRecord
      if (ref === NO_RECORD || !this.#keys.equals(ref, key)) continue;
      this.foundWord = word + 1;
      return ref;
    }
    return NO_RECORD;
  }

  /** The separator at or below the keys of the path's node at a level, or `NO_FENCE`. */
  lowFence(level: number): number {
    for (let above = level + 1; above <= this.height; above++) {
      const turn = this.turns[above];
      if (turn > 0) return this.#nodes.separator(this.path[above], turn - 1);
    }
    return NO_FENCE;
  }

  /** The separator above the keys of the path's node at a level, or `NO_FENCE`. */
  highFence(level: number): number {
    for (let above = level + 1; above <= this.height; above++) {
      const node = this.path[above];
      const turn = this.turns[above];
      if (turn < widthOf(this.#nodes.shape(node)) - 1) return this.#nodes.separator(node, turn);
    }
    return NO_FENCE;
  }

  /** Whether the path's leaf has no sibling in a direction: 1 for up, or -1 for down. */
  isLastChild(step: number): boolean {
    if (this.height === LEAF) return true;
    const sibling = this.turns[LEAF + 1] + step;
    return sibling < 0 || sibling === widthOf(this.#nodes.shape(this.path[LEAF + 1]));
  }

  /** Which child of an inner node covers a key. With no key, the last. */
  #turn(node: number, key: Scratch | undefined, isBelow: boolean): number {
    const memory = this.#memory;
    const nodes = this.#nodes;
    const shape = nodes.shape(node);
    const last = widthOf(shape) - 1;
    if (key === undefined) return last;
    const prefixBytes = prefixOf(shape);
    if (memory.get(sharedWord(node)) < prefixBytes) {
      const order = this.#comparePrefix(node, key, prefixBytes);
      if (order !== 0) return order > 0 ? 0 : last;
    }
    const heads = headWord(node, 0);
    const head = headOf(key, prefixBytes);
    let at = heads;
    // A binary search with no branch to mispredict.
    for (let step = nodes.headCount >> 1; step > 0; step >>= 1) {
      const isBefore = +(memory.get(at + step - 1) < head);
      at += step & 0 - isBefore;
    }
    const turn = at - heads;
    if (turn === last || memory.get(at) !== head) return turn;
    return this.#breakTie(node, key, isBelow, turn);
  }

  /** Positive if the prefix of a node's separators sorts after a key, and 0 if the key has it. */
  #comparePrefix(node: number, key: Scratch, prefixBytes: number): number {
    const sharedBytes = this.#memory.get(sharedWord(node));
    return this.#keys.comparePrefix(this.#nodes.separator(node, 0), key, sharedBytes, prefixBytes);
  }

  /** Searches by whole keys among the separators, from `first` on, that have the key's head. */
  #breakTie(node: number, key: Scratch, isBelow: boolean, first: number): number {
    const memory = this.#memory;
    const shape = this.#nodes.shape(node);
    const heads = headWord(node, 0);
    let low = first;
    let high = first + 1;
    while (high < widthOf(shape) - 1 && memory.get(heads + high) === memory.get(heads + low)) {
      high++;
    }
    while (low < high) {
      const middle = low + high >> 1;
      const order = this.#keys.compare(this.#nodes.separator(node, middle), key, prefixOf(shape));
      if (order < 0 || order === 0 && !isBelow) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
