// The usual change to a full cache: a key that it does not remember takes the place of the oldest
// entry in the writer's own lane. Every writer waits for this, so it is spelled out in straight steps
// on one `Memory`. It decides just as `Writer` and `Policy` would, which have every other case.
import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Cells } from "../../allocator/cells.ts";
import type { Records } from "../../record/records.ts";
import * as ghosts from "../eviction/ghosts.ts";
import type { Lanes } from "../eviction/lanes.ts";
import type { Limits } from "../eviction/limits.ts";
import * as shares from "../eviction/shares.ts";
import * as chains from "../index/chains.ts";
import { groupWordFor } from "../index/groups.ts";
import type { Shape } from "../layout.ts";
import { stageEvictionCounts } from "../stats/counts.ts";
import * as entry from "./entry.ts";
import type { LinkedEntries } from "./linked_entries.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { addGhost, findGhost, ghostOf } = ghosts;
const { advanceTick, shareOf } = shares;
const { LEAST_PROBATION } = shares;
const { firstHashIn, gapFor, linkFrom } = chains;
const { hashWord, newerWord, nextWord, olderWord, stateWord } = entry;
const { ageOf, writeEndless, writeLinks } = entry;
const { PROBATION, STALE, STAMP_SHIFT, USES_MASK } = entry;

/** It is for the holder of the latch. */
export class Turnover {
  /** Of no meaning: it keeps the compiler from dropping the reads that fetch ahead. */
  prefetched = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #journal: Journal;
  readonly #cells: Cells;
  readonly #records: Records;
  readonly #entries: LinkedEntries;
  readonly #lanes: Lanes;
  readonly #limits: Limits;
  readonly #segmentBits: number = 0;
  readonly #directory: number = 0;
  readonly #groupsWord: number = 0;
  readonly #tickWord: number = 0;
  readonly #hasEvictedWord: number = 0;
  readonly #extraShareWord: number = 0;
  readonly #entryCountWord: number = 0;
  readonly #probationCountWord: number = 0;
  readonly #staleCountWord: number = 0;
  readonly #countsLane: number = 0;

  constructor(cells: Cells, records: Records, shape: Shape, entries: LinkedEntries) {
    const { words, queues, policy, table } = entries;
    this.#memory = cells.owner.memory;
    this.#journal = cells.owner.journal;
    this.#cells = cells;
    this.#records = records;
    this.#entries = entries;
    this.#lanes = queues.lanes;
    this.#limits = entries.limits;
    this.#segmentBits = shape.segmentBits;
    this.#directory = words.directory;
    this.#groupsWord = table.groupsWord;
    this.#tickWord = words.tick;
    this.#hasEvictedWord = policy.hasEvictedWord;
    this.#extraShareWord = policy.extraShareWord;
    this.#entryCountWord = queues.entryCountWord;
    this.#probationCountWord = queues.countWord(PROBATION);
    this.#staleCountWord = queues.countWord(STALE);
    this.#countsLane = words.laneOf(cells.owner.slot);
  }

  /** Links a fresh entry in place of a victim. False, with nothing changed, in any other case. */
  tryDisplace(hash: number, fresh: number, units: number, ttlMs: number): boolean {
    const memory = this.#memory;
    if (memory.get(this.#hasEvictedWord) === 0) return false;
    const lane = this.laneToTurn(units);
    const victim = lane === 0 ? 0 : memory.get(lane);
    if (victim === 0) return false;
    const victimHash = memory.get(hashWord(victim));
    const groups = memory.get(this.#groupsWord);
    const groupWord = groupWordFor(memory, this.#directory, this.#segmentBits, groups, hash);
    const ghostWord = groupWordFor(memory, this.#directory, this.#segmentBits, groups, victimHash);
    // Side by side, and with no branch, so that the processor waits for both chains at once.
    this.prefetched = firstHashIn(memory, groupWord, hash) ^
      firstHashIn(memory, ghostWord, victimHash);
    const linkWord = gapFor(memory, groupWord, hash);
    if (linkWord === 0 || findGhost(memory, groupWord, hash) !== 0) return false;
    const victimWord = linkFrom(memory, ghostWord, victimHash, victim);
    // The two stores must not depend on each other, as those of neighbours in a chain would.
    if (victimWord === linkWord || nextWord(victim) === linkWord) return false;
    const victimUnits = this.#records.units(victim);
    const victimState = memory.load(stateWord(victim));
    if ((victimState & USES_MASK) !== 0 || !this.#isJustEnough(victimUnits, units)) return false;

    const state = this.#admit(lane, units, ghostWord, victimHash, victimState);
    if (ttlMs === Infinity) writeEndless(memory, fresh, this.#entries.nowMs);
    else this.#entries.expiry.startLifetime(fresh, hash, ttlMs);
    writeLinks(memory, fresh, state, hash, memory.get(linkWord));
    this.#stageLinks(lane, victim, victimWord, fresh, linkWord);
    this.#commit(victim, victimState, victimUnits, units); // Displace
    this.#entries.resizer.grow();
    return true;
  }

  /** The own lane, if its oldest entry is the next to be judged. Otherwise 0. */
  laneToTurn(incomingUnits: number): number {
    const memory = this.#memory;
    const entries = this.#entries;
    const { maxEntries } = this.#limits;
    if (memory.get(this.#staleCountWord) !== 0) return 0;
    const count = memory.get(this.#probationCountWord);
    const mostShare = LEAST_PROBATION + memory.get(this.#extraShareWord);
    const isOverByCount = memory.get(this.#entryCountWord) >= maxEntries &&
      shareOf(this.#limits, count + 1, 0) > mostShare;
    if (!isOverByCount && !entries.policy.isProbationOver(incomingUnits)) return 0;
    if (entries.deadlines.isAnyDue(entries.nowMs)) return 0;
    const lane = this.#lanes.target(count);
    return this.#lanes.source() === lane ? lane : 0;
  }

  /** Whether the fresh entry would pass the limits, and without the victim would not. */
  #isJustEnough(victimUnits: number, units: number): boolean {
    const limits = this.#limits;
    const isAtMaxEntries = this.#memory.get(this.#entryCountWord) >= limits.maxEntries;
    if (isAtMaxEntries && units <= victimUnits) return true;
    const shortUnits = this.#entries.usedUnits + units - limits.maxUnits;
    return (isAtMaxEntries || shortUnits > 0) && shortUnits <= victimUnits;
  }

  /** Leaves the victim's ghost in the group at `ghostWord`, and returns the fresh entry's state. */
  #admit(
    lane: number,
    units: number,
    ghostWord: number,
    victimHash: number,
    victimState: number,
  ): number {
    const memory = this.#memory;
    const tick = advanceTick(memory, this.#tickWord, lane, shareOf(this.#limits, 1, units));
    addGhost(memory, ghostWord, ghostOf(victimHash, victimState, tick));
    this.#lanes.countTurn();
    return tick << STAMP_SHIFT | PROBATION;
  }

  /** In a ring, the newest entry has the place of the oldest. */
  #stageLinks(
    lane: number,
    victim: number,
    victimWord: number,
    fresh: number,
    linkWord: number,
  ): void {
    const memory = this.#memory;
    const journal = this.#journal;
    const follower = memory.get(newerWord(victim));
    const isAlone = follower === victim;
    const older = isAlone ? fresh : memory.get(olderWord(victim));
    const newer = isAlone ? fresh : follower;
    memory.set(olderWord(fresh), older);
    memory.set(newerWord(fresh), newer);
    journal.stageAtomic(victimWord, memory.get(nextWord(victim))); // StoreLink
    journal.stageAtomic(linkWord, fresh); // StoreLink
    journal.stage(newerWord(older), fresh);
    journal.stage(olderWord(newer), fresh);
    journal.stage(lane, newer);
  }

  #commit(victim: number, victimState: number, victimUnits: number, units: number): void {
    const entries = this.#entries;
    const ageMs = ageOf(this.#memory, victim, entries.nowMs);
    if (units !== victimUnits) entries.queues.stageResize(PROBATION, victimUnits, units);
    stageEvictionCounts(this.#memory, this.#journal, this.#countsLane, victimState, ageMs);
    this.#cells.stagePublished(1);
    entries.stageRetired(victim, victimUnits);
    // COMMIT POINT of the usual `set` into a full cache. The others are in linked_entries.ts.
    this.#cells.commit();
  }
}
