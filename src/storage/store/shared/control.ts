// The words by which a store's workers and its keeper agree: spec/store/Switch.tla.
// Generations, editions and tickets wrap at 32 bits, so they are compared by their difference.
import type { FencingToken } from "../../disk/fence.ts";
import type { Signature } from "../../../base/codec/codecs.ts";
import type { Compression } from "../../hfile/format/compression.ts";
import { Memory } from "../../../base/memory/memory.ts";
import {
  createRegion,
  type Handle,
  Layout,
  LINE_WORDS,
  openRegion,
} from "../../../base/memory/region.ts";
import { EPOCH, EXTRA, Slots } from "../../../base/owners/slots.ts";
import { KEEPER_COUNTER_WORDS, SLOT_COUNTER_WORDS } from "./counters.ts";
import { Failures } from "./failure_log.ts";

const KIND = "Store";
/** The maps and the cache have one more place, for the keeper. */
const ATTACHMENTS = 127;
export const MAX_FILES = 64;

// The first line after the region's header is read by every operation, and seldom changes.
/** The generation that takes writes. Its memstore is the map of its parity. */
export const ACTIVE = LINE_WORDS;
/** The first generation whose map is in use. Below `ACTIVE`, it is frozen. */
export const RELEASED = ACTIVE + 1;
/** Counts changes to the list of files. */
export const EDITION = ACTIVE + 2;
/** 1 once the store takes no more operations. */
export const CLOSED = ACTIVE + 3;
/** For each map: the time of its first write, or 0 while it is empty. */
const FIRST_WRITE = ACTIVE + 4;

// The second line is for talking to the keeper.
/** The keeper sleeps on it. */
export const SIGNAL = 2 * LINE_WORDS;
/** Those who wait for the keeper sleep on it. */
export const PROGRESS = SIGNAL + 1;
/** Changes while the keeper is working. */
export const HEARTBEAT = SIGNAL + 2;
/** Changes when someone starts to wait: the keeper then tries again at once what has failed. */
export const URGED = SIGNAL + 3;
/** Someone waits for all generations below this to be flushed. */
export const FLUSH_WANTED = SIGNAL + 4;
/** All generations below this are on disk. */
export const FLUSHED = SIGNAL + 5;
/** The last ticket for a whole compaction that was taken, and the last that was served. */
export const COMPACTION_ASKED = SIGNAL + 6;
export const COMPACTION_DONE = SIGNAL + 7;
/** 1 once the keeper is to stop, and 1 once it has. */
export const STOPPING = SIGNAL + 8;
export const STOPPED = SIGNAL + 9;
/** 1 if the keeper has a thread of its own. */
export const BACKGROUND = SIGNAL + 10;

// An edition's table: | generations flushed | bytes, in two halves | count | numbers, newest first |
const TABLE_FILES = 4;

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
  /** How much of the index and the filters each attachment may copy for itself. */
  readonly copiedBytes: number;
  readonly flushIntervalMs: number;
  readonly diskTimeoutMs: number;
  readonly lockTimeoutMs: number;
}

/** The files that hold every generation below `flushed`. */
export interface Table {
  readonly flushed: number;
  readonly fileBytes: number;
  readonly fileNumbers: readonly number[];
}

export function isBefore(a: number, b: number): boolean {
  return (a - b | 0) < 0;
}

/** The one clock that all workers share. It wraps, and is never 0. */
function timestamp(): number {
  return Date.now() | 0 || -1;
}

function layOut(memory: Memory): [Slots, Failures, Failures, number, number[], number] {
  const layout = new Layout();
  layout.take(2 * LINE_WORDS);
  return [
    new Slots(memory, layout, ATTACHMENTS, SLOT_COUNTER_WORDS),
    new Failures(memory, layout),
    new Failures(memory, layout),
    layout.take(KEEPER_COUNTER_WORDS),
    [layout.take(TABLE_FILES + MAX_FILES), layout.take(TABLE_FILES + MAX_FILES)],
    layout.end,
  ];
}

export class Control {
  readonly handle: Handle<typeof KIND>;
  readonly memory: Memory;
  readonly settings: Settings;
  /** A slot's `EPOCH` counts its owner's entries and exits, so it is odd while that is inside. */
  readonly slots: Slots;
  readonly flushFailures: Failures;
  readonly compactionFailures: Failures;
  readonly keeperCounters: number;
  readonly #tables: number[];

  constructor(handle: Handle<typeof KIND>) {
    const region = openRegion<typeof KIND, Settings>(KIND, handle);
    this.handle = region.handle;
    this.memory = region.memory;
    this.settings = region.settings;
    [this.slots, this.flushFailures, this.compactionFailures, this.keeperCounters, this.#tables] =
      layOut(region.memory);
  }

  static create(settings: Settings): Control {
    const sizeBytes = 4 * layOut(new Memory(new ArrayBuffer(0)))[5];
    return new Control(createRegion(KIND, sizeBytes, settings).handle);
  }

  /** Changes a word that others sleep on, and wakes them. */
  wake(word: typeof SIGNAL | typeof PROGRESS): void {
    this.memory.add(word, 1);
    this.memory.notify(word);
  }

  /** Freezes a generation, unless the one before it still has the other map. False if it does. */
  freeze(generation: number): boolean {
    if (isBefore(this.memory.load(RELEASED), generation)) return false;
    if (this.memory.swap(ACTIVE, generation, generation + 1 | 0)) this.wake(SIGNAL); // Switch
    return true;
  }

  /** Waits for every operation that is now running: a grace period. The caller is outside. */
  awaitInsiders(timeoutMs: number): void {
    const { memory, slots } = this;
    for (let slot = slots.used(); slot > 0; slot--) {
      const word = slots.base(slot) + EPOCH;
      const seen = memory.load(word);
      if (seen & 1 && !memory.poll(word, seen, timeoutMs)) {
        throw slots.timedOut(slot, "a memstore", timeoutMs);
      }
    }
  }

  /** Comes before a write to a generation. The first starts the keeper's clock. */
  markWritten(generation: number): void {
    if (this.isWritten(generation)) return;
    if (this.memory.swap(FIRST_WRITE + (generation & 1), 0, timestamp())) this.wake(SIGNAL);
  }

  isWritten(generation: number): boolean {
    return this.memory.load(FIRST_WRITE + (generation & 1)) !== 0;
  }

  /** How old a generation's first write is. Negative if the clock was set back since. */
  ageMs(generation: number): number | undefined {
    const first = this.memory.load(FIRST_WRITE + (generation & 1));
    return first === 0 ? undefined : timestamp() - first | 0;
  }

  /** Lets writers have the map of a generation, which has been emptied. */
  release(generation: number): void {
    this.memory.store(FIRST_WRITE + (generation & 1), 0);
    this.memory.store(RELEASED, generation + 1 | 0); // Release
    this.wake(PROGRESS);
  }

  /** Only inside an operation that loaded this edition. */
  table(edition: number): Table {
    const memory = this.memory;
    const word = this.#tables[edition & 1];
    return {
      flushed: memory.get(word),
      fileBytes: memory.get(word + 1) * 2 ** 32 + (memory.get(word + 2) >>> 0),
      fileNumbers: Array.from(
        { length: memory.get(word + 3) },
        (_, i) => memory.get(word + TABLE_FILES + i),
      ),
    };
  }

  /** Only by the keeper, and only after a grace period since it last did. */
  publish({ flushed, fileBytes, fileNumbers }: Table): void {
    const memory = this.memory;
    const edition = memory.load(EDITION) + 1 | 0;
    const word = this.#tables[edition & 1];
    [flushed, Math.floor(fileBytes / 2 ** 32), fileBytes, fileNumbers.length, ...fileNumbers]
      .forEach((value, i) => memory.set(word + i, value));
    memory.store(EDITION, edition); // Publish
    memory.store(FLUSHED, flushed);
    this.wake(PROGRESS);
  }

  /** The sum of one counter over all slots. */
  total(counter: number): number {
    let sum = 0n;
    for (let slot = this.slots.used(); slot > 0; slot--) {
      sum += this.memory.loadPair(this.slots.base(slot) + EXTRA + counter);
    }
    return Number(sum);
  }
}
