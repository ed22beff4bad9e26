import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import type { Owner } from "../../../base/owners/owner.ts";
import type { QueueStats } from "../stats.ts";
import type { TierEntry } from "../tier.ts";
import { timedOut } from "./owner_ids.ts";
import type { Hashed, Ledger, Ticketed } from "./pending_writes.ts";
import { BATCH_CHANGES, type Change, type Level } from "./guarded_tier.ts";
import type { Slabs } from "./slabs.ts";

const BATCH_BYTES = 2 ** 20;
/** About what the heap needs for a write, beyond its key and value. */
const OVERHEAD_BYTES = 384;
/** The waiting writes may keep alive slabs of twice their own size, and this much more. */
const SLACK_BYTES = 2 ** 20;

/** An encoded key, with its hash as two words and as one number. */
export interface Key extends Hashed {
  readonly bytes: Uint8Array;
  readonly id: number;
}

/** A write on its way to the tiers. */
export interface Write extends Ticketed {
  readonly key: Key;
  /** Absent for a deletion. */
  entry: TierEntry | undefined;
  /** It goes to this many tiers, from the top: all of them, unless it is a promotion. */
  readonly depth: number;
  /** When the value was known to be the latest, by `Date.now()`. */
  readonly knownAt: number;
}

interface Queued {
  write: Write;
  sizeBytes: number;
  /** Counts the writes. One that replaces another keeps its place. */
  readonly place: number;
  readonly queuedAt: number;
  /** The `madeBytes` of the slabs when it was queued or last moved. */
  slabMark: number;
}

/** A writer that found no room. `attempt` gives true once it is done, or else who is in its way. */
interface Waiter {
  attempt(): true | number;
  resolve(): void;
  reject(error: unknown): void;
}

export function queuedBytes(key: Key, entry: TierEntry | undefined): number {
  return key.bytes.length + (entry?.value.length ?? 0) + OVERHEAD_BYTES;
}

/** The bounded queue of one cache, and the background writer that drains it in batches. */
export class WriteQueue {
  readonly #owner: Owner;
  readonly #ledger: Ledger;
  readonly #levels: readonly Level[];
  readonly #slabs: Slabs;
  readonly #capacityBytes: number;
  /** By key, oldest first. */
  readonly #waiting = new Map<number, Queued>();
  readonly #writing = new Map<number, Queued>();
  readonly #line = new Set<Waiter>();
  readonly #counts = { hits: 0, waits: 0, deletedBeforeWrite: 0, bytesWritten: 0, writeMs: 0 };
  #bytes = 0;
  #places = 0;
  #slabMark = 0;
  #written = 0;
  #queuedMs = 0;
  /** The end of the chain that runs the calls of the tiers one batch at a time. */
  #turn: Promise<unknown> = Promise.resolve();
  #background: Promise<void> | undefined = undefined;
  #isDue = false;
  #isClosed = false;

  constructor(
    owner: Owner,
    ledger: Ledger,
    levels: readonly Level[],
    slabs: Slabs,
    capacityBytes: number,
  ) {
    this.#owner = owner;
    this.#ledger = ledger;
    this.#levels = levels;
    this.#slabs = slabs;
    this.#capacityBytes = capacityBytes;
  }

  /** An empty queue takes a write of any size. */
  hasRoom(sizeBytes: number): boolean {
    return this.#bytes === 0 || this.#bytes + sizeBytes <= this.#capacityBytes;
  }

  /** Runs `attempt` now, or else in its turn, whenever there may be room, until it is done. */
  admit(attempt: Waiter["attempt"]): Promise<void> | undefined {
    if (this.#line.size === 0 && attempt() === true) return undefined;
    this.#counts.waits++;
    return this.#join(attempt);
  }

  add(write: Write): void {
    const { key, entry } = write;
    const sizeBytes = queuedBytes(key, entry);
    const older = this.#waiting.get(key.id);
    const slabMark = this.#slabs.madeBytes;
    this.#bytes += sizeBytes - (older?.sizeBytes ?? 0);
    if (older === undefined) {
      const place = ++this.#places;
      const queuedAt = performance.now();
      this.#waiting.set(key.id, { write, sizeBytes, place, queuedAt, slabMark });
    } else {
      if (entry === undefined && older.write.entry !== undefined) this.#counts.deletedBeforeWrite++;
      older.write = write;
      older.sizeBytes = sizeBytes;
    }
    if (slabMark !== this.#slabMark) this.#compact();
    this.wake();
  }

  /** The entry of the write with this ticket, if that is in this queue and not a deletion. */
  read({ id }: Key, ticket: number): TierEntry | undefined {
    const write = (this.#waiting.get(id) ?? this.#writing.get(id))?.write;
    if (write?.ticket !== ticket || write.entry === undefined) return undefined;
    this.#counts.hits++;
    return write.entry;
  }

  /** Turns the promotion of a key, or of all keys, into a deletion: its value is out of date. */
  cancelPromotions(key?: Key): void {
    for (const queued of key === undefined ? this.#waiting.values() : [this.#waiting.get(key.id)]) {
      if (queued && queued.write.depth < this.#levels.length) queued.write.entry = undefined;
    }
  }

  /** Has the background writer run soon. */
  wake(): void {
    this.#isDue = true;
    if (!this.#isClosed) this.#background ??= this.#runInBackground();
  }

  /** Resolves once every write that was asked for so far has been to the tiers. */
  async flush(): Promise<void> {
    if (this.#line.size > 0) await this.#join(() => true);
    const goal = this.#places;
    const hasPassed = (queue: Map<number, Queued>): boolean =>
      (queue.values().next().value?.place ?? Infinity) > goal;
    await this.#drain(() => hasPassed(this.#waiting) && hasPassed(this.#writing));
    await this.#inTurn(() => Promise.all(this.#levels.map((level) => level.flush())));
  }

  /** Stops the background writer, and gives up what a failed flush has left. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#background;
    for (const { write } of this.#waiting.values()) this.#ledger.abandon(write);
    this.#waiting.clear();
  }

  stats(): QueueStats {
    return {
      entries: this.#waiting.size + this.#writing.size,
      usedBytes: this.#bytes,
      capacityBytes: this.#capacityBytes,
      ...this.#counts,
      meanQueuedMs: this.#written === 0 ? 0 : this.#queuedMs / this.#written,
    };
  }

  /** Moves the waiting writes together, once their slabs are mostly reads and replaced writes. */
  #compact(): void {
    const slabs = this.#slabs;
    const slabMark = this.#slabMark = slabs.madeBytes;
    const [oldest] = this.#waiting.values();
    if (slabMark - oldest.slabMark <= 2 * this.#bytes + SLACK_BYTES) return;
    for (const queued of this.#waiting.values()) {
      const { key, entry } = queued.write;
      queued.slabMark = slabMark;
      queued.write = {
        ...queued.write,
        key: { ...key, bytes: slabs.move(key.bytes) },
        entry: entry && { ...entry, value: slabs.move(entry.value) },
      };
    }
  }

  #join(attempt: Waiter["attempt"]): Promise<void> {
    this.wake();
    return new Promise((resolve, reject) => this.#line.add({ attempt, resolve, reject }));
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(task);
    this.#turn = result.catch(() => {});
    return result;
  }

  async #runInBackground(): Promise<void> {
    await setImmediate();
    const isIdle = (): boolean => !this.#isDue && this.#waiting.size + this.#line.size === 0;
    try {
      // A batch's last step may wake the writer, after `#drain` has found it idle.
      while (!this.#isClosed && !isIdle()) await this.#drain(() => this.#isClosed || isIdle());
    } catch (error) {
      // Another worker is stuck. The writes stay queued, and the next one tries again.
      for (const waiter of this.#line) waiter.reject(error);
      this.#line.clear();
    }
    this.#background = undefined;
  }

  /** Writes batches until `isDone`. Throws if another worker is in the way for too long. */
  async #drain(isDone: () => boolean): Promise<void> {
    let deadline = Infinity;
    while (!isDone()) {
      const obstacle = await this.#inTurn(() => this.#round());
      if (isDone()) return;
      if (obstacle === 0) {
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
    const [batch, writer] = this.#takeBatch();
    await Promise.all(this.#levels.map((level, index) => {
      const meant = batch.filter(({ depth }) => depth > index);
      return level.write(meant.map((write) => changeFor(write, level)));
    }));
    this.#finishBatch(start);
    const waiters = this.#line.size;
    const holder = this.#admitWaiters();
    return batch.length > 0 || this.#line.size < waiters ? 0 : writer || holder;
  }

  #takeBatch(): [Write[], number] {
    const batch: Write[] = [];
    let sizeBytes = 0;
    let writer = 0;
    for (const [id, queued] of this.#waiting) {
      if (batch.length === BATCH_CHANGES || sizeBytes >= BATCH_BYTES) break;
      const verdict = this.#begin(queued.write, batch.length > 0);
      if (typeof verdict === "number") {
        writer = verdict;
        continue;
      }
      this.#waiting.delete(id);
      if (verdict === "drop") {
        this.#bytes -= queued.sizeBytes;
        continue;
      }
      if (verdict === "delete") queued.write.entry = undefined;
      this.#writing.set(id, queued);
      batch.push(queued.write);
      sizeBytes += queued.sizeBytes;
    }
    return [batch, writer];
  }

  /** Once a batch has begun it must be written, so a stuck latch then only holds one write back. */
  #begin(write: Write, hasBegun: boolean): ReturnType<Ledger["begin"]> {
    try {
      return this.#ledger.begin(write);
    } catch (error) {
      if (hasBegun) return 0;
      throw error;
    }
  }

  #finishBatch(start: number): void {
    const now = performance.now();
    const batch = [...this.#writing.values()];
    this.#writing.clear();
    if (batch.length > 0) this.#counts.writeMs += now - start;
    for (const { write: { key, entry }, sizeBytes, queuedAt } of batch) {
      this.#bytes -= sizeBytes;
      this.#written++;
      this.#queuedMs += now - queuedAt;
      if (entry !== undefined) this.#counts.bytesWritten += key.bytes.length + entry.value.length;
    }
    for (const { write } of batch) {
      this.#ledger.finish(write, () => {
        if (write.entry === undefined) return;
        for (const level of this.#levels) level.owe(write.key.id, write.key.bytes);
        this.wake();
      });
    }
  }

  #admitWaiters(): number {
    for (const waiter of this.#line) {
      try {
        const outcome = waiter.attempt();
        if (outcome !== true) return outcome;
        waiter.resolve();
      } catch (error) {
        waiter.reject(error);
      }
      this.#line.delete(waiter);
    }
    return 0;
  }
}

function changeFor({ key: { id, bytes: key }, entry, knownAt }: Write, level: Level): Change {
  if (entry === undefined) return { id, key };
  const expiresAt = Math.min(entry.expiresAt, knownAt + level.maxLifeMs);
  return { id, key, entry: { value: entry.value, expiresAt, tag: entry.tag } };
}
