import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Cells } from "../../allocator/cells.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Encoded, Records } from "../../record/records.ts";
import { NOTHING_INCOMING } from "../eviction/policy.ts";
import { REFUSALS } from "../layout.ts";
import type { Leases } from "../leases/leases.ts";
import type { SetOptions } from "../options.ts";
import {
  copyTimes,
  endOf,
  isLoad,
  loaderOf,
  LOADING,
  MEMORY,
  nextWord,
  ONE_USE,
  PROBATION,
  QUEUE_MASK,
  queueOf,
  READ,
  STALE,
  staleWindowOf,
  stateWord,
  ticketOf,
  writeLoad,
} from "./entry.ts";
import type { LinkedEntries } from "./linked_entries.ts";
import { RecordMaker } from "./record_maker.ts";
import { Turns } from "./turns.ts";

/** In place of a ticket: whatever the key has now. */
export const ANY_TICKET = 0;
/** The ticket of a load for whose record there was no room. */
export const NO_TICKET = 0;
/** What `beginLoad` returns when the key has a live entry or a load. */
export const TAKEN = "taken";
const NO_STATE = -1;
const NO_VALUE = new Uint8Array(0);

/** How an entry is stored. */
export interface EntryOptions extends SetOptions {
  /** For how long it is kept after it expires. With this, a `ttl` may be 0 or less. */
  staleMs?: number;
  /** It is a copy of what a tier has, and no change: a load of its key goes on. */
  isCopy?: boolean;
}

/** In place of an entry: the key has none that is served, though it may have a load. */
export const ABSENT = 0;

/** How a value is stored. With `old`, it is stored only if the key still has that. */
export interface Change extends EntryOptions {
  /** An entry that the caller has pinned, or `ABSENT`. Its successor keeps its priority and window. */
  readonly old?: number;
  /** Whether the successor of `old` keeps its deadline, unless there is a `ttl`. */
  readonly keepsDeadline?: boolean;
  /** Whether a new entry counts as used already, and so outlasts those that were seen once. */
  readonly isInUse?: boolean;
}

export type Outcome = "stored" | "refused" | "overtaken";

/** Whether a change asks for no more than a lifetime. */
function isPlain({ old, priority, staleMs, isInUse }: Change): boolean {
  return old === undefined && priority === undefined && !staleMs && !isInUse;
}

/**
 * The changes to one key, in terms of bytes, within an operation that has begun. A record is made
 * and filled outside the latch. Under it, room is made within the limits, and then it is linked.
 */
export class Writer {
  readonly turns: Turns;
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #entries: LinkedEntries;
  readonly #maker: RecordMaker;
  readonly #maxValueBytes: number = 0;

  constructor(attachment: Attachment<unknown, unknown>, entries: LinkedEntries, leases: Leases) {
    this.#memory = attachment.memory;
    this.#cells = attachment.cells;
    this.#records = attachment.records;
    this.#entries = entries;
    this.turns = new Turns(attachment.owner, entries);
    this.#maker = new RecordMaker(attachment.cells, attachment.records, entries, leases);
    this.#maxValueBytes = attachment.maxValueBytes;
  }

  /**
   * Stores a value, or else removes the key. A number stands for a value that is too large. With a
   * ticket, it does either only if that load is still the key's.
   */
  put(
    key: Scratch,
    hash: number,
    value: Encoded | number,
    options: EntryOptions,
    ticket: number,
  ): boolean {
    const outcome = this.#store(key, hash, value, options, ticket);
    if (outcome !== "refused") return outcome === "stored";
    // A refused value must not leave the old one to be served.
    if (!options.isCopy) this.remove(key, hash, ticket);
    this.#entries.counts.countOwn(REFUSALS);
    return false;
  }

  /** Stores a value if the key still has `change.old`. A refusal leaves the key as it is. */
  putIf(key: Scratch, hash: number, value: Encoded | number, change: Change): Outcome {
    const outcome = this.#store(key, hash, value, change, ANY_TICKET);
    if (outcome === "refused") this.#entries.counts.countOwn(REFUSALS);
    return outcome;
  }

  /** Removes a key's entry and load: with a ticket, only if that is its load. True if it was served. */
  remove(key: Scratch, hash: number, ticket: number): boolean {
    const entries = this.#entries;
    this.turns.lockFor(hash);
    const ref = entries.table.locate(hash, key);
    const wasServed = this.#isServed(ref);
    if (ref !== 0 && this.#matches(ref, ticket)) this.#unlinkLocated(ref);
    entries.unlock();
    return wasServed;
  }

  /** As `remove`, if the key still has `old`, which is as in a `Change`. */
  removeIf(key: Scratch, hash: number, old: number): Outcome {
    const entries = this.#entries;
    this.turns.lockFor(hash);
    const ref = entries.table.locate(hash, key);
    const isUnchanged = this.#isStill(ref, old);
    if (ref !== 0 && isUnchanged) this.#unlinkLocated(ref);
    entries.unlock();
    return isUnchanged ? "stored" : "overtaken";
  }

  /**
   * Makes this owner the loader of a key, and returns the ticket. The load goes behind an entry that
   * is stale, or is `refreshed`.
   */
  beginLoad(key: Scratch, hash: number, refreshed: number): number | typeof TAKEN {
    const entries = this.#entries;
    const units = this.#records.wholeUnits(key.length, NO_VALUE.length);
    const fresh = this.#maker.create(key, NO_VALUE, units); // Create
    if (fresh === 0) return NO_TICKET;
    entries.lock();
    const first = entries.table.locate(hash, key);
    const isTaken = this.#isLoading(first) || this.#isServed(first) && first !== refreshed;
    const ticket = isTaken ? TAKEN : entries.counts.takeTicket();
    if (ticket !== TAKEN) {
      writeLoad(this.#memory, fresh, ticket, this.#cells.owner.slot);
      this.#linkLoad(fresh, hash, first);
    }
    entries.unlock();
    this.#cells.discardFresh();
    return ticket;
  }

  /** Removes the load with this ticket, and leaves the entry that it was to refresh. */
  abandonLoad(key: Scratch, hash: number, ticket: number): void {
    const entries = this.#entries;
    entries.lock();
    const first = entries.table.locate(hash, key);
    if (this.#matches(first, ticket)) {
      const load = this.#loadAt(first);
      entries.unlink(load, load === first ? entries.table.linkWord : nextWord(first)); // Abandon
      entries.resizer.shrink();
      if (entries.queues.entryCount === 0) entries.policy.refill();
    }
    entries.unlock();
  }

  /** `first` is what `locate` has just found. Any load of the key's is an orphan. */
  #linkLoad(fresh: number, hash: number, first: number): void {
    const memory = this.#memory;
    const entries = this.#entries;
    const isKept = first !== 0 && !isLoad(memory, first) && entries.nowMs < endOf(memory, first);
    let old = first;
    if (isKept) {
      // Now, so that the policy can tell the uses that it has while it is stale.
      if (entries.expiry.isExpired(first)) entries.expiry.markStale(first);
      // An increment in place takes no latch, and so could not win over the load.
      else this.#records.counters.seal(first);
      old = entries.table.twinOf(first);
      entries.table.linkWord = nextWord(first);
    }
    entries.link(fresh, hash, LOADING, this.#records.units(fresh), old); // Claim
    entries.resizer.grow();
  }

  #store(
    key: Scratch,
    hash: number,
    value: Encoded | number,
    change: Change,
    ticket: number,
  ): Outcome {
    const records = this.#records;
    if (typeof value === "number" || value.length > this.#maxValueBytes) return "refused";
    const wholeUnits = records.wholeUnits(key.length, value.length);
    const fresh = this.#maker.create(key, value, wholeUnits); // Create
    if (fresh === 0) return "refused";
    const units = records.mayChain(value.length) ? records.units(fresh) : wholeUnits;
    if (this.#entries.crowdedWrites > 0) this.#prefetch(key, hash);
    this.turns.lockFor(hash);
    const isStored = ticket === ANY_TICKET && isPlain(change) &&
      this.#entries.turnover.tryDisplace(
        hash,
        fresh,
        units,
        change.ttl ?? this.#entries.limits.ttlMs,
      );
    const outcome = isStored ? "stored" : this.#publish(key, hash, fresh, units, change, ticket);
    this.#entries.unlock();
    if (outcome !== "stored") this.#cells.discardFresh();
    return outcome;
  }

  /** A search whose result is dropped, so that its cache misses are not in the hold that follows. */
  #prefetch(key: Scratch, hash: number): void {
    const { epochs } = this.#cells;
    this.#entries.crowdedWrites--;
    epochs.enter();
    this.#entries.table.find(hash, key);
    epochs.leave();
  }

  #unlinkLocated(ref: number): void {
    const entries = this.#entries;
    entries.dropLoadBehind(ref);
    entries.unlink(ref, entries.table.linkWord); // Remove
    entries.resizer.shrink();
    if (entries.queues.entryCount === 0) entries.policy.refill();
  }

  /** Evicts until a fresh entry is within the limits, and commits it by `link` or `displace`. */
  #publish(
    key: Scratch,
    hash: number,
    fresh: number,
    units: number,
    change: Change,
    ticket: number,
  ): Outcome {
    const memory = this.#memory;
    const entries = this.#entries;
    const { table, queues, limits, policy, expiry, resizer, victim } = entries;
    // Chosen once, since admission takes the key's ghost.
    let state = NO_STATE;
    // Bounded: each round but the last evicts, and others never fill it past the limits.
    for (let steps = 1;; steps++) {
      const groupWord = table.groupWordOf(hash);
      const found = table.locate(hash, key, groupWord);
      const replaces = found !== 0 && !isLoad(memory, found);
      const old = change.isCopy && !replaces ? 0 : found;
      if (!this.#matches(old, ticket)) return "overtaken"; // Yield
      if (change.old !== undefined && !this.#isStill(old, change.old)) return "overtaken";
      const maxUnits = limits.maxUnits;
      if (units > maxUnits) return "refused"; // Refuse
      if (state === NO_STATE) {
        const isMemory = this.#isMemory(change);
        state = replaces
          ? policy.stateAfter(memory.load(stateWord(old)), isMemory)
          : policy.admit(groupWord, hash, units, isMemory);
        if (change.isInUse) state |= ONE_USE | READ;
      }
      const moreUnits = replaces ? units - this.#records.units(old) : units;
      const shortUnits = entries.usedUnits + moreUnits - maxUnits;
      const fits = shortUnits <= 0 && (replaces || queues.entryCount < limits.maxEntries);
      if (fits) {
        this.#writeTimes(fresh, hash, change);
        if (change.isCopy) entries.linkKeepingLoad(fresh, hash, state, units, old);
        else entries.link(fresh, hash, state, units, old); // Publish: the commit point
        resizer.grow();
        policy.settle();
        return "stored";
      }
      const someExpired = expiry.removeSome();
      if (!someExpired) {
        const joinsProbation = !replaces && (state & QUEUE_MASK) === PROBATION;
        const chosen = policy.victim(joinsProbation ? units : NOTHING_INCOMING);
        if (chosen === 0) return "refused"; // Refuse
        victim.read(chosen);
        // The two stores must not depend on each other, as those of neighbours in a chain would.
        const isApart = victim.linkWord !== table.linkWord && nextWord(chosen) !== table.linkWord;
        const isLive = (victim.state & QUEUE_MASK) !== STALE;
        if (found === 0 && isLive && victim.units >= shortUnits && isApart) {
          this.#writeTimes(fresh, hash, change);
          // Displace: the commit point, in a full cache
          entries.displace(victim, fresh, hash, state, units);
          resizer.grow();
          return "stored";
        }
        entries.evictor.evict(chosen); // Evict
      }
      entries.pauseIfDue(steps);
    }
  }

  #isMemory({ old = ABSENT, priority }: Change): boolean {
    return priority === "memory" || old !== ABSENT && queueOf(this.#memory, old) === MEMORY;
  }

  #writeTimes(fresh: number, hash: number, change: Change): void {
    const { old = ABSENT, ttl, keepsDeadline } = change;
    const staleMs = old === ABSENT ? change.staleMs : staleWindowOf(this.#memory, old);
    const { expiry, limits } = this.#entries;
    if (keepsDeadline && old !== ABSENT && ttl === undefined) copyTimes(this.#memory, fresh, old);
    else expiry.startLifetime(fresh, hash, ttl ?? limits.ttlMs, staleMs);
  }

  /** An orphan is over before it is swept: whoever flagged it may have died before asking for that. */
  #isLoading(first: number): boolean {
    const load = this.#loadAt(first);
    return load !== 0 && !this.#entries.orphans.isFlagged(loaderOf(this.#memory, load));
  }

  #isServed(ref: number): boolean {
    return ref !== 0 && !isLoad(this.#memory, ref) && !this.#entries.expiry.isExpired(ref);
  }

  /** Whether a key whose record is `ref` still has `old`, which is as in a `Change`. */
  #isStill(ref: number, old: number): boolean {
    return (this.#isServed(ref) ? ref : ABSENT) === old;
  }

  #matches(ref: number, ticket: number): boolean {
    if (ticket === ANY_TICKET) return true;
    const load = this.#loadAt(ref);
    return load !== 0 && ticketOf(this.#memory, load) === ticket;
  }

  /** The load of the key whose first record this is, or 0. */
  #loadAt(ref: number): number {
    return ref === 0 || isLoad(this.#memory, ref) ? ref : this.#entries.table.twinOf(ref);
  }
}
