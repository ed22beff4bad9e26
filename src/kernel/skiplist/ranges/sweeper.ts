// deleteRange and clear. The spec is the "Sweeping" part of spec/skiplist/SkipList.tla.
//
// Each key is deleted by a commit of its own, as `delete` does it, but a leaf is found and latched
// only once, and merged once its siblings are swept too. Under the latch it may not wait, so a
// record that somebody else has claimed or opened is left to `delete`, which does.
import type { Bounds } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { KeyOperations } from "../key_operations.ts";
import { latchWord, NO_RECORD, recordWord } from "../tree/nodes.ts";
import type { Tree } from "../tree/tree.ts";
import { skipThrough } from "./cursor.ts";
import { LeafSlice } from "./leaf_slice.ts";

/** Deletes the keys of a range, a leaf at a time. It allocates nothing that it cannot do without. */
export class Sweeper {
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #tree: Tree;
  readonly #keyOperations: KeyOperations<unknown, unknown>;
  readonly #slice: LeafSlice;
  /** The key that was held, or else one in the leaf that was swept. */
  readonly #key = new Scratch();

  constructor(
    attachment: Attachment<unknown, unknown>,
    tree: Tree,
    keyOperations: KeyOperations<unknown, unknown>,
  ) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#keyOperations = keyOperations;
    this.#slice = new LeafSlice(attachment, tree);
  }

  /** Within an operation. It narrows the range as it goes, and returns how many keys it deleted. */
  sweep(range: Bounds): number {
    const { cells } = this.#attachment;
    const slice = this.#slice;
    const key = this.#key;
    let count = 0;
    let isOver = range.limit === 0 || range.isEmpty;
    while (!isOver) {
      const wanted = this.#latchFirstLeaf(range, range.limit - count);
      const swept = this.#sweepLeaf(range, wanted);
      const isLastChild = this.#tree.search.isLastChild(range.reverse ? -1 : 1);
      this.#tree.endAttempt(0);
      count += swept;
      if (swept < wanted) {
        if (this.#keyOperations.remove(key)) count++;
        skipThrough(range, key, 0, key.length);
        isOver = count === range.limit || range.isEmpty;
      } else {
        slice.copyInnerKey(range, key);
        if (slice.hasMore) slice.skipLeaf(range);
        isOver = count === range.limit || !slice.hasMore;
      }
      // Any sooner, a merge would copy the entries that are about to be deleted.
      if (isOver || isLastChild && swept === wanted) this.#tree.merge(key);
      cells.collectInBulk();
    }
    return count;
  }

  /** Returns inside an epoch, with the leaf latched and loaded, how many of its keys should go. */
  #latchFirstLeaf(range: Bounds, limit: number): number {
    const { cells, owner } = this.#attachment;
    const slice = this.#slice;
    while (true) {
      cells.epochs.enter();
      const leaf = slice.findLeaf(range);
      if (owner.latches.acquireSoon(latchWord(leaf))) { // Latch, Miss
        slice.loadLatched(leaf, range, limit);
        return Math.min(slice.length, limit);
      }
      this.#tree.endAttemptAndWait(0);
    }
  }

  /** Deletes the slice's first entries, up to one that is held. Returns how many. */
  #sweepLeaf(range: Bounds, wanted: number): number {
    if (wanted === 0) return 0; // EndSweep
    const { cells, locks, keys } = this.#attachment;
    const { run, start } = this.#slice;
    const { updaters } = this.#keyOperations;
    const step = range.reverse ? -1 : 1;
    let ref = NO_RECORD;
    let swept = 0;
    let at = start;
    this.#keyOperations.noteChange();
    // It stands in for the pin of each claim.
    cells.pins.push(run.leaf);
    while (swept < wanted) {
      ref = run.refAt(at);
      if (updaters.hasKeyOf(ref) || !locks.tryClaim(ref)) break; // ClaimNext, MissClaim
      this.#tree.stageExchange(run.leaf, recordWord(run.leaf, run.slotAt(at)), ref, NO_RECORD);
      // The commit point of the key's deletion: this zeroes the entry's record.
      cells.commitAndContinue(); // Commit, Retire
      swept++;
      at += step;
    }
    cells.commit();
    locks.unpin();
    if (swept < wanted) keys.copy(ref, this.#key);
    return swept;
  }
}
