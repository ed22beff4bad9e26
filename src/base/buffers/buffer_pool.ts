import { attaching } from "../owners/attaching.ts";
import { checkFlag, checkInteger, checkOptions, formatBytes } from "../errors/arguments.ts";
import { checkInvariant, CorruptionError } from "../errors/errors.ts";
import type { Segment } from "../views/extent.ts";
import { Memory } from "../memory/memory.ts";
import { Owner, OWNER_OPTIONS, type OwnerOptions } from "../owners/owner.ts";
import {
  createRegion,
  type Handle,
  Layout,
  MAX_CAPACITY_BYTES,
  openRegion,
} from "../memory/region.ts";
import { Slots } from "../owners/slots.ts";
import { type Loan, Pooled, type PooledBuffer } from "./pooled_buffer.ts";
import { MAX_BUFFER_BYTES } from "./segmented_buffer.ts";
import { FRESH_MARKER, RELEASED_MARKER, Shelf, type ShelfSettings } from "./buffer_table.ts";

const KIND = "BufferPool";
const ATTACHMENTS = 128;
const MAX_BUFFERS = 2 ** 20;
const OPTIONS = ["capacity", "bufferBytes", "minPooledBytes", "shared", "debug", ...OWNER_OPTIONS];

// Tallies, 64 bits each: | pooled requests | pooled bytes | heap requests | heap bytes |
const POOLED_TALLIES = 0;
const HEAP_TALLIES = 4;
const TALLY_WORDS = 8;

/**
 * The options of {@linkcode BufferPool.create}.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { BufferPool, type BufferPoolOptions } from "@coppice/kernel";
 *
 * const options: BufferPoolOptions = { capacity: 2 ** 20, bufferBytes: 4096 };
 * assertEquals(BufferPool.create(options).stats().freeBuffers, 256);
 * ```
 */
export interface BufferPoolOptions extends OwnerOptions {
  /** The bytes of all its buffers together: 1 to 2²⁰ of them. 64 MiB by default. */
  capacity?: number;
  /** The size of each buffer: a multiple of 8, up to 1 GiB. 64 KiB by default. */
  bufferBytes?: number;
  /** A smaller request comes from the heap. An eighth of `bufferBytes` by default. */
  minPooledBytes?: number;
  /** False for a plain `ArrayBuffer`. By default it is shared where the runtime can share. */
  shared?: boolean;
  /** Fills fresh and released memory with markers, checks them, and reports leaks. */
  debug?: boolean;
}

/**
 * A pool's figures, over all its attachments.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { BufferPool, type BufferPoolStats } from "@coppice/kernel";
 *
 * const pool = BufferPool.create();
 * pool.allocate(10).release();
 * const stats: BufferPoolStats = pool.stats();
 * assertEquals(stats.heapShare, 1);
 * ```
 */
export interface BufferPoolStats {
  /** The bytes of all its buffers. */
  capacityBytes: number;
  /** The bytes of the buffers that are held now. */
  usedBytes: number;
  /** The buffers that are held now. */
  usedBuffers: number;
  /** The buffers that are free now. */
  freeBuffers: number;
  /** The requests that the pool has served. */
  pooledAllocations: number;
  /** The bytes that they asked for. */
  pooledBytes: number;
  /** The requests that went to the heap: small ones, and those that found too few buffers. */
  heapAllocations: number;
  /** The bytes that they asked for. */
  heapBytes: number;
  /** The heap's share of all the bytes asked for, from 0 to 1. */
  heapShare: number;
}

interface Settings extends ShelfSettings {
  readonly minPooledBytes: number;
}

function checkSettings(options: BufferPoolOptions): Settings {
  const { bufferBytes = 2 ** 16 } = options;
  if (checkInteger("bufferBytes", bufferBytes, 8, 2 ** 30) % 8 !== 0) {
    throw new RangeError(`bufferBytes must be a multiple of 8: received ${bufferBytes}.`);
  }
  const mostBytes = Math.min(MAX_BUFFERS * bufferBytes, MAX_CAPACITY_BYTES);
  const { capacity = Math.min(Math.max(2 ** 26, bufferBytes), mostBytes) } = options;
  const { minPooledBytes = bufferBytes / 8 } = options;
  return {
    count: Math.floor(checkInteger("capacity", capacity, bufferBytes, mostBytes) / bufferBytes),
    bufferBytes,
    minPooledBytes: checkInteger("minPooledBytes", minPooledBytes, 0, MAX_BUFFER_BYTES),
    debug: checkFlag("debug", options.debug) ?? false,
  };
}

function layOut(memory: Memory, settings: Settings): [Slots, number, Shelf] {
  const layout = new Layout();
  const slots = new Slots(memory, layout, ATTACHMENTS);
  return [slots, layout.take(TALLY_WORDS), new Shelf(memory, layout, settings)];
}

/**
 * Fixed-size buffers that workers take, count references to, and give back. A request is never
 * refused: a small one, or one that finds too few free buffers, comes from the heap.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { BufferPool } from "@coppice/kernel";
 *
 * const pool = BufferPool.create({ capacity: 2 ** 20, bufferBytes: 4096 });
 * const buffer = pool.allocate(10_000);
 * buffer.setUint32(4094, 7);
 * assertEquals([buffer.getUint32(4094), pool.stats().usedBuffers], [7, 3]);
 * buffer.release();
 * assertEquals(pool.stats().usedBuffers, 0);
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
  readonly #shelf: Shelf;
  readonly #talliesWord: number;
  /** In debug mode, a description of each allocation that has not been released. */
  readonly #unreleased = new Map<number[], string>();
  #isClosing = false;

  private constructor(handle: Handle<"BufferPool">, options: OwnerOptions) {
    const region = openRegion<typeof KIND, Settings>(KIND, handle);
    const [slots, talliesWord, shelf] = layOut(region.memory, region.settings);
    this.#settings = region.settings;
    this.#owner = new Owner(region.memory, slots, options);
    this.#shelf = shelf;
    this.#talliesWord = talliesWord;
    this.handle = region.handle;
    this.owner = this.#owner.name;
    this.bufferBytes = region.settings.bufferBytes;
  }

  /** Makes a pool, and attaches to it. Untouched buffers cost no memory. */
  static create(options: BufferPoolOptions = {}): BufferPool {
    checkOptions("The options", options, OPTIONS);
    const settings = checkSettings(options);
    const sizeBytes = layOut(new Memory(new ArrayBuffer(0)), settings)[2].endBytes;
    const pool = new BufferPool(
      createRegion(KIND, sizeBytes, settings, options.shared).handle,
      options,
    );
    for (let index = 0; index < settings.count; index++) pool.#shelf.mark(index, RELEASED_MARKER);
    return pool;
  }

  /** The same pool, in any worker. There can be 128 attachments at once. */
  static attach(handle: Handle<"BufferPool">, options: OwnerOptions = {}): BufferPool {
    checkOptions("The options", options, OWNER_OPTIONS);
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
    for (let index = 0; index < count; index++) if (this.#shelf.holder(index) !== 0) usedBuffers++;
    const tally = (word: number): number =>
      Number(this.#owner.memory.loadPair(this.#talliesWord + word));
    const pooledBytes = tally(POOLED_TALLIES + 2);
    const heapBytes = tally(HEAP_TALLIES + 2);
    return {
      capacityBytes: count * bufferBytes,
      usedBytes: usedBuffers * bufferBytes,
      usedBuffers,
      freeBuffers: count - usedBuffers,
      pooledAllocations: tally(POOLED_TALLIES),
      pooledBytes,
      heapAllocations: tally(HEAP_TALLIES),
      heapBytes,
      heapShare: heapBytes === 0 ? 0 : heapBytes / (heapBytes + pooledBytes),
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
    this.#owner.checkOpen();
    for (let index = 0; index < this.#settings.count; index++) {
      const holder = this.#shelf.holder(index);
      if (holder === 0) this.#shelf.checkUntouched(index);
      else checkInvariant(this.#owner.slots.isClaimed(holder), `Buffer ${index} has no holder`);
    }
  }

  /** Takes back the buffers and the place of an owner that has stopped for good. */
  recover(owner: string): void {
    this.#owner.recover(owner, (slot) => this.#shelf.giveAll(slot));
  }

  /**
   * Gives back this attachment's place, and releases its buffers. In debug mode, if there were
   * any, it then throws a `CorruptionError` that says where each was allocated.
   */
  close(): void {
    const wasOpen = this.#owner.isOpen;
    this.#owner.close((slot) => {
      this.#isClosing = true;
      this.#shelf.giveAll(slot);
    });
    if (!wasOpen || this.#unreleased.size === 0) return;
    const leaks = [...this.#unreleased.values()];
    throw new CorruptionError(`Buffers leaked: ${leaks.length}.\n${leaks.slice(0, 10).join("\n")}`);
  }

  /** Closes it. */
  [Symbol.dispose](): void {
    this.close();
  }

  #allocate(size: number, indexes: number[]): PooledBuffer {
    if (size > 0 && size >= this.#settings.minPooledBytes) {
      this.#shelf.take(this.#owner.slot, Math.ceil(size / this.bufferBytes), indexes);
    }
    const isPooled = indexes.length > 0;
    const segments = isPooled ? this.#fromPool(size, indexes) : this.#fromHeap(size);
    this.#count(isPooled ? POOLED_TALLIES : HEAP_TALLIES, size);
    return new Pooled(segments, this.#lend(size, indexes));
  }

  #return(indexes: number[]): void {
    this.#unreleased.delete(indexes);
    this.#shelf.give(indexes);
  }

  /** After an exception, which may have come between freeing a buffer and counting that. */
  #finishReturn(indexes: number[]): void {
    this.#return(indexes);
    this.#shelf.countReturn();
  }

  #fromHeap(size: number): Segment[] {
    const memory = new Memory(new ArrayBuffer(size));
    if (this.#settings.debug) memory.fill(0, size, FRESH_MARKER);
    return [{ memory, start: 0, length: size }];
  }

  #fromPool(size: number, indexes: readonly number[]): Segment[] {
    const shelf = this.#shelf;
    const { memory } = this.#owner;
    for (const index of indexes) shelf.checkUntouched(index);
    return indexes.map((index, place) => {
      shelf.mark(index, FRESH_MARKER);
      const length = Math.min(this.bufferBytes, size - place * this.bufferBytes);
      return { memory, start: shelf.start(index), length };
    });
  }

  #lend(size: number, indexes: number[]): Loan {
    const isPooled = indexes.length > 0;
    const word = isPooled ? this.#shelf.word(indexes[0]) : 0;
    const loan: Loan = {
      references: 1,
      region: isPooled ? this.handle : undefined,
      guard: isPooled ? [word, this.#owner.memory.load(word)] : undefined,
      isLive: () => loan.references > 0 && !this.#isClosing && this.#owner.isOpen,
      giveBack: () => {
        this.#owner.guard(() => {
          loan.references = 0;
          this.#return(indexes);
        }, () => {
          loan.references = 0;
          this.#finishReturn(indexes);
        });
      },
    };
    if (this.#settings.debug) {
      const stack = new Error().stack?.replace(/^Error\n/, "");
      this.#unreleased.set(indexes, `${formatBytes(size)}, allocated\n${stack}`);
    }
    return loan;
  }

  #count(tallies: number, size: number): void {
    this.#add(this.#talliesWord + tallies, 1n);
    this.#add(this.#talliesWord + tallies + 2, BigInt(size));
  }

  #add(word: number, amount: bigint): void {
    const { memory } = this.#owner;
    // Bounded: a round is lost only to a worker that has counted its own request.
    for (let seen = memory.loadPair(word); !memory.swapPair(word, seen, seen + amount);) {
      seen = memory.loadPair(word);
    }
  }
}
