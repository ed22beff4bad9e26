import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Cells } from "../../allocator/cells.ts";
import { unitsFor } from "../../allocator/heap/cell_format.ts";
import { GUARD_BYTES } from "../../allocator/heap/debug_markers.ts";
import type { Keys } from "../../record/keys.ts";
import * as entry from "../entries/entry.ts";
import { ENTRIES_PER_GROUP, GROUP_WORDS, type Shape, UNIT_BYTES, type Words } from "../layout.ts";
import { linkFrom } from "./chains.ts";
import * as groupLayout from "./groups.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { hashWord, nextWord } = entry;
const { chainOf, groupFor, groupWordFor, parentOf, sortsBefore, wordInSegment } = groupLayout;
const { CHAINS, SEGMENT_SKIPPED_UNITS, SEGMENT_SLACK_UNITS } = groupLayout;

// The table's own words, which readers load: | groups | reshapes | wants a segment |
export const GROUPS = 0;
export const RESHAPES = 1;
const WANTS_SEGMENT = 2;

/**
 * The hash index. It grows and shrinks by one group at a time (linear hashing), in segments that
 * come from the allocator. Chains are in the order of `sortsBefore`, so a split cuts each in two
 * and moves no record. Only the holder of the cache's latch changes it; readers are in an epoch.
 *
 * An unlinked record keeps its `next`, so whatever a reader reaches was linked at some moment of its
 * search. A split can hide a record from it, so it trusts a miss only if there was no reshaping.
 */
export class HashTable {
  readonly segmentBytes: number;
  readonly groupsWord: number;
  /** Left by `locate`: the word that refers to the record, or that would. */
  linkWord = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #cells: Cells;
  readonly #journal: Journal;
  readonly #keys: Keys;
  readonly #words: Words;
  readonly #base: number = 0;
  readonly #directory: number = 0;
  readonly #segmentBits: number = 0;
  readonly #segmentMask: number = 0;
  readonly #segmentUnits: number = 0;
  readonly #maxGroups: number = 0;
  /** Only a newcomer and an owner that has asked need look: any other would soon ask too. */
  #mayWantSegment = true;

  constructor(cells: Cells, keys: Keys, shape: Shape, words: Words) {
    this.#memory = cells.owner.memory;
    this.#cells = cells;
    this.#journal = cells.owner.journal;
    this.#keys = keys;
    this.#words = words;
    this.#base = words.table;
    this.groupsWord = words.table + GROUPS;
    this.#directory = words.directory;
    this.#segmentBits = shape.segmentBits;
    this.#segmentMask = (1 << shape.segmentBits) - 1;
    this.#maxGroups = shape.maxSegments << shape.segmentBits;
    this.segmentBytes = (4 * GROUP_WORDS << shape.segmentBits) +
      UNIT_BYTES * SEGMENT_SLACK_UNITS;
    this.#segmentUnits = unitsFor(
      this.segmentBytes + (cells.heaps.geometry.debug ? GUARD_BYTES : 0),
    );
  }

  /** Run once, by the region's creator. The first segment is in the fixed words, and is no cell. */
  format(): void {
    this.#memory.store(this.#directory, this.#words.firstSegment / 2 - SEGMENT_SKIPPED_UNITS);
    this.#memory.store(this.#base + GROUPS, 1);
  }

  // For anyone, inside an epoch.

  groups(): number {
    return this.#memory.load(this.#base + GROUPS); // LoadGroups
  }

  /** It wraps. */
  reshapes(): number {
    return this.#memory.load(this.#base + RESHAPES); // LoadReshapes
  }

  /** A group's first word. 0 if a merge has taken its segment away. */
  loadGroup(group: number): number {
    const segment = this.#memory.load(this.#directory + (group >> this.#segmentBits));
    return segment === 0 ? 0 : this.#wordIn(segment, group);
  }

  /** A key's record, or 0. */
  find(hash: number, key: Scratch): number {
    const memory = this.#memory;
    // A round is lost only to a writer that has finished a split or a merge.
    while (true) {
      const reshapes = this.reshapes();
      const groups = this.groups();
      const word = this.loadGroup(groupFor(hash, groups));
      let ref = word === 0 ? 0 : memory.load(word + chainOf(hash)); // LoadLink
      while (ref !== 0) {
        const seen = memory.get(hashWord(ref));
        if (seen === hash && this.#keys.equals(ref, key)) return ref;
        if (sortsBefore(hash, seen)) break;
        ref = memory.load(nextWord(ref)); // LoadLink
      }
      if (this.reshapes() === reshapes) return 0; // Recheck
    }
  }

  /** The same key's record directly behind this one, or 0: the load that refreshes an entry. */
  twinOf(ref: number): number {
    const next = this.#memory.load(nextWord(ref));
    return next !== 0 && this.areTwins(ref, next) ? next : 0;
  }

  areTwins(ref: number, other: number): boolean {
    const memory = this.#memory;
    return memory.get(hashWord(ref)) === memory.get(hashWord(other)) &&
      this.#keys.compareRecords(ref, other, 0) === 0;
  }

  /** Whether the next split waits for someone to bring a segment. Needs no epoch. */
  wantsSegment(): boolean {
    this.#mayWantSegment &&= this.#memory.load(this.#base + WANTS_SEGMENT) !== 0;
    return this.#mayWantSegment;
  }

  /** Makes a fresh cell of `segmentBytes` ready for `split`. Needs no epoch. */
  clearSegment(segment: number): void {
    this.#memory.fill(4 * this.#wordIn(segment, 0), 4 * GROUP_WORDS << this.#segmentBits, 0);
  }

  // For the holder of the latch.

  get groupCount(): number {
    return this.#memory.get(this.#base + GROUPS);
  }

  /** The cells that it has taken, of which there are `units`. */
  segments(): number[] {
    const length = this.groupCount - 1 >> this.#segmentBits;
    return Array.from({ length }, (_, i) => this.#memory.get(this.#directory + 1 + i));
  }

  units(groups: number = this.groupCount): number {
    return (groups - 1 >> this.#segmentBits) * this.#segmentUnits;
  }

  groupWord(group: number): number {
    return this.#wordIn(this.#memory.get(this.#directory + (group >> this.#segmentBits)), group);
  }

  groupOf(hash: number): number {
    return groupFor(hash, this.groupCount);
  }

  groupWordOf(hash: number): number {
    return groupWordFor(this.#memory, this.#directory, this.#segmentBits, this.groupCount, hash);
  }

  /** A key's record, or 0. Sets `linkWord`. */
  locate(hash: number, key: Scratch, groupWord: number = this.groupWordOf(hash)): number {
    const memory = this.#memory;
    let word = groupWord + chainOf(hash);
    let ref = memory.get(word);
    while (ref !== 0 && sortsBefore(memory.get(hashWord(ref)), hash)) {
      word = nextWord(ref);
      ref = memory.get(word);
    }
    // A new record goes before others of its hash, so that a walk that has passed never meets it.
    this.linkWord = word;
    while (ref !== 0 && memory.get(hashWord(ref)) === hash) {
      if (this.#keys.equals(ref, key)) {
        this.linkWord = word;
        return ref;
      }
      word = nextWord(ref);
      ref = memory.get(word);
    }
    return 0;
  }

  /** The word that refers to a cell, or 0 if it is no linked record. */
  linkTo(ref: number): number {
    const hash = this.#memory.get(hashWord(ref));
    return linkFrom(this.#memory, this.groupWordOf(hash), hash, ref);
  }

  isCrowded(records: number): boolean {
    const groups = this.groupCount;
    return records > ENTRIES_PER_GROUP * groups && groups < this.#maxGroups;
  }

  isSparse(records: number): boolean {
    const groups = this.groupCount;
    return 2 * records < ENTRIES_PER_GROUP * groups && groups > 1;
  }

  /** Whether the next group is the first of its segment. */
  get isAtSegmentEnd(): boolean {
    return (this.groupCount & this.#segmentMask) === 0;
  }

  askForSegment(): void {
    this.#mayWantSegment = true;
    this.#memory.store(this.#base + WANTS_SEGMENT, 1);
  }

  stopAskingForSegment(): void {
    this.#memory.store(this.#base + WANTS_SEGMENT, 0);
  }

  /** The first word of the group that `split` will add, given the same `segment`. */
  nextGroupWord(segment: number): number {
    return segment === 0 ? this.groupWord(this.groupCount) : this.#wordIn(segment, 0);
  }

  /** Adds a group. `segment` is the latest fresh cell if `isAtSegmentEnd`, or else 0. */
  split(segment: number): void {
    const memory = this.#memory;
    const journal = this.#journal;
    const group = this.groupCount;
    const parent = parentOf(group);
    const from = this.groupWord(parent);
    const to = this.nextGroupWord(segment);
    if (segment !== 0) {
      journal.stageAtomic(this.#directory + (group >> this.#segmentBits), segment);
      this.#cells.stagePublished(1);
    }
    const movingBit = group - parent;
    const cuts: number[] = [];
    // Both groups lead to the moving records before readers are sent to the new one, or the old is cut.
    for (let chain = 0; chain < CHAINS; chain++) {
      let word = from + chain;
      let ref = memory.get(word);
      while (ref !== 0 && (memory.get(hashWord(ref)) & movingBit) === 0) {
        word = nextWord(ref);
        ref = memory.get(word);
      }
      if (memory.get(to + chain) !== ref) journal.stageAtomic(to + chain, ref); // StoreLink
      if (ref !== 0) cuts.push(word);
    }
    this.#stageGroups(group + 1);
    for (const word of cuts) journal.stageAtomic(word, 0); // StoreLink
    this.#cells.commit();
  }

  /** Gives the last group's records back to its parent. */
  merge(): void {
    const memory = this.#memory;
    const journal = this.#journal;
    const group = this.groupCount - 1;
    const from = this.groupWord(group);
    const to = this.groupWord(parentOf(group));
    for (let chain = 0; chain < CHAINS; chain++) {
      const first = memory.get(from + chain);
      if (first === 0) continue;
      let word = to + chain;
      let last = memory.get(word);
      while (last !== 0) {
        word = nextWord(last);
        last = memory.get(word);
      }
      journal.stageAtomic(word, first); // StoreLink
    }
    this.#stageGroups(group);
    if ((group & this.#segmentMask) === 0) {
      const word = this.#directory + (group >> this.#segmentBits);
      journal.stageAtomic(word, 0);
      this.#cells.stageRetired(memory.get(word), this.segmentBytes);
    }
    this.#cells.commit();
  }

  #stageGroups(groups: number): void {
    const word = this.#base + RESHAPES;
    this.#journal.stageAtomic(this.#base + GROUPS, groups); // SetGroups
    this.#journal.stageAtomic(word, this.#memory.get(word) + 1 | 0); // CountReshape
  }

  #wordIn(segment: number, group: number): number {
    return wordInSegment(segment, group & this.#segmentMask);
  }
}
