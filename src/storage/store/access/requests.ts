import { setImmediate } from "node:timers/promises";
import {
  ACTIVE,
  COMPACTION_ASKED,
  COMPACTION_DONE,
  type Control,
  FLUSH_WANTED,
  FLUSHED,
  HEARTBEAT,
  isBefore,
  PROGRESS,
  SIGNAL,
  STOPPED,
  URGED,
} from "../shared/control.ts";
import type { Failures } from "../shared/failure_log.ts";

const NAP_MS = 100;

/** What one attachment asks of the keeper, and how it waits. Its caller is outside. */
export class Requests {
  readonly #control: Control;
  /** Does a step of the keeper. False if it has none to do, or runs in another thread. */
  readonly #step: () => boolean;

  constructor(control: Control, step: () => boolean) {
    this.#control = control;
    this.#step = step;
  }

  /** Blocks until a full generation can be frozen, and freezes it. */
  awaitRoom(generation: number): void {
    const control = this.#control;
    for (const seen of this.#rounds(() => control.freeze(generation), control.flushFailures)) {
      if (!this.#step()) control.memory.sleep(PROGRESS, seen, NAP_MS);
    }
  }

  /** Whether a write that has returned may not be on disk. */
  get isDirty(): boolean {
    return isBefore(this.#control.memory.load(FLUSHED), this.#endOfWrites());
  }

  flush(): Promise<void> {
    return this.#flushBelow(this.#endOfWrites());
  }

  /** Once the store is closed: also flushes the writes of operations that are still running. */
  async flushLast(): Promise<void> {
    this.#control.awaitInsiders(this.#control.settings.lockTimeoutMs);
    await this.flush();
  }

  async compact(): Promise<void> {
    await this.flush();
    const { memory, compactionFailures } = this.#control;
    // Counted before it asks, since the keeper tries a request only once.
    const failureCount = compactionFailures.count;
    const ticket = memory.add(COMPACTION_ASKED, 1) + 1 | 0;
    const isDone = (): boolean => !isBefore(memory.load(COMPACTION_DONE), ticket);
    await this.#await(this.#rounds(isDone, compactionFailures, failureCount));
  }

  /** The first generation that has had no write. */
  #endOfWrites(): number {
    const active = this.#control.memory.load(ACTIVE);
    return this.#control.isWritten(active) ? active + 1 | 0 : active;
  }

  #flushBelow(end: number): Promise<void> {
    const { memory, flushFailures } = this.#control;
    // Bounded: a swap fails only when another worker has raised it.
    for (let seen; isBefore(seen = memory.load(FLUSH_WANTED), end);) {
      memory.swap(FLUSH_WANTED, seen, end);
    }
    return this.#await(this.#rounds(() => !isBefore(memory.load(FLUSHED), end), flushFailures));
  }

  async #await(rounds: Iterable<number>): Promise<void> {
    for (const seen of rounds) {
      await (this.#step()
        ? setImmediate()
        : this.#control.memory.sleepAsync(PROGRESS, seen, NAP_MS));
    }
  }

  /** Yields a value of `PROGRESS` to sleep on, until it is done. Throws if it never will be. */
  *#rounds(
    isDone: () => boolean,
    failures: Failures,
    failureCount = failures.count,
  ): Generator<number> {
    if (isDone()) return;
    const control = this.#control;
    const { memory, settings: { folder, diskTimeoutMs } } = control;
    let heartbeat = memory.load(HEARTBEAT);
    let heartbeatMs = memory.now();
    memory.add(URGED, 1);
    control.wake(SIGNAL);
    while (true) {
      const seen = memory.load(PROGRESS);
      const hasStopped = memory.load(STOPPED) === 1;
      if (isDone()) return;
      if (failures.count !== failureCount) throw failures.latest();
      if (hasStopped) {
        throw new TypeError(`The store in ${folder} was closed before it had written all.`);
      }
      const latest = memory.load(HEARTBEAT);
      if (latest !== heartbeat) [heartbeat, heartbeatMs] = [latest, memory.now()];
      if (memory.now() - heartbeatMs > diskTimeoutMs) {
        const message =
          `The store in ${folder} has made no progress for ${diskTimeoutMs} ms: its ` +
          "disk hangs, or the worker that opened it has stopped.";
        throw Object.assign(new Error(message), { code: "ETIMEDOUT" });
      }
      yield seen;
    }
  }
}
