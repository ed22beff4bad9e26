// Debug mode: free memory and the bytes after each payload hold a marker, which is checked.
import { checkInvariant } from "../../../base/errors/errors.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import { byteOf } from "../../../base/memory/references.ts";
import {
  CHAINED,
  HEADER_BYTES,
  headerWord,
  lastWord,
  slackOf,
  UNIT_BYTES,
  unitsOf,
} from "./cell_format.ts";

export const FREE_BYTE = 0xdd;
export const FREE_WORD = 0xdddddddd | 0;
export const FRESH_BYTE = 0xaa;
/** Added to each payload that is not chained. */
export const GUARD_BYTES = 8;

/** Checks a free cell's marker, from the unit `fromRef` on. */
export function checkUnwritten(memory: Memory, ref: number, units: number, fromRef = ref): void {
  const start = byteOf(Math.max(ref + 1, fromRef - 1));
  const end = 4 * lastWord(ref, units);
  const at = end > start ? memory.findOther(start, end - start, FREE_BYTE) : -1;
  checkInvariant(at < 0, "There was a write after free", at / UNIT_BYTES);
}

/** Checks the marker after the payload of a cell in use. */
export function checkGuard(memory: Memory, ref: number): void {
  const header = memory.get(headerWord(ref));
  if ((header & CHAINED) !== 0) return;
  const end = byteOf(ref + unitsOf(header)) - HEADER_BYTES;
  const slack = slackOf(header);
  const at = memory.findOther(end - slack, slack, FREE_BYTE);
  checkInvariant(at < 0, "There was a write past the end of an allocation", at / UNIT_BYTES);
}
