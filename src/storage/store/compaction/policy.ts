// Which files are worth merging. A minor compaction takes the newest few, and a major one takes all.
import { type FileRecord, totalOf } from "../files/manifest.ts";

/** Fewer files than this are not worth merging. */
const MIN_INPUTS = 4;
/** A file joins a merge if it is at most this much larger than all newer ones together. */
const SIZE_RATIO = 1.2;
/** Past this many files, the newest are merged whatever their sizes. */
const MOST_KEPT = 10;
/** Rewriting this much, or leaving it dead on disk, is too little to matter. */
const SMALL_BYTES = 2 ** 20;
/** At this share, a major compaction rewrites two bytes at most for each that it frees. */
const DEAD_SHARE = 1 / 3;
const DELETES_SHARE = 1 / 4;
/** The most that is worth rewriting to spare every later range one delete. */
const BYTES_PER_DELETE = 256;

/**
 * How many of these files, newest first, to merge: 0 for none. Sizes then grow in steps, so both
 * the number of files and the times that a byte is rewritten grow as the logarithm of the data.
 */
export function countToMerge(records: readonly FileRecord[]): number {
  let count = 0;
  let newerBytes = 0;
  records.forEach(({ bytes }, i) => {
    if (i + 1 >= MIN_INPUTS && bytes <= SIZE_RATIO * newerBytes) count = i + 1;
    newerBytes += bytes;
  });
  if (records.length <= MOST_KEPT) return count;
  return Math.max(count, records.length - MOST_KEPT + MIN_INPUTS);
}

/** Deletes take little room, but ranges must step over them. */
export function hasManyDeletes(records: readonly FileRecord[]): boolean {
  const deletes = totalOf(records, "deletes");
  if (deletes === 0 || deletes < DELETES_SHARE * totalOf(records, "cells")) return false;
  return totalOf(records, "bytes") <= SMALL_BYTES + BYTES_PER_DELETE * deletes;
}

/** Whether an estimate of dead bytes could find enough. */
export function mayHaveDeadBytes(records: readonly FileRecord[]): boolean {
  return records.length > 1 && totalOf(records, "bytes") > SMALL_BYTES;
}

export function isWorthReclaiming(deadBytes: number, records: readonly FileRecord[]): boolean {
  return deadBytes >= DEAD_SHARE * totalOf(records, "bytes");
}
