import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import type { Owner } from "../../../../base/owners/owner.ts";
import { addExitHook, isExiting, listenForExit, removeExitHook } from "./exit_hook.ts";
import type { GuardedTier } from "../failures/guarded_tier.ts";
import { NOBODY, suspect, timedOut } from "../shared/owner_ids.ts";
import type { PendingWrites } from "../shared/pending_writes.ts";
import type { Write } from "../write.ts";
import type { WriteQueue } from "./write_queue.ts";

const LOST_AT_EXIT =
  "The process ended before the tiers took every write, so they may hold older " +
  "values. Await the cache's close() first.";

/** Tries to queue a write. Gives "done", or else the id of who is in its way, or `NOBODY`. */
export type Attempt = () => "done" | number;

/** A caller that found no room. */
interface Waiter {
  readonly attempt: Attempt;
  resolve(): void;
  reject(error: unknown): void;
}

/** Drains a queue to the tiers, a batch at a time, and lets waiting callers in as room appears. */
export class BackgroundWriter {
  readonly #owner: Owner;
  readonly #pending: PendingWrites;
  readonly #queue: WriteQueue;
  readonly #tiers: readonly GuardedTier[];
  readonly #waiters = new Set<Waiter>();
  readonly #retries = new Set<() => void>();
  /** The end of the chain that runs the calls of the tiers one batch at a time. */
  #turn: Promise<unknown> = Promise.resolve();
  #running: Promise<void> | undefined = undefined;
  /** The batch has been to the tiers, and an exception kept it from ending. */
  #isBatchWritten = false;
  #isDue = false;
  #isClosed = false;

  constructor(
    owner: Owner,
    pending: PendingWrites,
    queue: WriteQueue,
    tiers: readonly GuardedTier[],
  ) {
    this.#owner = owner;
    this.#pending = pending;
    this.#queue = queue;
    this.#tiers = tiers;
    listenForExit();
  }

  /** Runs `attempt` now, or else in its turn, whenever there may be room, until it is done. */
  admit(attempt: Attempt): Promise<void> | undefined {
    let waiting: Promise<void> | undefined;
    if (this.#waiters.size > 0 || attempt() !== "done") {
      this.#queue.counts.waits++;
      waiting = this.#wait(attempt);
    }
    if (isExiting() && !this.#drainAtExit()) throw new Error(LOST_AT_EXIT);
    return waiting;
  }

  /** Has it run soon. */
  wake(): void {
    this.#isDue = true;
    if (this.#isClosed || this.#running !== undefined) return;
    addExitHook(this.#drainAtExit);
    // Through a promise, so that it starts on an empty stack.
    this.#running = Promise.resolve().then(() => this.#run());
  }

  /** Runs `task` before each later batch, until it has once returned. */
  retryLater(task: () => void): void {
    this.#retries.add(task);
    this.wake();
  }

  /** Resolves once every write that was asked for so far has been to the tiers. */
  async flush(): Promise<void> {
    this.#owner.resume();
    if (this.#waiters.size > 0) await this.#wait(() => "done");
    const goal = this.#queue.lastPlace;
    await this.#drain(() => this.#retries.size === 0 && this.#queue.hasPassed(goal));
    await this.#inTurn(() => allEnded(this.#tiers.map((tier) => tier.flush())));
  }

  /** Stops, and gives up what a failed flush has left. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#running;
    removeExitHook(this.#drainAtExit);
    this.#queue.abandonAll();
  }

  #wait(attempt: Attempt): Promise<void> {
    this.wake();
    return new Promise((resolve, reject) => this.#waiters.add({ attempt, resolve, reject }));
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(task);
    this.#turn = result.catch(() => {});
    return result;
  }

  #isIdle(): boolean {
    return !this.#isDue && this.#queue.size + this.#waiters.size + this.#retries.size === 0;
  }

  async #run(): Promise<void> {
    await setImmediate();
    const isDone = (): boolean => this.#isClosed || this.#isIdle();
    try {
      // A batch's last step may wake the writer, after `#drain` has found it idle.
      while (!isDone()) await this.#drain(isDone);
      if (this.#tiers.every((tier) => tier.isUpToDate)) removeExitHook(this.#drainAtExit);
    } catch (error) {
      // Another worker is stuck. The writes stay queued, and the next one tries again.
      for (const waiter of this.#waiters) waiter.reject(error);
      this.#waiters.clear();
    }
    this.#running = undefined;
  }

  /** Writes batches until `isDone`. Throws if another worker is in the way for too long. */
  async #drain(isDone: () => boolean): Promise<void> {
    let deadline = Infinity;
    while (!isDone()) {
      const obstacle = await this.#inTurn(() => this.#round());
      if (isDone()) return;
      if (obstacle === NOBODY) {
        deadline = Infinity;
        await setImmediate();
        continue;
      }
      deadline = Math.min(deadline, performance.now() + this.#owner.timeoutMs);
      if (performance.now() >= deadline) throw timedOut(this.#owner, obstacle, "a write to a tier");
      await sleep(1);
    }
  }

  /** Writes one batch, and lets waiters in. If nothing could move, returns who is in the way. */
  async #round(): Promise<number> {
    const start = performance.now();
    this.#isDue = false;
    this.#runRetries();
    if (this.#isBatchWritten) this.#finishBatch();
    const writer = this.#queue.beginBatch(); // Begin
    const batch = this.#queue.batch();
    await allEnded(this.#tiers.map((tier, index) => tier.write(writesFor(index, batch))));
    if (batch.length > 0) this.#queue.counts.writeMs += performance.now() - start;
    this.#finishBatch(); // Finish
    const waiterCount = this.#waiters.size;
    const holder = this.#admitWaiters();
    if (batch.length > 0 || this.#waiters.size < waiterCount) return NOBODY;
    const obstacle = writer === NOBODY ? holder : writer;
    suspect(this.#owner, obstacle);
    return obstacle;
  }

  #runRetries(): void {
    for (const task of this.#retries) {
      if (this.#owner.isOpen) task();
      this.#retries.delete(task);
    }
  }

  #finishBatch(): void {
    this.#isBatchWritten = true;
    this.#queue.endBatch((write) => this.#pending.finish(write, () => this.#undo(write)));
    this.#isBatchWritten = false;
  }

  /** For a write that may have landed after a `clear`, or after another machine's change. */
  #undo({ key, entry, depth }: Write): void {
    if (entry === undefined) return;
    for (const tier of this.#tiers.slice(0, depth)) tier.invalidate(key.id, key.bytes);
    this.wake();
  }

  /** Returns who is in the way of the first that must go on waiting. */
  #admitWaiters(): number {
    for (const waiter of this.#waiters) {
      try {
        const outcome = waiter.attempt();
        if (outcome !== "done") return outcome;
        waiter.resolve();
      } catch (error) {
        waiter.reject(error);
      }
      this.#waiters.delete(waiter);
    }
    return NOBODY;
  }

  /** Writes all that can be written with no wait, and reports the rest. True if there is none. */
  readonly #drainAtExit = (): boolean => {
    const behind = new Set<GuardedTier>();
    let isDrained = false;
    try {
      isDrained = this.#writeAllAtOnce(behind);
    } catch {
      // A stuck worker is in the way, and what is left is reported below.
    }
    const outOfDate = isDrained ? [...behind] : this.#tiers;
    for (const tier of outOfDate) tier.report("out of date", new Error(LOST_AT_EXIT));
    return outOfDate.length === 0;
  };

  /** Adds to `behind` the tiers that may have missed a write. False if some could not begin. */
  #writeAllAtOnce(behind: Set<GuardedTier>): boolean {
    this.#runRetries();
    // Bounded: each round ends a batch, or admits a waiter.
    while (true) {
      const waiterCount = this.#waiters.size;
      this.#admitWaiters();
      this.#queue.beginBatch();
      const batch = this.#queue.batch();
      for (const [index, tier] of this.#tiers.entries()) {
        if (!tier.writeAtOnce(writesFor(index, batch))) behind.add(tier);
      }
      // If only this thread is ending, the others must not read what a tier has missed.
      if (behind.size > 0) this.#queue.endBatch((write) => this.#pending.abandon(write));
      else this.#finishBatch();
      const hasMoved = batch.length > 0 || this.#waiters.size < waiterCount;
      if (!hasMoved) return this.#queue.size + this.#waiters.size === 0;
    }
  }
}

function writesFor(tierIndex: number, batch: readonly Write[]): Write[] {
  return batch.filter(({ depth }) => depth > tierIndex);
}

/** As `Promise.all`, but it rejects only once all have ended: no call may outlast its turn. */
async function allEnded(calls: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(calls)) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}
