// How every worker learns that the background thread has died, with no turn of any event loop.
//
// A thread that throws or exits reports that itself. One that is terminated, or runs out of memory,
// runs no more code. Its parent gets an event, but may be busy, or dead too. So where the system
// lists a process's threads, as Linux does in /proc, the workers also look there.
import { readlinkSync, statSync } from "node:fs";
import { basename } from "node:path";
import process from "node:process";
import { isGranted } from "../permissions.ts";
import { type Control, PROGRESS, STOPPED, THREAD_ID } from "./control.ts";
import { ENDED, FAILED } from "./status.ts";

const THREADS = "/proc/self/task";
const UNKNOWN_CAUSE =
  "it was terminated, it ran out of memory, or the worker that opened the store has ended";

function mayListThreads(): boolean {
  return process.platform === "linux" && isGranted("read");
}

/** `undefined` if the system will not say. */
function isListed(threadId: number): boolean | undefined {
  try {
    return statSync(`${THREADS}/${threadId}`, { throwIfNoEntry: false }) !== undefined;
  } catch {
    return undefined;
  }
}

/** The number under which the system lists this thread, or 0. */
export function ownThreadId(): number {
  if (!mayListThreads()) return 0;
  try {
    const threadId = Number(basename(readlinkSync("/proc/thread-self")));
    return isListed(threadId) ? threadId : 0;
  } catch {
    return 0;
  }
}

function actionOf({ settings }: Control): string {
  return `Cannot write to the store in ${settings.folder}, whose background thread has died`;
}

/** By the thread as it dies, or by its parent afterwards. The first cause stands. */
export function reportDeath(control: Control, cause: unknown = UNKNOWN_CAUSE): void {
  if (control.memory.load(STOPPED) === 1) return;
  if (control.threadFailures.count === 0) control.threadFailures.record(actionOf(control), cause);
  markFailed(control);
}

function markFailed(control: Control): void {
  control.addStatus(FAILED);
  control.wake(PROGRESS);
}

/** Only once the status is `FAILED`. */
export function deathOf(control: Control): Error {
  if (control.threadFailures.count > 0) return control.threadFailures.latest();
  return new Error(`${actionOf(control)}: ${UNKNOWN_CAUSE}.`);
}

/** One attachment's watch on the background thread. A death that it finds becomes the status. */
export class ThreadMonitor {
  readonly #control: Control;
  #mayList = mayListThreads();
  #lookedAtMs = 0;

  constructor(control: Control) {
    this.#control = control;
  }

  /** For each write: it looks only if it has not done so in this millisecond or the last. */
  lookIfDue(): void {
    if (!this.#mayList) return;
    const nowMs = Date.now();
    if (nowMs === this.#lookedAtMs || nowMs === this.#lookedAtMs + 1) return;
    this.#lookedAtMs = nowMs;
    this.lookIfOpen();
  }

  /** After a close or an exit, the thread's end is no failure, unless someone waits for it. */
  lookIfOpen(): void {
    if (!this.#control.hasStatus(ENDED)) this.look();
  }

  look(): void {
    const { memory } = this.#control;
    const threadId = memory.load(THREAD_ID);
    if (threadId === 0 || !this.#mayList) return;
    this.#lookedAtMs = Date.now();
    const isAlive = isListed(threadId);
    this.#mayList = isAlive !== undefined;
    // Loaded last: a thread that ends in good order sets it first.
    if (isAlive === false && memory.load(STOPPED) === 0) markFailed(this.#control);
  }
}
