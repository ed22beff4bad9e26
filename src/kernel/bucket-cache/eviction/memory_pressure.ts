import type { Memory } from "../../../base/memory/memory.ts";
import type { Cells } from "../../allocator/cells.ts";
import {
  AFTER_FREE,
  CHAINED,
  FREE,
  headerWord,
  SIZE_SHIFT,
  unitsFor,
} from "../../allocator/heap/cell_format.ts";
import type { MakeRoom, Records } from "../../record/records.ts";
import { LOADING, MEMORY, queueOf } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { UNIT_BYTES } from "../layout.ts";
import type { Leases } from "../leases/leases.ts";

/** After this many rounds that evict by the policy alone, neighbours go too. */
const POLICY_ROUNDS = 2;
/** With this share of the memory free, it is holes that are wanting, not bytes. */
const FRAGMENTED_SHARE = 1 / 8;
/** From this round on, each evicts twice as much as the last, so that a request always ends. */
const PATIENT_ROUNDS = 16;
/** How many victims a round tries, in search of one with enough neighbours that can go. */
const RUN_TRIES = 8;
/** A round evicts the size in need, up to this share of the memory, even if that much is free. */
const LEAST_EVICTED_SHARE = 1 / 64;
// The rounds of `Cells.reclaim`: the first frees what it can at once, and the second may wait.
const AT_ONCE = 0;
const WITH_WAITING = 1;
/** A neighbour over this share of the size in need stays, if it is fresher than the victim. */
const LARGE_SHARE = 1 / 4;

/**
 * Evicts when an allocation fails. The limits keep some memory free, so that happens when it waits
 * in a limbo, is leased, or lies in holes that are too small. For the last, the policy's victim takes
 * the entries next to it along, and their cells join into one hole of the size in need.
 */
export class MemoryPressure {
  /** For `Records.create`. The caller holds no latch, and is outside any epoch. */
  readonly makeRoom: MakeRoom = (round, payloadBytes) =>
    this.#makeRoom(round, unitsFor(payloadBytes) + 1);
  /** The size of the whole record that room is being made for. */
  recordUnits = 0;
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #entries: LinkedEntries;
  readonly #leases: Leases;

  constructor(cells: Cells, records: Records, entries: LinkedEntries, leases: Leases) {
    this.#memory = cells.owner.memory;
    this.#cells = cells;
    this.#records = records;
    this.#entries = entries;
    this.#leases = leases;
  }

  #makeRoom(round: number, units: number): boolean {
    const cells = this.#cells;
    const entries = this.#entries;
    const { spaceUnits } = entries.limits;
    if (round === 0) return cells.reclaim(AT_ONCE);
    // Memory that a stalled worker holds back must be waited for, not replaced by evicting.
    const freedBefore = cells.deallocator.freedCount;
    const wasBlocked = cells.owner.latches.missed !== 0;
    cells.reclaim(WITH_WAITING);
    // The allocation passed over a heap whose latch was held, and that may have had room.
    if (wasBlocked && round < PATIENT_ROUNDS) return true;
    if (round === 1 && cells.deallocator.freedCount !== freedBefore) return true;
    const leased = this.#leases.survey();
    let leasedUnits = 0;
    for (const each of leased.values()) leasedUnits += each;
    const isLeasedOut = leasedUnits + this.recordUnits > spaceUnits;
    if (isLeasedOut) return cells.owner.slots.recovery?.sweepIfDue() ?? false;
    const freeUnits = spaceUnits - cells.heaps.usedBytes() / UNIT_BYTES;
    const wantsRun = freeUnits > units &&
      (round > POLICY_ROUNDS || freeUnits > units + FRAGMENTED_SHARE * spaceUnits);
    entries.lock();
    const hadRecords = entries.queues.records > 0;
    const madeHole = wantsRun && round < PATIENT_ROUNDS && this.#evictRun(units, leased);
    if (!madeHole) {
      const leastUnits = Math.min(units, LEAST_EVICTED_SHARE * spaceUnits);
      const impatience = 2 ** Math.max(round - PATIENT_ROUNDS, 0);
      this.#evictUnits(impatience * Math.max(units - freeUnits, leastUnits));
    }
    entries.unlock();
    if (!hadRecords) return cells.reclaim(round);
    cells.reclaim(AT_ONCE);
    cells.reclaim(WITH_WAITING);
    return true;
  }

  /** Evicts at least this much, or else everything. */
  #evictUnits(units: number): void {
    const entries = this.#entries;
    const { queues } = entries;
    let leftUnits = units;
    for (let steps = 1; leftUnits > 0; steps++) {
      const before = queues.entryUnits + queues.units(LOADING);
      if (before === 0) return;
      entries.evictor.shedAnything(this.recordUnits);
      leftUnits -= before - queues.entryUnits - queues.units(LOADING);
      entries.pauseIfDue(steps);
    }
  }

  /** Evicts a victim, with neighbours that make up a hole of this size. False if none had them. */
  #evictRun(units: number, leased: Map<number, number>): boolean {
    const entries = this.#entries;
    if (units >= this.#cells.heaps.geometry.blockUnits) return false;
    for (let steps = 1;; steps++) {
      if (!entries.expiry.removeSome()) break;
      entries.pauseIfDue(steps);
    }
    for (let tries = 0; tries < RUN_TRIES; tries++) {
      const victim = entries.policy.victim(this.recordUnits);
      if (victim === 0) return false;
      const run = this.#findRun(victim, units, leased);
      const isEnough = this.#records.units(victim) >= units;
      for (const ref of run ?? [victim]) entries.evictor.evict(ref);
      if (run !== undefined || isEnough) return true;
    }
    return false;
  }

  /** The entries from a victim on that, with the holes among them, span this much. */
  #findRun(victim: number, units: number, leased: Map<number, number>): number[] | undefined {
    const memory = this.#memory;
    const { heaps, owner } = this.#cells;
    const run: number[] = [];
    if (!owner.latches.acquireSoon(heaps.all[heaps.homeOf(victim)].latchWord)) return undefined;
    const { policy } = this.#entries;
    const isMemory = queueOf(memory, victim) === MEMORY;
    const isAfterFree = (memory.get(headerWord(victim)) & AFTER_FREE) !== 0;
    const end = victim + units - (isAfterFree ? memory.get(headerWord(victim) - 1) : 0);
    let ref = victim;
    do {
      const header = memory.get(headerWord(ref));
      const cellUnits = header >> SIZE_SHIFT;
      if ((header & FREE) === 0) {
        // A block ends with a header of no size.
        if (cellUnits === 0 || (header & CHAINED) !== 0) break;
        if (leased.has(ref) || !this.#mayGo(ref, isMemory)) break;
        // Or else each entry of the size in need would take the place of the one before it.
        if (cellUnits > LARGE_SHARE * units && policy.isFresher(ref, victim)) break;
        run.push(ref);
      }
      ref += cellUnits;
    } while (ref < end);
    owner.latches.release();
    return ref >= end && run.length > 0 ? run : undefined;
  }

  /**
   * The cell may be anything, even another worker's fresh record. Only a holder of the latch writes
   * the word where a record has its hash, so it is safe to read, and the table tells the truth.
   */
  #mayGo(ref: number, evenMemory: boolean): boolean {
    if (this.#entries.table.linkTo(ref) === 0) return false;
    const queue = queueOf(this.#memory, ref);
    return queue !== LOADING && (queue !== MEMORY || evenMemory);
  }
}
