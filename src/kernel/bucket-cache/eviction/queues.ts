import type { Memory } from "../../../base/memory/memory.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import {
  LOADING,
  MEMORY,
  newerWord,
  olderWord,
  PROBATION,
  PROTECTED,
  STALE,
} from "../entries/entry.ts";
import type { Words } from "../layout.ts";

// For each of the five queues: | its oldest record | records | units |. Then the count of entries.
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
  readonly #memory: Memory;
  readonly #journal: Journal;
  readonly #base: number;
  readonly #classes: number;

  constructor(owner: Owner, words: Words) {
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#base = words.queues;
    this.#classes = words.sizeClasses;
  }

  /** Those that are not known to be stale. Needs no latch. */
  loadEntryCount(): number {
    const entries = this.#memory.load(this.#base + ENTRIES);
    return Math.max(entries - this.#memory.load(this.#base + STALE_COUNT), 0);
  }

  /** Stale ones included. */
  get entryCount(): number {
    return this.#memory.get(this.#base + ENTRIES);
  }

  /** Loads in flight included. */
  get records(): number {
    return this.entryCount + this.count(LOADING);
  }

  get entryUnits(): number {
    return this.units(PROBATION) + this.units(PROTECTED) + this.units(MEMORY) + this.units(STALE);
  }

  oldest(queue: number): number {
    return this.#memory.get(this.#base + QUEUE_WORDS * queue + OLDEST);
  }

  count(queue: number): number {
    return this.#memory.get(this.#base + QUEUE_WORDS * queue + COUNT);
  }

  units(queue: number): number {
    return this.#memory.get(this.#base + QUEUE_WORDS * queue + UNITS);
  }

  /** The entries of a size class, and their units. */
  classUse(sizeClass: number): [number, number] {
    const word = this.#classes + CLASS_WORDS * sizeClass;
    return [this.#memory.get(word), this.#memory.get(word + CLASS_UNITS)];
  }

  /** Makes the oldest record the newest. */
  rotate(queue: number): void {
    const word = this.#base + QUEUE_WORDS * queue + OLDEST;
    const oldest = this.#memory.get(word);
    this.#memory.set(word, this.#memory.get(newerWord(oldest)));
  }

  stagePush(queue: number, ref: number, units: number): void {
    const base = this.#base + QUEUE_WORDS * queue;
    const oldest = this.oldest(queue);
    if (oldest === 0) {
      this.#journal.stage(base + OLDEST, ref);
      this.#stageBetween(ref, ref, ref);
    } else {
      this.#stageBetween(this.#memory.get(olderWord(oldest)), ref, oldest);
    }
    this.#stageCount(queue, 1);
    this.#stageAdd(base + UNITS, units);
  }

  stageRemove(queue: number, ref: number, units: number): void {
    const memory = this.#memory;
    const journal = this.#journal;
    const base = this.#base + QUEUE_WORDS * queue;
    const older = memory.get(olderWord(ref));
    const newer = memory.get(newerWord(ref));
    if (this.oldest(queue) === ref) journal.stage(base + OLDEST, newer === ref ? 0 : newer);
    journal.stage(newerWord(older), newer);
    journal.stage(olderWord(newer), older);
    this.#stageCount(queue, -1);
    this.#stageAdd(base + UNITS, -units);
  }

  /** Gives a fresh record the place of an old one. */
  stageSwap(queue: number, old: number, fresh: number, moreUnits: number): void {
    const base = this.#base + QUEUE_WORDS * queue;
    if (this.oldest(queue) === old) this.#journal.stage(base + OLDEST, fresh);
    this.#stageInPlaceOf(old, fresh);
    this.#stageAdd(base + UNITS, moreUnits);
  }

  /** Removes the oldest record and pushes a fresh one: in a ring, they have the same place. */
  stageShift(queue: number, fresh: number, moreUnits: number): void {
    const base = this.#base + QUEUE_WORDS * queue;
    const nextOldest = this.#stageInPlaceOf(this.oldest(queue), fresh);
    this.#journal.stage(base + OLDEST, nextOldest);
    this.#stageAdd(base + UNITS, moreUnits);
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
      this.#journal.stageAtomic(this.#base + ENTRIES, this.entryCount + (oldWord === 0 ? 1 : -1));
    }
  }

  /** Returns the record that will follow it. Nobody sees a fresh one, so it needs no journal. */
  #stageInPlaceOf(old: number, fresh: number): number {
    const memory = this.#memory;
    const isAlone = memory.get(newerWord(old)) === old;
    const older = isAlone ? fresh : memory.get(olderWord(old));
    const newer = isAlone ? fresh : memory.get(newerWord(old));
    memory.set(olderWord(fresh), older);
    memory.set(newerWord(fresh), newer);
    this.#journal.stage(newerWord(older), fresh);
    this.#journal.stage(olderWord(newer), fresh);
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
    const word = this.#base + QUEUE_WORDS * queue + COUNT;
    if (queue === STALE) this.#journal.stageAtomic(word, this.count(STALE) + change);
    else this.#stageAdd(word, change);
  }

  #stageAdd(word: number, change: number): void {
    if (change !== 0) this.#journal.stage(word, this.#memory.get(word) + change);
  }
}
