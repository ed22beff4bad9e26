// The allocator as users see it. cells.ts has its idea, what must always hold, and its specs.
import { attaching } from "../../base/owners/attaching.ts";
import {
  checkCallback,
  checkFlag,
  checkInteger,
  checkOptions,
  checkSynchronous,
  formatBytes,
} from "../../base/errors/arguments.ts";
import { CapacityError } from "../../base/errors/errors.ts";
import { Extent } from "../../base/views/extent.ts";
import { Owner, OWNER_OPTIONS, type OwnerOptions } from "../../base/owners/owner.ts";
import {
  createRegion,
  type Handle,
  Layout,
  openRegion,
  type Region,
} from "../../base/memory/region.ts";
import { Slots } from "../../base/owners/slots.ts";
import { ReadView } from "../../base/views/view.ts";
import type { View } from "../../base/views/view_types.ts";
import { byteOf } from "../../base/memory/references.ts";
import { Audit } from "./audit.ts";
import { Cells } from "./cells.ts";
import { AllocationTable, MAX_REF, PREFIX_BYTES, type Receipt } from "./allocation_table.ts";
import { type AllocatorSettings, planAllocator, SLOT_COUNT } from "./allocator_layout.ts";

const DEFAULT_CAPACITY_BYTES = 256 * 2 ** 20;
const MAX_CAPACITY_BYTES = 2 ** 32;
const OPTIONS = ["capacity", "shared", "debug", ...OWNER_OPTIONS];

/**
 * The options of {@linkcode Allocator.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Allocator, type AllocatorOptions } from "@coppice/kernel";
 *
 * const options: AllocatorOptions = { capacity: 4096, debug: true };
 * assert.equal(Allocator.create(options).stats().capacityBytes, 4096);
 * ```
 */
export interface AllocatorOptions extends OwnerOptions {
  /**
   * The most bytes that can be allocated at once, from 8 to 4 GiB, rounded down to a multiple of 8.
   * 256 MiB by default. Bookkeeping is extra: about 16 bytes an allocation. So three times the
   * capacity is reserved (four in debug mode), and pages that stay untouched cost nothing.
   */
  capacity?: number;
  /** `false` uses a plain `ArrayBuffer`, as happens anyway where memory can't be shared. */
  shared?: boolean;
  /** Fills fresh and freed memory with markers, to catch a write after free or past the end. */
  debug?: boolean;
}

/**
 * What {@linkcode Allocator.stats} returns. It is exact while no other call is running.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Allocator, type AllocatorStats } from "@coppice/kernel";
 *
 * const allocator = Allocator.create({ capacity: 64 });
 * allocator.allocate(10);
 * const stats: AllocatorStats = allocator.stats();
 * assert.deepEqual(stats, { allocations: 1, usedBytes: 16, capacityBytes: 64 });
 * ```
 */
export interface AllocatorStats {
  /** How many references are allocated, and not yet freed. */
  allocations: number;
  /** The sum of their sizes, each rounded up to a multiple of 8. */
  usedBytes: number;
  /** The most that `usedBytes` can be. */
  capacityBytes: number;
}

/**
 * Allocates and frees shared memory, from any worker. Memory that is freed at one size can be used
 * at any other, but never while {@linkcode Allocator.read} is running on it.
 *
 * A reference is a whole number from 1 to 2³¹ − 1, so it fits an `Int32Array`. It means the same in
 * every worker, and outlives the attachment that allocated it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Allocator } from "@coppice/kernel";
 *
 * const allocator = Allocator.create({ capacity: 1024 });
 * const ref = allocator.allocate(3);
 * allocator.unsafeBytes(ref).set([1, 2, 3]);
 *
 * const other = Allocator.attach(allocator.handle);
 * assert.equal(other.read(ref, (view) => view.getUint8(2)), 3);
 * other.free(ref);
 * assert.throws(() => allocator.free(ref), RangeError);
 * ```
 */
export class Allocator {
  /** What {@linkcode Allocator.attach} takes. It survives `postMessage` and `workerData`. */
  readonly handle: Handle<"Allocator">;
  /** This attachment's name. */
  readonly owner: string;
  readonly #settings: AllocatorSettings;
  readonly #cells: Cells;
  readonly #table: AllocationTable;

  private constructor(region: Region<"Allocator", AllocatorSettings>, options: OwnerOptions) {
    const { memory, settings } = region;
    const layout = new Layout();
    const slots = new Slots(memory, layout, settings.slotCount);
    const tableWord = AllocationTable.layOut(layout, settings.geometry);
    this.#settings = settings;
    this.#cells = new Cells(new Owner(memory, slots, options), layout, settings.geometry);
    this.#table = new AllocationTable(this.#cells, tableWord, settings.capacityBytes);
    this.handle = region.handle;
    this.owner = this.#cells.owner.name;
    this.#cells.owner.operations.holdings = {
      pins: this.#cells.pins,
      release: (pinDepth) => this.#release(pinDepth),
      reset: () => this.#cells.abandon(),
    };
  }

  /** Makes an empty allocator, and attaches to it. */
  static create(options: AllocatorOptions = {}): Allocator {
    checkOptions("The options of an Allocator", options, OPTIONS);
    const { capacity = DEFAULT_CAPACITY_BYTES, debug, shared } = options;
    checkInteger("capacity", capacity, 8, MAX_CAPACITY_BYTES);
    const capacityBytes = capacity - capacity % 8;
    const isDebug = checkFlag("debug", debug) ?? false;
    const settings = planAllocator(capacityBytes, isDebug, SLOT_COUNT);
    return new Allocator(
      createRegion("Allocator", settings.regionBytes, settings, shared),
      options,
    );
  }

  /** The same allocator, in any worker. There can be 128 attachments at once. */
  static attach(handle: Handle<"Allocator">, options: OwnerOptions = {}): Allocator {
    checkOptions("The options of an attachment", options, OWNER_OPTIONS);
    return attaching(() => new Allocator(openRegion("Allocator", handle), options));
  }

  /**
   * Returns a reference to `size` bytes, from 1 to 2 MiB, which start at a multiple of 8 and may
   * hold old data. Throws `CapacityError`, and changes nothing, if there is no room for them.
   */
  allocate(size: number): number {
    const { owner } = this.#cells;
    owner.checkOpen();
    checkInteger("size", size, 1, Number.MAX_SAFE_INTEGER);
    if (size > this.#settings.maxSizeBytes) throw this.#refusal(size);
    const receipt: Receipt = { ref: 0 };
    const ref = owner.guard(
      () => owner.within(() => this.#table.allocate(size, receipt)),
      () => owner.within(() => this.#table.revoke(receipt)),
    );
    if (ref === 0) throw this.#refusal(size);
    return ref;
  }

  /**
   * Frees an allocation, whichever worker made it. A second time, or for a number that was never
   * handed out, it throws `RangeError` and changes nothing. That holds even once the memory is
   * reused, until the number itself is: at least 4,000 allocations later in a capacity of 1 MiB, and
   * 15 in one of 256 MiB.
   */
  free(ref: number): void {
    this.#checkRef(ref);
    const wasAllocated = this.#cells.owner.within(() => this.#table.free(ref));
    if (!wasAllocated) throw notAllocated("free", ref);
  }

  /** The memory itself, of the size that was asked for. It must not be used once it is freed. */
  unsafeBytes(ref: number): Uint8Array {
    const { owner } = this.#cells;
    this.#checkRef(ref);
    return owner.within(() => {
      const cell = this.#table.pin(ref);
      if (cell === 0) throw notAllocated("expose", ref);
      return owner.memory.expose(byteOf(cell) + PREFIX_BYTES, this.#table.sizeOf(cell));
    });
  }

  /**
   * Runs `callback` on an allocation, whose memory is not reused until it returns, even if another
   * worker frees it. Returns its result, or `undefined` if `ref` is not allocated. It does not keep
   * writers out. Reads nest up to 15 deep.
   */
  read<R>(ref: number, callback: (view: View) => R): R | undefined {
    checkCallback(callback);
    this.#checkRef(ref);
    const { owner } = this.#cells;
    const extent = new Extent(owner.memory);
    const frame = owner.begin();
    try {
      const cell = this.#table.pin(ref);
      if (cell === 0) return undefined;
      extent.aim(byteOf(cell) + PREFIX_BYTES, this.#table.sizeOf(cell), owner.memory);
      return checkSynchronous(callback(new ReadView(extent)));
    } finally {
      extent.length = 0;
      frame.isRunning = false;
      owner.end(frame);
      extent.end("its callback has returned");
    }
  }

  /** How much is allocated, by all workers. */
  stats(): AllocatorStats {
    this.#cells.owner.checkOpen();
    const table = this.#table;
    const { capacityBytes } = this.#settings;
    return { allocations: table.count(), usedBytes: table.usedBytes(), capacityBytes };
  }

  /**
   * Releases the locks, reads and name of an attachment whose worker has stopped for good. Its last
   * call either took effect or did not, and what it allocated stays. An unknown name does nothing.
   */
  recover(owner: string): void {
    const cells = this.#cells;
    cells.owner.recover(owner, (slot) => cells.owner.within(() => cells.recover(slot)));
  }

  /** While nothing else is running: throws `CorruptionError` on a broken invariant or a leak. */
  verify(): void {
    this.#cells.owner.checkOpen();
    const audit = new Audit(this.#cells);
    this.#table.verify(audit);
    audit.finish();
  }

  /** Gives back this attachment's place. What it allocated stays. Later calls throw. */
  close(): void {
    this.#cells.owner.close();
  }

  /** As {@linkcode Allocator.close}. */
  [Symbol.dispose](): void {
    this.close();
  }

  #checkRef(ref: number): void {
    this.#cells.owner.checkOpen();
    checkInteger("The reference", ref, 1, MAX_REF);
  }

  #release(pinDepth: number): void {
    const cells = this.#cells;
    if (cells.isBusy) cells.abandon();
    while (cells.pins.depth > pinDepth) cells.pins.pop();
    if (cells.isCollectionDue) cells.collect();
  }

  #refusal(size: number): CapacityError {
    const { capacityBytes, maxSizeBytes } = this.#settings;
    const freeBytes = Math.max(0, capacityBytes - this.#table.usedBytes());
    const cause = size > maxSizeBytes
      ? `this allocator gives at most ${formatBytes(maxSizeBytes)} at a time.`
      : `the allocator has ${formatBytes(freeBytes)} free of ${formatBytes(capacityBytes)}` +
        `${size > freeBytes ? "" : ", but not in one piece"}. Free some, or create it with a ` +
        `larger capacity.${this.#cells.describeHolders("Freed allocations")}`;
    return new CapacityError(`Cannot allocate ${formatBytes(size)}: ${cause}`);
  }
}

function notAllocated(verb: string, ref: number): RangeError {
  return new RangeError(`Cannot ${verb} ${ref}: it was already freed, or was never allocated.`);
}
