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
  LOG_BYTES,
  PROGRESS,
  RETRY_REQUESTS,
  SIGNAL,
  STATUS,
  STOPPED,
  successor,
} from "../shared/control.ts";
import type { FailureLog } from "../shared/failure_log.ts";
import { deathOf, ThreadMonitor } from "../shared/liveness.ts";
import { FAILED, PAUSED } from "../shared/status.ts";

const NAP_MS = 100;
const ONLY_SPIN = 0;
const QUICK_MS = 0.4;

/** Yields a value of `PROGRESS` to sleep on, until it is over. Throws if it never will be. */
type Wait = Iterable<number>;

/** What one attachment asks of maintenance, and how it waits. Its caller is outside. */
export class Requests {
  readonly monitor: ThreadMonitor;
  readonly #control: Control;
  /** Does a step of maintenance. False if it has none to do, or runs in another thread. */
  readonly #step: () => boolean;
  /** Whether its last wait was over within `QUICK_MS`. */
  #wasQuick = false;

  constructor(control: Control, step: () => boolean) {
    this.monitor = new ThreadMonitor(control);
    this.#control = control;
    this.#step = step;
  }

  /** Blocks until maintenance has read its changes for the log. That takes no disk work. */
  awaitResumption(): void {
    const { memory, settings: { folder, diskTimeoutMs } } = this.#control;
    const status = memory.load(STATUS);
    const startMs = memory.now();
    if ((status & PAUSED) === 0 || memory.poll(STATUS, status, ONLY_SPIN)) return;
    while (!memory.sleep(STATUS, status, NAP_MS)) {
      this.monitor.look();
      if (memory.now() - startMs > diskTimeoutMs) throw noProgress(folder, diskTimeoutMs);
    }
  }

  /** Blocks until a full generation can be frozen, and freezes it. */
  awaitRoom(generation: number): void {
    const control = this.#control;
    this.#block(this.#waitUntil(() => control.freeze(generation), control.flushFailures));
  }

  async flush(): Promise<void> {
    this.monitor.lookIfDue();
    this.#checkAlive();
    await this.#await(this.#askForFlush());
  }

  /** For a thread whose event loop will never turn again. */
  flushBlocking(): void {
    this.#block(this.#askForFlush());
  }

  /** Once the store is closed: also flushes operations that are still running, and leaves no log. */
  async flushLast(): Promise<void> {
    const control = this.#control;
    this.monitor.look();
    this.#checkAlive();
    control.awaitGracePeriod();
    const isSafe = this.#goalOfFlush().isMet;
    const hasLog = control.memory.load(LOG_BYTES) > 0;
    const end = hasLog ? successor(control.memory.load(ACTIVE)) : this.#endOfWrites();
    try {
      await this.#await(this.#askForFiles(end));
    } catch (error) {
      // A log that holds everything can be left to the next `open`.
      if (!isSafe()) throw error;
    }
  }

  /** As `flush`, but into a file, whatever the log holds. */
  async checkpoint(): Promise<void> {
    this.monitor.lookIfOpen();
    this.#checkAlive();
    await this.#await(this.#askForFiles(this.#endOfWrites()));
  }

  async compact(): Promise<void> {
    await this.checkpoint();
    const { memory, compactionFailures } = this.#control;
    // Counted before it asks, since a request is tried only once.
    const failureCount = compactionFailures.count;
    const ticket = successor(memory.add(COMPACTION_ASKED, 1));
    const isDone = (): boolean => !isBefore(memory.load(COMPACTION_DONE), ticket);
    await this.#await(this.#waitUntil(isDone, compactionFailures, failureCount));
  }

  #checkAlive(): void {
    if (this.#control.hasStatus(FAILED)) throw deathOf(this.#control);
  }

  /** The first generation that has had no write. */
  #endOfWrites(): number {
    const active = this.#control.memory.load(ACTIVE);
    return this.#control.isWritten(active) ? successor(active) : active; // LoadMark
  }

  #isFlushedBelow(end: number): boolean {
    return !isBefore(this.#control.memory.load(FLUSHED), end);
  }

  /** The last generation that has had a write, and when all writes so far are on disk. */
  #goalOfFlush(): { generation: number; isMet: () => boolean } {
    const end = this.#endOfWrites();
    const generation = end - 1 | 0;
    const changedKeys = this.#control.changedKeys(generation);
    const { groupsNeeded } = changedKeys;
    const isLogged = (): boolean =>
      this.#isFlushedBelow(generation) && !isBefore(changedKeys.groupsSynced, groupsNeeded);
    return { generation, isMet: () => this.#isFlushedBelow(end) || isLogged() };
  }

  #askForFlush(): Wait {
    const { generation, isMet } = this.#goalOfFlush();
    if (!isMet()) this.#control.changedKeys(generation).isWanted = true;
    return this.#waitUntil(isMet, this.#control.flushFailures);
  }

  #askForFiles(end: number): Wait {
    const { memory, flushFailures } = this.#control;
    // Bounded: a swap fails only when another worker has raised it.
    while (true) {
      const wanted = memory.load(FLUSH_WANTED);
      if (!isBefore(wanted, end) || memory.swap(FLUSH_WANTED, wanted, end)) break;
    }
    return this.#waitUntil(() => this.#isFlushedBelow(end), flushFailures);
  }

  #block(wait: Wait): void {
    for (const seen of wait) {
      if (!this.#step()) this.#control.memory.sleep(PROGRESS, seen, NAP_MS);
    }
  }

  async #await(wait: Wait): Promise<void> {
    const { memory } = this.#control;
    const startMs = memory.now();
    const awakeUntilMs = this.#wasQuick ? startMs + QUICK_MS : startMs;
    for (const seen of wait) {
      if (this.#step()) await setImmediate();
      else await this.#awaitProgress(seen, awakeUntilMs);
    }
    this.#wasQuick = memory.now() - startMs < QUICK_MS;
  }

  /** To be woken takes a good part of a quick disk's sync, so it first lets the event loop turn. */
  async #awaitProgress(seen: number, awakeUntilMs: number): Promise<void> {
    const { memory } = this.#control;
    while (memory.now() < awakeUntilMs) {
      await setImmediate();
      if (memory.load(PROGRESS) !== seen) return;
    }
    await memory.sleepAsync(PROGRESS, seen, NAP_MS);
  }

  *#waitUntil(isDone: () => boolean, failures: FailureLog, failureCount = failures.count): Wait {
    if (isDone()) return;
    const control = this.#control;
    const { memory, settings: { folder, diskTimeoutMs } } = control;
    let heartbeat = memory.load(HEARTBEAT);
    let heartbeatMs = memory.now();
    memory.add(RETRY_REQUESTS, 1);
    control.wake(SIGNAL);
    while (true) {
      // Loaded before the goal: what maintenance did before it ended still counts.
      this.monitor.look();
      const seen = memory.load(PROGRESS);
      const hasStopped = memory.load(STOPPED) === 1;
      const hasDied = control.hasStatus(FAILED);
      if (isDone()) return;
      if (hasDied) throw deathOf(control);
      if (failures.count !== failureCount) throw failures.latest();
      if (hasStopped) {
        throw new TypeError(`The store in ${folder} was closed before it had written all.`);
      }
      const latest = memory.load(HEARTBEAT);
      if (latest !== heartbeat) heartbeatMs = memory.now();
      heartbeat = latest;
      if (memory.now() - heartbeatMs > diskTimeoutMs) throw noProgress(folder, diskTimeoutMs);
      yield seen;
      // The usual end, which need not look at the thread.
      if (isDone()) return;
    }
  }
}

function noProgress(folder: string, timeoutMs: number): Error {
  const message = `The store in ${folder} has made no progress for ${timeoutMs} ms: its disk ` +
    "hangs, or the worker that opened it has stopped.";
  return Object.assign(new Error(message), { code: "ETIMEDOUT" });
}
