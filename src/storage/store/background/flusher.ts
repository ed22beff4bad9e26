import { FileWriter } from "../files/file_writer.ts";
import { MAX_FILES } from "../files/manifest.ts";
import {
  ACTIVE,
  FLUSH_WANTED,
  HEARTBEAT,
  isBefore,
  RELEASED,
  successor,
} from "../shared/control.ts";
import { BYTES_FLUSHED, FLUSH_MICROSECONDS, FLUSHES } from "../shared/counters.ts";
import type { Versions } from "./versions.ts";

/** Writes memstores to files: when one is full, is old enough, or is waited for. */
export class Flusher {
  readonly #versions: Versions;

  constructor(versions: Versions) {
    this.#versions = versions;
  }

  get hasWork(): boolean {
    return !this.#versions.isSettled || this.#isDue();
  }

  /** How long until the active memstore is old enough. */
  get dueInMs(): number {
    const { control } = this.#versions;
    const ageMs = control.ageMs(control.memory.load(ACTIVE));
    if (ageMs === undefined) return Infinity;
    // A clock that was set back must not put a flush off.
    return ageMs < 0 ? 0 : control.settings.flushIntervalMs - ageMs;
  }

  /** Flushes the oldest generation that is in memory. */
  step(): void {
    const versions = this.#versions;
    const { control, folder } = versions;
    versions.settle();
    if (!this.#isDue()) return;
    if (folder.records.length >= MAX_FILES) throw control.compactionFailures.latest();
    const generation = control.memory.load(RELEASED);
    const startMs = performance.now();
    control.freeze(generation);
    control.awaitGracePeriod(); // AwaitWriters
    const output = new FileWriter(folder, control.settings.compression);
    try {
      const beat = (): void => void control.memory.add(HEARTBEAT, 1);
      versions.regions.memstore(generation).frozen().copyTo(output, beat); // Flush
      folder.commit([...output.finish(), ...folder.records]);
    } finally {
      output.close();
    }
    versions.count(FLUSHES, 1);
    versions.count(BYTES_FLUSHED, output.contentBytes);
    versions.count(FLUSH_MICROSECONDS, Math.ceil(1000 * (performance.now() - startMs)));
    versions.publish(successor(generation));
  }

  #isDue(): boolean {
    const { memory } = this.#versions.control;
    const oldest = memory.load(RELEASED);
    const isFrozen = memory.load(ACTIVE) !== oldest;
    return isFrozen || isBefore(oldest, memory.load(FLUSH_WANTED)) || this.dueInMs <= 0;
  }
}
