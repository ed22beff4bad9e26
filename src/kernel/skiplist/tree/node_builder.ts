import type { Cells } from "../../allocator/cells.ts";
import { INDEX, NODE } from "../../allocator/heap/striped_heaps.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Keys } from "../../record/keys.ts";
import type { Records } from "../../record/records.ts";
import {
  countsWord,
  HEAD_SIGN,
  headWord,
  LAST_HEAD,
  latchWord,
  LEAF,
  type Nodes,
  ONE_ENTRY,
  ONE_LIVE,
  prefixOf,
  shapeOf,
  shapeWord,
  sharedWord,
  tagOf,
  tagWord,
  widthOf,
  WORDS_PER_ENTRY,
} from "./nodes.ts";
import type { SortedRun } from "./sorted_run.ts";

const ENTRY_WORDS = WORDS_PER_ENTRY;
const UNLATCHED = 0;
/** No prefix is this long, so the head is taken afresh. */
const NO_HEAD = -1;

/**
 * Makes fresh nodes, which nobody else can see yet. Each method returns 0 when there is no room.
 * Fences are separators, or 0 for none.
 */
export class NodeBuilder {
  /** Whether what is being built will make the index larger. */
  isGrowth = false;
  /** How many children the next inner nodes are cut from. There is a separator between each two. */
  childCount = 0;
  readonly separators: Int32Array;
  readonly #children: Int32Array;
  /** For each separator: a head, and the prefix after which it was taken, or `NO_HEAD`. */
  readonly #heads: Int32Array;
  readonly #headPrefixes: Int32Array;
  readonly #key = new Scratch();
  readonly #cells: Cells;
  readonly #memory: Memory;
  readonly #records: Records;
  readonly #keys: Keys;
  readonly #nodes: Nodes;

  constructor(cells: Cells, records: Records, nodes: Nodes) {
    this.#cells = cells;
    this.#memory = cells.owner.memory;
    this.#records = records;
    this.#keys = records.keys;
    this.#nodes = nodes;
    this.separators = new Int32Array(nodes.fanout);
    this.#children = new Int32Array(nodes.fanout);
    this.#heads = new Int32Array(nodes.fanout);
    this.#headPrefixes = new Int32Array(nodes.fanout);
  }

  /** An empty leaf. */
  leaf(lowFence: number, highFence: number): number {
    const leaf = this.#cells.allocateForIndex(NODE, this.#nodes.leafBytes, this.isGrowth);
    if (leaf === 0) return 0;
    const prefixBytes = this.#sharedBytes(lowFence, highFence);
    this.#memory.set(latchWord(leaf), UNLATCHED);
    this.#memory.set(shapeWord(leaf), shapeOf(LEAF, 0, prefixBytes));
    this.#memory.set(countsWord(leaf), 0);
    return leaf;
  }

  /** Appends part of a run to a fresh leaf. Returns the leaf, which may be 0. */
  fill(leaf: number, run: SortedRun, from: number, to: number): number {
    if (leaf === 0) return 0;
    const memory = this.#memory;
    const shape = this.#nodes.shape(leaf);
    const prefixBytes = prefixOf(shape);
    const width = widthOf(shape) + to - from;
    const isSamePrefix = prefixBytes === run.prefixBytes;
    const firstOldWord = tagWord(run.leaf, 0);
    let word = tagWord(leaf, widthOf(shape));
    if (!isSamePrefix) this.#keys.prefetch(run.refs, from, to);
    for (let i = from; i < to; i++) {
      const ref = run.refAt(i);
      const oldTag = memory.get(firstOldWord + ENTRY_WORDS * run.slotAt(i));
      memory.set(word, isSamePrefix ? oldTag : tagOf(this.#head(ref, prefixBytes), oldTag));
      memory.set(word + 1, ref);
      word += ENTRY_WORDS;
    }
    memory.set(shapeWord(leaf), shapeOf(LEAF, width, prefixBytes));
    memory.set(countsWord(leaf), width * (ONE_LIVE + ONE_ENTRY));
    return leaf;
  }

  /** The shortest key above that of one record, and not above that of the next. */
  separator(below: number, above: number): number {
    const key = this.#key;
    this.#keys.copy(above, key);
    key.length = this.#keys.commonLength(below, above, 0) + 1;
    key.pad();
    const payloadBytes = this.#records.payloadBytes(key.length, 0);
    const ref = this.#cells.allocateForIndex(INDEX, payloadBytes, this.isGrowth);
    if (ref !== 0) this.#records.writeKeyOnly(ref, key);
    return ref;
  }

  clear(): void {
    this.childCount = 0;
  }

  addChild(ref: number): void {
    this.#children[this.childCount] = ref;
    this.childCount++;
  }

  /** Adds the separator that follows the latest child. */
  addSeparator(ref: number): void {
    this.separators[this.childCount - 1] = ref;
    this.#headPrefixes[this.childCount - 1] = NO_HEAD;
  }

  /** Adds some children of a latched node, and the separator after each, if it has one. */
  addFrom(node: number, from: number, to: number): void {
    const nodes = this.#nodes;
    const shape = nodes.shape(node);
    const at = this.childCount;
    const separatorCount = Math.min(to, widthOf(shape) - 1) - from;
    this.#copyOut(nodes.childWord(node, from), to - from, this.#children, at);
    this.#copyOut(nodes.separatorWord(node, from), separatorCount, this.separators, at);
    this.#copyOut(headWord(node, from), separatorCount, this.#heads, at);
    this.#headPrefixes.fill(prefixOf(shape), at, at + separatorCount);
    this.childCount = at + to - from;
  }

  /** An inner node over some of the children that were added. */
  inner(level: number, from: number, to: number, lowFence: number, highFence: number): number {
    const memory = this.#memory;
    const nodes = this.#nodes;
    const separators = this.separators;
    const node = this.#cells.allocateForIndex(INDEX, nodes.innerBytes, this.isGrowth);
    if (node === 0) return 0;
    const sharedBytes = this.#sharedBytes(lowFence, highFence);
    const width = to - from;
    const prefixBytes = width === 1
      ? sharedBytes
      : this.#keys.commonLength(separators[from], separators[to - 2], sharedBytes);
    memory.set(latchWord(node), UNLATCHED);
    memory.set(shapeWord(node), shapeOf(level, width, prefixBytes));
    memory.set(sharedWord(node), sharedBytes);
    this.#retakeHeads(from, to - 1, prefixBytes);
    this.#copyIn(nodes.childWord(node, 0), width, this.#children, from);
    this.#copyIn(nodes.separatorWord(node, 0), width - 1, separators, from);
    this.#copyIn(headWord(node, 0), width - 1, this.#heads, from);
    const endWord = headWord(node, nodes.headCount);
    for (let word = headWord(node, width - 1); word < endWord; word++) memory.set(word, LAST_HEAD);
    return node;
  }

  /** Gives some of the separators the heads that follow a prefix, unless they have them. */
  #retakeHeads(from: number, to: number, prefixBytes: number): void {
    for (let i = from; i < to; i++) {
      if (this.#headPrefixes[i] === prefixBytes) continue;
      this.#heads[i] = this.#head(this.separators[i], prefixBytes);
    }
  }

  #copyOut(firstWord: number, count: number, target: Int32Array, at: number): void {
    const memory = this.#memory;
    for (let i = 0; i < count; i++) target[at + i] = memory.get(firstWord + i);
  }

  #copyIn(firstWord: number, count: number, source: Int32Array, at: number): void {
    const memory = this.#memory;
    for (let i = 0; i < count; i++) memory.set(firstWord + i, source[at + i]);
  }

  #head(ref: number, prefixBytes: number): number {
    return this.#keys.wordAt(ref, prefixBytes) ^ HEAD_SIGN;
  }

  #sharedBytes(lowFence: number, highFence: number): number {
    return lowFence === 0 || highFence === 0 ? 0 : this.#keys.commonLength(lowFence, highFence, 0);
  }
}
