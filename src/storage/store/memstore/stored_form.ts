// In a memstore a value has one more byte at its end, so that an empty one can mark a delete.
import type { Scratch } from "../../../base/memory/scratch.ts";

/** In a batch: | key length: 4 | stored length: 4 | key | stored value |, each at a whole word. */
export const LENGTHS_BYTES = 8;

export function wholeWords(bytes: number): number {
  return bytes + 3 & ~3;
}

/** Turns an encoded value into its stored form. */
export function markPresent(value: Scratch): Scratch {
  value.push(1);
  return value;
}

/** The length of the value in a stored form: 0 for a delete. */
export function valueBytesOf(storedBytes: number): number {
  return Math.max(storedBytes - 1, 0);
}
