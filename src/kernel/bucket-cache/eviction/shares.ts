// The policy measures in shares of the whole cache, and keeps time by the shares that are inserted.
import type { Memory } from "../../../base/memory/memory.ts";
import { STAMP_MASK } from "../entries/entry.ts";
import type { Limits } from "./limits.ts";

/** The policy's clock ticks this often in a turn: the insertion of one cacheful. It wraps. */
export const TICKS_PER_TURN = 1024;
const FRACTION_BITS = 20;
/** All of the cache, as a word holds it. */
export const WHOLE = TICKS_PER_TURN << FRACTION_BITS;
export const LEAST_PROBATION = 0.05 * WHOLE | 0;
/** In each lane: the part of a tick that its insertions have added up to. */
const FRACTION = 1;

/** How much of the cache these entries are, by whichever limit they come closer to. */
export function shareOf(limits: Limits, count: number, units: number): number {
  const byCount = count / limits.maxEntries;
  const byUnits = units / limits.maxUnits;
  const share = byCount > byUnits ? byCount : byUnits;
  return share > 1 ? WHOLE : WHOLE * share | 0;
}

/** Moves the clock on for an insertion, and returns its tick. It is for the holder of the latch. */
export function advanceTick(memory: Memory, tickWord: number, lane: number, share: number): number {
  const sum = memory.get(lane + FRACTION) + share;
  const tick = memory.get(tickWord) + (sum >> FRACTION_BITS) & STAMP_MASK;
  memory.set(lane + FRACTION, sum & (1 << FRACTION_BITS) - 1);
  if (sum >> FRACTION_BITS !== 0) memory.store(tickWord, tick);
  return tick;
}
