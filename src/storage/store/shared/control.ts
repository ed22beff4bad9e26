// The words by which a store's workers and its maintenance agree: spec/store/Switch.tla.
// Generations, versions and tickets wrap at 32 bits, so they are compared by their difference.
import type { Signature } from "../../../base/codec/codecs.ts";
import { Memory } from "../../../base/memory/memory.ts";
import {
  createRegion,
  type Handle,
  Layout,
  LINE_WORDS,
  openRegion,
} from "../../../base/memory/region.ts";
import { EPOCH, Slots } from "../../../base/owners/slots.ts";
import type { FencingToken } from "../../disk/fence.ts";
import type { Compression } from "../../hfile/format/compression.ts";
import { ChangedKeys } from "./changed_keys.ts";
import { Commits } from "./commits.ts";
import { MAINTENANCE_COUNTER_WORDS, SLOT_COUNTER_WORDS } from "./counters.ts";
import { FailureLog } from "./failure_log.ts";
import { type FileSet, FileSets } from "./file_sets.ts";
import { ageMsOf, timestamp } from "./timestamps.ts";
import { WriteLock } from "./write_lock.ts";

const KIND = "Store";
/** The maps and the cache have one more place, for maintenance. */
const ATTACHMENTS = 127;

// The first line after the region's header is read by every operation, and seldom changes.
/** The generation that takes writes. Its memstore is the map of its parity. */
export const ACTIVE = LINE_WORDS;
/** The first generation whose map is in use. Below `ACTIVE`, it is frozen. */
export const RELEASED = ACTIVE + 1;
/** Counts changes to the set of files. */
export const VERSION = ACTIVE + 2;
/** The bits of status.ts. */
export const STATUS = ACTIVE + 3;
/** For each map: the time of its first write, or 0 while it is empty. */
const FIRST_WRITE = ACTIVE + 4;

// The second line is for talking to maintenance.
/** The background thread sleeps on it. */
export const SIGNAL = 2 * LINE_WORDS;
/** Those who wait for maintenance sleep on it. */
export const PROGRESS = SIGNAL + 1;
/** Changes while maintenance is working. */
export const HEARTBEAT = SIGNAL + 2;
/** Changes when someone starts to wait: what has failed is then tried again at once. */
export const RETRY_REQUESTS = SIGNAL + 3;
/** Someone waits for all generations below this to be in files. */
export const FLUSH_WANTED = SIGNAL + 4;
/** All generations below this are in files. */
export const FLUSHED = SIGNAL + 5;
/** The last ticket for a major compaction that was taken, and the last that was served. */
export const COMPACTION_ASKED = SIGNAL + 6;
export const COMPACTION_DONE = SIGNAL + 7;
/** 1 once maintenance is to stop, and 1 once it has. */
export const STOPPING = SIGNAL + 8;
export const STOPPED = SIGNAL + 9;
/** 1 if maintenance has a thread of its own. */
export const BACKGROUND = SIGNAL + 10;
/** The system's number for the thread that maintenance runs in, or 0 if it is not watched. */
export const THREAD_ID = SIGNAL + 11;
/** The time of the oldest change that has been taken and is not on disk, or 0. */
export const SYNCING_SINCE = SIGNAL + 12;
/** How much of the log is in use, or 0 if there is none. */
export const LOG_BYTES = SIGNAL + 13;

/** How an operation enters: the two low bits of its slot's `EPOCH` while it is inside. */
export const AS_READER = 1;
export const AS_WRITER = 3;
export type Role = typeof AS_READER | typeof AS_WRITER;

export interface Settings {
  readonly folder: string;
  /** Every use of a path in the folder is fenced by it. */
  readonly claim?: FencingToken;
  readonly keys: Signature;
  readonly values: Signature;
  readonly compression: Compression;
  /** That of the memstores and the cache together. */
  readonly capacityBytes: number;
  readonly maxValueBytes: number;
  readonly maxTransactionBytes: number;
  /** How much of the index and the filters each attachment may copy for itself. */
  readonly copiedBytes: number;
  readonly flushIntervalMs: number;
  readonly diskTimeoutMs: number;
  readonly lockTimeoutMs: number;
}

/** The generation, version or ticket that follows one. */
export function successor(count: number): number {
  return count + 1 | 0;
}

export function isBefore(a: number, b: number): boolean {
  return (a - b | 0) < 0;
}

/** Which of the two maps a generation has. */
export function mapOf(generation: number): number {
  return generation & 1;
}

/** A slot's `EPOCH` rises with its owner's entries and exits, and is odd while that is inside. */
export function isInside(epoch: number): boolean {
  return (epoch & 1) === 1;
}

/** The next epoch whose low bits are a role's. */
export function epochOfEntry(epoch: number, role: Role): number {
  return epoch + (role - epoch & 3) | 0;
}

function layOut(memory: Memory) {
  const layout = new Layout();
  layout.take(2 * LINE_WORDS);
  const slots = new Slots(memory, layout, ATTACHMENTS, SLOT_COUNTER_WORDS);
  return {
    slots,
    writeLock: new WriteLock(memory, layout, slots),
    commits: [new Commits(memory, layout), new Commits(memory, layout)],
    changedKeys: [new ChangedKeys(memory, layout), new ChangedKeys(memory, layout)],
    flushFailures: new FailureLog(memory, layout),
    compactionFailures: new FailureLog(memory, layout),
    threadFailures: new FailureLog(memory, layout),
    maintenanceCounters: layout.take(MAINTENANCE_COUNTER_WORDS),
    fileSets: new FileSets(memory, layout),
    sizeBytes: 4 * layout.end,
  };
}

export class Control {
  readonly handle: Handle<typeof KIND>;
  readonly memory: Memory;
  readonly settings: Settings;
  readonly slots: Slots;
  readonly flushFailures: FailureLog;
  readonly compactionFailures: FailureLog;
  /** Why the background thread died. */
  readonly threadFailures: FailureLog;
  /** The first word of those counters. */
  readonly maintenanceCounters: number;
  readonly fileSets: FileSets;
  readonly writeLock: WriteLock;
  readonly #commits: readonly Commits[];
  readonly #changedKeys: readonly ChangedKeys[];

  constructor(handle: Handle<typeof KIND>) {
    const region = openRegion<typeof KIND, Settings>(KIND, handle);
    const layout = layOut(region.memory);
    this.handle = region.handle;
    this.memory = region.memory;
    this.settings = region.settings;
    this.slots = layout.slots;
    this.flushFailures = layout.flushFailures;
    this.compactionFailures = layout.compactionFailures;
    this.threadFailures = layout.threadFailures;
    this.maintenanceCounters = layout.maintenanceCounters;
    this.fileSets = layout.fileSets;
    this.writeLock = layout.writeLock;
    this.#commits = layout.commits;
    this.#changedKeys = layout.changedKeys;
  }

  static create(settings: Settings): Control {
    const { sizeBytes } = layOut(new Memory(new ArrayBuffer(0)));
    return new Control(createRegion(KIND, sizeBytes, settings).handle);
  }

  /** Whether any of these bits is set. */
  hasStatus(bits: number): boolean {
    return (this.memory.load(STATUS) & bits) !== 0;
  }

  addStatus(bit: number): void {
    // Bounded: a swap fails only when another bit has changed.
    while (true) {
      const seen = this.memory.load(STATUS);
      if ((seen & bit) !== 0 || this.memory.swap(STATUS, seen, seen | bit)) return;
    }
  }

  /** Only by the one thread that sets this bit. */
  removeStatus(bit: number): void {
    if (this.hasStatus(bit)) this.memory.add(STATUS, -bit);
    this.memory.notify(STATUS);
  }

  commits(generation: number): Commits {
    return this.#commits[mapOf(generation)];
  }

  changedKeys(generation: number): ChangedKeys {
    return this.#changedKeys[mapOf(generation)];
  }

  /** Changes a word that others sleep on, and wakes them. */
  wake(word: typeof SIGNAL | typeof PROGRESS): void {
    this.memory.add(word, 1);
    this.memory.notify(word);
  }

  /** Freezes a generation, unless the one before it still has the other map. False if it does. */
  freeze(generation: number): boolean {
    if (isBefore(this.memory.load(RELEASED), generation)) return false;
    const hasSwitched = this.memory.swap(ACTIVE, generation, successor(generation)); // Switch
    if (hasSwitched) this.wake(SIGNAL);
    return true;
  }

  /** Waits for every operation that is now running. The caller is outside. */
  awaitGracePeriod(timeoutMs: number = this.settings.lockTimeoutMs): void {
    this.#awaitExits(AS_READER, timeoutMs);
  }

  /** Waits for every write that is now running. The caller is outside. */
  awaitWriters(timeoutMs: number): void {
    this.#awaitExits(AS_WRITER, timeoutMs);
  }

  /** A writer has a reader's bit too. */
  #awaitExits(role: Role, timeoutMs: number): void {
    const { memory, slots } = this;
    for (let slot = slots.used(); slot > 0; slot--) {
      const word = slots.base(slot) + EPOCH;
      const seen = memory.load(word);
      if ((seen & role) === role && !slots.awaitChange(slot, word, seen, timeoutMs)) {
        throw slots.timedOut(slot, "a memstore", timeoutMs);
      }
    }
  }

  /** Comes before a write to a generation. The first starts the clock of `flushIntervalMs`. */
  markWritten(generation: number): void {
    if (this.isWritten(generation)) return;
    const isFirst = this.memory.swap(FIRST_WRITE + mapOf(generation), 0, timestamp());
    if (isFirst) this.wake(SIGNAL);
  }

  isWritten(generation: number): boolean {
    return this.memory.load(FIRST_WRITE + mapOf(generation)) !== 0;
  }

  /** How old a generation's first write is. Negative if the clock was set back since. */
  ageMs(generation: number): number | undefined {
    return ageMsOf(this.memory.load(FIRST_WRITE + mapOf(generation)));
  }

  /** Lets writers have the map of a generation, which has been emptied. */
  release(generation: number): void {
    this.commits(generation).reset();
    this.changedKeys(generation).clear();
    this.changedKeys(generation).isWanted = false;
    // In this order: a writer may mark the map as soon as it is released.
    this.memory.store(FIRST_WRITE + mapOf(generation), 0);
    this.memory.store(RELEASED, successor(generation)); // Release
    this.wake(PROGRESS);
  }

  /** The latest version's files. The caller is inside. */
  latestFileSet(): FileSet {
    return this.fileSets.read(this.memory.load(VERSION));
  }

  /** Only by maintenance, and only after a grace period since it last did. */
  publish(fileSet: FileSet): void {
    const version = successor(this.memory.load(VERSION));
    this.fileSets.write(version, fileSet);
    this.memory.store(VERSION, version); // Publish: the commit point, for readers.
    this.memory.store(FLUSHED, fileSet.flushed);
    this.wake(PROGRESS);
  }
}
