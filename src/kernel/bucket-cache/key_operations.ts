import { checkCallback } from "../../base/errors/arguments.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Scratch } from "../../base/memory/scratch.ts";
import type { View } from "../../base/views/view_types.ts";
import type { Epochs } from "../allocator/reclamation/epochs.ts";
import type { Attachment, Frame } from "../record/attachment.ts";
import type { Encoded } from "../record/records.ts";
import { Updaters } from "../record/updaters.ts";
import { expiryOf, isLasting, isLoad } from "./entries/entry.ts";
import type { LinkedEntries } from "./entries/linked_entries.ts";
import { ANY_TICKET, type EntryOptions, type Writer } from "./entries/writer.ts";
import { hashKey } from "./index/hash.ts";
import { type CacheSettings, HITS, MISSES } from "./layout.ts";
import type { Hold, Lease, Leases } from "./leases/leases.ts";
import { NearReads } from "./near/near_reads.ts";
import { checkSetOptions, type SetOptions } from "./options.ts";

/** The cache's operations on one key. Those that read take no latch, and wait for nobody. */
export class KeyOperations<K, V> {
  readonly updaters: Updaters<V>;
  readonly near: NearReads<K, V> | undefined;
  readonly #attachment: Attachment<K, V>;
  readonly #memory: Memory;
  readonly #epochs: Epochs;
  readonly #entries: LinkedEntries;
  readonly #writer: Writer;
  readonly #leases: Leases;
  readonly #seed: Int32Array;

  constructor(
    attachment: Attachment<K, V>,
    settings: CacheSettings,
    parts: { entries: LinkedEntries; writer: Writer; leases: Leases },
    nearCount: number,
  ) {
    this.#attachment = attachment;
    this.updaters = new Updaters(attachment);
    this.#memory = attachment.memory;
    this.#epochs = attachment.cells.epochs;
    this.#entries = parts.entries;
    this.#writer = parts.writer;
    this.#leases = parts.leases;
    this.#seed = Int32Array.from(settings.seed);
    this.near = nearCount === 0
      ? undefined
      : new NearReads(attachment, nearCount, { entries: parts.entries, keyOperations: this });
  }

  has(key: K): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const ref = this.enterAndFind(attachment.encodeKey(key, frame));
      const isServed = this.isServed(ref);
      this.#epochs.leave(); // Leave
      return isServed;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  get(key: K): V | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const ref = this.enterAndUse(attachment.encodeKey(key, frame));
      return ref === 0 ? undefined : this.leaveWithCopy(ref, frame);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  peek(key: K): V | undefined {
    const attachment = this.#attachment;
    return attachment.within((frame) => {
      const ref = this.enterAndFind(attachment.encodeKey(key, frame));
      if (this.isServed(ref)) return this.leaveWithValue(ref, frame);
      this.#epochs.leave(); // Leave
      return undefined;
    });
  }

  remainingTtl(key: K): number | undefined {
    const attachment = this.#attachment;
    return attachment.within((frame) => {
      const ref = this.enterAndFind(attachment.encodeKey(key, frame));
      // The time comes first, so that some is left of an entry that is then found to be served.
      const nowMs = this.#entries.clock.now();
      const leftMs = this.isServed(ref) ? expiryOf(this.#memory, ref) - nowMs : undefined;
      this.#epochs.leave(); // Leave
      return leftMs;
    });
  }

  read<R>(key: K, callback: (view: View) => R): R | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      checkCallback(callback);
      const ref = this.pin(attachment.encodeKey(key, frame));
      return ref === 0 ? undefined : attachment.show(ref, callback);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  acquire(key: K): Lease | undefined {
    const hold = this.#leases.prepare();
    return this.#attachment.owner.guard(() => this.#acquire(key, hold), hold.end);
  }

  #acquire(key: K, hold: Hold): Lease | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const bytes = attachment.encodeKey(key, frame);
      this.#leases.checkRoom();
      const ref = this.enterAndUse(bytes);
      if (ref === 0) return undefined;
      const lease = this.#leases.take(ref, hold);
      this.#epochs.leave(); // Leave
      return lease;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  set(key: K, value: V, options: SetOptions | number | undefined): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const checked = checkSetOptions(options);
      const bytes = attachment.encodeKey(key, frame);
      return this.put(bytes, attachment.encodeValue(value, frame), checked);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  delete(key: K): boolean {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      return this.remove(attachment.encodeKey(key, frame));
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  // The rest is for an operation that has begun. Keys are padded.

  hash(key: Scratch): number {
    return hashKey(key, this.#seed[0], this.#seed[1]);
  }

  put(key: Scratch, value: Encoded | number, options: EntryOptions, ticket = ANY_TICKET): boolean {
    this.updaters.checkMayChange(key);
    return this.#writer.put(key, this.hash(key), value, options, ticket);
  }

  remove(key: Scratch, ticket = ANY_TICKET): boolean {
    this.updaters.checkMayChange(key);
    return this.#writer.remove(key, this.hash(key), ticket);
  }

  /** A key's record, which may be a load or expired, or 0. The caller leaves the epoch. */
  enterAndFind(key: Scratch): number {
    const hash = this.hash(key);
    this.#epochs.enter(); // Enter
    return this.#entries.table.find(hash, key);
  }

  /** Whether what `enterAndFind` returned is an entry within its lifetime. */
  isServed(ref: number): boolean {
    const memory = this.#memory;
    if (ref === 0) return false;
    if (isLasting(memory, ref)) return true;
    return !isLoad(memory, ref) && this.#entries.clock.now() < expiryOf(memory, ref);
  }

  /** Counts a hit, and returns the entry from inside the epoch, or a miss, and returns 0 outside. */
  enterAndUse(key: Scratch): number {
    const { counts, policy } = this.#entries;
    const ref = this.enterAndFind(key);
    if (!this.isServed(ref)) {
      this.#epochs.leave(); // Leave
      counts.countOwn(MISSES);
      return 0;
    }
    policy.touch(ref);
    counts.countOwn(HITS);
    return ref;
  }

  /** As `enterAndUse`, but a pin holds the entry in place of the epoch, until the operation ends. */
  pin(key: Scratch): number {
    const ref = this.enterAndUse(key);
    if (ref === 0) return 0;
    this.#attachment.cells.pins.push(ref);
    this.#epochs.leave(); // Leave
    return ref;
  }

  /** What `get` would return: with `near`, the object that is kept. */
  leaveWithValue(ref: number, frame: Frame): V {
    if (this.near === undefined) return this.leaveWithCopy(ref, frame);
    return this.near.leaveWithValue(ref, frame);
  }

  leaveWithCopy(ref: number, frame: Frame): V {
    const copy = this.#attachment.copyValue(ref, frame);
    this.#epochs.leave(); // Leave
    return this.#attachment.decodeValue(copy);
  }
}
