import type { Cells } from "../../allocator/cells.ts";
import { NODE } from "../../allocator/heap/striped_heaps.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment } from "../../record/attachment.ts";
import type { Encoded, Records } from "../../record/records.ts";
import { type Contents, STEPS_PER_HOLD } from "./linked_entries.ts";
import {
  HASH,
  isLoad,
  loaderOf,
  LOADING,
  NEXT,
  PROBATION,
  QUEUE_MASK,
  ticketOf,
  writeLoad,
} from "./entry.ts";
import type { Leases } from "../leases/leases.ts";
import type { SetOptions } from "../options.ts";
import { REFUSALS } from "../layout.ts";
import { Room } from "../eviction/memory_pressure.ts";

/** In place of a ticket: whatever the key has now. */
export const ANY_TICKET = 0;
/** The ticket of a load for whose record there was no room. */
export const NO_TICKET = 0;
/** What `beginLoad` returns when the key has an entry or a load. */
export const TAKEN = "taken";
/** A value of up to half a block is chained only after this many rounds of making room. */
const WHOLE_ROUNDS = 12;
const NO_VALUE = new Uint8Array(0);

/**
 * The changes to one key, in terms of bytes, within an operation that has begun. A record is made
 * and filled outside the latch. Under it, room is made within the limits, and then it is linked.
 */
export class Writer {
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #contents: Contents;
  readonly #room: Room;
  readonly #maxValueBytes: number;

  constructor(attachment: Attachment<unknown, unknown>, contents: Contents, leases: Leases) {
    this.#memory = attachment.memory;
    this.#cells = attachment.cells;
    this.#records = attachment.records;
    this.#contents = contents;
    this.#room = new Room(attachment.cells, attachment.records, contents, leases);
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
    const fresh = isTooLarge ? 0 : this.#create(key, value);
    if (fresh !== 0) {
      this.#contents.lock();
      const outcome = this.#publish(key, hash, fresh, options, ticket);
      this.#contents.unlock();
      if (outcome === "stored") return true;
      this.#cells.discardFresh();
      if (outcome === "overtaken") return false;
    }
    this.remove(key, hash, ticket);
    this.#contents.counts.countOwn(REFUSALS);
    return false;
  }

  /** Removes a key's entry or load, or only the load with this ticket. True if it was being served. */
  remove(key: Scratch, hash: number, ticket: number): boolean {
    const contents = this.#contents;
    const { table, queues } = contents;
    contents.lock();
    const ref = table.locate(hash, key);
    const wasServed = this.#isServed(ref);
    if (ref !== 0 && this.#matches(ref, ticket)) {
      contents.unlink(ref, table.linkWord);
      contents.shrink();
      if (queues.entries === 0) contents.policy.refill();
    }
    contents.unlock();
    return wasServed;
  }

  /** Makes this owner the loader of an absent key. Returns the ticket. */
  beginLoad(key: Scratch, hash: number): number | typeof TAKEN {
    const contents = this.#contents;
    const fresh = this.#create(key, NO_VALUE);
    if (fresh === 0) return NO_TICKET;
    contents.lock();
    const old = contents.table.locate(hash, key);
    const ticket = this.#isVacant(old) ? contents.counts.takeTicket() : TAKEN;
    if (ticket !== TAKEN) {
      writeLoad(this.#memory, fresh, ticket, this.#cells.owner.slot);
      contents.link(fresh, hash, LOADING, this.#records.units(fresh), old); // BeginLoad
      contents.grow();
    }
    contents.unlock();
    this.#cells.discardFresh();
    return ticket;
  }

  /** Sets the limits that are given. They come down as the use does, so it is never above them. */
  limit(maxEntries: number | undefined, maxBytes: number | undefined, ttlMs?: number): void {
    const contents = this.#contents;
    const { limits, queues } = contents;
    contents.lock();
    const isRaised = (maxEntries ?? 0) > limits.maxEntries || (maxBytes ?? 0) > limits.maxBytes;
    if (ttlMs !== undefined) limits.ttlMs = ttlMs;
    for (let steps = 1;; steps++) {
      // A worker that was cut short may have left the table larger than its records need.
      contents.shrink();
      const entries = queues.entries;
      const bytes = 8 * contents.usedUnits;
      if (maxEntries !== undefined) limits.maxEntries = Math.max(maxEntries, entries);
      if (maxBytes !== undefined) limits.maxBytes = Math.max(maxBytes, bytes);
      if (entries <= (maxEntries ?? entries) && bytes <= (maxBytes ?? bytes)) break;
      // With no entry left, only loads can be keeping the table large.
      if (!contents.shed(0)) contents.evict(queues.oldest(LOADING));
      if (steps % STEPS_PER_HOLD === 0) contents.pause();
    }
    if (isRaised) contents.policy.refill();
    contents.unlock();
  }

  /** A fresh record, or 0. */
  #create(key: Scratch, value: Encoded): number {
    if (this.#contents.table.wantsSegment()) this.#addSegment();
    const units = this.#room.recordUnits = this.#records.wholeUnits(key.length, value.length);
    const isLarge = 2 * units > this.#cells.heaps.geometry.blockUnits;
    // So that nothing is evicted for a value that the limit will refuse.
    if (isLarge && units > this.#maxUnits()) return 0;
    return this.#records.create(key, value, this.#room.make, isLarge ? 1 : WHOLE_ROUNDS);
  }

  #maxUnits(): number {
    this.#contents.lock();
    const units = this.#contents.limits.maxUnits;
    this.#contents.unlock();
    return units;
  }

  #publish(
    key: Scratch,
    hash: number,
    fresh: number,
    options: SetOptions,
    ticket: number,
  ): "stored" | "refused" | "overtaken" {
    const memory = this.#memory;
    const contents = this.#contents;
    const { table, queues, limits, policy } = contents;
    const likelyVictim = queues.oldest(PROBATION);
    if (likelyVictim !== 0) table.prefetch(hash, memory.get(2 * likelyVictim + HASH));
    const units = this.#records.units(fresh);
    const isMemory = options.priority === "memory";
    // Bounded: each round but the last evicts, and others never fill it past the limits.
    for (let steps = 1, state = -1;; steps++) {
      const old = table.locate(hash, key);
      const replaces = old !== 0 && !isLoad(memory, old);
      if (!this.#matches(old, ticket)) return "overtaken";
      const maxUnits = limits.maxUnits;
      if (units > maxUnits) return "refused";
      if (state < 0) {
        state = replaces
          ? policy.stateAfter(memory.load(2 * old), isMemory)
          : policy.admit(hash, units, isMemory);
      }
      const moreUnits = replaces ? units - this.#records.units(old) : units;
      const shortUnits = contents.usedUnits + moreUnits - maxUnits;
      if (shortUnits <= 0 && (replaces || queues.entries < limits.maxEntries)) {
        contents.date(fresh, hash, options.ttl ?? limits.ttlMs);
        contents.link(fresh, hash, state, units, old); // Publish
        contents.grow();
        policy.settle();
        return "stored";
      }
      if (!contents.expire()) {
        const victim = policy.victim(!replaces && (state & QUEUE_MASK) === PROBATION ? units : 0);
        if (victim === 0) return "refused";
        const victimUnits = this.#records.units(victim);
        const victimWord = table.linkTo(victim);
        // The two stores must not depend on each other, as those of neighbours in a chain would.
        const isApart = victimWord !== table.linkWord && 2 * victim + NEXT !== table.linkWord;
        if (old === 0 && victimUnits >= shortUnits && isApart) {
          contents.date(fresh, hash, options.ttl ?? limits.ttlMs);
          contents.displace(victim, victimWord, victimUnits, fresh, hash, state, units); // Publish
          contents.grow();
          return "stored";
        }
        contents.evict(victim);
      }
      if (steps % STEPS_PER_HOLD === 0) contents.pause();
    }
  }

  /** Brings the table the segment that it has asked for. If there is no room, it asks again. */
  #addSegment(): void {
    const cells = this.#cells;
    const contents = this.#contents;
    const { table, queues, limits } = contents;
    let segment;
    let round = 0;
    this.#room.recordUnits = table.segmentBytes >> 3;
    do segment = cells.allocate(NODE, table.segmentBytes); while (
      segment === 0 && this.#room.make(round++, table.segmentBytes)
    );
    if (segment !== 0) table.clearSegment(segment);
    contents.lock();
    table.setWantsSegment(false);
    while (segment !== 0 && table.isAtSegmentEnd && table.isCrowded(queues.records)) {
      if (queues.entryUnits + table.units(table.groupCount + 1) <= limits.maxUnits) {
        contents.grow(segment);
        break;
      }
      if (!contents.shed(0)) break;
    }
    contents.unlock();
    cells.discardFresh();
  }

  /** An orphan counts before it is swept: whoever flagged it may have died before asking for that. */
  #isVacant(ref: number): boolean {
    const memory = this.#memory;
    const contents = this.#contents;
    if (ref === 0) return true;
    return isLoad(memory, ref)
      ? contents.isOrphaned(loaderOf(memory, ref))
      : contents.isExpired(ref);
  }

  #isServed(ref: number): boolean {
    return ref !== 0 && !isLoad(this.#memory, ref) && !this.#contents.isExpired(ref);
  }

  #matches(ref: number, ticket: number): boolean {
    return ticket === ANY_TICKET || ref !== 0 && ticketOf(this.#memory, ref) === ticket;
  }
}
