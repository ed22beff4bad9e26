import { CorruptionError } from "../../../base/errors/errors.ts";
import { Compaction } from "../compaction/compaction.ts";
import { DeadBytesEstimate } from "../compaction/dead_bytes.ts";
import {
  countToMerge,
  hasManyDeletes,
  isWorthReclaiming,
  mayHaveDeadBytes,
} from "../compaction/policy.ts";
import { pathOfFile } from "../files/folder.ts";
import { type FileRecord, totalOf } from "../files/manifest.ts";
import { COMPACTION_ASKED, COMPACTION_DONE, FLUSHED, PROGRESS } from "../shared/control.ts";
import { BYTES_COMPACTED, COMPACTIONS } from "../shared/counters.ts";
import type { Versions } from "./versions.ts";

/** An estimate, or a compaction that only deletes call for, waits this many times the last's time. */
const REST_FACTOR = 10;
const LONGEST_ESTIMATE_REST_MS = 5000;

/** Merges files, a slice at a time: when they are many, are mostly dead, or on request. */
export class Compactor {
  readonly #versions: Versions;
  /** Under way. Each has only files newer than those before it, and the last is worked on. */
  readonly #compactions: Compaction[] = [];
  /** The request that the first of those serves. */
  #ticket: number | undefined = undefined;
  /** The latest request that was served or failed. One that failed is not tried again. */
  #answered = 0;
  #nextForDeletesMs = 0;
  /** A file that was found damaged. Only a request tries it, or older files, again. */
  #damaged: FileRecord | undefined = undefined;
  /** Under way. No compaction runs beside it, so what it finds dead is still there. */
  #estimate: DeadBytesEstimate | undefined = undefined;
  /** The files as they were at the last estimate. */
  #estimated: readonly FileRecord[] | undefined = undefined;
  #nextEstimateMs = 0;
  /** Set from an estimate that calls for a major compaction, until that has ended. */
  #hasDeadBytes = false;

  constructor(versions: Versions) {
    this.#versions = versions;
  }

  get hasWork(): boolean {
    if (this.#compactions.length > 0 || this.#isAsked) return true;
    return this.#countToMerge() > 0 || this.#wantsEstimate;
  }

  step(): void {
    try {
      this.#versions.settle();
      this.#beginWhatIsDue();
      const compaction = this.#compactions.at(-1);
      if (compaction?.advance()) this.#endCompaction(compaction);
      if (this.#estimate?.advance()) this.#endEstimate(this.#estimate);
    } catch (error) {
      this.#answered = this.#ticket ?? this.#answered;
      this.abandon();
      if (error instanceof CorruptionError) this.#noteDamage(error);
      throw error;
    }
    if (this.#ticket !== undefined && this.#compactions.length === 0) this.#answer(this.#ticket);
  }

  /** Gives up all that is under way. */
  abandon(): void {
    for (const compaction of this.#compactions.splice(0)) compaction.close();
    this.#estimate?.close();
    this.#estimate = undefined;
    this.#estimated = undefined;
    this.#ticket = undefined;
  }

  get #records(): readonly FileRecord[] {
    return this.#versions.folder.records;
  }

  get #isAsked(): boolean {
    return this.#versions.control.memory.load(COMPACTION_ASKED) !== this.#answered;
  }

  get #wantsEstimate(): boolean {
    const records = this.#records;
    if (this.#estimate !== undefined) return true;
    if (records === this.#estimated || performance.now() < this.#nextEstimateMs) return false;
    return mayHaveDeadBytes(records) && !records.some((record) => record === this.#damaged);
  }

  /** Files that are newer than a long compaction, or than damage, are merged among themselves. */
  #countToMerge(): number {
    const records = this.#records;
    const running = this.#compactions.at(-1);
    const newestHeld = running?.inputs[0] ?? this.#damaged;
    const freeCount = records.findIndex((record) => record === newestHeld);
    if (freeCount < 0) return this.#isMajorDue() ? records.length : countToMerge(records);
    // The shorter job goes first. If the newer always did, steady writes would starve the older.
    const count = countToMerge(records.slice(0, freeCount));
    const sizeBytes = totalOf(records.slice(0, count), "bytes");
    return sizeBytes < (running?.leftBytes ?? Infinity) ? count : 0;
  }

  #isMajorDue(): boolean {
    if (this.#hasDeadBytes) return true;
    return performance.now() >= this.#nextForDeletesMs && hasManyDeletes(this.#records);
  }

  #beginWhatIsDue(): void {
    const { control, folder } = this.#versions;
    const records = this.#records;
    if (this.#isAsked && this.#ticket === undefined) {
      this.abandon();
      this.#ticket = control.memory.load(COMPACTION_ASKED);
      const isCompact = records.length === 1 && records[0].deletes === 0;
      return this.#beginCompaction(isCompact ? 0 : records.length);
    }
    if (this.#estimate !== undefined) return;
    this.#beginCompaction(this.#countToMerge());
    if (this.#compactions.length > 0 || !this.#wantsEstimate) return;
    this.#estimate = new DeadBytesEstimate(folder);
    this.#estimated = records;
  }

  #beginCompaction(inputCount: number): void {
    const { control, folder } = this.#versions;
    if (inputCount === 0) return;
    this.#compactions.push(new Compaction(folder, inputCount, control.settings.compression));
  }

  #endCompaction(compaction: Compaction): void {
    const versions = this.#versions;
    versions.folder.commit({ files: compaction.finish(this.#records) });
    this.#compactions.pop();
    compaction.close();
    if (compaction.isMajor) {
      const nowMs = performance.now();
      this.#nextForDeletesMs = nowMs + REST_FACTOR * (nowMs - compaction.startMs);
      this.#hasDeadBytes = false;
    }
    versions.count(COMPACTIONS, 1);
    versions.count(BYTES_COMPACTED, compaction.output.contentBytes);
    versions.publish(versions.control.memory.load(FLUSHED), compaction.inputs);
  }

  #endEstimate(estimate: DeadBytesEstimate): void {
    const restMs = Math.min(REST_FACTOR * estimate.spentMs, LONGEST_ESTIMATE_REST_MS);
    this.#nextEstimateMs = performance.now() + restMs;
    this.#hasDeadBytes = isWorthReclaiming(estimate.deadBytes, this.#records);
    this.#estimate = undefined;
    estimate.close();
  }

  #answer(ticket: number): void {
    const { control } = this.#versions;
    this.#answered = ticket;
    this.#ticket = undefined;
    control.memory.store(COMPACTION_DONE, ticket);
    control.wake(PROGRESS);
  }

  #noteDamage({ path }: CorruptionError & { path?: string }): void {
    const { folder } = this.#versions;
    this.#damaged = folder.records.find(({ number }) => pathOfFile(folder.path, number) === path);
  }
}
