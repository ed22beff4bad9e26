import type { Cells } from "../../allocator/cells.ts";
import type { Latches } from "../../../base/owners/latches.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Records } from "../../record/records.ts";
import { NodeBuilder } from "./node_builder.ts";
import { latchWord, LEAF, levelOf, NO_FENCE, type Nodes, widthOf } from "./nodes.ts";
import { SortedRun } from "./sorted_run.ts";
import type { Search } from "./search.ts";

/** How an attempt ended. After `blocked`, the latch that was in the way is `latches.missed`. */
export type Outcome = "done" | "blocked" | "no room" | "needless";

/**
 * Compacts, splits and merges the nodes on the search's path, inside an epoch. Each change builds
 * its nodes aside and publishes them with one store, so readers see the old ones or the new. The
 * caller then releases the latches, and discards whatever is still fresh.
 *
 * A node that can be latched is live, and so is still the child of a parent that can be.
 */
export class Reshaper {
  readonly #cells: Cells;
  readonly #memory: Memory;
  readonly #latches: Latches;
  readonly #nodes: Nodes;
  readonly #search: Search;
  readonly #builder: NodeBuilder;
  readonly #run: SortedRun;
  #freshBefore = 0;

  constructor(cells: Cells, records: Records, nodes: Nodes, search: Search) {
    this.#cells = cells;
    this.#memory = cells.owner.memory;
    this.#latches = cells.owner.latches;
    this.#nodes = nodes;
    this.#search = search;
    this.#builder = new NodeBuilder(cells, records, nodes);
    this.#run = new SortedRun(this.#memory, nodes, records.keys);
  }

  /** Gives a new region its first leaf. */
  createRoot(): void {
    const leaf = this.#builder.leaf(NO_FENCE, NO_FENCE);
    this.#cells.owner.journal.stageAtomic(this.#search.rootWord, leaf);
    this.#cells.stagePublished(1);
    this.#cells.commit();
  }

  /** Takes one step towards room for a key in the path's leaf, which is full and latched. */
  grow(key: Scratch, isShortOfMemory: boolean): Outcome { // Grow
    const { path, height } = this.#search;
    const nodes = this.#nodes;
    const live = nodes.size(path[LEAF]);
    this.#freshBefore = this.#cells.freshCount;
    const isQuarterDead = 4 * live <= 3 * nodes.leafEntries;
    // When memory is short, one dead entry is worth a copy.
    if (isQuarterDead || isShortOfMemory && live < nodes.leafEntries) return this.#compact();
    this.#builder.isGrowth = true;
    // A split needs room in the parent, so the highest full node in a row is split first.
    let level = LEAF;
    while (level < height && nodes.size(path[level + 1]) === nodes.fanout) level++;
    if (level === LEAF) return this.#latchAbove(LEAF) ? this.#splitLeaf(key) : "blocked";
    this.#latches.release();
    const isLatched = this.#latches.acquireSoon(latchWord(path[level])) && this.#latchAbove(level);
    return isLatched ? this.#splitInner(level) : "blocked";
  }

  /** Merges the lowest node on the path that is small enough with a neighbour. */
  shrink(): Outcome { // LoadSibling, LoadSize
    const { path, turns, height } = this.#search;
    const nodes = this.#nodes;
    const memory = this.#memory;
    this.#freshBefore = this.#cells.freshCount;
    this.#builder.isGrowth = false;
    for (let level = LEAF; level < height; level++) {
      const parent = path[level + 1];
      const turn = turns[level + 1];
      for (let first = Math.max(turn - 1, 0); first <= turn; first++) {
        if (first + 1 === nodes.size(parent)) break;
        const left = memory.load(nodes.childWord(parent, first));
        const right = memory.load(nodes.childWord(parent, first + 1));
        if (this.#shouldMerge(level, left, right)) return this.#merge(level, first, left, right);
      }
    }
    return "needless";
  }

  #shouldMerge(level: number, left: number, right: number): boolean {
    const nodes = this.#nodes;
    const a = nodes.size(left);
    const b = nodes.size(right);
    const most = level === LEAF ? nodes.leafEntries : nodes.fanout;
    const least = level === LEAF ? 0 : 1;
    // A full inner node is never made: an insert could split it again, and so on for ever.
    return 8 * (a + b) <= 5 * most || Math.min(a, b) === least && a + b <= most - least;
  }

  /** Latches what refers to the path's node at a level: its parent, or the anchor. */
  #latchParent(level: number): boolean {
    const { path, height, anchorWord } = this.#search;
    const word = level === height ? anchorWord : latchWord(path[level + 1]);
    return this.#latches.acquireSoon(word);
  }

  /** Latches what it takes to replace the parent of the path's node at a level. */
  #latchAbove(level: number): boolean {
    return this.#latchParent(level) &&
      (level === this.#search.height || this.#latchParent(level + 1));
  }

  #compact(): Outcome { // Compact
    const search = this.#search;
    const builder = this.#builder;
    const run = this.#run;
    const old = search.path[LEAF];
    builder.isGrowth = false;
    run.loadLatched(old);
    const empty = builder.leaf(search.lowFence(LEAF), search.highFence(LEAF));
    const leaf = builder.fill(empty, run, 0, run.length);
    if (leaf === 0) return "no room";
    return this.#latchParent(LEAF) ? this.#publish(LEAF, leaf, [leaf], [old]) : "blocked";
  }

  /** Keys that keep rising, or falling, leave the node behind them nearly full. */
  #splitPoint(size: number, keyPlace: number, lastPlace: number): number {
    const few = Math.max(size >> 3, 1);
    if (keyPlace === lastPlace) return size - few;
    return keyPlace === 0 ? few : size >> 1;
  }

  #splitLeaf(key: Scratch): Outcome { // SplitLeaf
    const search = this.#search;
    const builder = this.#builder;
    const run = this.#run;
    run.loadLatched(search.path[LEAF]);
    const below = run.countBelow(key);
    const size = run.length;
    const cut = this.#splitPoint(size, below, size);
    const separator = builder.separator(run.refAt(cut - 1), run.refAt(cut));
    if (separator === 0) return "no room";
    const left = builder.fill(builder.leaf(search.lowFence(LEAF), separator), run, 0, cut);
    const right = builder.fill(builder.leaf(separator, search.highFence(LEAF)), run, cut, size);
    return this.#publishSplit(LEAF, left, separator, right);
  }

  #splitInner(level: number): Outcome { // SplitInner
    const search = this.#search;
    const builder = this.#builder;
    const size = this.#nodes.fanout;
    const turn = search.turns[level];
    const cut = this.#splitPoint(size, turn, size - 1);
    builder.clear();
    builder.addFrom(search.path[level], 0, size);
    const separator = builder.separators[cut - 1];
    const left = builder.inner(level, 0, cut, search.lowFence(level), separator);
    const right = builder.inner(level, cut, size, separator, search.highFence(level));
    return this.#publishSplit(level, left, separator, right);
  }

  #publishSplit(level: number, left: number, separator: number, right: number): Outcome {
    if (left === 0 || right === 0) return "no room";
    const { path, turns, height } = this.#search;
    const builder = this.#builder;
    const isRoot = level === height;
    const parent = path[level + 1];
    const turn = turns[level + 1];
    builder.clear();
    if (!isRoot) builder.addFrom(parent, 0, turn);
    builder.addChild(left);
    builder.addSeparator(separator);
    builder.addChild(right);
    if (!isRoot) this.#addAfter(parent, turn);
    const top = this.#buildParent(level);
    if (top === 0) return "no room";
    if (isRoot) return this.#publish(level, top, [left, right], [path[level]]);
    return this.#publish(level + 1, top, [left, right], [path[level], parent]);
  }

  /** MergeLeaves, MergeInner. `left` is its parent's child at `first`. */
  #merge(level: number, first: number, left: number, right: number): Outcome {
    const latches = this.#latches;
    const search = this.#search;
    const builder = this.#builder;
    const isLatched = latches.acquireSoon(latchWord(left)) &&
      latches.acquireSoon(latchWord(right)) &&
      this.#latchAbove(level);
    if (!isLatched) return "blocked";
    if (!this.#shouldMerge(level, left, right)) return "needless"; // Spare
    const parent = search.path[level + 1];
    const separator = this.#nodes.separator(parent, first);
    search.turns[level + 1] = first;
    const lowFence = search.lowFence(level);
    search.turns[level + 1] = first + 1;
    const merged = this.#join(level, left, separator, right, lowFence, search.highFence(level));
    if (merged === 0) return "no room";
    // A separator between inner nodes moves down into the merged one.
    const retired = level === LEAF ? [left, right, parent, separator] : [left, right, parent];
    if (level + 1 === search.height && this.#nodes.size(parent) === 2) {
      return this.#publish(level + 1, merged, [merged], retired);
    }
    builder.clear();
    builder.addFrom(parent, 0, first);
    builder.addChild(merged);
    this.#addAfter(parent, first + 1);
    const top = this.#buildParent(level);
    return top === 0 ? "no room" : this.#publish(level + 1, top, [merged], retired);
  }

  #join(
    level: number,
    left: number,
    separator: number,
    right: number,
    lowFence: number,
    highFence: number,
  ): number {
    const builder = this.#builder;
    const run = this.#run;
    if (level === LEAF) {
      const leaf = builder.leaf(lowFence, highFence);
      run.loadLatched(left);
      builder.fill(leaf, run, 0, run.length);
      run.loadLatched(right);
      return builder.fill(leaf, run, 0, run.length);
    }
    builder.clear();
    builder.addFrom(left, 0, this.#nodes.size(left));
    builder.addSeparator(separator);
    builder.addFrom(right, 0, this.#nodes.size(right));
    return builder.inner(level, 0, builder.childCount, lowFence, highFence);
  }

  /** Adds all of a node that follows its child at `index`. */
  #addAfter(node: number, index: number): void {
    const width = widthOf(this.#nodes.shape(node));
    if (index + 1 === width) return;
    this.#builder.addSeparator(this.#nodes.separator(node, index));
    this.#builder.addFrom(node, index + 1, width);
  }

  #buildParent(level: number): number {
    const search = this.#search;
    const builder = this.#builder;
    const above = level + 1;
    const width = builder.childCount;
    return builder.inner(above, 0, width, search.lowFence(above), search.highFence(above));
  }

  /** Puts `top` in place of the path's node at a level. `made` are the lowest new nodes. */
  #publish(level: number, top: number, made: number[], retired: number[]): Outcome {
    const cells = this.#cells;
    const { path, turns, height, rootWord } = this.#search;
    // A scan trusts a leaf until it is retired, so its heirs must not change before then.
    if (levelOf(this.#nodes.shape(made[0])) === LEAF) {
      for (const leaf of made) this.#latches.tryAcquire(latchWord(leaf));
    }
    const word = level === height
      ? rootWord
      : this.#nodes.childWord(path[level + 1], turns[level + 1]);
    cells.owner.journal.stageAtomic(word, top);
    cells.stagePublished(cells.freshCount - this.#freshBefore);
    for (const ref of retired) cells.stageRetired(ref, this.#nodes.leafBytes);
    cells.commit(); // Commit, Retire: the commit point of every reshaping
    return "done";
  }
}
