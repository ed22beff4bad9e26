import { attaching } from "../../../base/owners/attaching.ts";
import { UNIT_BYTES } from "../../block/cursor.ts";
import { checkInteger, checkOptions, formatBytes } from "../../../base/errors/arguments.ts";
import { CapacityError } from "../../../base/errors/errors.ts";
import { OWNER_OPTIONS, type OwnerOptions } from "../../../base/owners/owner.ts";
import {
  createRegion,
  type Handle,
  MAX_CAPACITY_BYTES,
  openRegion,
  type Region,
} from "../../../base/memory/region.ts";
import { BumpAllocator, type BumpSettings } from "./bump_allocator.ts";
import { SLOT_COUNT } from "../allocator_layout.ts";

const DEFAULT_CAPACITY_BYTES = 256 * 2 ** 20;
const DEFAULT_BLOCK_BYTES = 2 * 2 ** 20;
const DEFAULT_MAX_ALLOCATION_BYTES = 256 * 1024;
const MAX_BLOCKS = 2 ** 20;
const OPTIONS = ["capacity", "blockBytes", "maxAllocationBytes", "shared", ...OWNER_OPTIONS];

/**
 * The options of {@linkcode Arena.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Arena, type ArenaOptions } from "@coppice/kernel";
 *
 * const options: ArenaOptions = { capacity: 4096, blockBytes: 1024, maxAllocationBytes: 100 };
 * assert.equal(Arena.create(options).allocate(101), undefined);
 * ```
 */
export interface ArenaOptions extends OwnerOptions {
  /**
   * The bytes of all its blocks together, from 8 to 16 GiB, rounded down to a multiple of 8.
   * 256 MiB by default. Bookkeeping takes 73 KiB more, and 68 bytes a block.
   */
  capacity?: number;
  /** The size of a block, a multiple of 8. 2 MiB by default. The last block may be shorter. */
  blockBytes?: number;
  /** Larger requests are declined. At most `blockBytes`, and by default that or 256 KiB. */
  maxAllocationBytes?: number;
  /** `false` uses a plain `ArrayBuffer`, as happens anyway where memory can't be shared. */
  shared?: boolean;
}

/**
 * What {@linkcode Arena.stats} returns.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Arena, type ArenaStats } from "@coppice/kernel";
 *
 * const arena = Arena.create({ capacity: 256, blockBytes: 64 });
 * arena.allocate(40);
 * arena.allocate(40);
 * const { blocks, usedBytes, wastedBytes }: ArenaStats = arena.stats();
 * assert.deepEqual([blocks, usedBytes, wastedBytes], [2, 80, 24]);
 * ```
 */
export interface ArenaStats {
  /** How many blocks it has taken. */
  blocks: number;
  /** The bytes handed out, with each size rounded up to a multiple of 8. */
  usedBytes: number;
  /** The unused ends of the blocks that it has moved on from. */
  wastedBytes: number;
  /** The bytes of all its blocks, taken or not. */
  capacityBytes: number;
  /** The names of the attachments that have entered, and not left. */
  readers: string[];
  /** Whether a release waits for them. */
  isReleasing: boolean;
}

interface Settings extends BumpSettings {
  readonly maxAllocationBytes: number;
}

function checkSettings(options: ArenaOptions): Settings {
  const { capacity = DEFAULT_CAPACITY_BYTES, blockBytes = DEFAULT_BLOCK_BYTES } = options;
  checkInteger("capacity", capacity, UNIT_BYTES, MAX_CAPACITY_BYTES);
  const leastBytes = UNIT_BYTES * Math.ceil(capacity / MAX_BLOCKS / UNIT_BYTES);
  if (checkInteger("blockBytes", blockBytes, leastBytes, MAX_CAPACITY_BYTES) % UNIT_BYTES !== 0) {
    throw new RangeError(`blockBytes must be a multiple of 8: received ${blockBytes}.`);
  }
  const { maxAllocationBytes = Math.min(DEFAULT_MAX_ALLOCATION_BYTES, blockBytes) } = options;
  checkInteger("maxAllocationBytes", maxAllocationBytes, 1, blockBytes);
  const capacityBytes = capacity - capacity % UNIT_BYTES;
  return { capacityBytes, blockBytes, maxAllocationBytes, slotCount: SLOT_COUNT };
}

/**
 * Bump allocation, from any worker, in blocks that are taken from a pool as they are needed.
 * Nothing is freed alone: {@linkcode Arena.release} frees it all, once the last reader has left,
 * and the arena starts again. A worker that uses its memory while another may release it stays
 * between {@linkcode Arena.enter} and {@linkcode Arena.leave}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Arena } from "@coppice/kernel";
 *
 * const arena = Arena.create();
 * const offset = arena.allocate(3)!;
 * arena.unsafeBytes(offset, 3).set([1, 2, 3]);
 *
 * const reader = Arena.attach(arena.handle);
 * assert.equal(reader.enter(), true);
 * arena.release();
 * assert.equal(reader.unsafeBytes(offset, 3)[2], 3);
 * reader.leave();
 * assert.equal(arena.stats().usedBytes, 0);
 * ```
 */
export class Arena {
  /** What {@linkcode Arena.attach} takes. It survives `postMessage` and `workerData`. */
  readonly handle: Handle<"Arena">;
  /** This attachment's name. */
  readonly owner: string;
  readonly #settings: Settings;
  readonly #bump: BumpAllocator;

  private constructor(region: Region<"Arena", Settings>, options: OwnerOptions) {
    this.#settings = region.settings;
    this.#bump = new BumpAllocator(region.memory, region.settings, options);
    this.handle = region.handle;
    this.owner = this.#bump.owner.name;
  }

  /** Makes an empty arena, and attaches to it. */
  static create(options: ArenaOptions = {}): Arena {
    checkOptions("The options of an Arena", options, OPTIONS);
    const settings = checkSettings(options);
    const sizeBytes = BumpAllocator.regionBytes(settings);
    return new Arena(createRegion("Arena", sizeBytes, settings, options.shared), options);
  }

  /** The same arena, in any worker. There can be 128 attachments at once. */
  static attach(handle: Handle<"Arena">, options: OwnerOptions = {}): Arena {
    checkOptions("The options of an attachment", options, OWNER_OPTIONS);
    return attaching(() => new Arena(openRegion("Arena", handle), options));
  }

  /**
   * Reserves `size` bytes (1 or more, rounded up to a multiple of 8), which may hold old data, and
   * returns their offset. Returns `undefined` if that is over `maxAllocationBytes`, and throws
   * `CapacityError` if the arena is full. What is allocated while a release waits goes with it.
   */
  allocate(size: number): number | undefined {
    const bump = this.#open();
    checkInteger("size", size, 1, Number.MAX_SAFE_INTEGER);
    if (size > this.#settings.maxAllocationBytes) return undefined;
    const offset = bump.allocate(size);
    if (offset !== undefined) return offset;
    const { capacityBytes, readers, isReleasing } = this.stats();
    const advice = isReleasing
      ? `Its release waits for ${readers.map((name) => JSON.stringify(name)).join(", ")} to leave.`
      : "Release it, or create it with a larger capacity.";
    throw new CapacityError(
      `Cannot allocate ${formatBytes(size)}: the arena's capacity of ` +
        `${formatBytes(capacityBytes)} is used up. ${advice}`,
    );
  }

  /** The memory itself, which must have been allocated since the last release. */
  unsafeBytes(offset: number, size: number): Uint8Array {
    const bump = this.#open();
    const { capacityBytes } = this.#settings;
    checkInteger("offset", offset, 0, capacityBytes - 1);
    checkInteger("size", size, 0, capacityBytes);
    if (bump.isAllocated(offset, size)) {
      return bump.owner.memory.expose(bump.firstByte + offset, size);
    }
    throw new RangeError(
      `Cannot expose ${formatBytes(size)} at offset ${offset}: they were released, or never ` +
        "allocated.",
    );
  }

  /**
   * Keeps all that is allocated from being released, until a matching {@linkcode Arena.leave}.
   * Returns false, and does not enter, while a release waits for earlier readers.
   */
  enter(): boolean {
    return this.#open().enter();
  }

  /** Ends one {@linkcode Arena.enter} of this attachment. A `TypeError` if there is none. */
  leave(): void {
    if (this.#open().leave()) return;
    throw new TypeError(`Cannot leave the arena: "${this.owner}" has not entered it.`);
  }

  /** Frees everything: now, or else when the last reader leaves. It does not wait for that. */
  release(): void {
    this.#open().release();
  }

  /** How much is used and wasted, by all workers. */
  stats(): ArenaStats {
    const bump = this.#open();
    const { capacityBytes, blockBytes } = this.#settings;
    const used = bump.usedByBlock();
    return {
      blocks: used.length,
      usedBytes: used.reduce((sum, bytes) => sum + bytes, 0),
      wastedBytes: used.slice(0, -1).reduce((sum, bytes) => sum + blockBytes - bytes, 0),
      capacityBytes,
      readers: bump.readers().map((slot) => bump.owner.slots.name(slot)),
      isReleasing: bump.isPending(),
    };
  }

  /**
   * Makes an attachment whose worker has stopped for good leave, and frees its lock and its name.
   * An unknown name does nothing.
   */
  recover(owner: string): void {
    this.#bump.owner.recover(owner, (slot) => this.#bump.depart(slot));
  }

  /** While nothing else is running: throws `CorruptionError` if a block is lost or miscounted. */
  verify(): void {
    this.#open().verify();
  }

  /** Leaves, and gives back this attachment's place. It frees nothing else. Later calls throw. */
  close(): void {
    const bump = this.#bump;
    bump.owner.close((slot) => bump.depart(slot));
  }

  /** As {@linkcode Arena.close}. */
  [Symbol.dispose](): void {
    this.close();
  }

  #open(): BumpAllocator {
    this.#bump.owner.checkOpen();
    return this.#bump;
  }
}
