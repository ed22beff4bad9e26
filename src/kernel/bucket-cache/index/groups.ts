// A group is one cache line, so a miss learns all that it needs from one read of memory:
//
//   | 8 chains | the earliest expiry: 64 bits | 6 ghosts |
//
// A hash's low bits choose the group, and its top three the chain.
import type { Memory } from "../../../base/memory/memory.ts";
import { GROUP_WORDS } from "../layout.ts";

export const CHAINS = 8;
export const DEADLINE = 8;
export const GHOSTS = 10;
const CHAIN_SHIFT = 29;

/** A segment's groups start at a line, and leave alone the words that a record would start with. */
export const SEGMENT_SKIPPED_UNITS = 2;
const LINE_UNITS = 8;
const SLACK_UNITS = SEGMENT_SKIPPED_UNITS + LINE_UNITS - 1;
export const SEGMENT_SLACK_UNITS = SLACK_UNITS;
const LINE_WORDS = GROUP_WORDS;

/** Whether hash `a` comes first, when both are read from their lowest bit up. */
export function sortsBefore(a: number, b: number): boolean {
  const difference = a ^ b;
  return (b & difference & -difference) !== 0;
}

/** The group of a hash, when there are this many. */
export function groupFor(hash: number, groups: number): number {
  const mask = -1 >>> Math.clz32(groups);
  const group = hash & mask;
  return group < groups ? group : group & mask >> 1;
}

/** The first word of a segment's `index`th group. */
export function wordInSegment(segment: number, index: number): number {
  return LINE_WORDS * ((segment + SLACK_UNITS >>> 3) + index);
}

/** The first word of a hash's group, for the holder of the latch. */
export function groupWordFor(
  memory: Memory,
  directory: number,
  segmentBits: number,
  groups: number,
  hash: number,
): number {
  const group = groupFor(hash, groups);
  const segment = memory.get(directory + (group >> segmentBits));
  return wordInSegment(segment, group & (1 << segmentBits) - 1);
}

/** Which of its group's chains a hash is in. */
export function chainOf(hash: number): number {
  return hash >>> CHAIN_SHIFT;
}

/** The group that this one was split from. */
export function parentOf(group: number): number {
  return group ^ 1 << 31 - Math.clz32(group);
}
