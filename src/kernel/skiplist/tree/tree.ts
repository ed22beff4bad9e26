import type { Cells } from "../../allocator/cells.ts";
import type { Epochs } from "../../allocator/reclamation/epochs.ts";
import { type Pins, READING } from "../../allocator/reclamation/pins.ts";
import { DELETED, type LockProtocol } from "../../header-lock/lock_protocol.ts";
import type { Latches } from "../../../base/owners/latches.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { MAX_PINS } from "../../../base/owners/slots.ts";
import type { Attachment } from "../../record/attachment.ts";
import { LastLeaf, NO_LEAF } from "./last_leaf.ts";
import {
  countsWord,
  entriesOf,
  latchWord,
  LEAF,
  liveEntriesOf,
  NO_RECORD,
  nodeOfLatch,
  Nodes,
  ONE_ENTRY,
  ONE_LIVE,
  recordWord,
  tagWord,
  type Widths,
} from "./nodes.ts";
import { type Outcome, Reshaper } from "./reshaper.ts";
import { Search } from "./search.ts";

/** `insert` found no memory for the nodes that it needs. */
export const NO_ROOM = -1;
/** As the flags of a pin: it keeps a record from reuse, and does not lock its value. */
export const PIN_ONLY = 0;
export type IfPresent = "keep" | "replace";
/** Merging is worth this many failed attempts. What it leaves, a later delete nearby merges. */
const MERGE_SETBACKS = 3;

/**
 * The operations on one key, in terms of records. Readers take no latch. A writer takes the record's
 * header, then its leaf's latch, and never waits long while it holds either or is inside an epoch:
 * so a timeout names the worker that is really in the way.
 *
 * The commit points of `set` and `delete` are in `#append`, `#replaceFound` and `#tryExchange`.
 * The comments name the actions of spec/skiplist/SkipList.tla.
 */
export class Tree {
  readonly nodes: Nodes;
  readonly search: Search;
  readonly lastLeaf: LastLeaf;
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
    const { memory, cells, records } = attachment;
    this.#attachment = attachment;
    this.#memory = memory;
    this.#cells = cells;
    this.#epochs = cells.epochs;
    this.#pins = cells.pins;
    this.#locks = attachment.locks;
    this.#latches = cells.owner.latches;
    this.nodes = new Nodes(memory, widths);
    this.search = new Search(memory, this.nodes, records.keys, attachment.ownWord);
    this.#reshaper = new Reshaper(cells, records, this.nodes, this.search);
    this.lastLeaf = new LastLeaf(cells.epochs, records.keys);
  }

  /** Run once, by the region's creator. */
  format(): void {
    this.#cells.heaps.format();
    this.#reshaper.createRoot();
  }

  has(key: Scratch): boolean {
    const ref = this.#enterAndFind(key);
    this.#epochs.leave();
    return ref !== NO_RECORD;
  }

  /** Adds to a key's counter in place, and returns the sum, or else why it cannot. */
  tryAdd(key: Scratch, by: number): number | "absent" | "needs replacing" {
    const ref = this.#enterAndFind(key);
    const sum = ref === NO_RECORD ? "absent" : this.#attachment.records.counters.tryAdd(ref, by);
    this.#epochs.leave();
    return sum ?? "needs replacing";
  }

  /** A key's record, pinned with these flags. `NO_RECORD`, and no pin, if it is absent. */
  pin(key: Scratch, flags: number): number {
    const ref = this.#enterAndFind(key);
    if (ref !== NO_RECORD) this.#pins.push(ref | flags);
    this.#epochs.leave();
    return ref;
  }

  /** As `pin`, with the header locked for reading. */
  pinToRead(key: Scratch): number {
    // A record is unlinked before it is marked as deleted, so the next search finds its heir.
    while (true) {
      const ref = this.pin(key, READING);
      if (ref === NO_RECORD) return ref;
      if (this.#locks.read(ref) !== DELETED) return ref; // CheckHeader
      this.#pins.pop();
    }
  }

  /** As `pin`, for `replace`: the record's leaf is pinned too, beneath it. */
  pinWithLeaf(key: Scratch, flags: number): number {
    const ref = this.#enterAndFind(key);
    if (ref !== NO_RECORD) this.#pushWithLeaf(ref | flags);
    this.#epochs.leave();
    return ref;
  }

  /** Drops a record's pin, any claim on it, and its leaf's pin. */
  unpinWithLeaf(): void {
    this.#locks.unpin();
    this.#pins.pop();
  }

  /**
   * Links a fresh record if its key is absent, and returns `NO_RECORD`. Otherwise it returns the
   * key's record, pinned with its leaf, or `NO_ROOM`. Asked to, it replaces a record that it finds
   * by its first search, and returns `NO_RECORD` then too.
   */
  insert(key: Scratch, fresh: number, ifPresent: IfPresent): number {
    if (this.lastLeaf.isWanted && this.#tryLastLeaf(key, fresh)) return NO_RECORD;
    const search = this.search;
    const cells = this.#cells;
    const freshCount = cells.freshCount;
    let reclaimRounds = 0;
    while (true) {
      let old = this.#enterAndFind(key);
      if (old !== NO_RECORD && ifPresent === "replace") {
        if (this.#replaceFound(key, old, fresh)) return NO_RECORD;
        continue;
      }
      let outcome: Outcome = "blocked";
      const leaf = search.path[LEAF];
      if (old === NO_RECORD && this.#latches.acquireSoon(latchWord(leaf))) { // Latch, Miss
        const counts = this.#memory.get(countsWord(leaf));
        const entries = entriesOf(counts);
        // Another worker may have appended the key between the search and the latch.
        if (entries !== search.seenEntries) {
          old = search.find(leaf, key, search.seenEntries); // Recheck
        }
        if (old === NO_RECORD && entries < this.nodes.leafEntries) {
          this.lastLeaf.note(search);
          this.#append(leaf, counts, fresh);
          return NO_RECORD;
        }
        const isShortOfMemory = reclaimRounds > 0;
        if (old === NO_RECORD) outcome = this.#reshaper.grow(key, isShortOfMemory);
      }
      if (old !== NO_RECORD) {
        this.#pushWithLeaf(old);
        this.endAttempt(freshCount);
        return old;
      }
      if (outcome === "blocked") this.endAttemptAndWait(freshCount);
      else this.endAttempt(freshCount);
      if (outcome === "no room") {
        if (!cells.reclaim(reclaimRounds)) return NO_ROOM;
        reclaimRounds++;
      }
    }
  }

  /**
   * Puts a fresh record, or `NO_RECORD`, in place of one that is pinned with its leaf. False if that
   * has been replaced or deleted.
   */
  replace(key: Scratch, old: number, fresh: number): boolean {
    while (true) {
      if (this.#locks.claim(old) === DELETED) return false; // Claim
      if (this.#tryExchange(key, old, fresh)) return true;
      if (!this.#awaitLeaf(key, old)) return false;
    }
  }

  /** As `replace`, and false too if it was written since it had this version and count of wraps. */
  replaceIfUnchanged(
    key: Scratch,
    old: number,
    fresh: number,
    version: number,
    wraps: number,
  ): boolean {
    const locks = this.#locks;
    // A wait gives the claim up, so the version is compared after every claim.
    while (true) {
      const found = locks.claim(old); // Claim
      if (found !== version || locks.wraps() !== wraps) return false;
      if (this.#tryExchange(key, old, fresh)) return true;
      if (!this.#awaitLeaf(key, old)) return false;
    }
  }

  /** As `replaceIfUnchanged`, for a caller that has held the claim since it read the value. */
  replaceClaimed(
    key: Scratch,
    old: number,
    fresh: number,
    version: number,
    wraps: number,
  ): boolean {
    if (this.#tryExchange(key, old, fresh)) return true;
    return this.#awaitLeaf(key, old) && this.replaceIfUnchanged(key, old, fresh, version, wraps);
  }

  /** Stages the swap of a claimed record, at a word of its latched leaf, for another or for none. */
  stageExchange(leaf: number, word: number, old: number, fresh: number): void {
    const cells = this.#cells;
    const journal = cells.owner.journal;
    journal.stageAtomic(word, fresh); // ArmExchange
    if (fresh !== NO_RECORD) {
      cells.stagePublished(1);
    } else {
      journal.stageAtomic(countsWord(leaf), this.#memory.get(countsWord(leaf)) - ONE_LIVE);
      this.#attachment.stageTally(-1);
    }
    cells.stageRetired(old, this.#attachment.records.valueLength(old));
  }

  /** Merges nodes around a key. Its delete has already happened, so this neither waits nor fails. */
  merge(key: Scratch): void {
    let setbacks = 0;
    while (setbacks < MERGE_SETBACKS) {
      this.#epochs.enter();
      this.search.descendTo(key);
      const outcome = this.#reshaper.shrink();
      this.endAttempt(0);
      if (outcome === "needless") return;
      setbacks = outcome === "done" ? 0 : setbacks + 1;
      if (outcome === "no room") this.#cells.collectAll();
    }
  }

  /** Lets go of the latches, the epoch, and all but the first `freshCount` fresh cells. */
  endAttempt(freshCount: number): void {
    this.#latches.releaseAll(); // Unlatch
    this.#cells.discardFresh(freshCount);
    this.#epochs.leave();
  }

  /** As `endAttempt`, and then waits for the latch that it missed. */
  endAttemptAndWait(freshCount: number): void {
    const word = this.#latches.missed;
    const isInNode = word !== this.search.anchorWord;
    // Outside the epoch, only a pin keeps the latch's node from being reused.
    if (isInNode) this.#pins.push(nodeOfLatch(word));
    this.endAttempt(freshCount);
    this.#latches.awaitRelease(word); // Await, Wake
    if (isInNode) this.#pins.pop();
  }

  /** Appends to the leaf that the latest insert found to be the last, if nothing is in the way. */
  #tryLastLeaf(key: Scratch, fresh: number): boolean {
    this.#epochs.enter();
    const leaf = this.lastLeaf.recall(key);
    // A leaf that can be latched is live.
    if (leaf !== NO_LEAF && this.#latches.tryAcquire(latchWord(leaf))) { // Recall, MissRecall
      const counts = this.#memory.get(countsWord(leaf));
      const hasRoom = entriesOf(counts) < this.nodes.leafEntries;
      if (hasRoom && this.search.find(leaf, key, 0) === NO_RECORD) {
        this.#append(leaf, counts, fresh);
        return true;
      }
    }
    this.lastLeaf.isWanted = false; // Forget, SkipRecall
    this.endAttempt(this.#cells.freshCount);
    return false;
  }

  /** Adds an entry to a latched leaf that has room. Readers look only below the leaf's count. */
  #append(leaf: number, counts: number, fresh: number): void {
    const cells = this.#cells;
    const slot = entriesOf(counts);
    this.#memory.set(tagWord(leaf, slot), this.search.tag);
    this.#memory.set(recordWord(leaf, slot), fresh);
    cells.owner.journal.stageAtomic(countsWord(leaf), counts + ONE_LIVE + ONE_ENTRY); // ArmAppend
    this.#attachment.stageTally(1);
    cells.stagePublished(1);
    // The commit point of `set` for a new key: this stores the leaf's new count.
    cells.commit(); // Commit, Retire
    this.#latches.release(); // Unlatch
    this.#epochs.leave();
  }

  /** As `replace`, inside the epoch of the search, which spares the leaf's pin unless it must wait. */
  #replaceFound(key: Scratch, old: number, fresh: number): boolean {
    const locks = this.#locks;
    const { path, foundWord } = this.search;
    this.#pins.push(old);
    const isClaimed = locks.tryClaim(old); // Claim
    if (isClaimed && this.#latches.acquireSoon(latchWord(path[LEAF]))) { // Latch, Miss
      this.stageExchange(path[LEAF], foundWord, old, fresh);
      // The usual commit point of `set` for a present key: this stores the entry's record.
      this.#cells.commit(); // Commit, Retire
      this.#latches.release(); // Unlatch
      locks.unpinRetired();
      this.#epochs.leave();
      return true;
    }
    locks.unpin(); // Unlatch
    this.#pushWithLeaf(old);
    this.#epochs.leave();
    const isLinked = !isClaimed || this.#awaitLeaf(key, old);
    const isReplaced = isLinked && this.replace(key, old, fresh);
    this.unpinWithLeaf();
    return isReplaced;
  }

  /** Swaps a claimed record for another, or for none. False if it missed the leaf's latch. */
  #tryExchange(key: Scratch, old: number, fresh: number): boolean {
    const depth = this.#pins.depth;
    const leaf = this.#pinnedLeaves[depth];
    if (!this.#latches.acquireSoon(latchWord(leaf))) return false; // Latch, Miss
    const mayMerge = fresh === NO_RECORD && this.#isWorthMerging(this.#liveEntries(leaf) - 1);
    this.stageExchange(leaf, this.#pinnedWords[depth], old, fresh);
    // The commit point of `set` for a present key, and of `delete`: this stores the entry's record.
    this.#cells.commit(); // Commit, Retire
    this.#latches.release(); // Unlatch
    if (mayMerge) this.merge(key);
    return true;
  }

  /** Gives up the claim, and waits for the leaf's latch. False if the record is no longer linked. */
  #awaitLeaf(key: Scratch, old: number): boolean {
    const leaf = this.#pinnedLeaves[this.#pins.depth];
    this.#locks.release(); // Unlatch
    const isLeafLive = this.#latches.awaitRelease(latchWord(leaf)); // Await, Wake
    return isLeafLive || this.#follow(key, old);
  }

  #pushWithLeaf(pin: number): void {
    const pins = this.#pins;
    const leaf = this.search.path[LEAF];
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
    const leaf = this.search.descendTo(key);
    return this.search.find(leaf, key, 0);
  }

  /** A leaf looks for a merge when it is half empty, and again at each eighth below that. */
  #isWorthMerging(liveEntries: number): boolean {
    const most = this.nodes.leafEntries;
    const eighth = Math.max(most >> 3, 1);
    return 2 * liveEntries <= most && liveEntries % eighth === 0;
  }

  /** Of a latched leaf. */
  #liveEntries(leaf: number): number {
    return liveEntriesOf(this.#memory.get(countsWord(leaf)));
  }
}
