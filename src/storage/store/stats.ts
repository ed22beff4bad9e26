import { readOwnCounter } from "../../base/memory/counters.ts";
import { BACKGROUND, LOG_BYTES, SYNCING_SINCE } from "./shared/control.ts";
import * as counters from "./shared/counters.ts";
import { ageMsOf } from "./shared/timestamps.ts";
import type { Layers } from "./access/layers.ts";

/**
 * A store's figures since it was opened, over all its attachments. A read is a lookup of one key,
 * or one batch of a range.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Store, type StoreStats } from "@coppice/kernel/store";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`), store = await Store.open(folder);
 * await store.set("oak", 1).flush();
 * const stats: StoreStats = store.stats();
 * assert.deepEqual([stats.bytesWritten, stats.bytesFlushed, stats.oldestUnflushedMs], [4, 4, 0]);
 * await store.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface StoreStats {
  /** The encoded keys and values of all writes. */
  bytesWritten: number;
  /** The keys and values that flushes wrote, to the log or to files. */
  bytesFlushed: number;
  /** How many appends to the log, and memstores written to files. */
  flushes: number;
  /** The time that they took, in all. */
  flushMs: number;
  /** The keys and values that compactions wrote again. */
  bytesCompacted: number;
  /** How many compactions finished. */
  compactions: number;
  /** The writes that had to wait for a flush. */
  stalledWrites: number;
  /** The reads that needed no block of a file. */
  memoryReads: number;
  /** The reads that found all their blocks in the cache. */
  cacheReads: number;
  /** The reads that took a block from a file. */
  diskReads: number;
  /** The age of the oldest write that a crash would lose, or 0 if there is none. */
  oldestUnflushedMs: number;
  /** What unflushed writes and cached blocks take of the memory now. */
  usedBytes: number;
  /** The most that they can take: `memstoreBytes` and `cacheBytes` together. */
  capacityBytes: number;
  /** How many HFiles it has now. */
  files: number;
  /** Their size. */
  fileBytes: number;
  /** How much of its log is in use, which is what a crash would leave to replay. */
  logBytes: number;
  /** The tries at a flush or a compaction that failed, which are repeated, and the thread's death. */
  failures: number;
  /** The message of that death, or else of the last failed flush, or else compaction. */
  lastFailure: string | undefined;
  /** Whether flushes and compactions have a thread of their own. */
  background: boolean;
}

/** The caller is inside. */
export function statsOf(layers: Layers): StoreStats {
  const { control, active } = layers;
  const { memory, slots } = control;
  const { flushed, fileNumbers, fileBytes } = control.latestFileSet();
  const maintained = (counter: number): number =>
    readOwnCounter(memory, control.maintenanceCounters + counter);
  const logs = [control.threadFailures, control.flushFailures, control.compactionFailures];
  // The group that is being appended is loaded last, since keys move from the lists into it.
  const changedSince = control.changedKeys(flushed).since || control.changedKeys(active).since;
  const ageMs = ageMsOf(memory.load(SYNCING_SINCE) || changedSince);
  return {
    bytesWritten: slots.sumCounters(counters.BYTES_WRITTEN),
    bytesFlushed: maintained(counters.BYTES_FLUSHED),
    flushes: maintained(counters.FLUSHES),
    flushMs: maintained(counters.FLUSH_MICROSECONDS) / 1000,
    bytesCompacted: maintained(counters.BYTES_COMPACTED),
    compactions: maintained(counters.COMPACTIONS),
    stalledWrites: slots.sumCounters(counters.STALLED_WRITES),
    memoryReads: slots.sumCounters(counters.MEMORY_READS),
    cacheReads: slots.sumCounters(counters.CACHE_READS),
    diskReads: slots.sumCounters(counters.DISK_READS),
    oldestUnflushedMs: ageMs === undefined ? 0 : Math.max(ageMs, 1),
    usedBytes: layers.usedBytes(),
    capacityBytes: control.settings.capacityBytes,
    files: fileNumbers.length,
    fileBytes,
    logBytes: memory.load(LOG_BYTES),
    failures: logs.reduce((sum, log) => sum + log.count, 0),
    lastFailure: logs.find((log) => log.count > 0)?.latest().message,
    background: memory.load(BACKGROUND) === 1,
  };
}
