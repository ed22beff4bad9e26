// The format of a cell: what the allocator hands out. A reference counts 8-byte units from the
// start of the region, and points at the payload, which the header's 4 bytes precede.
//
//   In use:  | header | payload …                        |   size × 8 bytes, header included
//   Chained: | header | payload …           | next piece |
//   Free:    | header | next | previous | … | size       |   one of size 1 has no room for links
//   Header:  | size: 24 | slack: 4 | MARKED | CHAINED | AFTER_FREE | FREE |
//
// Headers are read and written only under the latch of their heap. The payload's first word must be
// a latch, a header lock or unused: retiring a cell overwrites it with RETIRED and a link.
import type { Memory } from "../../../base/memory/memory.ts";
import * as references from "../../../base/memory/references.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { wordOf } = references;

export const FREE = 1;
/** The cell before this one is free, so the word before this header is its size. */
export const AFTER_FREE = 2;
/** The last word refers to a further piece, or is 0. The pieces are freed with the first. */
export const CHAINED = 4;
/** In place of `CHAINED`: the cell is the only piece. */
export const WHOLE = 0;
export type Shape = typeof WHOLE | typeof CHAINED;
/** The cell is freed, and waits for a sweep. */
export const MARKED = 8;
/** The slack is the bytes of the payload that were not asked for. */
export const SLACK_SHIFT = 4;
const SLACK_BITS = 4;
export const SIZE_SHIFT: number = SLACK_SHIFT + SLACK_BITS;

export const RETIRED = 1 << 31;
export const REF_MASK = ~RETIRED;
export const HEADER_BYTES = 4;
export const UNIT_BYTES = 8;
/** A smaller free cell has no room for links, and is in no list until it is joined to another. */
export const MIN_LISTED_UNITS = 2;

export function headerWord(ref: number): number {
  return wordOf(ref) - 1;
}

/** In a free cell: the links of its free list. */
export function nextFreeWord(ref: number): number {
  return wordOf(ref);
}

export function previousFreeWord(ref: number): number {
  return wordOf(ref) + 1;
}

export function lastWord(ref: number, units: number): number {
  return headerWord(ref + units) - 1;
}

export function unitsOf(header: number): number {
  return header >> SIZE_SHIFT;
}

export function slackOf(header: number): number {
  return (header >> SLACK_SHIFT) & ((1 << SLACK_BITS) - 1);
}

/** The piece that follows a cell in use, or 0. */
export function nextPiece(memory: Memory, ref: number, header: number): number {
  return (header & CHAINED) === 0 ? 0 : memory.get(lastWord(ref, unitsOf(header)));
}

/** The size of the cell for a payload, in units. */
export function unitsFor(payloadBytes: number): number {
  return (payloadBytes + HEADER_BYTES + UNIT_BYTES - 1) >> 3;
}

const LOG_EXACT_CLASSES = 6;
/** Each size below this has a class of its own. Above, each doubling has eight. */
export const EXACT_CLASSES: number = 1 << LOG_EXACT_CLASSES;
/** Enough for a cell of 4 MiB. */
export const CLASSES = 168;

export function classOf(units: number): number {
  if (units < EXACT_CLASSES) return units;
  const log = 31 - Math.clz32(units);
  const doublings = log - LOG_EXACT_CLASSES;
  const eighth = (units >> (log - 3)) & 7;
  return EXACT_CLASSES + 8 * doublings + eighth;
}
