// The sizes of a cache's parts, and where its fixed words lie.
import { CLOCK_WORDS } from "../../base/clock/clock.ts";
import { Layout, LINE_WORDS } from "../../base/memory/region.ts";
import type { Needs, Settings } from "../record/options.ts";

/** Sizes are counted in the allocator's units. */
export const UNIT_BYTES = 8;
/** The table has a group for every this many entries. */
export const ENTRIES_PER_GROUP = 4;
export const GROUP_WORDS = LINE_WORDS;
/** Each word of the tree of deadlines answers for 2⁴ below it. */
export const FANOUT_BITS = 4;
export const SIZE_CLASSES = 32;
/** How many of the latest loads that ended with no value are remembered. */
export const ENDED_TICKETS = 32;
export const REFRESH_ROW_WORDS = 4;
/** The least that an entry takes. */
export const SMALLEST_ENTRY_BYTES = 40;

const MANY_LEASES_FROM_BYTES = 16 * 2 ** 20;
const FEW_LEASES = 32;
const MANY_LEASES = 256;
const LANES = 8;
const LEAST_LANED_ENTRIES = 512;

/** What a cache's fixed words are computed from. */
export interface Shape {
  /** A segment of the table has 2 to this power of groups. */
  readonly segmentBits: number;
  readonly maxSegments: number;
  /** For each attachment. */
  readonly maxLeases: number;
  /** How many words tell whether near values have changed: a power of two. */
  readonly versionCount: number;
  /** For how many keys at once the times of their refreshes are remembered. */
  readonly refreshRows: number;
  /** Probation has so many lanes, and uses one until it has `leastLanedEntries`. */
  readonly laneCount: number;
  readonly leastLanedEntries: number;
  /** Left zeroed, for the layer above. */
  readonly spareWords: number;
}

/** What a cache's handle carries. */
export interface CacheSettings extends Settings, Shape {
  /** The key of the hash. */
  readonly seed: readonly [number, number];
  /** The creator's `performance.timeOrigin`. */
  readonly originMs: number;
  /** The most that `maxEntries` can be set to. 0 for no limit. */
  readonly mostEntries: number;
}

/** The sizes that users do not choose. Tests shrink them, to reach every case soon. */
export type Tuning =
  & Partial<Omit<Shape, "maxSegments" | "refreshRows"> & Pick<CacheSettings, "seed">>
  & Pick<Needs, "slotCount" | "blockBytes" | "minCapacityBytes">;

function clamp(value: number, min: number, max: number): number {
  return Math.min(Math.max(value, min), max);
}

export function planShape(capacityBytes: number, tuning: Tuning): Shape {
  const {
    // From 2 KiB to 32 KiB: small beside a block, and large beside the line that aligns it.
    segmentBits = clamp(Math.floor(Math.log2(capacityBytes)) - 17, 5, 9),
    maxLeases = capacityBytes < MANY_LEASES_FROM_BYTES ? FEW_LEASES : MANY_LEASES,
    spareWords = clamp(Math.floor(capacityBytes / 4096) * LINE_WORDS, 4096, 65_536),
    // At most a 1,024th of the capacity, and untouched unless some attachment has `near`.
    versionCount = 2 ** clamp(Math.floor(Math.log2(capacityBytes)) - 12, 0, 18),
    laneCount = LANES,
    leastLanedEntries = LEAST_LANED_ENTRIES,
  } = tuning;
  const maxGroups = capacityBytes / (ENTRIES_PER_GROUP * SMALLEST_ENTRY_BYTES + 4 * GROUP_WORDS);
  const maxSegments = Math.ceil(maxGroups / 2 ** segmentBits);
  const refreshRows = clamp(Math.floor(capacityBytes / 16_384), 1, 4096);
  return {
    segmentBits,
    maxSegments,
    maxLeases,
    refreshRows,
    versionCount,
    laneCount,
    leastLanedEntries,
    spareWords,
  };
}

/** The first word of each fixed part. Parts that change at different rates share no line. */
export class Words {
  readonly latch: number;
  /** The last ticket that a load was given. It wraps. */
  readonly ticket: number;
  /** It needs no latch, and wraps. */
  readonly refreshFailures: number;
  readonly turn: number;
  readonly clock: number;
  readonly tick: number;
  readonly table: number;
  readonly limits: number;
  readonly orphans: number;
  readonly ended: number;
  readonly refreshes: number;
  readonly refreshRows: number;
  readonly queues: number;
  readonly policy: number;
  readonly lanes: number[];
  readonly sizeClasses: number;
  readonly directory: number;
  readonly firstSegment: number;
  /** The levels of the tree of deadlines, from the one above the groups up to the root. */
  readonly deadlines: number[] = [];
  readonly versions: number;
  readonly spare: number;
  readonly end: number;

  constructor(shape: Shape, firstWord: number) {
    const layout = new Layout();
    layout.end = firstWord;
    this.latch = layout.take(3);
    this.ticket = this.latch + 1;
    this.refreshFailures = this.latch + 2;
    this.turn = layout.take(1);
    this.clock = layout.take(CLOCK_WORDS);
    this.tick = layout.take(1);
    this.table = layout.take(LINE_WORDS);
    this.limits = layout.take(LINE_WORDS);
    this.orphans = layout.take(LINE_WORDS);
    this.ended = layout.take(ENDED_TICKETS);
    this.refreshRows = shape.refreshRows;
    this.refreshes = layout.take(shape.refreshRows * REFRESH_ROW_WORDS);
    this.queues = layout.take(LINE_WORDS);
    this.policy = layout.take(LINE_WORDS);
    this.lanes = Array.from({ length: shape.laneCount }, () => layout.take(LINE_WORDS));
    this.sizeClasses = layout.take(2 * SIZE_CLASSES);
    this.directory = layout.take(shape.maxSegments);
    this.firstSegment = layout.take(GROUP_WORDS << shape.segmentBits);
    let nodes = shape.maxSegments << shape.segmentBits;
    do {
      nodes = Math.ceil(nodes / 2 ** FANOUT_BITS);
      this.deadlines.push(layout.take(2 * nodes));
    } while (nodes > 1);
    this.versions = layout.take(LINE_WORDS + shape.versionCount);
    this.spare = layout.take(shape.spareWords);
    this.end = layout.end;
  }

  /** Slots count from 1. */
  laneOf(slot: number): number {
    return this.lanes[(slot - 1) % this.lanes.length];
  }
}

// A cache adds these words to each slot, from `EXTRA` on. The counts are 64 bits wide.
//
//   | hits | misses | refusals | quiet hits | orphaned | leases ever used | lease: record, units | … |
export const HITS = 0;
export const MISSES = 2;
export const REFUSALS = 4;
/** Further hits, as near/alerts.ts counts them. */
export const QUIET_HITS = 6;
export const ORPHANED = 8;
export const LEASES_USED = 9;
export const LEASES = 10;
export const LEASE_WORDS = 2;
