import { READING } from "../allocator/reclamation/pins.ts";
import { Bounds, stepPast } from "../../base/codec/range.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import type { Attachment } from "../record/attachment.ts";
import { recordWord } from "./nodes.ts";
import { Run } from "./run.ts";
import type { Tree } from "./tree.ts";

/** Makes `target` some bytes of `source`, padded. `start` is a multiple of 4. */
export function copyKey(source: Scratch, start: number, length: number, target: Scratch): void {
  target.length = 0;
  target.reserve(length);
  for (let i = 0; 4 * i < length; i++) target.words[i] = source.words[(start >> 2) + i];
  target.length = length;
  target.pad();
}

/** Takes a key, and all that comes before it in the range's direction, out of a range. */
export function skipThrough(bounds: Bounds, source: Scratch, start: number, length: number): void {
  copyKey(source, start, length, bounds.reverse ? bounds.high : bounds.low);
  if (bounds.reverse) bounds.hasHigh = true;
  else stepPast(bounds.low);
}

/**
 * Walks the records of a range, leaf by leaf, within one operation. It holds two pins, on a leaf and
 * on a record, and no epoch, so a slow callback keeps nothing else from being reused.
 */
export class Cursor {
  /** For an operation that has no bounds of its own to narrow. */
  readonly bounds: Bounds = new Bounds();
  /** The key of the record that `next` returned last. */
  readonly key: Scratch = new Scratch();
  /** A sum of what was loaded ahead, kept so that the compiler keeps the loads. */
  warmed = 0;
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #tree: Tree;
  readonly #run: Run;
  /** Where the next leaf starts, if `#hasFence`. */
  readonly #fence = new Scratch();
  #range = this.bounds;
  #hasFence = false;
  #hasKey = false;
  #mustSeek = false;
  #flags = 0;
  #pinDepth = 0;
  /** How many more records the caller expects to want. */
  #wanted = 0;
  #at = 0;
  #left = 0;
  #step = 1;

  constructor(attachment: Attachment<unknown, unknown>, tree: Tree) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#run = new Run(attachment.memory, tree.nodes, attachment.keys);
  }

  /** Starts on a range, which it narrows as it goes. The operation's end drops the pins. */
  open(range: Bounds, readsValues: boolean, wanted: number): void {
    this.#attachment.owner.resume();
    this.#range = range;
    this.#flags = readsValues ? READING : 0;
    this.#pinDepth = this.#attachment.cells.pins.depth;
    this.#wanted = wanted;
    this.#step = range.reverse ? -1 : 1;
    this.#left = 0;
    this.#hasKey = false;
    this.#mustSeek = true;
  }

  /** The next record, pinned, and locked for reading if values are read. 0 at the end. */
  next(): number {
    const { memory, cells, locks, keys, owner } = this.#attachment;
    const run = this.#run;
    owner.resume();
    while (this.#left > 0 || this.#seek()) {
      const slot = run.slotAt(this.#at);
      const ref = run.refs[slot];
      cells.pins.replaceTop(ref | this.#flags);
      // The pin is good only if, after it was placed, a live leaf still had the record.
      const current = memory.load(recordWord(run.leaf, slot)); // CheckEntry
      if (memory.load(2 * run.leaf) < 0) { // CheckLeaf
        this.#left = 0;
        this.#mustSeek = true;
      } else if (current === 0) {
        this.#advance();
      } else if (current !== ref) {
        run.refs[slot] = current;
      } else if (this.#flags === 0 || locks.read(ref) >= 0) {
        this.#advance();
        this.#wanted--;
        this.#hasKey = true;
        keys.copy(ref, this.key);
        return ref;
      }
    }
    return 0;
  }

  #advance(): void {
    this.#at += this.#step;
    this.#left--;
  }

  /** Finds the next leaf that has entries in the range. */
  #seek(): boolean {
    const range = this.#range;
    const { pins, epochs } = this.#attachment.cells;
    while (this.#left === 0) {
      while (pins.depth > this.#pinDepth) pins.pop();
      if (!this.#mustSeek) {
        if (!this.#hasFence) return false;
        copyKey(this.#fence, 0, this.#fence.length, range.reverse ? range.high : range.low);
        range.hasHigh ||= range.reverse;
      } else if (this.#hasKey) {
        skipThrough(range, this.key, 0, this.key.length);
      }
      this.#mustSeek = this.#hasKey = this.#hasFence = false;
      if (range.isEmpty) return false;
      epochs.enter();
      this.#loadLeaf();
      // The second stands in for a record's, since a stack of pins has no gaps.
      pins.push(this.#run.leaf);
      pins.push(this.#run.leaf);
      epochs.leave();
    }
    return true;
  }

  #loadLeaf(): void {
    const { low, high, hasHigh, reverse } = this.#range;
    const run = this.#run;
    const search = this.#tree.search;
    const keys = this.#attachment.keys;
    run.load(search.descend(!reverse ? low : hasHigh ? high : undefined, reverse));
    const fence = reverse ? search.lowFence(0) : search.highFence(0);
    this.#hasFence = fence !== 0 &&
      (reverse ? keys.compare(fence, low, 0) > 0 : !hasHigh || keys.compare(fence, high, 0) < 0);
    if (this.#hasFence) keys.copy(fence, this.#fence);
    const from = reverse && this.#hasFence ? 0 : run.countBelow(low);
    const to = !hasHigh || !reverse && this.#hasFence ? run.length : run.countBelow(high);
    this.#at = reverse ? to - 1 : from;
    this.#left = to - from;
    // Loads that do not depend on each other miss the cache together, rather than in turn.
    let sum = 0;
    for (let i = 0, count = Math.min(this.#left, this.#wanted); i < count; i++) {
      sum += keys.length(run.refAt(this.#at + i * this.#step));
    }
    this.warmed = sum;
  }
}
