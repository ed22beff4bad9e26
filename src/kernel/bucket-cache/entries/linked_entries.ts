import type { Cells } from "../../allocator/cells.ts";
import { Clock } from "../../../base/clock/clock.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { EXTRA } from "../../../base/owners/slots.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Records } from "../../record/records.ts";
import { AGES_MS, Counts, EVICTIONS, EXPIRATIONS, NEVER_READ } from "../stats/counts.ts";
import { Deadlines } from "../lifetimes/deadlines.ts";
import {
  birthOf,
  expiryOf,
  HASH,
  loaderOf,
  LOADING,
  NEWER,
  NEXT,
  QUEUE_MASK,
  READ,
  writeTimes,
} from "./entry.ts";
import { copyGhosts } from "../eviction/ghosts.ts";
import { Limits } from "../eviction/limits.ts";
import { type CacheSettings, ORPHANED, SMALLEST_ENTRY_BYTES, Words } from "../layout.ts";
import { Policy } from "../eviction/policy.ts";
import { Queues } from "../eviction/queues.ts";
import { CHAINS, parentOf, Table } from "../index/hash_table.ts";

// | how often a slot has been marked as orphaned | that count, when they were last swept |
const ORPHANINGS = 0;
const SWEPT = 1;

/** The steps of a long job that are done in one hold of the latch. */
export const STEPS_PER_HOLD = 256;

/**
 * The records of a cache, and the steps that change them. One latch guards them all: each step is
 * one commit by its holder, and leaves the table, the queues and the counts in agreement. Nothing is
 * retired without the latch, so its holder needs no epoch.
 */
export class Contents {
  readonly words: Words;
  readonly clock: Clock;
  readonly table: Table;
  readonly deadlines: Deadlines;
  readonly queues: Queues;
  readonly limits: Limits;
  readonly counts: Counts;
  readonly policy: Policy;
  /** When the latch was taken. */
  nowMs = 0;
  /** Set from `unlink` until `shrink`, which an exception may come between. */
  #owesShrink = false;
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #records: Records;

  constructor(attachment: Attachment<unknown, unknown>, settings: CacheSettings) {
    const { memory, owner, cells, records } = attachment;
    const words = this.words = new Words(settings, attachment.ownWord);
    this.#memory = memory;
    this.#cells = cells;
    this.#records = records;
    this.clock = new Clock(memory, words.clock, settings.originMs);
    this.table = new Table(cells, records.keys, settings, words);
    this.deadlines = new Deadlines(memory, this.table, words);
    this.queues = new Queues(owner, words);
    this.limits = new Limits(memory, settings.geometry, words);
    this.counts = new Counts(owner, words);
    this.policy = new Policy(owner, records, this);
  }

  /** Marks the loads of a slot whose owner is dead, or closing, for the next holder to remove. */
  orphan(slot: number): void {
    this.#memory.store(this.#orphanedWord(slot), 1); // Orphan
    this.#memory.add(this.words.orphans + ORPHANINGS, 1); // CountOrphaning
  }

  /** Needs no latch. */
  isOrphaned(slot: number): boolean {
    return this.#memory.load(this.#orphanedWord(slot)) !== 0;
  }

  lock(): void {
    this.#cells.owner.latches.acquire(this.words.latch);
    this.#begin();
  }

  /** False if the latch's holder seems not to be running. */
  tryLock(): boolean {
    if (!this.#cells.owner.latches.acquireSoon(this.words.latch)) return false;
    this.#begin();
    return true;
  }

  unlock(): void {
    this.#cells.owner.latches.release();
  }

  /** Lets go in the middle of a long job, to let others in and to free what it has retired. */
  pause(): void {
    this.unlock();
    this.#cells.collect();
    this.lock();
  }

  // The rest is for the holder of the latch.

  /** What counts against `maxBytes`. */
  get usedUnits(): number {
    return this.queues.entryUnits + this.table.units();
  }

  isExpired(ref: number): boolean {
    return expiryOf(this.#memory, ref) <= this.nowMs;
  }

  /** Writes a fresh entry's times. Call it just before the entry is linked. */
  date(fresh: number, hash: number, ttlMs: number): void {
    const expiryMs = writeTimes(this.#memory, fresh, this.nowMs, ttlMs);
    if (expiryMs !== Infinity) this.deadlines.lower(this.table.groupOf(hash), expiryMs);
  }

  /**
   * Links a fresh record, whose times are written, where `table.locate` has just looked: in place of
   * `old`, unless that is 0.
   */
  link(fresh: number, hash: number, state: number, units: number, old: number): void {
    const memory = this.#memory;
    const cells = this.#cells;
    const { queues, table } = this;
    const queue = state & QUEUE_MASK;
    const oldQueue = old === 0 ? -1 : memory.load(2 * old) & QUEUE_MASK;
    const oldUnits = old === 0 ? 0 : this.#records.units(old);
    memory.set(2 * fresh, state);
    memory.set(2 * fresh + HASH, hash);
    memory.set(2 * fresh + NEXT, memory.get(old === 0 ? table.linkWord : 2 * old + NEXT));
    cells.owner.journal.stageAtomic(table.linkWord, fresh); // Link
    if (queue === oldQueue) {
      queues.stageSwap(queue, old, fresh, units - oldUnits);
    } else {
      if (old !== 0) queues.stageRemove(oldQueue, old, oldUnits);
      queues.stagePush(queue, fresh, units);
    }
    queues.stageTally(oldQueue === LOADING ? 0 : oldUnits, queue === LOADING ? 0 : units);
    cells.stagePublished(1);
    if (old !== 0) this.#stageRetired(old, oldUnits);
    cells.commit();
    if (oldQueue === LOADING) this.#wake(old);
  }

  /** Removes a record, given the word that refers to it. Then call `shrink`. */
  unlink(ref: number, linkWord: number): void {
    const memory = this.#memory;
    const queue = memory.load(2 * ref) & QUEUE_MASK;
    const units = this.#records.units(ref);
    this.#owesShrink = true;
    this.#cells.owner.journal.stageAtomic(linkWord, memory.get(2 * ref + NEXT)); // Unlink
    this.queues.stageRemove(queue, ref, units);
    if (queue !== LOADING) this.queues.stageTally(units, 0);
    this.#stageRetired(ref, units);
    this.#cells.commit();
    if (queue === LOADING) this.#wake(ref);
  }

  /**
   * As `evict` and then `link` of a key with no record, in one commit, which leaves most counts as
   * they are. The victim is the oldest of its queue, and within its lifetime.
   */
  displace(
    victim: number,
    victimWord: number,
    victimUnits: number,
    fresh: number,
    hash: number,
    state: number,
    units: number,
  ): void {
    const memory = this.#memory;
    const cells = this.#cells;
    const { queues, table: { linkWord } } = this;
    const victimState = memory.load(2 * victim);
    const queue = state & QUEUE_MASK;
    memory.set(2 * fresh, state);
    memory.set(2 * fresh + HASH, hash);
    memory.set(2 * fresh + NEXT, memory.get(linkWord));
    cells.owner.journal.stageAtomic(victimWord, memory.get(2 * victim + NEXT)); // Unlink
    cells.owner.journal.stageAtomic(linkWord, fresh); // Link
    if (queue === (victimState & QUEUE_MASK)) {
      queues.stageShift(queue, fresh, units - victimUnits);
    } else {
      queues.stageRemove(victimState & QUEUE_MASK, victim, victimUnits);
      queues.stagePush(queue, fresh, units);
    }
    if (units !== victimUnits) queues.stageTally(victimUnits, units);
    this.#stageEviction(victim, victimState);
    cells.stagePublished(1);
    cells.stageRetired(victim, 8 * victimUnits);
    cells.commit();
  }

  /** Removes a record for want of room. */
  evict(ref: number): void {
    const state = this.#memory.load(2 * ref);
    if ((state & QUEUE_MASK) !== LOADING && !this.isExpired(ref)) this.#stageEviction(ref, state);
    this.unlink(ref, this.table.linkTo(ref));
    this.shrink();
  }

  /** Removes the expired entries of one group that may have had some by then. False if none may. */
  expire(byMs: number = this.nowMs): boolean {
    const memory = this.#memory;
    const group = this.deadlines.findDue(byMs);
    if (group < 0) return false;
    const groupWord = this.table.groupWord(group);
    let earliestMs = Infinity;
    for (let chain = 0; chain < CHAINS; chain++) {
      for (let word = groupWord + chain, ref; (ref = memory.get(word)) !== 0;) {
        const expiryMs = expiryOf(memory, ref);
        if (expiryMs <= this.nowMs) {
          this.unlink(ref, word);
        } else {
          earliestMs = Math.min(earliestMs, expiryMs);
          word = 2 * ref + NEXT;
        }
      }
    }
    this.deadlines.raise(groupWord, earliestMs);
    this.shrink();
    return true;
  }

  /** One step towards more room. False if there is no entry. `incomingUnits` are the policy's. */
  shed(incomingUnits: number): boolean {
    if (this.expire()) return true;
    const ref = this.policy.victim(incomingUnits);
    if (ref !== 0) this.evict(ref);
    return ref !== 0;
  }

  /** Adds a group to a crowded table, or asks for the segment that it needs. */
  grow(segment = 0): void {
    const { table, deadlines } = this;
    const group = table.groupCount;
    if (!table.isCrowded(this.queues.records)) return;
    if (table.isAtSegmentEnd && segment === 0) {
      // Not at once: a full cache pays for a segment in entries, which must not make it needless.
      if (table.isCrowded(this.queues.records - table.segmentBytes / SMALLEST_ENTRY_BYTES)) {
        table.setWantsSegment(true);
      }
      return;
    }
    const parent = parentOf(group);
    const groupWord = table.nextGroupWord(segment);
    copyGhosts(this.#memory, table.groupWord(parent), groupWord);
    deadlines.raise(groupWord, Infinity);
    deadlines.lower(group, deadlines.at(-1, parent), groupWord);
    table.split(segment);
  }

  /** Takes groups from a sparse table. */
  shrink(): void {
    const { table, deadlines, queues } = this;
    while (table.isSparse(queues.records)) {
      const group = table.groupCount - 1;
      deadlines.lower(parentOf(group), deadlines.at(-1, group));
      table.merge();
    }
    this.#owesShrink = false;
  }

  #stageEviction(ref: number, state: number): void {
    const { counts } = this;
    this.policy.remember(ref, state);
    counts.stageAdd(EVICTIONS, 1);
    counts.stageAdd(AGES_MS, Math.max(this.nowMs - birthOf(this.#memory, ref), 0));
    if ((state & READ) === 0) counts.stageAdd(NEVER_READ, 1);
  }

  #stageRetired(ref: number, units: number): void {
    if (this.isExpired(ref)) this.counts.stageAdd(EXPIRATIONS, 1);
    this.#cells.stageRetired(ref, 8 * units);
  }

  /** Those who await a load sleep on its state, which its retirement has changed. */
  #wake(ref: number): void {
    this.#memory.notify(2 * ref); // Wake
  }

  #begin(): void {
    const memory = this.#memory;
    const orphanings = memory.load(this.words.orphans + ORPHANINGS);
    this.nowMs = this.clock.now();
    if (this.#owesShrink) this.shrink();
    if (orphanings === memory.get(this.words.orphans + SWEPT)) return;
    for (let slot = this.#cells.owner.slots.used(); slot > 0; slot--) {
      if (this.isOrphaned(slot)) this.#sweep(slot);
    }
    memory.set(this.words.orphans + SWEPT, orphanings);
  }

  /** The slot's next owner takes the latch before its first load, so all of these are orphans. */
  #sweep(slot: number): void {
    const memory = this.#memory;
    for (
      let left = this.queues.count(LOADING), ref = this.queues.oldest(LOADING);
      left > 0;
      left--
    ) {
      const newer = memory.get(2 * ref + NEWER);
      if (loaderOf(memory, ref) === slot) this.unlink(ref, this.table.linkTo(ref));
      ref = newer;
    }
    this.shrink();
    memory.store(this.#orphanedWord(slot), 0); // Sweep
  }

  #orphanedWord(slot: number): number {
    return this.#cells.owner.slots.base(slot) + EXTRA + ORPHANED;
  }
}
