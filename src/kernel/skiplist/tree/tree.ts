import type { Cells } from "../../allocator/cells.ts";
import type { Epochs } from "../../allocator/reclamation/epochs.ts";
import { type Pins, READING } from "../../allocator/reclamation/pins.ts";
import type { LockProtocol } from "../../header-lock/lock_protocol.ts";
import type { Latches } from "../../../base/owners/latches.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { MAX_PINS } from "../../../base/owners/slots.ts";
import type { Attachment } from "../../record/attachment.ts";
import { COUNTS, Nodes, ONE_LIVE, recordWord, type Widths } from "./nodes.ts";
import { type Outcome, Reshaper } from "./reshaper.ts";
import { Search } from "./search.ts";

/** `insert` found no memory for the nodes that it needs. */
export const NO_ROOM = -1;
/** For `replace`: whatever the version is. */
export const ANY_VERSION = -1;
/** Merging is worth this many failed attempts. What it leaves, a later delete nearby merges. */
const MERGE_SETBACKS = 3;

/**
 * The operations on one key, in terms of records. Readers take no latch. A writer takes the record's
 * header, then its leaf's latch, and never waits long while it holds either or is inside an epoch:
 * so a timeout names the worker that is really in the way.
 */
export class Tree {
  readonly nodes: Nodes;
  readonly search: Search;
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #epochs: Epochs;
  readonly #pins: Pins;
  readonly #locks: LockProtocol;
  readonly #latches: Latches;
  readonly #reshaper: Reshaper;
  /** By the depth of a record's pin: the leaf pinned beneath it, and the word that refers to it. */
  readonly #pinnedLeaves = new Int32Array(MAX_PINS + 1);
  readonly #pinnedWords = new Uint32Array(MAX_PINS + 1);

  constructor(attachment: Attachment<unknown, unknown>, widths: Widths) {
    const { memory, cells, records } = this.#attachment = attachment;
    this.#memory = memory;
    this.#cells = cells;
    this.#epochs = cells.epochs;
    this.#pins = cells.pins;
    this.#locks = attachment.locks;
    this.#latches = cells.owner.latches;
    this.nodes = new Nodes(memory, widths);
    this.search = new Search(memory, this.nodes, records.keys, attachment.ownWord);
    this.#reshaper = new Reshaper(cells, records, this.nodes, this.search);
  }

  /** Run once, by the region's creator. */
  format(): void {
    this.#cells.heaps.format();
    this.#reshaper.plant();
  }

  has(key: Scratch): boolean {
    const ref = this.#enterAndFind(key);
    this.#epochs.leave();
    return ref !== 0;
  }

  /** A key's record, pinned with these flags. 0, and no pin, if it is absent. */
  pin(key: Scratch, flags: number): number {
    const ref = this.#enterAndFind(key);
    if (ref !== 0) this.#pins.push(ref | flags);
    this.#epochs.leave();
    return ref;
  }

  /** As `pin`, with the header locked for reading. */
  pinToRead(key: Scratch): number {
    // A record is unlinked before it is marked as deleted, so the next search finds its heir.
    while (true) {
      const ref = this.pin(key, READING);
      if (ref === 0 || this.#locks.read(ref) >= 0) return ref;
      this.#pins.pop();
    }
  }

  /** As `pin`, for `replace`: the record's leaf is pinned too, beneath it. */
  pinWithLeaf(key: Scratch, flags: number): number {
    const ref = this.#enterAndFind(key);
    if (ref !== 0) this.#pushWithLeaf(ref | flags);
    this.#epochs.leave();
    return ref;
  }

  /** Drops a record's pin, any claim on it, and its leaf's pin. */
  unpinWithLeaf(): void {
    this.#locks.unpin();
    this.#pins.pop();
  }

  /** Publishes a fresh record and returns 0, or else is as `pinWithLeaf`, or else is `NO_ROOM`. */
  insert(key: Scratch, fresh: number): number {
    const search = this.search;
    const cells = this.#cells;
    const freshCount = cells.freshCount;
    for (let round = 0;;) {
      let old = this.#enterAndFind(key);
      let outcome: Outcome = "blocked";
      const leaf = search.path[0];
      if (old === 0 && this.#latches.acquireSoon(2 * leaf)) {
        const counts = this.#memory.get(2 * leaf + COUNTS);
        const entries = counts & 0xff;
        if (entries !== search.seenEntries) old = search.find(leaf, key, search.seenEntries);
        if (old === 0 && entries < this.nodes.leafEntries) {
          this.#append(leaf, counts, fresh);
          return 0;
        }
        if (old === 0) outcome = this.#reshaper.grow(key, round > 0);
      }
      if (old !== 0) this.#pushWithLeaf(old);
      this.#endAttempt(old === 0 && outcome === "blocked", freshCount);
      if (old !== 0) return old;
      if (outcome === "no room" && !cells.reclaim(round++)) return NO_ROOM;
    }
  }

  /**
   * Puts a fresh record, or none if that is 0, in place of one that is pinned with its leaf. False if
   * that has been deleted, or written since it was read with this version and count of wraps.
   */
  replace(
    key: Scratch,
    old: number,
    fresh: number,
    version: number,
    wraps: number,
    isClaimed: boolean,
  ): boolean {
    const locks = this.#locks;
    for (let needsClaim = !isClaimed;; needsClaim = true) {
      const found = needsClaim ? locks.claim(old) : version;
      if (found < 0) return false;
      if (version !== ANY_VERSION && (found !== version || locks.wraps() !== wraps)) return false;
      const depth = this.#pins.depth;
      const leaf = this.#pinnedLeaves[depth];
      if (this.#latches.acquireSoon(2 * leaf)) {
        if (this.#exchange(leaf, this.#pinnedWords[depth], old, fresh)) this.#merge(key);
        return true;
      }
      locks.release();
      if (!this.#latches.awaitRelease(2 * leaf) && !this.#follow(key, old)) return false;
    }
  }

  #pushWithLeaf(pin: number): void {
    const pins = this.#pins;
    const leaf = this.search.path[0];
    pins.push(leaf);
    pins.push(pin);
    this.#pinnedLeaves[pins.depth] = leaf;
    this.#pinnedWords[pins.depth] = this.search.foundWord;
  }

  /** Moves a retired leaf's pin to the leaf that has the record now. False if none has. */
  #follow(key: Scratch, old: number): boolean {
    const isLinked = this.#enterAndFind(key) === old;
    if (isLinked) {
      this.unpinWithLeaf();
      this.#pushWithLeaf(old);
    }
    this.#epochs.leave();
    return isLinked;
  }

  #enterAndFind(key: Scratch): number {
    this.#epochs.enter();
    return this.search.find(this.search.descendTo(key), key, 0);
  }

  #append(leaf: number, counts: number, fresh: number): void {
    const cells = this.#cells;
    const word = recordWord(leaf, counts & 0xff);
    this.#memory.set(word - 1, this.search.tag);
    this.#memory.set(word, fresh);
    cells.owner.journal.stageAtomic(2 * leaf + COUNTS, counts + ONE_LIVE + 1); // Append
    this.#attachment.stageTally(1);
    cells.stagePublished(1);
    cells.commit();
    this.#latches.release();
    this.#epochs.leave();
  }

  /** True if the leaf has become small enough to look for a merge. */
  #exchange(leaf: number, word: number, old: number, fresh: number): boolean {
    const cells = this.#cells;
    const journal = cells.owner.journal;
    const most = this.nodes.leafEntries;
    let live = most;
    journal.stageAtomic(word, fresh); // Exchange
    if (fresh !== 0) {
      cells.stagePublished(1);
    } else {
      const counts = this.#memory.get(2 * leaf + COUNTS) - ONE_LIVE;
      journal.stageAtomic(2 * leaf + COUNTS, counts);
      this.#attachment.stageTally(-1);
      live = counts >> 8;
    }
    cells.stageRetired(old, this.#attachment.records.valueLength(old));
    cells.commit();
    this.#latches.release();
    return 2 * live <= most && live % Math.max(most >> 3, 1) === 0;
  }

  /** The delete has already happened, so this neither waits nor fails. */
  #merge(key: Scratch): void {
    for (let setbacks = 0; setbacks < MERGE_SETBACKS;) {
      this.#epochs.enter();
      this.search.descendTo(key);
      const outcome = this.#reshaper.shrink();
      this.#endAttempt(false, 0);
      if (outcome === "needless") return;
      setbacks = outcome === "done" ? 0 : setbacks + 1;
      if (outcome === "no room") this.#cells.collectAll();
    }
  }

  /** Lets go of latches, surplus fresh cells and the epoch. Then it may wait for the missed latch. */
  #endAttempt(waits: boolean, freshCount: number): void {
    const latches = this.#latches;
    const word = latches.missed;
    const isInNode = waits && word !== this.search.anchorWord;
    latches.releaseAll();
    this.#cells.discardFresh(freshCount);
    if (isInNode) this.#pins.push(word / 2);
    this.#epochs.leave();
    if (waits) latches.awaitRelease(word);
    if (isInNode) this.#pins.pop();
  }
}
