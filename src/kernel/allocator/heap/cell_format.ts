// The format of a cell: what the allocator hands out. A reference counts 8-byte units from the
// start of the region, and points at the payload, which the header's 4 bytes precede.
//
//   In use:  | header | payload …                        |   size × 8 bytes, header included
//   Chained: | header | payload …           | next piece |
//   Free:    | header | next | previous | … | size       |   one of size 1 has no room for links
//   Header:  | size: 25 | slack: 4 | CHAINED | AFTER_FREE | FREE |
//
// Headers are read and written only under the latch of their heap. The payload's first word must be
// a latch, a header lock or unused: retiring a cell overwrites it with RETIRED and a link.

export const FREE = 1;
/** The cell before this one is free, so the word before this header is its size. */
export const AFTER_FREE = 2;
/** The last word refers to a further piece, or is 0. The pieces are freed with the first. */
export const CHAINED = 4;
/** The slack is the bytes of the payload that were not asked for. */
export const SLACK_SHIFT = 3;
export const SIZE_SHIFT = 7;

export const RETIRED = 1 << 31;
export const REF_MASK = ~RETIRED;
export const HEADER_BYTES = 4;

export function headerWord(ref: number): number {
  return 2 * ref - 1;
}

export function lastWord(ref: number, units: number): number {
  return 2 * (ref + units) - 2;
}

export function slackOf(header: number): number {
  return header >> SLACK_SHIFT & (1 << SIZE_SHIFT - SLACK_SHIFT) - 1;
}

/** The size of the cell for a payload, in units. */
export function unitsFor(payloadBytes: number): number {
  return payloadBytes + HEADER_BYTES + 7 >> 3;
}

/** Each size below this has a class of its own. Above, each doubling has eight. */
export const EXACT_CLASSES = 64;
/** Enough for a cell of 4 MiB. */
export const CLASSES = 168;

export function classOf(units: number): number {
  if (units < EXACT_CLASSES) return units;
  const log = 31 - Math.clz32(units);
  return EXACT_CLASSES + 8 * (log - 6) + (units >> log - 3 & 7);
}
