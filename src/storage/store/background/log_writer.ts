// Group commit: one append and one sync serve all the flushes that wait. See spec/store/Log.tla.
import { Scratch } from "../../../base/memory/scratch.ts";
import { LockTimeoutError } from "../../../base/errors/errors.ts";
import type { FileRecord } from "../files/manifest.ts";
import { RecordBuilder } from "../log/format.ts";
import { LogFile } from "../log/log_file.ts";
import { keyText } from "../memstore/key_text.ts";
import { PRESENT, UNKNOWN } from "../memstore/memstore.ts";
import { LOG_BYTES, SYNCING_SINCE } from "../shared/control.ts";
import { BYTES_FLUSHED } from "../shared/counters.ts";
import { ENDED, PAUSED } from "../shared/status.ts";
import type { Versions } from "./versions.ts";

/** More than this is better written once, to a file. It also bounds the pause. */
const MAX_RECORD_BYTES = 2 ** 20;
/** Writers are not kept out for longer on account of one that may be dead. */
const LONGEST_DRAIN_MS = 100;

/** Maintenance's side of the log, which holds changes of the oldest generation in memory. */
export class LogWriter {
  /** Set once somebody has asked for a flush. Until then the store has no log. */
  isWanted = false;
  readonly #versions: Versions;
  readonly #record = new RecordBuilder();
  readonly #key = new Scratch();
  readonly #value = new Scratch();
  #file: LogFile | undefined = undefined;

  constructor(versions: Versions) {
    this.#versions = versions;
  }

  /** Puts a generation's changes on disk. False if that must be done by writing a file. */
  append(generation: number): boolean {
    const versions = this.#versions;
    const { control } = versions;
    const { memory } = control;
    const file = this.#file;
    if (file === undefined || control.changedKeys(generation).hasOverflowed) return false;
    if (!this.#takeGroup(generation, Math.min(file.roomBytes, MAX_RECORD_BYTES))) return false;
    if (!this.#record.isEmpty) file.append(this.#record);
    versions.count(BYTES_FLUSHED, this.#record.contentBytes);
    memory.store(LOG_BYTES, file.endBytes);
    memory.store(SYNCING_SINCE, 0);
    return true;
  }

  /** Commits files that hold all that the log does, with an empty log in its place, or none. */
  commit(files: readonly FileRecord[]): void {
    const { control, folder } = this.#versions;
    const old = this.#file;
    let next: LogFile | undefined;
    if (this.isWanted && !control.hasStatus(ENDED)) {
      next = old?.isUnused ? old : new LogFile(folder, old?.endBytes ?? 0);
    }
    try {
      folder.commit({ files, log: next?.name });
    } catch (error) {
      if (next === old) throw error;
      next?.close();
      if (folder.isSettled) next?.remove();
      throw error;
    }
    if (next !== old) old?.close();
    this.#file = next;
    control.memory.store(LOG_BYTES, next?.endBytes ?? 0);
    control.memory.store(SYNCING_SINCE, 0);
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  /** Makes the record, with writes paused, so that it holds the state of one moment. */
  #takeGroup(generation: number, limitBytes: number): boolean {
    const { control } = this.#versions;
    const changedKeys = control.changedKeys(generation);
    try {
      control.addStatus(PAUSED); // Pause
      if (!this.#drain() || changedKeys.hasOverflowed) return false;
      if (!this.#collect(generation, limitBytes)) return false;
      control.memory.store(SYNCING_SINCE, changedKeys.since);
      changedKeys.takeGroup();
      return true;
    } finally {
      control.removeStatus(PAUSED);
    }
  }

  #drain(): boolean {
    const { control } = this.#versions;
    try {
      control.awaitWriters(Math.min(control.settings.lockTimeoutMs, LONGEST_DRAIN_MS));
      return true;
    } catch (error) {
      if (error instanceof LockTimeoutError) return false;
      throw error;
    }
  }

  /** False if the record would be too large. */
  #collect(generation: number, limitBytes: number): boolean {
    const { control, regions } = this.#versions;
    const memstore = regions.memstore(generation);
    const record = this.#record;
    const value = this.#value;
    const seen = new Set<string>();
    record.begin();
    for (const key of control.changedKeys(generation).read(this.#key)) {
      const text = keyText(key);
      if (seen.has(text)) continue;
      seen.add(text);
      const state = memstore.find(key, value);
      if (state !== UNKNOWN) record.add(key, state === PRESENT ? value : undefined);
      value.trim();
      if (record.sizeBytes > limitBytes) break;
    }
    return record.sizeBytes <= limitBytes;
  }
}
