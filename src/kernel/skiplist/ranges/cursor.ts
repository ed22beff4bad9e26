import type { Epochs } from "../../allocator/reclamation/epochs.ts";
import { READING } from "../../allocator/reclamation/pins.ts";
import { Bounds, stepPast } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { DELETED } from "../../header-lock/lock_protocol.ts";
import type { Attachment } from "../../record/attachment.ts";
import { copyKey, LeafSlice } from "./leaf_slice.ts";
import { latchWord, NO_RECORD, recordWord } from "../tree/nodes.ts";
import { PIN_ONLY, type Tree } from "../tree/tree.ts";

/** Whether a cursor locks each value for reading, or needs only the keys. */
export type Reads = "keys" | "entries";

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
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #epochs: Epochs;
  readonly #slice: LeafSlice;
  readonly #refs: Int32Array;
  #range = this.bounds;
  /** Whether `key` is from the present leaf. */
  #hasKey = false;
  /** Whether it has yet to find its place: at the start, and after its leaf was retired. */
  #mustSeek = false;
  /** The epoch in which the run was loaded, and whether its records can still be taken as they are. */
  #epoch = 0;
  #isTrusted = false;
  #pinFlags = 0;
  #pinDepth = 0;
  /** How many more records the caller expects to want. */
  #wanted = 0;
  /** Its place in the leaf's run, how many entries are left there, and which way it goes. */
  #at = 0;
  #left = 0;
  #step = 1;

  constructor(attachment: Attachment<unknown, unknown>, tree: Tree) {
    this.#attachment = attachment;
    this.#epochs = attachment.cells.epochs;
    this.#slice = new LeafSlice(attachment, tree);
    this.#refs = this.#slice.run.refs;
  }

  /** Starts on a range, which it narrows as it goes. The operation's end drops the pins. */
  open(range: Bounds, reads: Reads, wanted: number): void {
    this.#attachment.owner.resume();
    this.#range = range;
    this.#pinFlags = reads === "entries" ? READING : PIN_ONLY;
    this.#pinDepth = this.#attachment.cells.pins.depth;
    this.#wanted = wanted;
    this.#step = range.reverse ? -1 : 1;
    this.#left = 0;
    this.#hasKey = false;
    this.#mustSeek = true;
  }

  /** The next record, pinned, and locked for reading if values are read. `NO_RECORD` at the end. */
  next(): number {
    const { pins, locks, keys, owner } = this.#attachment;
    const epochs = this.#epochs;
    const refs = this.#refs;
    owner.resume();
    while (this.#left > 0 || this.#seek()) {
      const ref = refs[this.#at];
      pins.replaceTop(ref | this.#pinFlags);
      // A pin is good if, after it was placed, nothing of the run could yet have been freed.
      const isTrusted = this.#isTrusted && !epochs.hasPassed(this.#epoch); // Trust
      if (!isTrusted && !this.#confirm(ref)) continue;
      if (this.#pinFlags !== PIN_ONLY && locks.read(ref) === DELETED) { // Yield
        this.#isTrusted = false;
        continue;
      }
      this.#advance();
      this.#wanted--;
      this.#hasKey = true;
      keys.copy(ref, this.key);
      return ref;
    }
    return NO_RECORD;
  }

  /** A pin is also good if a live leaf still has its record. If not, this catches up. */
  #confirm(ref: number): boolean {
    const { memory } = this.#attachment;
    const run = this.#slice.run;
    this.#isTrusted = false;
    const current = memory.load(recordWord(run.leaf, run.slotAt(this.#at))); // CheckEntry
    const isLeafRetired = memory.load(latchWord(run.leaf)) < 0; // CheckLeaf
    if (isLeafRetired) {
      this.#left = 0;
      this.#mustSeek = true;
      return false;
    }
    if (current === NO_RECORD) this.#advance();
    else this.#refs[this.#at] = current;
    return current === ref;
  }

  #advance(): void {
    this.#at += this.#step;
    this.#left--;
  }

  /** Finds the next leaf that has entries in the range. */
  #seek(): boolean {
    const range = this.#range;
    const slice = this.#slice;
    const { pins, epochs } = this.#attachment.cells;
    while (this.#left === 0) {
      while (pins.depth > this.#pinDepth) pins.pop();
      if (!this.#mustSeek) {
        if (!slice.hasMore) return false;
        slice.skipLeaf(range);
      } else if (this.#hasKey) {
        skipThrough(range, this.key, 0, this.key.length);
      }
      this.#mustSeek = false;
      this.#hasKey = false;
      slice.hasMore = false;
      if (range.isEmpty) return false;
      epochs.enter();
      this.#epoch = epochs.current();
      this.#isTrusted = true;
      const leaf = slice.findLeaf(range);
      slice.load(leaf, range, this.#wanted);
      this.#at = slice.start;
      this.#left = slice.length;
      // The second stands in for a record's, since a stack of pins has no gaps.
      pins.push(leaf);
      pins.push(leaf);
      epochs.leave();
    }
    return true;
  }
}
