import type { Bounds } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Keys } from "../../record/keys.ts";
import { LEAF } from "../tree/nodes.ts";
import { SortedRun } from "../tree/sorted_run.ts";
import type { Search } from "../tree/search.ts";
import type { Tree } from "../tree/tree.ts";

/** Makes `target` some bytes of `source`, padded. `start` is a multiple of 4. */
export function copyKey(source: Scratch, start: number, length: number, target: Scratch): void {
  target.length = 0;
  target.reserve(length);
  for (let i = 0; 4 * i < length; i++) target.words[i] = source.words[(start >> 2) + i];
  target.length = length;
  target.pad();
}

/** The part of a range that lies in its first leaf, in the range's direction. */
export class LeafSlice {
  /** All of the leaf's entries. */
  readonly run: SortedRun;
  /** Where in the run the slice starts, and how many entries it has. */
  start = 0;
  length = 0;
  /** Whether the range goes on in another leaf. */
  hasMore = false;
  /** Where that leaf starts. */
  readonly #fence = new Scratch();
  readonly #search: Search;
  readonly #keys: Keys;

  constructor({ memory, keys }: Attachment<unknown, unknown>, tree: Tree) {
    this.run = new SortedRun(memory, tree.nodes, keys);
    this.#search = tree.search;
    this.#keys = keys;
  }

  /** A range's first leaf. Only inside an epoch. */
  findLeaf({ low, high, hasHigh, reverse }: Bounds): number {
    if (!reverse) return this.#search.descendTo(low);
    return this.#search.descendBelow(hasHigh ? high : undefined);
  }

  /**
   * Loads the leaf that `findLeaf` has just found, inside the same epoch. `wanted` is how many
   * records the caller expects to read.
   */
  load(leaf: number, range: Bounds, wanted: number): void {
    this.run.copy(leaf);
    this.#cut(range, wanted);
  }

  /** As `load`, for the holder of the leaf's latch. */
  loadLatched(leaf: number, range: Bounds, wanted: number): void {
    this.run.copyLatched(leaf);
    this.#cut(range, wanted);
  }

  /** Makes `target` a key that lies between this leaf's fences. */
  copyInnerKey({ low, reverse }: Bounds, target: Scratch): void {
    const key = reverse && this.hasMore ? this.#fence : low;
    copyKey(key, 0, key.length, target);
  }

  /** Takes this leaf out of the range, given that it `hasMore`. */
  skipLeaf(range: Bounds): void {
    copyKey(this.#fence, 0, this.#fence.length, range.reverse ? range.high : range.low);
    range.hasHigh ||= range.reverse;
  }

  #cut(range: Bounds, wanted: number): void {
    const { low, high, hasHigh, reverse } = range;
    const run = this.run;
    const fence = reverse ? this.#search.lowFence(LEAF) : this.#search.highFence(LEAF);
    this.hasMore = fence !== 0 && this.#crosses(range, fence);
    if (this.hasMore) this.#keys.copy(fence, this.#fence);
    const wantsAll = this.hasMore && wanted >= run.seenEntries;
    if (wantsAll) run.prefetchAll();
    run.sort();
    // A bound past the fence lacks the leaf's prefix, and so cannot be compared with its heads.
    const isLowOutside = reverse && this.hasMore;
    const isHighOutside = !hasHigh || !reverse && this.hasMore;
    const from = isLowOutside ? 0 : run.countBelow(low);
    const to = isHighOutside ? run.length : run.countBelow(high);
    this.start = reverse ? to - 1 : from;
    this.length = to - from;
    if (wantsAll) return;
    const count = Math.min(this.length, wanted);
    const first = reverse ? to - count : from;
    this.#keys.prefetch(run.refs, first, first + count);
  }

  #crosses({ low, high, hasHigh, reverse }: Bounds, fence: number): boolean {
    if (reverse) return this.#keys.compare(fence, low, 0) > 0;
    return !hasHigh || this.#keys.compare(fence, high, 0) < 0;
  }
}
