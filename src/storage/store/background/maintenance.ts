import { fenceFiles } from "../../disk/fence.ts";
import type { Files } from "../../disk/files.ts";
import { CorruptionError } from "../../../base/errors/errors.ts";
import { Compaction, countToMerge, isMostlyDead, totalOf } from "../compaction/compaction.ts";
import {
  ACTIVE,
  COMPACTION_ASKED,
  COMPACTION_DONE,
  Control,
  FLUSH_WANTED,
  FLUSHED,
  HEARTBEAT,
  isBefore,
  MAX_FILES,
  PROGRESS,
  RELEASED,
  URGED,
} from "../shared/control.ts";
import {
  BYTES_COMPACTED,
  BYTES_FLUSHED,
  COMPACTIONS,
  count,
  FLUSH_MICROSECONDS,
  FLUSHES,
} from "../shared/counters.ts";
import { Draft } from "../files/file_writer.ts";
import type { Failures } from "../shared/failure_log.ts";
import { Folder, pathOfFile } from "../files/folder.ts";
import type { FileRecord, Manifest } from "../files/manifest.ts";
import { cacheNameOf, type Parts, SharedParts } from "../shared/regions.ts";

/** With this many files, a flush waits for compaction, and so writers wait too. */
const CROWDED_FILES = 24;
const LONGEST_SLEEP_MS = 1000;
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 10_000;
/** Compactions that only deletes call for take at most one part in this many of the time. */
const REST_FACTOR = 10;

export function tableOf(flushed: number, records: readonly FileRecord[]) {
  const fileBytes = totalOf(records, "bytes");
  return { flushed, fileBytes, fileNumbers: records.map(({ number }) => number) };
}

/** One kind of work. After a failure it pauses, for longer each time, unless someone waits. */
class Duty {
  readonly #control: Control;
  readonly #failures: Failures;
  readonly #action: string;
  #pauseMs = 0;
  #retryAtMs = 0;
  #urged = 0;

  constructor(control: Control, failures: Failures, verb: string) {
    this.#control = control;
    this.#failures = failures;
    this.#action = `Cannot ${verb} the store in ${control.settings.folder}`;
  }

  get mayTry(): boolean {
    return performance.now() >= this.#retryAtMs || this.#control.memory.load(URGED) !== this.#urged;
  }

  attempt(work: () => void): void {
    // Whoever urges it from now on is owed another try.
    this.#urged = this.#control.memory.load(URGED);
    try {
      work();
      this.#pauseMs = this.#retryAtMs = 0;
    } catch (error) {
      this.#pauseMs = Math.min(Math.max(2 * this.#pauseMs, FIRST_RETRY_MS), LAST_RETRY_MS);
      this.#retryAtMs = performance.now() + this.#pauseMs;
      this.#failures.record(this.#action, error);
      this.#control.wake(PROGRESS);
    }
  }
}

/** Does all of a store's writing to disk, one short step at a time. A store has one. */
export class Keeper {
  readonly control: Control;
  readonly #shared: SharedParts;
  readonly #folder: Folder;
  readonly #flushing: Duty;
  readonly #compacting: Duty;
  /** Under way. Each has only files newer than those before it, and the last is worked on. */
  readonly #compactions: Compaction[] = [];
  /** The request that the first of those serves. */
  #ticket: number | undefined = undefined;
  /** The latest request that was served or failed. One that failed is not tried again. */
  #answered = 0;
  /** The files that the last edition dropped, until no operation can still be using it. */
  #retired: readonly FileRecord[] | undefined = [];
  #restedAtMs = 0;
  /** A file that a compaction found damaged. Only a request tries it, or older files, again. */
  #damaged: FileRecord | undefined = undefined;

  constructor(parts: Parts, manifest: Manifest, files: Files) {
    const control = this.control = new Control(parts);
    const { folder, lockTimeoutMs } = control.settings;
    this.#shared = new SharedParts(parts, {
      owner: `keeper-${crypto.randomUUID()}`,
      lockTimeoutMs,
    });
    this.#folder = new Folder(fenceFiles(files, control.settings.claim), folder, manifest);
    this.#flushing = new Duty(control, control.flushFailures, "flush");
    this.#compacting = new Duty(control, control.compactionFailures, "compact");
    // Removes what a crash left. If that fails, the store can still be read.
    this.#flushing.attempt(() => this.#settle());
  }

  /** Does the most urgent thing. False if there is nothing to do now. */
  step(): boolean {
    this.control.memory.add(HEARTBEAT, 1);
    const isCrowded = this.#folder.records.length >= CROWDED_FILES;
    const mayCompact = this.#compacting.mayTry &&
      (this.#compactions.length > 0 || this.#isAsked || this.#countToMerge() > 0);
    if (this.#flushing.mayTry && this.#isFlushDue() && !(isCrowded && mayCompact)) {
      this.#flushing.attempt(() => this.#flush());
    } else if (mayCompact) this.#compacting.attempt(() => this.#compact());
    else return false;
    return true;
  }

  /** How long it may sleep after an idle step, unless it is signalled. */
  sleepMs(): number {
    const { control } = this;
    const ageMs = control.ageMs(control.memory.load(ACTIVE));
    if (!this.#flushing.mayTry) return FIRST_RETRY_MS;
    const leftMs = ageMs === undefined ? Infinity : control.settings.flushIntervalMs - ageMs;
    return Math.max(1, Math.min(leftMs, LONGEST_SLEEP_MS));
  }

  /** Gives up the compactions that are under way. */
  abandonCompactions(): void {
    for (const compaction of this.#compactions.splice(0)) compaction.close();
    this.#ticket = undefined;
  }

  #isFlushDue(): boolean {
    const { memory } = this.control;
    const active = memory.load(ACTIVE);
    return this.#retired !== undefined || !this.#folder.isSettled ||
      memory.load(RELEASED) !== active || this.#isRipe(active);
  }

  #isRipe(active: number): boolean {
    const { control } = this;
    const ageMs = control.ageMs(active);
    return isBefore(active, control.memory.load(FLUSH_WANTED)) ||
      ageMs !== undefined && (ageMs < 0 || ageMs >= control.settings.flushIntervalMs);
  }

  #flush(): void {
    this.#settle();
    const { control } = this;
    const generation = control.memory.load(RELEASED);
    const startMs = performance.now();
    if (control.memory.load(ACTIVE) === generation && !this.#isRipe(generation)) return;
    if (this.#folder.records.length >= MAX_FILES) throw control.compactionFailures.latest();
    control.freeze(generation);
    control.awaitInsiders(control.settings.lockTimeoutMs); // AwaitWriters
    const draft = new Draft(this.#folder, control.settings.compression);
    try {
      const beat = (): void => void control.memory.add(HEARTBEAT, 1);
      this.#shared.memstore(generation).frozen().copyTo(draft, beat); // Flush
      this.#folder.commit([...draft.finish(), ...this.#folder.records]);
    } finally {
      draft.close();
    }
    this.#count(FLUSHES, 1);
    this.#count(BYTES_FLUSHED, draft.contentBytes);
    this.#count(FLUSH_MICROSECONDS, Math.ceil(1000 * (performance.now() - startMs)));
    this.#publish(generation + 1 | 0, []);
  }

  get #isAsked(): boolean {
    return this.control.memory.load(COMPACTION_ASKED) !== this.#answered;
  }

  /** Files that are newer than a long compaction, or than damage, are merged among themselves. */
  #countToMerge(): number {
    const { records } = this.#folder;
    const busy = this.#compactions.at(-1);
    const held = busy?.inputs[0] ?? this.#damaged;
    const floor = records.findIndex((record) => record === held);
    if (floor < 0) {
      const isDue = performance.now() >= this.#restedAtMs && isMostlyDead(records);
      return isDue ? records.length : countToMerge(records);
    }
    // The shorter job goes first. If the newer always did, steady writes would starve the older.
    const count = countToMerge(records.slice(0, floor));
    return totalOf(records.slice(0, count), "bytes") < (busy?.leftBytes ?? Infinity) ? count : 0;
  }

  #compact(): void {
    try {
      this.#settle();
      this.#beginCompaction();
      const compaction = this.#compactions.at(-1);
      if (compaction?.advance()) this.#endCompaction(compaction);
    } catch (error) {
      this.#answered = this.#ticket ?? this.#answered;
      this.abandonCompactions();
      if (error instanceof CorruptionError) this.#noteDamage(error);
      throw error;
    }
    if (this.#ticket === undefined || this.#compactions.length > 0) return;
    this.control.memory.store(COMPACTION_DONE, this.#answered = this.#ticket);
    this.control.wake(PROGRESS);
    this.#ticket = undefined;
  }

  #noteDamage({ path }: CorruptionError & { path?: string }): void {
    const folder = this.#folder;
    this.#damaged = folder.records.find(({ number }) => pathOfFile(folder.path, number) === path);
  }

  #beginCompaction(): void {
    const { records } = this.#folder;
    let inputCount = this.#countToMerge();
    if (this.#isAsked && this.#ticket === undefined) {
      this.abandonCompactions();
      this.#ticket = this.control.memory.load(COMPACTION_ASKED);
      inputCount = records.length === 1 && records[0].deletes === 0 ? 0 : records.length;
    }
    if (inputCount === 0) return;
    this.#compactions.push(
      new Compaction(this.#folder, inputCount, this.control.settings.compression),
    );
  }

  #endCompaction(compaction: Compaction): void {
    this.#folder.commit(compaction.finish(this.#folder.records));
    this.#compactions.pop()!.close();
    const nowMs = performance.now();
    if (compaction.isWhole) this.#restedAtMs = nowMs + REST_FACTOR * (nowMs - compaction.startMs);
    this.#count(COMPACTIONS, 1);
    this.#count(BYTES_COMPACTED, compaction.draft.contentBytes);
    this.#publish(this.control.memory.load(FLUSHED), compaction.inputs);
  }

  #publish(flushed: number, retired: readonly FileRecord[]): void {
    this.control.publish(tableOf(flushed, this.#folder.records));
    this.#retired = retired;
    this.#settle();
  }

  /** Finishes what the last change left to do. Nothing new starts until this has succeeded. */
  #settle(): void {
    const { control } = this;
    if (!this.#folder.isSettled) this.#retired ??= [];
    if (this.#retired === undefined) return;
    this.#folder.settle();
    control.awaitInsiders(control.settings.lockTimeoutMs); // AwaitReaders
    const generation = control.memory.load(RELEASED);
    if (generation !== control.memory.load(FLUSHED)) {
      this.#shared.memstore(generation).reset(); // Reclaim
      control.release(generation);
    }
    const retired = this.#retired;
    this.#retired = undefined;
    this.#folder.sweep();
    for (const { number } of retired) this.#shared.cache.deletePrefix(cacheNameOf(number));
  }

  #count(counter: number, amount: number): void {
    count(this.control.memory, this.control.keeperCounters + counter, amount);
  }
}
