// first, last, floor, ceiling, lower and higher. The spec is spec/skiplist/Nearest.tla.
//
// The first entry of a scan will not do: a key can be inserted behind the scan, and then the one
// ahead of it deleted. So a search collects, and then confirms. A deleted entry stays deleted, a
// leaf's count only grows, and a retired leaf stays retired. If each leaf that it visited is still
// live, with the count that it saw, then there was no nearer key when it confirmed its candidate.
import { READING } from "../../allocator/reclamation/pins.ts";
import { Bounds } from "../../../base/codec/range.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { MAX_LATCHES } from "../../../base/owners/slots.ts";
import { DELETED } from "../../header-lock/lock_protocol.ts";
import type { Attachment } from "../../record/attachment.ts";
import { copyKey, LeafSlice } from "./leaf_slice.ts";
import { countsWord, entriesOf, latchWord, NO_RECORD, recordWord } from "../tree/nodes.ts";
import type { Tree } from "../tree/tree.ts";

export type Direction = "up" | "down";

/** Finds the record that is nearest to a bound, as the map was at one moment. */
export class NearestSearch {
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #slice: LeafSlice;
  readonly #optimisticTries: number;
  readonly #range = new Bounds();
  /** The leaves that this attempt has visited, and how many entries each had. */
  readonly #leaves: number[] = [];
  readonly #entryCounts: number[] = [];
  #visited = 0;

  /** After `optimisticTries` failed attempts, it latches the leaves to keep writers out. */
  constructor(attachment: Attachment<unknown, unknown>, tree: Tree, optimisticTries: number) {
    this.#attachment = attachment;
    this.#slice = new LeafSlice(attachment, tree);
    this.#optimisticTries = optimisticTries;
  }

  /**
   * The first record from `bound` up, or the last one below it, pinned and locked for reading. With
   * no bound, the first or last of all. `NO_RECORD`, and no pin, if there is none.
   */
  pinToRead(direction: Direction, bound: Scratch | undefined): number {
    const { cells: { epochs, pins }, locks, records, owner: { latches } } = this.#attachment;
    let pinned = NO_RECORD;
    let isLocked = false;
    for (let tries = 0;; tries++) {
      this.#startRange(direction, bound);
      epochs.enter();
      const candidate = this.#collect(tries);
      // The lock is kept between attempts, or a writer in place could get in before each of them.
      if (candidate !== pinned) {
        if (pinned !== NO_RECORD) pins.pop();
        if (candidate !== NO_RECORD) pins.push(candidate | READING);
        pinned = candidate;
        isLocked = candidate !== NO_RECORD && locks.tryRead(candidate); // LockCandidate
        // No lock holds a counter still, and its value must be that of the moment of confirming.
        if (candidate !== NO_RECORD) records.counters.seal(candidate);
      }
      const isCurrent = candidate === NO_RECORD || isLocked && this.#confirmEntry(candidate);
      const isConfirmed = isCurrent && this.#confirmLeaves();
      latches.releaseAll(); // Unlatch
      epochs.leave();
      if (isConfirmed) return candidate;
      // Only now, with no latch or epoch, may it wait for a writer in place.
      if (candidate !== NO_RECORD && !isLocked) isLocked = locks.read(candidate) !== DELETED;
    }
  }

  #startRange(direction: Direction, bound: Scratch | undefined): void {
    const range = this.#range;
    range.reverse = direction === "down";
    range.hasHigh = range.reverse && bound !== undefined;
    range.low.length = 0;
    range.low.pad();
    if (bound === undefined) return;
    copyKey(bound, 0, bound.length, range.reverse ? range.high : range.low);
  }

  /** Visits leaves until one has an entry in the range. Returns its record, or `NO_RECORD`. */
  #collect(tries: number): number {
    const slice = this.#slice;
    const latches = this.#attachment.owner.latches;
    this.#visited = 0;
    while (true) {
      const leaf = slice.findLeaf(this.#range);
      // It goes on without a latch that it misses: a holder that has stopped changes nothing.
      if (tries >= this.#optimisticTries && this.#visited < MAX_LATCHES) {
        latches.acquireSoon(latchWord(leaf)); // Freeze, MissFreeze
      }
      slice.load(leaf, this.#range, 1);
      this.#leaves[this.#visited] = leaf;
      this.#entryCounts[this.#visited] = slice.run.seenEntries;
      this.#visited++;
      if (slice.length > 0) return slice.run.refAt(slice.start);
      if (!slice.hasMore) return NO_RECORD;
      slice.skipLeaf(this.#range);
    }
  }

  /** The linearization point, if the leaves are then confirmed. */
  #confirmEntry(candidate: number): boolean {
    const { run, start } = this.#slice;
    const word = recordWord(run.leaf, run.slotAt(start));
    return this.#attachment.memory.load(word) === candidate; // ConfirmEntry
  }

  #confirmLeaves(): boolean {
    const memory = this.#attachment.memory;
    for (let i = 0; i < this.#visited; i++) {
      const leaf = this.#leaves[i];
      const counts = memory.load(countsWord(leaf)); // ConfirmCount
      if (entriesOf(counts) !== this.#entryCounts[i]) return false;
      const isRetired = memory.load(latchWord(leaf)) < 0; // ConfirmLeaf
      if (isRetired) return false;
    }
    return true;
  }
}
