import {
  AFTER_FREE,
  CHAINED,
  FREE,
  headerWord,
  SIZE_SHIFT,
  unitsFor,
} from "../../allocator/heap/cell_format.ts";
import type { Cells } from "../../allocator/cells.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { MakeRoom, Records } from "../../record/records.ts";
import { type Contents, STEPS_PER_HOLD } from "../entries/linked_entries.ts";
import { LOADING, MEMORY, QUEUE_MASK } from "../entries/entry.ts";
import type { Leases } from "../leases/leases.ts";

/** After this many rounds that evict by the policy alone, neighbours go too. */
const POLICY_ROUNDS = 2;
/** With this share of the memory free, it is holes that are wanting, not bytes. */
const FRAGMENTED_SHARE = 1 / 8;
/** From this round on, each evicts twice as much as the last, so that a request always ends. */
const PATIENT_ROUNDS = 16;
/** How many victims a round tries, in search of one with enough neighbours that can go. */
const RUN_TRIES = 8;
/** A neighbour over this share of the size in need stays, if it is fresher than the victim. */
const LARGE_SHARE = 1 / 4;

/**
 * Evicts when an allocation fails. The limits keep some memory free, so that happens when it waits
 * in a limbo, is leased, or lies in holes that are too small. For the last, the policy's victim takes
 * the entries next to it along, and their cells join into one hole of the size in need.
 */
export class Room {
  /** For `Records.create`. The caller holds no latch, and is outside any epoch. */
  readonly make: MakeRoom = (round, payloadBytes) => this.#make(round, unitsFor(payloadBytes) + 1);
  /** The size of the whole record that room is being made for. */
  recordUnits = 0;
  readonly #memory: Memory;
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #contents: Contents;
  readonly #leases: Leases;

  constructor(cells: Cells, records: Records, contents: Contents, leases: Leases) {
    this.#memory = cells.owner.memory;
    this.#cells = cells;
    this.#records = records;
    this.#contents = contents;
    this.#leases = leases;
  }

  #make(round: number, units: number): boolean {
    const cells = this.#cells;
    const contents = this.#contents;
    const { spaceUnits } = contents.limits;
    if (round === 0) return cells.reclaim(0);
    // Memory that a stalled worker holds back must be waited for, not replaced by evicting.
    const freedBefore = cells.limbo.freedCount;
    const wasBlocked = cells.owner.latches.missed !== 0;
    cells.reclaim(1);
    // The allocation passed over a heap whose latch was held, and that may have had room.
    if (wasBlocked && round < PATIENT_ROUNDS) return true;
    if (round === 1 && cells.limbo.freedCount !== freedBefore) return true;
    const leased = this.#leases.survey();
    let leasedUnits = 0;
    for (const each of leased.values()) leasedUnits += each;
    if (leasedUnits + this.recordUnits > spaceUnits) return false;
    const freeUnits = spaceUnits - cells.heaps.usedBytes() / 8;
    const wantsRun = freeUnits > units &&
      (round > POLICY_ROUNDS || freeUnits > units + FRAGMENTED_SHARE * spaceUnits);
    contents.lock();
    const hadRecords = contents.queues.records > 0;
    if (!wantsRun || round >= PATIENT_ROUNDS || !this.#evictRun(units, leased)) {
      this.#evictUnits(
        Math.max(units - freeUnits, Math.min(units, spaceUnits / 64)) *
          2 ** Math.max(round - PATIENT_ROUNDS, 0),
      );
    }
    contents.unlock();
    if (!hadRecords) return cells.reclaim(round);
    cells.reclaim(0);
    cells.reclaim(1);
    return true;
  }

  /** Evicts at least this much, or else everything. */
  #evictUnits(units: number): void {
    const contents = this.#contents;
    const { queues } = contents;
    for (let steps = 1, leftUnits = units; leftUnits > 0; steps++) {
      const before = queues.entryUnits + queues.units(LOADING);
      if (before === 0) return;
      // Without its record, a load still returns its value, and only fails to cache it.
      if (!contents.shed(this.recordUnits)) contents.evict(queues.oldest(LOADING));
      leftUnits -= before - queues.entryUnits - queues.units(LOADING);
      if (steps % STEPS_PER_HOLD === 0) contents.pause();
    }
  }

  /** Evicts a victim, with neighbours that make up a hole of this size. False if none had them. */
  #evictRun(units: number, leased: Map<number, number>): boolean {
    const contents = this.#contents;
    if (units >= this.#cells.heaps.geometry.blockUnits) return false;
    for (let steps = 1; contents.expire(); steps++) {
      if (steps % STEPS_PER_HOLD === 0) contents.pause();
    }
    for (let tries = 0; tries < RUN_TRIES; tries++) {
      const victim = contents.policy.victim(this.recordUnits);
      if (victim === 0) return false;
      const run = this.#findRun(victim, units, leased);
      const isEnough = this.#records.units(victim) >= units;
      for (const ref of run ?? [victim]) contents.evict(ref);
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
    const { policy } = this.#contents;
    const isMemory = (memory.load(2 * victim) & QUEUE_MASK) === MEMORY;
    const isAfterFree = (memory.get(headerWord(victim)) & AFTER_FREE) !== 0;
    const end = victim + units - (isAfterFree ? memory.get(headerWord(victim) - 1) : 0);
    let ref = victim;
    do {
      const header = memory.get(headerWord(ref));
      if ((header & FREE) === 0) {
        // A block ends with a header of no size.
        if (header >> SIZE_SHIFT === 0 || (header & CHAINED) !== 0) break;
        if (leased.has(ref) || !this.#mayGo(ref, isMemory)) break;
        // Or else each entry of the size in need would take the place of the one before it.
        if (header >> SIZE_SHIFT > LARGE_SHARE * units && policy.isFresher(ref, victim)) break;
        run.push(ref);
      }
      ref += header >> SIZE_SHIFT;
    } while (ref < end);
    owner.latches.release();
    return ref >= end && run.length > 0 ? run : undefined;
  }

  /**
   * The cell may be anything, even another worker's fresh record. Only a holder of the latch writes
   * the word where a record has its hash, so it is safe to read, and the table tells the truth.
   */
  #mayGo(ref: number, evenMemory: boolean): boolean {
    if (this.#contents.table.linkTo(ref) === 0) return false;
    const queue = this.#memory.load(2 * ref) & QUEUE_MASK;
    return queue !== LOADING && (queue !== MEMORY || evenMemory);
  }
}
