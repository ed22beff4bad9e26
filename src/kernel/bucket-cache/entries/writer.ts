import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Cells } from "../../allocator/cells.ts";
import { NODE } from "../../allocator/heap/striped_heaps.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Encoded, Records } from "../../record/records.ts";
import { MemoryPressure } from "../eviction/memory_pressure.ts";
import { NOTHING_INCOMING } from "../eviction/policy.ts";
import { REFUSALS, UNIT_BYTES } from "../layout.ts";
import type { Leases } from "../leases/leases.ts";
import type { SetOptions } from "../options.ts";
import {
  hashWord,
  isLoad,
  loaderOf,
  LOADING,
  nextWord,
  PROBATION,
  QUEUE_MASK,
  stateWord,
  ticketOf,
  writeLoad,
} from "./entry.ts";
import type { LinkedEntries } from "./linked_entries.ts";

/** In place of a ticket: whatever the key has now. */
export const ANY_TICKET = 0;
/** The ticket of a load for whose record there was no room. */
export const NO_TICKET = 0;
/** What `beginLoad` returns when the key has an entry or a load. */
export const TAKEN = "taken";
/** A value of up to half a block is chained only after this many rounds of making room. */
const WHOLE_ROUNDS = 12;
const WHOLE_ROUNDS_IF_LARGE = 1;
const NO_STATE = -1;
const NO_VALUE = new Uint8Array(0);

/**
 * The changes to one key, in terms of bytes, within an operation that has begun. A record is made
 * and filled outside the latch. Under it, room is made within the limits, and then it is linked.
 */
export class Writer {
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #entries: LinkedEntries;
  readonly #pressure: MemoryPressure;
  readonly #maxValueBytes: number;

  constructor(attachment: Attachment<unknown, unknown>, entries: LinkedEntries, leases: Leases) {
    this.#memory = attachment.memory;
    this.#cells = attachment.cells;
    this.#records = attachment.records;
    this.#entries = entries;
    this.#pressure = new MemoryPressure(attachment.cells, attachment.records, entries, leases);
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
    options: SetOptions,
    ticket: number,
  ): boolean {
    const isTooLarge = typeof value === "number" || value.length > this.#maxValueBytes;
    const fresh = isTooLarge ? 0 : this.#create(key, value); // Create
    if (fresh !== 0) {
      this.#entries.lock();
      const outcome = this.#publish(key, hash, fresh, options, ticket);
      this.#entries.unlock();
      if (outcome === "stored") return true;
      this.#cells.discardFresh();
      if (outcome === "overtaken") return false;
    }
    // A refused value must not leave the old one to be served.
    this.remove(key, hash, ticket);
    this.#entries.counts.countOwn(REFUSALS);
    return false;
  }

  /** Removes a key's entry or load, or only the load with this ticket. True if it was being served. */
  remove(key: Scratch, hash: number, ticket: number): boolean {
    const entries = this.#entries;
    const { table, queues } = entries;
    entries.lock();
    const ref = table.locate(hash, key);
    const wasServed = this.#isServed(ref);
    if (ref !== 0 && this.#matches(ref, ticket)) {
      entries.unlink(ref, table.linkWord); // Remove
      entries.resizer.shrink();
      if (queues.entryCount === 0) entries.policy.refill();
    }
    entries.unlock();
    return wasServed;
  }

  /** Makes this owner the loader of an absent key. Returns the ticket. */
  beginLoad(key: Scratch, hash: number): number | typeof TAKEN {
    const entries = this.#entries;
    const fresh = this.#create(key, NO_VALUE); // CreateLoad
    if (fresh === 0) return NO_TICKET;
    entries.lock();
    const old = entries.table.locate(hash, key);
    const ticket = this.#isVacant(old) ? entries.counts.takeTicket() : TAKEN;
    if (ticket !== TAKEN) {
      writeLoad(this.#memory, fresh, ticket, this.#cells.owner.slot);
      entries.link(fresh, hash, LOADING, this.#records.units(fresh), old); // Claim
      entries.resizer.grow();
    }
    entries.unlock();
    this.#cells.discardFresh();
    return ticket;
  }

  /** A fresh record, or 0. */
  #create(key: Scratch, value: Encoded): number {
    if (this.#entries.table.wantsSegment()) this.#addSegment();
    const units = this.#records.wholeUnits(key.length, value.length);
    this.#pressure.recordUnits = units;
    const isLarge = 2 * units > this.#cells.heaps.geometry.blockUnits;
    // So that nothing is evicted for a value that the limit will refuse.
    if (isLarge && units > this.#maxUnits()) return 0;
    const wholeRounds = isLarge ? WHOLE_ROUNDS_IF_LARGE : WHOLE_ROUNDS;
    return this.#records.create(key, value, this.#pressure.makeRoom, wholeRounds);
  }

  #maxUnits(): number {
    this.#entries.lock();
    const units = this.#entries.limits.maxUnits;
    this.#entries.unlock();
    return units;
  }

  /** Evicts until a fresh entry is within the limits, and commits it by `link` or `displace`. */
  #publish(
    key: Scratch,
    hash: number,
    fresh: number,
    options: SetOptions,
    ticket: number,
  ): "stored" | "refused" | "overtaken" {
    const memory = this.#memory;
    const entries = this.#entries;
    const { table, queues, limits, policy, expiry, resizer } = entries;
    const likelyVictim = queues.oldest(PROBATION);
    if (likelyVictim !== 0) table.prefetch(hash, memory.get(hashWord(likelyVictim)));
    const units = this.#records.units(fresh);
    const isMemory = options.priority === "memory";
    // Chosen once, since admission takes the key's ghost.
    let state = NO_STATE;
    // Bounded: each round but the last evicts, and others never fill it past the limits.
    for (let steps = 1;; steps++) {
      const old = table.locate(hash, key);
      const replaces = old !== 0 && !isLoad(memory, old);
      if (!this.#matches(old, ticket)) return "overtaken"; // Yield
      const maxUnits = limits.maxUnits;
      if (units > maxUnits) return "refused"; // Refuse
      if (state === NO_STATE) {
        state = replaces
          ? policy.stateAfter(memory.load(stateWord(old)), isMemory)
          : policy.admit(hash, units, isMemory);
      }
      const moreUnits = replaces ? units - this.#records.units(old) : units;
      const shortUnits = entries.usedUnits + moreUnits - maxUnits;
      const fits = shortUnits <= 0 && (replaces || queues.entryCount < limits.maxEntries);
      if (fits) {
        expiry.startLifetime(fresh, hash, options.ttl ?? limits.ttlMs);
        entries.link(fresh, hash, state, units, old); // Publish: the commit point
        resizer.grow();
        policy.settle();
        return "stored";
      }
      const someExpired = expiry.removeSome();
      if (!someExpired) {
        const joinsProbation = !replaces && (state & QUEUE_MASK) === PROBATION;
        const victim = policy.victim(joinsProbation ? units : NOTHING_INCOMING);
        if (victim === 0) return "refused"; // Refuse
        const victimUnits = this.#records.units(victim);
        const victimWord = table.linkTo(victim);
        // The two stores must not depend on each other, as those of neighbours in a chain would.
        const isApart = victimWord !== table.linkWord && nextWord(victim) !== table.linkWord;
        if (old === 0 && victimUnits >= shortUnits && isApart) {
          expiry.startLifetime(fresh, hash, options.ttl ?? limits.ttlMs);
          // Displace: the commit point, in a full cache
          entries.displace(victim, victimWord, victimUnits, fresh, hash, state, units);
          resizer.grow();
          return "stored";
        }
        entries.evictor.evict(victim); // Evict
      }
      entries.pauseIfDue(steps);
    }
  }

  /** Brings the table the segment that it has asked for. If there is no room, it asks again. */
  #addSegment(): void {
    const entries = this.#entries;
    const { table, queues, limits } = entries;
    const segment = this.#allocateSegment();
    if (segment !== 0) table.clearSegment(segment);
    entries.lock();
    table.stopAskingForSegment();
    while (segment !== 0 && table.isAtSegmentEnd && table.isCrowded(queues.records)) {
      if (queues.entryUnits + table.units(table.groupCount + 1) <= limits.maxUnits) {
        entries.resizer.grow(segment);
        break;
      }
      const hasShed = entries.evictor.shed(NOTHING_INCOMING);
      if (!hasShed) break;
    }
    entries.unlock();
    this.#cells.discardFresh();
  }

  /** A fresh cell, or 0. */
  #allocateSegment(): number {
    const { segmentBytes } = this.#entries.table;
    this.#pressure.recordUnits = Math.floor(segmentBytes / UNIT_BYTES);
    for (let round = 0;; round++) {
      const segment = this.#cells.allocate(NODE, segmentBytes);
      if (segment !== 0) return segment;
      if (!this.#pressure.makeRoom(round, segmentBytes)) return 0;
    }
  }

  /** An orphan counts before it is swept: whoever flagged it may have died before asking for that. */
  #isVacant(ref: number): boolean {
    const memory = this.#memory;
    const entries = this.#entries;
    if (ref === 0) return true;
    return isLoad(memory, ref)
      ? entries.orphans.isFlagged(loaderOf(memory, ref))
      : entries.expiry.isExpired(ref);
  }

  #isServed(ref: number): boolean {
    return ref !== 0 && !isLoad(this.#memory, ref) && !this.#entries.expiry.isExpired(ref);
  }

  #matches(ref: number, ticket: number): boolean {
    return ticket === ANY_TICKET || ref !== 0 && ticketOf(this.#memory, ref) === ticket;
  }
}
