import { attaching } from "../owners/attaching.ts";
import { checkInteger, checkOptions, formatBytes } from "../errors/arguments.ts";
import { checkInvariant, CorruptionError } from "../errors/errors.ts";
import type { Segment } from "../views/extent.ts";
import { Memory } from "../memory/memory.ts";
import { Owner, RECOVERY_OPTIONS, type RecoveryOptions } from "../owners/owner.ts";
import { createRegion, type Handle, Layout, openRegion } from "../memory/region.ts";
import { Slots } from "../owners/slots.ts";
import { type BufferPoolOptions, checkSettings, type Settings } from "./pool_options.ts";
import { type BufferPoolStats, COUNTER_WORDS, RequestCounters } from "./pool_stats.ts";
import { type Allocation, Pooled, type PooledBuffer } from "./pooled_buffer.ts";
import { MAX_BUFFER_BYTES } from "./segmented_buffer.ts";
import { BufferTable, FRESH_MARKER, RELEASED_MARKER } from "./buffer_table.ts";

const KIND = "BufferPool";
const ATTACHMENTS = 128;
const OPTIONS = [
  "capacity",
  "bufferBytes",
  "minPooledBytes",
  "shared",
  "debug",
  ...RECOVERY_OPTIONS,
];

interface PoolLayout {
  readonly slots: Slots;
  readonly counters: RequestCounters;
  readonly table: BufferTable;
}

function layOut(memory: Memory, settings: Settings): PoolLayout {
  const layout = new Layout();
  const slots = new Slots(memory, layout, ATTACHMENTS);
  const counters = new RequestCounters(memory, layout.take(COUNTER_WORDS));
  return { slots, counters, table: new BufferTable(memory, layout, settings) };
}

/**
 * Fixed-size buffers that workers take, count references to, and give back. A request is never
 * refused: a small one, or one that finds too few free buffers, comes from the heap.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BufferPool } from "@coppice/kernel";
 *
 * const pool = BufferPool.create({ capacity: 2 ** 20, bufferBytes: 4096 });
 * const buffer = pool.allocate(10_000);
 * buffer.setUint32(4094, 7);
 * assert.deepEqual([buffer.getUint32(4094), pool.stats().usedBuffers], [7, 3]);
 * buffer.release();
 * assert.equal(pool.stats().usedBuffers, 0);
 * ```
 */
export class BufferPool {
  /** For {@linkcode BufferPool.attach} in another worker. */
  readonly handle: Handle<"BufferPool">;
  /** This attachment's name. */
  readonly owner: string;
  /** The size of each buffer. A request of up to this many bytes lies in one segment. */
  readonly bufferBytes: number;
  readonly #settings: Settings;
  readonly #owner: Owner;
  readonly #table: BufferTable;
  readonly #counters: RequestCounters;
  /** In debug mode, a description of each allocation that has not been released. */
  readonly #unreleased = new Map<number[], string>();
  #isClosing = false;

  private constructor(handle: Handle<"BufferPool">, options: RecoveryOptions) {
    const region = openRegion<typeof KIND, Settings>(KIND, handle);
    const { slots, counters, table } = layOut(region.memory, region.settings);
    this.#settings = region.settings;
    const cleanup = (standIn: Owner): void => table.giveAll(standIn.slot);
    this.#owner = new Owner(region.memory, slots, options, { cleanup });
    this.#table = table;
    this.#counters = counters;
    this.handle = region.handle;
    this.owner = this.#owner.name;
    this.bufferBytes = region.settings.bufferBytes;
  }

  /** Makes a pool, and attaches to it. Untouched buffers cost no memory. */
  static create(options: BufferPoolOptions = {}): BufferPool {
    checkOptions("The options", options, OPTIONS);
    const settings = checkSettings(options);
    const sizeBytes = layOut(new Memory(new ArrayBuffer(0)), settings).table.endBytes;
    const { handle } = createRegion(KIND, sizeBytes, settings, options.shared);
    const pool = new BufferPool(handle, options);
    for (let index = 0; index < settings.count; index++) pool.#table.mark(index, RELEASED_MARKER);
    return pool;
  }

  /** The same pool, in any worker. There can be 128 attachments at once. */
  static attach(handle: Handle<"BufferPool">, options: RecoveryOptions = {}): BufferPool {
    checkOptions("The options", options, RECOVERY_OPTIONS);
    return attaching(() => new BufferPool(handle, options));
  }

  /** A buffer of exactly `size` bytes, under 2 GiB. It may hold an earlier user's bytes. */
  allocate(size: number): PooledBuffer {
    this.#owner.checkOpen();
    checkInteger("The size", size, 0, MAX_BUFFER_BYTES);
    const indexes: number[] = [];
    return this.#owner.guard(
      () => this.#allocate(size, indexes),
      () => this.#finishReturn(indexes),
    );
  }

  /** The pool's figures. */
  stats(): BufferPoolStats {
    this.#owner.checkOpen();
    const { count, bufferBytes } = this.#settings;
    let usedBuffers = 0;
    for (let index = 0; index < count; index++) {
      if (this.#table.holder(index) !== 0) usedBuffers++;
    }
    const pooled = this.#counters.read("pool");
    const heap = this.#counters.read("heap");
    return {
      capacityBytes: count * bufferBytes,
      usedBytes: usedBuffers * bufferBytes,
      usedBuffers,
      freeBuffers: count - usedBuffers,
      pooledAllocations: pooled.requests,
      pooledBytes: pooled.bytes,
      heapAllocations: heap.requests,
      heapBytes: heap.bytes,
      heapShare: heap.bytes === 0 ? 0 : heap.bytes / (heap.bytes + pooled.bytes),
    };
  }

  /** The size and the call stack of each buffer that this attachment holds. Needs `debug`. */
  leaks(): string[] {
    this.#owner.checkOpen();
    if (this.#settings.debug) return [...this.#unreleased.values()];
    throw new TypeError("Cannot list leaks: create the pool with `debug: true`.");
  }

  /**
   * While nothing else is running: throws `CorruptionError` if a buffer has a holder that is gone,
   * or, in debug mode, was written after its release.
   */
  verify(): void {
    this.#owner.recoverDead();
    for (let index = 0; index < this.#settings.count; index++) {
      const holder = this.#table.holder(index);
      if (holder === 0) this.#table.checkUntouched(index);
      else checkInvariant(this.#owner.slots.isClaimed(holder), `Buffer ${index} has no holder`);
    }
  }

  /** The names of the open attachments, in all workers. It first recovers those proved dead. */
  owners(): string[] {
    return this.#owner.owners();
  }

  /** Takes back the buffers and the place of an owner that has stopped for good. */
  recover(owner: string): void {
    this.#owner.recover(owner, (slot) => this.#table.giveAll(slot));
  }

  /**
   * Gives back this attachment's place, and releases its buffers. In debug mode, if there were
   * any, it then throws a `CorruptionError` that says where each was allocated.
   */
  close(): void {
    const wasOpen = this.#owner.isOpen;
    this.#owner.close((slot) => {
      this.#isClosing = true;
      this.#table.giveAll(slot);
    });
    if (!wasOpen || this.#unreleased.size === 0) return;
    const leaks = [...this.#unreleased.values()];
    throw new CorruptionError(`Buffers leaked: ${leaks.length}.\n${leaks.slice(0, 10).join("\n")}`);
  }

  /** As `close`. */
  [Symbol.dispose](): void {
    this.close();
  }

  #allocate(size: number, indexes: number[]): PooledBuffer {
    if (size > 0 && size >= this.#settings.minPooledBytes) {
      const { slot, slots } = this.#owner;
      const wanted = Math.ceil(size / this.bufferBytes);
      this.#table.take(slot, wanted, indexes);
      const mayHaveMore = indexes.length === 0 && slots.recovery?.sweepIfDue();
      if (mayHaveMore) this.#table.take(slot, wanted, indexes);
    }
    const isPooled = indexes.length > 0;
    const segments = isPooled ? this.#fromPool(size, indexes) : this.#fromHeap(size);
    this.#counters.count(isPooled ? "pool" : "heap", size);
    return new Pooled(segments, this.#track(size, indexes));
  }

  #return(indexes: number[]): void {
    this.#unreleased.delete(indexes);
    this.#table.give(indexes);
  }

  /** After an exception, which may have come between freeing a buffer and counting that. */
  #finishReturn(indexes: number[]): void {
    this.#return(indexes);
    this.#table.countReturn();
  }

  #fromHeap(size: number): Segment[] {
    const memory = new Memory(new ArrayBuffer(size));
    if (this.#settings.debug) memory.fill(0, size, FRESH_MARKER);
    return [{ memory, start: 0, length: size }];
  }

  #fromPool(size: number, indexes: readonly number[]): Segment[] {
    const table = this.#table;
    const { memory } = this.#owner;
    for (const index of indexes) table.checkUntouched(index);
    return indexes.map((index, place) => {
      table.mark(index, FRESH_MARKER);
      const length = Math.min(this.bufferBytes, size - place * this.bufferBytes);
      return { memory, start: table.start(index), length };
    });
  }

  #track(size: number, indexes: number[]): Allocation {
    const isPooled = indexes.length > 0;
    const word = isPooled ? this.#table.word(indexes[0]) : 0;
    const allocation: Allocation = {
      references: 1,
      region: isPooled ? this.handle : undefined,
      guard: isPooled ? [word, this.#owner.memory.load(word)] : undefined,
      isLive: () => allocation.references > 0 && !this.#isClosing && this.#owner.isOpen,
      giveBack: () => {
        this.#owner.guard(() => {
          allocation.references = 0;
          this.#return(indexes);
        }, () => {
          allocation.references = 0;
          this.#finishReturn(indexes);
        });
      },
    };
    if (this.#settings.debug) {
      const stack = new Error().stack?.replace(/^Error\n/, "");
      this.#unreleased.set(indexes, `${formatBytes(size)}, allocated\n${stack}`);
    }
    return allocation;
  }
}
