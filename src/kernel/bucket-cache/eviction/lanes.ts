// Probation is several rings, called lanes. An owner adds to its own lane, and takes its victims from
// there for as long as they are about as old as any. So workers that evict side by side write to
// different cache lines, and each frees the cells that it allocated. A lane is one line:
//
//   | its oldest entry | a tick's fraction | its owners' counts: see stats/counts.ts |
import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { STAMP_MASK, STAMP_SHIFT, stateWord, USES_MASK } from "../entries/entry.ts";
import type { Words } from "../layout.ts";

/** For how many turns a choice of lane stands: the owner's own, or another. */
const OWN_TURNS = 32;
const OTHER_TURNS = 8;
/** Another lane is chosen only if its oldest entry is this many times as old as the own lane's. */
const OWN_ADVANTAGE = 1.25;
const EMPTY_AGE = -1;
/** An entry that has been used has lost its first stamp, and is due to leave probation. */
const USED_AGE = STAMP_MASK;

/** Chooses among the lanes, each known by its first word. It is for the holder of the latch. */
export class Lanes {
  readonly all: readonly number[];
  readonly #memory: Memory = NO_MEMORY;
  readonly #tickWord: number = 0;
  readonly #first: number = 0;
  readonly #own: number = 0;
  readonly #leastEntries: number = 0;
  #source = 0;
  #turnsLeft = 0;

  constructor(owner: Owner, words: Words, leastEntries: number) {
    this.all = words.lanes;
    this.#memory = owner.memory;
    this.#tickWord = words.tick;
    this.#first = words.lanes[0];
    this.#own = words.laneOf(owner.slot);
    this.#leastEntries = leastEntries;
    this.#source = this.#own;
  }

  /** The lane to add to, with so many entries on probation. A few stay in one, in exact order. */
  target(entryCount: number): number {
    return entryCount < this.#leastEntries ? this.#first : this.#own;
  }

  /** The lane to take from. It is empty only if all are. */
  source(): number {
    if (this.#turnsLeft === 0 || this.#memory.get(this.#source) === 0) this.#choose();
    return this.#source;
  }

  /** Notes that an entry has been taken from `source`. */
  countTurn(): void {
    if (this.#turnsLeft > 0) this.#turnsLeft--;
  }

  /** The lane whose oldest entry this is, or 0. */
  ledBy(ref: number): number {
    const memory = this.#memory;
    if (memory.get(this.#source) === ref) return this.#source;
    for (const lane of this.all) {
      if (memory.get(lane) === ref) return lane;
    }
    return 0;
  }

  #choose(): void {
    let chosen = this.#own;
    let greatestAge = Math.max(OWN_ADVANTAGE * this.#ageOf(chosen), EMPTY_AGE);
    for (const lane of this.all) {
      const age = this.#ageOf(lane);
      if (age <= greatestAge) continue;
      chosen = lane;
      greatestAge = age;
    }
    this.#source = chosen;
    this.#turnsLeft = chosen === this.#own ? OWN_TURNS : OTHER_TURNS;
  }

  /** Of a lane's oldest entry, in ticks. */
  #ageOf(lane: number): number {
    const memory = this.#memory;
    const ref = memory.get(lane);
    if (ref === 0) return EMPTY_AGE;
    const state = memory.load(stateWord(ref));
    if ((state & USES_MASK) !== 0) return USED_AGE;
    return memory.get(this.#tickWord) - (state >> STAMP_SHIFT) & STAMP_MASK;
  }
}
