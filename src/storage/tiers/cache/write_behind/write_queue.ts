import type { QueueStats } from "../../stats.ts";
import type { TierEntry } from "../../tier.ts";
import { BATCH_CHANGES } from "../failures/guarded_tier.ts";
import { NOBODY } from "../shared/owner_ids.ts";
import type { PendingWrites, Verdict } from "../shared/pending_writes.ts";
import type { Slabs } from "../slabs.ts";
import type { Key, Write } from "../write.ts";

const BATCH_BYTES = 2 ** 20;
/** About what the heap needs for a write, beyond its key and value. */
const OVERHEAD_BYTES = 384;
/** The waiting writes may keep alive slabs of twice their own size, and this much more. */
const SLACK_BYTES = 2 ** 20;

interface Queued {
  write: Write;
  sizeBytes: number;
  /** Counts the writes. One that replaces another keeps its place. */
  readonly place: number;
  readonly queuedAt: number;
  /** The `madeBytes` of the slabs when it was queued or last moved. */
  slabMark: number;
}

function queuedBytes(key: Key, entry: TierEntry | undefined): number {
  return key.bytes.length + (entry?.value.length ?? 0) + OVERHEAD_BYTES;
}

/** One cache's bounded queue of writes: those that wait, and the batch that is being written. */
export class WriteQueue {
  readonly counts = { hits: 0, waits: 0, deletedBeforeWrite: 0, bytesWritten: 0, writeMs: 0 };
  /** The place of the latest write. */
  lastPlace = 0;
  readonly #pending: PendingWrites;
  readonly #slabs: Slabs;
  readonly #capacityBytes: number;
  /** By key, oldest first. */
  readonly #waiting = new Map<number, Queued>();
  readonly #batch = new Map<number, Queued>();
  #usedBytes = 0;
  #slabMark = 0;
  #writtenCount = 0;
  #queuedMs = 0;

  constructor(pending: PendingWrites, slabs: Slabs, capacityBytes: number) {
    this.#pending = pending;
    this.#slabs = slabs;
    this.#capacityBytes = capacityBytes;
  }

  get size(): number {
    return this.#waiting.size + this.#batch.size;
  }

  /** An empty queue takes a write of any size. */
  hasRoom(key: Key, entry: TierEntry | undefined): boolean {
    if (this.#usedBytes === 0) return true;
    return this.#usedBytes + queuedBytes(key, entry) <= this.#capacityBytes;
  }

  /** Whether every write up to a place has left. */
  hasPassed(place: number): boolean {
    const [oldestWaiting] = this.#waiting.values();
    const [oldestInBatch] = this.#batch.values();
    return Math.min(oldestWaiting?.place ?? Infinity, oldestInBatch?.place ?? Infinity) > place;
  }

  /** Replaces the key's waiting write, if it has one. So it is safe to run again. */
  add(write: Write): void {
    const { key, entry } = write;
    const sizeBytes = queuedBytes(key, entry);
    const older = this.#waiting.get(key.id);
    const slabMark = this.#slabs.madeBytes;
    if (older === undefined) {
      const place = this.lastPlace + 1;
      const queuedAt = performance.now();
      this.#waiting.set(key.id, { write, sizeBytes, place, queuedAt, slabMark });
      this.lastPlace = place;
      this.#usedBytes += sizeBytes;
    } else {
      if (entry === undefined && older.write.entry !== undefined) this.counts.deletedBeforeWrite++;
      this.#usedBytes += sizeBytes - older.sizeBytes;
      older.write = write;
      older.sizeBytes = sizeBytes;
    }
    if (slabMark !== this.#slabMark) this.#compact();
  }

  /** The entry of the write with this ticket, if that is in this queue and not a deletion. */
  read({ id }: Key, ticket: number): TierEntry | undefined {
    const write = (this.#waiting.get(id) ?? this.#batch.get(id))?.write;
    if (write?.ticket !== ticket || write.entry === undefined) return undefined;
    this.counts.hits++;
    return write.entry;
  }

  /** The writes that have begun, and have not ended. */
  batch(): Write[] {
    return Array.from(this.#batch.values(), ({ write }) => write);
  }

  /** Begins a batch, unless an exception has left one. Returns a writer who is in the way. */
  beginBatch(): number {
    if (this.#batch.size > 0) return NOBODY;
    let sizeBytes = 0;
    let obstacle = NOBODY;
    for (const [id, queued] of this.#waiting) {
      if (this.#batch.size === BATCH_CHANGES || sizeBytes >= BATCH_BYTES) break;
      const verdict = this.#begin(queued.write);
      if (typeof verdict === "number") {
        obstacle = verdict;
        continue;
      }
      this.#waiting.delete(id);
      if (verdict === "drop") {
        this.#usedBytes -= queued.sizeBytes;
        continue;
      }
      if (verdict === "delete") queued.write.entry = undefined;
      this.#batch.set(id, queued);
      sizeBytes += queued.sizeBytes;
    }
    return obstacle;
  }

  /** Takes each write out of the batch once `end` has returned for it. */
  endBatch(end: (write: Write) => void): void {
    const now = performance.now();
    for (const [id, { write, sizeBytes, queuedAt }] of this.#batch) {
      const { key, entry } = write;
      end(write);
      this.#batch.delete(id);
      this.#usedBytes -= sizeBytes;
      this.#writtenCount++;
      this.#queuedMs += now - queuedAt;
      if (entry !== undefined) this.counts.bytesWritten += key.bytes.length + entry.value.length;
    }
  }

  /** Gives up every write, for good. */
  abandonAll(): void {
    for (const queue of [this.#batch, this.#waiting]) {
      for (const [id, { write, sizeBytes }] of queue) {
        this.#pending.abandon(write);
        queue.delete(id);
        this.#usedBytes -= sizeBytes;
      }
    }
  }

  stats(): QueueStats {
    return {
      entries: this.size,
      usedBytes: this.#usedBytes,
      capacityBytes: this.#capacityBytes,
      ...this.counts,
      meanQueuedMs: this.#writtenCount === 0 ? 0 : this.#queuedMs / this.#writtenCount,
    };
  }

  /** Once a batch has begun it must be written, so a stuck latch then only holds one write back. */
  #begin(write: Write): Verdict {
    try {
      return this.#pending.begin(write);
    } catch (error) {
      if (this.#batch.size > 0) return NOBODY;
      throw error;
    }
  }

  /** Moves the waiting writes together, once their slabs are mostly reads and replaced writes. */
  #compact(): void {
    const slabs = this.#slabs;
    const slabMark = slabs.madeBytes;
    this.#slabMark = slabMark;
    const [oldest] = this.#waiting.values();
    if (slabMark - oldest.slabMark <= 2 * this.#usedBytes + SLACK_BYTES) return;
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
}
