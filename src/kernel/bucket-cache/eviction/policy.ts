import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import type { Records } from "../../record/records.ts";
import * as entry from "../entries/entry.ts";
import type { Words } from "../layout.ts";
import { addGhost, GHOST_STAMP_MASK, ghostOf, takeGhost, WAS_PROTECTED } from "./ghosts.ts";
import type { Limits } from "./limits.ts";
import type { Queues } from "./queues.ts";
import { advanceTick, LEAST_PROBATION, shareOf, TICKS_PER_TURN, WHOLE } from "./shares.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { stateWord } = entry;
const { MEMORY, ONE_USE, PROBATION, PROTECTED, QUEUE_MASK, READ, STALE, STAMP_MASK } = entry;
const { STAMP_SHIFT, USES_MASK } = entry;

// The policy's own words: | probation's extra share | has evicted |
const EXTRA_SHARE = 0;
const HAS_EVICTED = 1;

/** In place of the size of an entry that is about to join probation. */
export const NOTHING_INCOMING = 0;

/** A probation this long shows that recency is what matters, and old uses then count as one. */
const RECENCY_FROM = 0.2 * WHOLE | 0;
/** Probation grows while the mean size of its entries is under this share of the cache's mean. */
const LEAST_SIZE_RATIO = 0.5;
/** The entries that one search for a victim may spare, so that readers cannot keep it going. */
const MAX_CHANCES = 128;
/** The stale entries that one search looks at, for one that is not in use. */
const STALE_CHANCES = 8;

/** A state after one more use. */
function used(state: number, tick: number): number {
  const uses = Math.min((state & USES_MASK) + ONE_USE, USES_MASK);
  return tick << STAMP_SHIFT | state & (READ | QUEUE_MASK) | uses;
}

/**
 * Decides which queue an entry joins, and which entry goes. A hit moves nothing: it stamps the entry
 * with the tick, and raises its uses, which stop at 3. All else is under the latch. No promise of
 * the cache rests on stamps, uses or ghosts, so a race or a death may lose a change to them.
 */
export class Policy {
  readonly extraShareWord: number = 0;
  readonly hasEvictedWord: number = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #journal: Journal;
  readonly #records: Records;
  readonly #queues: Queues;
  readonly #limits: Limits;
  readonly #tickWord: number = 0;

  constructor(
    owner: Owner,
    records: Records,
    parts: { queues: Queues; limits: Limits; words: Words },
  ) {
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#records = records;
    this.#queues = parts.queues;
    this.#limits = parts.limits;
    this.#tickWord = parts.words.tick;
    this.extraShareWord = parts.words.policy + EXTRA_SHARE;
    this.hasEvictedWord = parts.words.policy + HAS_EVICTED;
  }

  /** Notes a hit, from inside an epoch. A hot entry is written once a tick. */
  touch(ref: number): void {
    const memory = this.#memory;
    const state = memory.load(stateWord(ref));
    const next = used(state, memory.load(this.#tickWord)) | READ;
    // A swap, because the word is the allocator's once the entry is retired.
    if (next !== state && state >= 0) memory.swap(stateWord(ref), state, next);
  }

  // For the holder of the latch.

  /** False while there is room to fill. */
  get #hasEvicted(): boolean {
    return this.#memory.get(this.hasEvictedWord) !== 0;
  }

  /** The state of an entry that replaces another. To be set again is a use. */
  stateAfter(oldState: number, isMemory: boolean): number {
    const oldQueue = (oldState & QUEUE_MASK) === STALE ? PROBATION : oldState & QUEUE_MASK;
    const ordinaryQueue = oldQueue === MEMORY ? PROTECTED : oldQueue;
    const queue = isMemory ? MEMORY : ordinaryQueue;
    return used(oldState, this.#memory.get(this.#tickWord)) & ~(READ | QUEUE_MASK) | queue;
  }

  /** The state of a key that is not in the cache. */
  admit(groupWord: number, hash: number, units: number, isMemory: boolean): number {
    const share = shareOf(this.#limits, 1, units);
    const tick = advanceTick(this.#memory, this.#tickWord, this.#queues.target(PROBATION), share);
    const ghost = takeGhost(this.#memory, groupWord, hash);
    let queue = PROBATION;
    if (isMemory) queue = MEMORY;
    else if (ghost !== 0) queue = this.#readmit(ghost, tick, share);
    return tick << STAMP_SHIFT | queue;
  }

  /** After an insertion. While the cache first fills, probation's overflow is protected. */
  settle(): void {
    if (this.#hasEvicted) return;
    if (!this.isProbationOver(NOTHING_INCOMING)) return;
    this.#promote(this.#queues.oldest(PROBATION));
    this.#queues.lanes.countTurn();
  }

  /** Notes that there is room to fill, as there was at first. */
  refill(): void {
    this.#memory.set(this.hasEvictedWord, 0);
  }

  /** The entry to evict, or 0 if there is none. `incomingUnits` are about to join probation. */
  victim(incomingUnits: number): number {
    const queues = this.#queues;
    if (queues.oldest(STALE) === 0) return this.#liveVictim(incomingUnits);
    for (let chances = STALE_CHANCES; chances > 0; chances--) {
      const stale = queues.oldest(STALE);
      if (this.#isUnused(stale)) return stale;
      queues.rotate(STALE);
    }
    // One that is being served stale has its turn with the rest, or a full cache could serve none.
    const stale = queues.oldest(STALE);
    const live = this.#liveVictim(incomingUnits);
    return live !== 0 && !this.isFresher(live, stale) ? live : stale;
  }

  /** Moves an entry to another queue, with no uses. */
  move(ref: number, queue: number): void {
    const units = this.#records.units(ref);
    const state = this.#memory.load(stateWord(ref));
    this.#queues.stageRemove(state & QUEUE_MASK, ref, units);
    this.#queues.stagePush(queue, ref, units);
    this.#journal.stageAtomic(stateWord(ref), state & ~(USES_MASK | QUEUE_MASK) | queue);
    this.#journal.commit();
  }

  #liveVictim(incomingUnits: number): number {
    const queues = this.#queues;
    for (let chances = MAX_CHANCES;; chances--) {
      const ref = queues.oldest(PROBATION);
      const hasProtected = queues.oldest(PROTECTED) !== 0;
      if (ref === 0 || hasProtected && !this.isProbationOver(incomingUnits)) {
        const rival = this.#advanceHand(hasProtected ? PROTECTED : MEMORY);
        // If the search gave up among used entries, probation pays, and the next search goes on.
        const probationPays = ref !== 0 && !this.#isUnused(rival) && this.#isUnused(ref);
        return probationPays ? ref : rival;
      }
      queues.lanes.countTurn();
      if (this.#isUnused(ref)) return ref;
      this.#promote(ref);
      if (chances === 0) return this.#advanceHand(PROTECTED);
    }
  }

  /** Whether an entry was set or read more lately than another. */
  isFresher(ref: number, other: number): boolean {
    return this.#ageOf(ref) < this.#ageOf(other);
  }

  /** Leaves the ghost of an entry that is being evicted. */
  remember(groupWord: number, hash: number, state: number): void {
    const memory = this.#memory;
    addGhost(memory, groupWord, ghostOf(hash, state, memory.get(this.#tickWord)));
    // Not written each time, which would take the line from the other writers.
    if (!this.#hasEvicted) memory.set(this.hasEvictedWord, 1);
  }

  /** A key that returns is protected only if it was used more lately than the entry that would go. */
  #readmit(ghost: number, tick: number, share: number): number {
    const rival = this.#advanceHand(PROTECTED);
    const age = tick - ghost & GHOST_STAMP_MASK;
    const wins = rival === 0 || age < this.#ageOf(rival);
    // Probation is too short if it let go of a key that came back this soon.
    if (!wins || age >= TICKS_PER_TURN) this.#resizeProbation(-share);
    else if ((ghost & WAS_PROTECTED) === 0) this.#resizeProbation(2 * share);
    if (!wins) this.#queues.rotate(PROTECTED);
    return wins ? PROTECTED : PROBATION;
  }

  #resizeProbation(change: number): void {
    const word = this.extraShareWord;
    const extra = this.#memory.get(word) + change;
    this.#memory.set(word, Math.min(Math.max(extra, 0), WHOLE - 2 * LEAST_PROBATION));
  }

  /** As CLOCK does: sends entries round, each with fewer uses, and returns the first with none. */
  #advanceHand(queue: number): number {
    const memory = this.#memory;
    const queues = this.#queues;
    const countsUses = memory.get(this.extraShareWord) < RECENCY_FROM - LEAST_PROBATION;
    for (let chances = MAX_CHANCES;; chances--) {
      const ref = queues.oldest(queue);
      const state = ref === 0 ? 0 : memory.load(stateWord(ref));
      if ((state & USES_MASK) === 0 || chances === 0) return ref;
      memory.swap(stateWord(ref), state, countsUses ? state - ONE_USE : state & ~USES_MASK);
      queues.rotate(queue);
    }
  }

  /** In ticks. */
  #ageOf(ref: number): number {
    const memory = this.#memory;
    return memory.get(this.#tickWord) - (memory.load(stateWord(ref)) >> STAMP_SHIFT) & STAMP_MASK;
  }

  #isUnused(ref: number): boolean {
    return (this.#memory.load(stateWord(ref)) & USES_MASK) === 0;
  }

  #promote(ref: number): void {
    this.move(ref, PROTECTED);
  }

  /** Whether probation, with what is about to join it, has more than its share. */
  isProbationOver(incomingUnits: number): boolean {
    const count = this.#queues.count(PROBATION) + (incomingUnits === NOTHING_INCOMING ? 0 : 1);
    const share = shareOf(this.#limits, count, this.#queues.units(PROBATION) + incomingUnits);
    return share > LEAST_PROBATION + this.#memory.get(this.extraShareWord) &&
      !this.#lacksGhosts();
  }

  /**
   * There are only so many ghosts for each entry. Where bytes are the limit, and new entries are far
   * smaller than the rest, their ghosts would be gone before their keys could return.
   */
  #lacksGhosts(): boolean {
    const queues = this.#queues;
    const { entryCount } = queues;
    if (entryCount >= this.#limits.maxEntries) return false;
    return queues.units(PROBATION) * entryCount <
      LEAST_SIZE_RATIO * queues.entryUnits * queues.count(PROBATION);
  }
}
