import { FileWriter } from "../files/file_writer.ts";
import { MAX_FILES } from "../files/manifest.ts";
import {
  ACTIVE,
  FLUSH_WANTED,
  HEARTBEAT,
  isBefore,
  PROGRESS,
  RELEASED,
  successor,
} from "../shared/control.ts";
import { BYTES_FLUSHED, FLUSH_MICROSECONDS, FLUSHES } from "../shared/counters.ts";
import { LogWriter } from "./log_writer.ts";
import type { Versions } from "./versions.ts";

/** Appends to the log when a flush waits, and writes a memstore to a file when it is full or old. */
export class Flusher {
  readonly #versions: Versions;
  readonly #log: LogWriter;

  constructor(versions: Versions) {
    this.#versions = versions;
    this.#log = new LogWriter(versions);
  }

  get hasWork(): boolean {
    return !this.#versions.isSettled || this.#isAsked() || this.#isFileDue();
  }

  /** How long until the active memstore is old enough. */
  get dueInMs(): number {
    const { control } = this.#versions;
    const ageMs = control.ageMs(control.memory.load(ACTIVE));
    if (ageMs === undefined) return Infinity;
    // A clock that was set back must not put a flush off.
    return ageMs < 0 ? 0 : control.settings.flushIntervalMs - ageMs;
  }

  /** Puts the oldest generation that is in memory on disk. True if it did so through the log. */
  step(): boolean {
    const { control } = this.#versions;
    this.#versions.settle();
    const generation = control.memory.load(RELEASED);
    const isAsked = this.#isAsked();
    if (isAsked) this.#log.isWanted = true;
    if (!this.#isFileDue()) {
      if (!isAsked) return false;
      if (this.#append(generation)) return true;
    }
    this.#writeFile(generation);
    return false;
  }

  close(): void {
    this.#log.close();
  }

  /** False if a file must be written. After a failure, the next step writes one. */
  #append(generation: number): boolean {
    const { control, folder } = this.#versions;
    // A replay must have room for its file.
    if (folder.records.length >= MAX_FILES) return false;
    const startMs = performance.now();
    control.changedKeys(generation).isWanted = false;
    try {
      if (!this.#log.append(generation)) return false;
    } catch (error) {
      control.freeze(generation); // FailAppend
      throw error;
    }
    this.#count(startMs);
    control.changedKeys(generation).acknowledge();
    control.wake(PROGRESS);
    return true;
  }

  #writeFile(generation: number): void {
    const versions = this.#versions;
    const { control, folder } = versions;
    if (folder.records.length >= MAX_FILES) throw control.compactionFailures.latest();
    const startMs = performance.now();
    control.freeze(generation);
    control.awaitGracePeriod(); // AwaitWriters
    const output = new FileWriter(folder, control.settings.compression);
    try {
      const beat = (): void => void control.memory.add(HEARTBEAT, 1);
      versions.regions.memstore(generation).frozen().copyTo(output, beat); // Flush
      this.#log.commit([...output.finish(), ...folder.records]);
    } finally {
      output.close();
    }
    versions.count(BYTES_FLUSHED, output.contentBytes);
    this.#count(startMs);
    versions.publish(successor(generation));
  }

  #count(startMs: number): void {
    this.#versions.count(FLUSHES, 1);
    this.#versions.count(FLUSH_MICROSECONDS, Math.ceil(1000 * (performance.now() - startMs)));
  }

  /** Whether a flush waits for the oldest generation. */
  #isAsked(): boolean {
    const { control } = this.#versions;
    return control.changedKeys(control.memory.load(RELEASED)).isWanted;
  }

  #isFileDue(): boolean {
    const { memory } = this.#versions.control;
    const oldest = memory.load(RELEASED);
    const isFrozen = memory.load(ACTIVE) !== oldest;
    return isFrozen || isBefore(oldest, memory.load(FLUSH_WANTED)) || this.dueInMs <= 0;
  }
}
