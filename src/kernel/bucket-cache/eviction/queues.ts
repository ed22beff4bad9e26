import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import * as entry from "../entries/entry.ts";
import type { Shape, Words } from "../layout.ts";
import { Lanes } from "./lanes.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { newerWord, olderWord } = entry;
const { LOADING, MEMORY, PROBATION, PROTECTED, STALE } = entry;

// For each of the five queues: | its oldest record | records | units |. Then the count of entries.
// Probation's oldest records are in its lanes instead.
const OLDEST = 0;
const COUNT = 1;
const UNITS = 2;
const QUEUE_WORDS = 3;
const ENTRIES = 5 * QUEUE_WORDS;
const STALE_COUNT = STALE * QUEUE_WORDS + COUNT;

// For each size class: | entries | units |
const CLASS_UNITS = 1;
const CLASS_WORDS = 2;

/** The size class of an entry: it takes at most 8 × 2 to this power of bytes. */
export function sizeClassOf(units: number): number {
  return 32 - Math.clz32(units - 1);
}

/**
 * Every record is in one queue, which is a ring: to send the oldest round again is one store. It is
 * all under the latch. What is staged is not seen until its commit, so one commit may touch each
 * queue once.
 */
export class Queues {
  readonly lanes: Lanes;
  readonly entryCountWord: number = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #journal: Journal;
  readonly #base: number = 0;
  readonly #classes: number = 0;

  constructor(owner: Owner, shape: Shape, words: Words) {
    this.lanes = new Lanes(owner, words, shape.leastLanedEntries);
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#base = words.queues;
    this.entryCountWord = words.queues + ENTRIES;
    this.#classes = words.sizeClasses;
  }

  /** Those that are not known to be stale. Needs no latch. */
  loadEntryCount(): number {
    const entries = this.#memory.load(this.entryCountWord);
    return Math.max(entries - this.#memory.load(this.#base + STALE_COUNT), 0);
  }

  /** Stale ones included. */
  get entryCount(): number {
    return this.#memory.get(this.entryCountWord);
  }

  /** Loads in flight included. */
  get records(): number {
    return this.entryCount + this.count(LOADING);
  }

  get entryUnits(): number {
    return this.units(PROBATION) + this.units(PROTECTED) + this.units(MEMORY) + this.units(STALE);
  }

  /** On probation, it is the oldest of the lane that is to give up an entry next. */
  oldest(queue: number): number {
    return this.#memory.get(queue === PROBATION ? this.lanes.source() : this.#ringOf(queue));
  }

  /** A ring is known by the word that refers to its oldest record. */
  rings(queue: number): readonly number[] {
    return queue === PROBATION ? this.lanes.all : [this.#ringOf(queue)];
  }

  /** The ring that a new record of a queue joins. */
  target(queue: number): number {
    return queue === PROBATION ? this.lanes.target(this.count(PROBATION)) : this.#ringOf(queue);
  }

  countWord(queue: number): number {
    return this.#base + QUEUE_WORDS * queue + COUNT;
  }

  count(queue: number): number {
    return this.#memory.get(this.countWord(queue));
  }

  units(queue: number): number {
    return this.#memory.get(this.#base + QUEUE_WORDS * queue + UNITS);
  }

  /** The entries of a size class, and their units. */
  classUse(sizeClass: number): [number, number] {
    const word = this.#classes + CLASS_WORDS * sizeClass;
    return [this.#memory.get(word), this.#memory.get(word + CLASS_UNITS)];
  }

  /** Makes the oldest record the newest. Not for probation. */
  rotate(queue: number): void {
    const ring = this.#ringOf(queue);
    const oldest = this.#memory.get(ring);
    this.#memory.set(ring, this.#memory.get(newerWord(oldest)));
  }

  stagePush(queue: number, ref: number, units: number): void {
    this.#stageJoin(this.target(queue), ref);
    this.#stageCount(queue, 1);
    this.#stageUnits(queue, units);
  }

  stageRemove(queue: number, ref: number, units: number): void {
    this.#stageLeave(queue, ref);
    this.#stageCount(queue, -1);
    this.#stageUnits(queue, -units);
  }

  /** Gives a fresh record the place of an old one. */
  stageSwap(queue: number, old: number, fresh: number, moreUnits: number): void {
    const ring = this.#ringLedBy(queue, old);
    if (ring !== 0) this.#journal.stage(ring, fresh);
    this.#stageInPlaceOf(old, fresh);
    this.#stageUnits(queue, moreUnits);
  }

  /** Removes the oldest record of a ring, and pushes a fresh one onto the same queue. */
  stageShift(queue: number, oldest: number, fresh: number, moreUnits: number): void {
    const ring = this.target(queue);
    if (this.#memory.get(ring) === oldest) {
      // In one ring, they have the same place.
      const nextOldest = this.#stageInPlaceOf(oldest, fresh);
      this.#journal.stage(ring, nextOldest);
    } else {
      this.#stageLeave(queue, oldest);
      this.#stageJoin(ring, fresh);
    }
    this.#stageUnits(queue, moreUnits);
  }

  /** Counts that an entry of one size has taken the place of another, in one queue. */
  stageResize(queue: number, oldUnits: number, newUnits: number): void {
    this.#stageUnits(queue, newUnits - oldUnits);
    this.stageTally(oldUnits, newUnits);
  }

  /** Counts an entry's going, or coming, or both. 0 units stands for no entry. */
  stageTally(oldUnits: number, newUnits: number): void {
    const oldWord = oldUnits === 0 ? 0 : this.#classes + CLASS_WORDS * sizeClassOf(oldUnits);
    const newWord = newUnits === 0 ? 0 : this.#classes + CLASS_WORDS * sizeClassOf(newUnits);
    if (oldWord === newWord) return this.#stageAdd(oldWord + CLASS_UNITS, newUnits - oldUnits);
    if (oldWord !== 0) {
      this.#stageAdd(oldWord, -1);
      this.#stageAdd(oldWord + CLASS_UNITS, -oldUnits);
    }
    if (newWord !== 0) {
      this.#stageAdd(newWord, 1);
      this.#stageAdd(newWord + CLASS_UNITS, newUnits);
    }
    if (oldWord === 0 || newWord === 0) {
      this.#journal.stageAtomic(this.entryCountWord, this.entryCount + (oldWord === 0 ? 1 : -1));
    }
  }

  #ringOf(queue: number): number {
    return this.#base + QUEUE_WORDS * queue + OLDEST;
  }

  /** The ring whose oldest record this is, or 0. */
  #ringLedBy(queue: number, ref: number): number {
    if (queue === PROBATION) return this.lanes.ledBy(ref);
    const ring = this.#ringOf(queue);
    return this.#memory.get(ring) === ref ? ring : 0;
  }

  #stageJoin(ring: number, ref: number): void {
    const oldest = this.#memory.get(ring);
    if (oldest === 0) {
      this.#journal.stage(ring, ref);
      this.#stageBetween(ref, ref, ref);
    } else {
      this.#stageBetween(this.#memory.get(olderWord(oldest)), ref, oldest);
    }
  }

  #stageLeave(queue: number, ref: number): void {
    const memory = this.#memory;
    const journal = this.#journal;
    const older = memory.get(olderWord(ref));
    const newer = memory.get(newerWord(ref));
    const ring = this.#ringLedBy(queue, ref);
    if (ring !== 0) journal.stage(ring, newer === ref ? 0 : newer);
    journal.stage(newerWord(older), newer);
    journal.stage(olderWord(newer), older);
  }

  /** Returns the record that will follow it. Nobody sees a fresh one, so it needs no journal. */
  #stageInPlaceOf(old: number, fresh: number): number {
    const memory = this.#memory;
    const journal = this.#journal;
    const follower = memory.get(newerWord(old));
    const isAlone = follower === old;
    const older = isAlone ? fresh : memory.get(olderWord(old));
    const newer = isAlone ? fresh : follower;
    memory.set(olderWord(fresh), older);
    memory.set(newerWord(fresh), newer);
    journal.stage(newerWord(older), fresh);
    journal.stage(olderWord(newer), fresh);
    return newer;
  }

  #stageBetween(older: number, ref: number, newer: number): void {
    const journal = this.#journal;
    journal.stage(olderWord(ref), older);
    journal.stage(newerWord(ref), newer);
    journal.stage(newerWord(older), ref);
    journal.stage(olderWord(newer), ref);
  }

  #stageCount(queue: number, change: number): void {
    const word = this.countWord(queue);
    if (queue === STALE) this.#journal.stageAtomic(word, this.count(STALE) + change);
    else this.#stageAdd(word, change);
  }

  #stageUnits(queue: number, change: number): void {
    this.#stageAdd(this.#base + QUEUE_WORDS * queue + UNITS, change);
  }

  #stageAdd(word: number, change: number): void {
    if (change !== 0) this.#journal.stage(word, this.#memory.get(word) + change);
  }
}
