import { assert } from "@std/assert";

export interface Range {
  offset: number;
  size: number;
}

/** Checks that the ranges are aligned, lie within `capacity`, and do not overlap. */
export function checkRanges(ranges: readonly Range[], capacity: number): void {
  let end = 0;
  for (const { offset, size } of [...ranges].sort((a, b) => a.offset - b.offset)) {
    assert(offset >= end, `Two ranges overlap at offset ${offset}.`);
    end = offset + size;
    assert(offset % 8 === 0 && end <= capacity, `${offset} to ${end} is out of place.`);
  }
}
