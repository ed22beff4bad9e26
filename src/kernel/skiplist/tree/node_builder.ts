import type { Cells } from "../../allocator/cells.ts";
import { INDEX, NODE } from "../../allocator/heap/striped_heaps.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Keys } from "../../record/keys.ts";
import type { Records } from "../../record/records.ts";
import {
  COUNTS,
  HEAD_SIGN,
  HEADS,
  LAST_HEAD,
  type Nodes,
  ONE_LIVE,
  prefixOf,
  recordWord,
  SHAPE,
  shapeOf,
  SHARED,
  tagOf,
  widthOf,
} from "./nodes.ts";
import type { Run } from "./sorted_run.ts";

/**
 * Makes fresh nodes, which nobody else can see yet. Each method returns 0 when there is no room.
 * Fences are separators, or 0 for none.
 */
export class Builder {
  /** Whether what is being built will make the index larger. */
  isGrowth = false;
  /** What the next inner nodes are cut from: there is a separator between each two children. */
  readonly children: number[] = [];
  readonly separators: number[] = [];
  /** For each separator: a head, and the prefix after which it was taken, or -1. */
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
    this.#memory.set(2 * leaf, 0);
    this.#memory.set(2 * leaf + SHAPE, shapeOf(0, 0, this.#sharedBytes(lowFence, highFence)));
    this.#memory.set(2 * leaf + COUNTS, 0);
    return leaf;
  }

  /** Appends part of a run to a fresh leaf. Returns the leaf, which may be 0. */
  fill(leaf: number, run: Run, from: number, to: number): number {
    if (leaf === 0) return 0;
    const memory = this.#memory;
    const shape = this.#nodes.shape(leaf);
    const prefixBytes = prefixOf(shape);
    let width = widthOf(shape);
    for (let i = from; i < to; i++) {
      const ref = run.refAt(i);
      const word = recordWord(leaf, width++);
      const tag = memory.get(recordWord(run.leaf, run.slotAt(i)) - 1);
      const isSame = prefixBytes === run.prefixBytes;
      memory.set(word - 1, isSame ? tag : tagOf(this.#head(ref, prefixBytes), tag));
      memory.set(word, ref);
    }
    memory.set(2 * leaf + SHAPE, shapeOf(0, width, prefixBytes));
    memory.set(2 * leaf + COUNTS, width * ONE_LIVE + width);
    return leaf;
  }

  /** The shortest key above that of one record, and not above that of the next. */
  separator(below: number, above: number): number {
    const key = this.#key;
    this.#keys.copy(above, key);
    key.length = this.#keys.commonLength(below, above, 0) + 1;
    key.pad();
    const ref = this.#cells.allocateForIndex(
      INDEX,
      this.#records.payloadBytes(key.length, 0),
      true,
    );
    if (ref !== 0) this.#records.writeKeyOnly(ref, key);
    return ref;
  }

  clear(): void {
    this.children.length = this.separators.length = 0;
    this.#heads.length = this.#headPrefixes.length = 0;
  }

  /** Adds some children of a latched node, and the separator after each, if it has one. */
  addFrom(node: number, from: number, to: number): void {
    const memory = this.#memory;
    const nodes = this.#nodes;
    const shape = nodes.shape(node);
    for (let i = from; i < to; i++) {
      this.children.push(memory.get(nodes.childWord(node, i)));
      if (i === widthOf(shape) - 1) break;
      this.addSeparator(
        nodes.separator(node, i),
        memory.get(2 * node + HEADS + i),
        prefixOf(shape),
      );
    }
  }

  addSeparator(ref: number, head = 0, prefixBytes = -1): void {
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
    memory.set(2 * node, 0);
    memory.set(2 * node + SHAPE, shapeOf(level, width, prefixBytes));
    memory.set(2 * node + SHARED, sharedBytes);
    for (let i = 0; i < width; i++) memory.set(nodes.childWord(node, i), this.children[from + i]);
    for (let i = 0; i < width - 1; i++) {
      const ref = separators[from + i];
      const isSame = this.#headPrefixes[from + i] === prefixBytes;
      memory.set(
        2 * node + HEADS + i,
        isSame ? this.#heads[from + i] : this.#head(ref, prefixBytes),
      );
      memory.set(nodes.separatorWord(node, i), ref);
    }
    for (let i = width - 1; i < nodes.headCount; i++) memory.set(2 * node + HEADS + i, LAST_HEAD);
    return node;
  }

  #head(ref: number, prefixBytes: number): number {
    return this.#keys.wordAt(ref, prefixBytes) ^ HEAD_SIGN;
  }

  #sharedBytes(lowFence: number, highFence: number): number {
    return lowFence === 0 || highFence === 0 ? 0 : this.#keys.commonLength(lowFence, highFence, 0);
  }
}
