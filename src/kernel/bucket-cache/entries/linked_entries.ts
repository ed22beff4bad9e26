import { Clock } from "../../../base/clock/clock.ts";
import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Cells } from "../../allocator/cells.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Records } from "../../record/records.ts";
import { Evictor } from "../eviction/evictor.ts";
import { Limits } from "../eviction/limits.ts";
import { Policy } from "../eviction/policy.ts";
import { Queues } from "../eviction/queues.ts";
import { Victim } from "../eviction/victim.ts";
import { HashTable } from "../index/hash_table.ts";
import { Resizer } from "../index/resizer.ts";
import { type CacheSettings, UNIT_BYTES, Words } from "../layout.ts";
import { Deadlines } from "../lifetimes/deadlines.ts";
import { Expiry } from "../lifetimes/expiry.ts";
import { Orphans } from "../loading/orphans.ts";
import { Versions } from "../near/versions.ts";
import { Counts, EXPIRATIONS } from "../stats/counts.ts";
import { LOADING, nextWord, QUEUE_MASK, queueOf, stateWord, writeLinks } from "./entry.ts";
import { Turnover } from "./turnover.ts";

/** The steps of a long job that are done in one hold of the latch. */
export const STEPS_PER_HOLD = 256;
const NO_QUEUE = -1;
const ONLY_SPIN = 0;
const CROWDED_WRITES = 16;

/**
 * The records of a cache, the one latch that guards them, and the three commits that change them:
 * `link`, `unlink` and `displace`. Each leaves the hash table, the queues and the counts in agreement.
 * `Turnover` has the usual case of the last. Nothing is retired without the latch, so its holder
 * needs no epoch.
 *
 * An entry changes nowhere else: it is retired, in `stageRetired`, or it is a counter, in `tryAdd`.
 */
export class LinkedEntries {
  readonly words: Words;
  readonly clock: Clock;
  readonly table: HashTable;
  readonly deadlines: Deadlines;
  readonly queues: Queues;
  readonly limits: Limits;
  readonly counts: Counts;
  readonly policy: Policy;
  readonly resizer: Resizer;
  readonly expiry: Expiry;
  readonly evictor: Evictor;
  readonly victim: Victim;
  readonly turnover: Turnover;
  readonly orphans: Orphans;
  readonly versions: Versions;
  /** When the latch was taken. */
  nowMs = 0;
  /** For how many more writes this owner expects to meet another at the latch. */
  crowdedWrites = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #cells: Cells;
  readonly #records: Records;

  constructor(attachment: Attachment<unknown, unknown>, settings: CacheSettings) {
    const { memory, owner, cells, records } = attachment;
    const words = new Words(settings, attachment.ownWord);
    this.words = words;
    this.#memory = memory;
    this.#cells = cells;
    this.#records = records;
    this.clock = new Clock(memory, words.clock, settings.originMs);
    this.table = new HashTable(cells, records.keys, settings, words);
    this.deadlines = new Deadlines(memory, this.table, words);
    this.queues = new Queues(owner, settings, words);
    this.limits = new Limits(memory, settings.geometry, words);
    this.counts = new Counts(owner, words);
    this.policy = new Policy(owner, records, this);
    this.resizer = new Resizer(memory, this);
    this.expiry = new Expiry(memory, this);
    this.evictor = new Evictor(memory, this);
    this.victim = new Victim(memory, records, this.table);
    this.turnover = new Turnover(cells, records, settings, this);
    this.orphans = new Orphans(owner, this);
    this.versions = new Versions(owner, settings, words);
  }

  lock(): void {
    // Before the latch, because a reading takes a good part of a hold's time.
    this.clock.now();
    if (!this.#cells.owner.latches.tryAcquire(this.words.latch)) this.#awaitLatch(); // Latch
    this.#beginHold();
  }

  /** False if the latch's holder seems not to be running. */
  tryLock(): boolean {
    if (!this.#cells.owner.latches.acquireSoon(this.words.latch)) return false; // Latch
    this.clock.now();
    this.#beginHold();
    return true;
  }

  unlock(): void {
    this.#cells.owner.latches.release(); // Unlatch
  }

  /** Adds to a counter in place, as a use of it. It takes an epoch or a pin, and not the latch. */
  tryAdd(ref: number, by: number): number | undefined {
    const sum = this.#records.counters.tryAdd(ref, by);
    if (sum !== undefined) this.policy.touch(ref);
    return sum;
  }

  // The rest is for the holder of the latch.

  /** Now and then in a long job, lets go: to let others in, and to free what it has retired. */
  pauseIfDue(stepsDone: number): void {
    if (stepsDone % STEPS_PER_HOLD !== 0) return;
    this.unlock();
    this.#cells.collect();
    this.lock();
  }

  /** What counts against `maxBytes`. */
  get usedUnits(): number {
    return this.queues.entryUnits + this.table.units();
  }

  /**
   * Links a fresh record, whose times are written, where `table.locate` has just looked: in place of
   * `old`, unless that is 0.
   */
  link(fresh: number, hash: number, state: number, units: number, old: number): void {
    if (old !== 0) this.dropLoadBehind(old);
    this.linkKeepingLoad(fresh, hash, state, units, old);
  }

  /** Ends the refresh of an entry that is about to change, if it has one. */
  dropLoadBehind(entry: number): void {
    if (this.queues.count(LOADING) === 0) return;
    const load = this.table.twinOf(entry);
    if (load !== 0) this.unlink(load, nextWord(entry)); // DropLoad
  }

  /** As `link`, but a refresh of `old` goes on. */
  linkKeepingLoad(fresh: number, hash: number, state: number, units: number, old: number): void {
    const memory = this.#memory;
    const cells = this.#cells;
    const { queues, table } = this;
    const queue = state & QUEUE_MASK;
    const oldQueue = old === 0 ? NO_QUEUE : queueOf(memory, old);
    const oldUnits = old === 0 ? 0 : this.#records.units(old);
    const next = memory.get(old === 0 ? table.linkWord : nextWord(old));
    writeLinks(memory, fresh, state, hash, next);
    cells.owner.journal.stageAtomic(table.linkWord, fresh); // StoreLink
    if (queue === oldQueue) {
      queues.stageSwap(queue, old, fresh, units - oldUnits);
    } else {
      if (old !== 0) queues.stageRemove(oldQueue, old, oldUnits);
      queues.stagePush(queue, fresh, units);
    }
    queues.stageTally(oldQueue === LOADING ? 0 : oldUnits, queue === LOADING ? 0 : units);
    cells.stagePublished(1);
    if (old === 0) this.versions.noteInsertion();
    else this.#stageGone(old, oldUnits);
    // COMMIT POINT of `set`. Nothing above is seen. Once this has armed the journal, a death cannot
    // undo it, and its first store, the link, shows the entry to readers.
    cells.commit();
    if (oldQueue === LOADING) this.#wakeWaiters(old);
  }

  /** Removes a record, given the word that refers to it. Then call `resizer.shrink`. */
  unlink(ref: number, linkWord: number): void {
    const memory = this.#memory;
    const queue = queueOf(memory, ref);
    const units = this.#records.units(ref);
    this.resizer.isShrinkDue = true;
    this.#cells.owner.journal.stageAtomic(linkWord, memory.get(nextWord(ref))); // StoreLink
    this.queues.stageRemove(queue, ref, units);
    if (queue !== LOADING) this.queues.stageTally(units, 0);
    this.#stageGone(ref, units);
    // COMMIT POINT of `delete`, of an eviction and of an expiry.
    this.#cells.commit();
    if (queue === LOADING) this.#wakeWaiters(ref);
  }

  /**
   * As an eviction and then `link` of a key with no record, in one commit, which leaves most counts
   * as they are. The victim is the oldest of its queue, and within its lifetime.
   */
  displace(victim: Victim, fresh: number, hash: number, state: number, units: number): void {
    const memory = this.#memory;
    const cells = this.#cells;
    const { journal } = cells.owner;
    const { queues, table: { linkWord } } = this;
    const victimQueue = victim.state & QUEUE_MASK;
    const queue = state & QUEUE_MASK;
    writeLinks(memory, fresh, state, hash, memory.get(linkWord));
    journal.stageAtomic(victim.linkWord, memory.get(nextWord(victim.ref))); // StoreLink
    journal.stageAtomic(linkWord, fresh); // StoreLink
    if (queue === victimQueue) {
      queues.stageShift(queue, victim.ref, fresh, units - victim.units);
    } else {
      queues.stageRemove(victimQueue, victim.ref, victim.units);
      queues.stagePush(queue, fresh, units);
    }
    if (units !== victim.units) queues.stageTally(victim.units, units);
    this.evictor.stageEviction(victim);
    cells.stagePublished(1);
    this.stageRetired(victim.ref, victim.units);
    // COMMIT POINT of a `set` into a full cache, when `Turnover` has declined it.
    cells.commit();
  }

  /**
   * The cache frees no entry itself, because a reader may still be looking at it. One that is evicted,
   * replaced, deleted or expired is retired, to the allocator's limbo. Its memory is freed there, by a
   * later `Cells.collect`, once all who were in an epoch have left, and no pin or lease is on it.
   */
  stageRetired(ref: number, units: number): void {
    this.#cells.stageRetired(ref, UNIT_BYTES * units); // Account
    this.versions.stageChange(ref);
  }

  /** As `stageRetired`, for a record whose lifetime may have ended. */
  #stageGone(ref: number, units: number): void {
    if (this.expiry.isExpired(ref)) this.counts.stageAdd(EXPIRATIONS, 1);
    this.stageRetired(ref, units);
  }

  /** Those who await a load sleep on its state, which its retirement has changed. */
  #wakeWaiters(ref: number): void {
    this.#memory.notify(stateWord(ref));
  }

  #awaitLatch(): void {
    const memory = this.#memory;
    const { latches } = this.#cells.owner;
    const { latch } = this.words;
    this.crowdedWrites = CROWDED_WRITES;
    // A round is lost only to a worker that is making progress.
    do {
      const holder = memory.load(latch);
      const isSoonFree = holder === 0 || memory.poll(latch, holder, ONLY_SPIN);
      if (isSoonFree) continue;
      latches.awaitRelease(latch);
      this.clock.now();
    } while (!latches.tryAcquire(latch)); // Latch
  }

  #beginHold(): void {
    const flagCount = this.orphans.loadFlagCount();
    this.nowMs = this.clock.latest();
    this.limits.load();
    if (this.resizer.isShrinkDue) this.resizer.shrink();
    this.orphans.sweep(flagCount);
  }
}
