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
  recordWord,
  shapeOf,
  shapeWord,
  sharedWord,
  tagOf,
  tagWord,
  widthOf,
} from "./nodes.ts";
import type { SortedRun } from "./sorted_run.ts";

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
  /** What the next inner nodes are cut from: there is a separator between each two children. */
  readonly children: number[] = [];
  readonly separators: number[] = [];
  /** For each separator: a head, and the prefix after which it was taken, or `NO_HEAD`. */
  readonly #heads: number[] = [];
  readonly #headPrefixes: number[] = [];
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
    let width = widthOf(shape);
    for (let i = from; i < to; i++) {
      const ref = run.refAt(i);
      const oldTag = memory.get(tagWord(run.leaf, run.slotAt(i)));
      const isSamePrefix = prefixBytes === run.prefixBytes;
      const tag = isSamePrefix ? oldTag : tagOf(this.#head(ref, prefixBytes), oldTag);
      memory.set(tagWord(leaf, width), tag);
      memory.set(recordWord(leaf, width), ref);
      width++;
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
    this.children.length = 0;
    this.separators.length = 0;
    this.#heads.length = 0;
    this.#headPrefixes.length = 0;
  }

  /** Adds some children of a latched node, and the separator after each, if it has one. */
  addFrom(node: number, from: number, to: number): void {
    const memory = this.#memory;
    const nodes = this.#nodes;
    const shape = nodes.shape(node);
    for (let i = from; i < to; i++) {
      this.children.push(memory.get(nodes.childWord(node, i)));
      if (i === widthOf(shape) - 1) break;
      const head = memory.get(headWord(node, i));
      this.addSeparator(nodes.separator(node, i), head, prefixOf(shape));
    }
  }

  addSeparator(ref: number, head = 0, prefixBytes = NO_HEAD): void {
    this.separators.push(ref);
    this.#heads.push(head);
    this.#headPrefixes.push(prefixBytes);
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
    for (let i = 0; i < width; i++) memory.set(nodes.childWord(node, i), this.children[from + i]);
    for (let i = 0; i < width - 1; i++) {
      const ref = separators[from + i];
      const isSamePrefix = this.#headPrefixes[from + i] === prefixBytes;
      const head = isSamePrefix ? this.#heads[from + i] : this.#head(ref, prefixBytes);
      memory.set(headWord(node, i), head);
      memory.set(nodes.separatorWord(node, i), ref);
    }
    for (let i = width - 1; i < nodes.headCount; i++) memory.set(headWord(node, i), LAST_HEAD);
    return node;
  }

  #head(ref: number, prefixBytes: number): number {
    return this.#keys.wordAt(ref, prefixBytes) ^ HEAD_SIGN;
  }

  #sharedBytes(lowFence: number, highFence: number): number {
    return lowFence === 0 || highFence === 0 ? 0 : this.#keys.commonLength(lowFence, highFence, 0);
  }
}
