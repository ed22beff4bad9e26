// The pool as users see it. pool.ts has its idea, what must always hold, and its spec, and
// ownership.ts says who holds each block.
import { attaching } from "../../base/owners/attaching.ts";
import { Block, blockWithin, type Place, placeWithin } from "../block/block.ts";
import { UNIT_BYTES } from "../block/cursor.ts";
import { checkInteger, checkOptions, wrongType } from "../../base/errors/arguments.ts";
import { OWNER_OPTIONS, type OwnerOptions } from "../../base/owners/owner.ts";
import {
  createRegion,
  type Handle,
  MAX_CAPACITY_BYTES,
  openRegion,
  type Region,
} from "../../base/memory/region.ts";
import { Ownership } from "./ownership.ts";

const DEFAULT_CAPACITY_BYTES = 256 * 2 ** 20;
const DEFAULT_BLOCK_BYTES = 2 * 2 ** 20;
/** A small pool has smaller blocks by default, so as to have at least this many. */
const DEFAULT_FEWEST_BLOCKS = 16;
const MAX_BLOCKS = 2 ** 20;
const OPTIONS = ["capacity", "blockBytes", "shared", ...OWNER_OPTIONS];

/**
 * The options of {@linkcode BlockPool.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BlockPool, type BlockPoolOptions } from "@coppice/kernel";
 *
 * const options: BlockPoolOptions = { capacity: 2 ** 20, blockBytes: 4096 };
 * assert.equal(BlockPool.create(options).blockCount, 256);
 * ```
 */
export interface BlockPoolOptions extends OwnerOptions {
  /**
   * The bytes of all its blocks together: 1 to 2²⁰ of them, and at most 16 GiB. 256 MiB by default.
   * Bookkeeping takes 73 KiB more, and 68 bytes a block. Untouched pages cost nothing.
   */
  capacity?: number;
  /** The size of each block, a multiple of 8. By default 2 MiB, or a sixteenth of a small pool. */
  blockBytes?: number;
  /** `false` uses a plain `ArrayBuffer`, as happens anyway where memory can't be shared. */
  shared?: boolean;
}

interface Settings {
  readonly blockCount: number;
  readonly blockBytes: number;
  /** Tells its blocks from another pool's: a buffer's identity does not survive `postMessage`. */
  readonly id: number;
}

function defaultBlockBytes(capacity: number = DEFAULT_CAPACITY_BYTES): number {
  checkInteger("capacity", capacity, UNIT_BYTES, MAX_CAPACITY_BYTES);
  const units = Math.floor(capacity / DEFAULT_FEWEST_BLOCKS / UNIT_BYTES);
  const shareBytes = Math.max(units, 1) * UNIT_BYTES;
  return Math.min(shareBytes, DEFAULT_BLOCK_BYTES);
}

function checkSettings(options: BlockPoolOptions): Settings {
  const { blockBytes = defaultBlockBytes(options.capacity) } = options;
  checkInteger("blockBytes", blockBytes, UNIT_BYTES, MAX_CAPACITY_BYTES);
  if (blockBytes % UNIT_BYTES !== 0) {
    throw new RangeError(`blockBytes must be a multiple of 8: received ${blockBytes}.`);
  }
  const mostBytes = Math.min(MAX_BLOCKS * blockBytes, MAX_CAPACITY_BYTES);
  const defaultCapacity = Math.min(Math.max(DEFAULT_CAPACITY_BYTES, blockBytes), mostBytes);
  const { capacity = defaultCapacity } = options;
  checkInteger("capacity", capacity, blockBytes, mostBytes);
  return { blockCount: Math.floor(capacity / blockBytes), blockBytes, id: Math.random() };
}

/**
 * Hands out whole {@linkcode Block}s, and takes them back, among any workers. A block is held by
 * the attachment that took or adopted it, until it is released, or that attachment is closed or
 * recovered. From then on its `allocate` refuses, in every worker.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BlockPool } from "@coppice/kernel";
 *
 * const pool = BlockPool.create({ capacity: 64, blockBytes: 64 });
 * const block = pool.take()!;
 * assert.deepEqual([block.allocate(64), pool.take()], [0, undefined]);
 * pool.release(block);
 * assert.deepEqual([pool.take()?.allocatedBytes, block.allocate(8)], [0, undefined]);
 * ```
 */
export class BlockPool {
  /** What {@linkcode BlockPool.attach} takes. It survives `postMessage` and `workerData`. */
  readonly handle: Handle<"BlockPool">;
  /** This attachment's name. */
  readonly owner: string;
  /** The capacity of each block. */
  readonly blockBytes: number;
  /** How many blocks there are, free or held. */
  readonly blockCount: number;
  readonly #region: Region<"BlockPool", Settings>;
  readonly #ownership: Ownership;

  private constructor(region: Region<"BlockPool", Settings>, options: OwnerOptions) {
    this.handle = region.handle;
    this.blockBytes = region.settings.blockBytes;
    this.blockCount = region.settings.blockCount;
    this.#region = region;
    this.#ownership = new Ownership(region.memory, this.blockCount, this.blockBytes, options);
    this.owner = this.#ownership.owner.name;
  }

  /** Makes a pool with every block free, and attaches to it. */
  static create(options: BlockPoolOptions = {}): BlockPool {
    checkOptions("The options of a BlockPool", options, OPTIONS);
    const settings = checkSettings(options);
    const sizeBytes = Ownership.bytes(settings.blockCount, settings.blockBytes);
    const region = createRegion("BlockPool", sizeBytes, settings, options.shared);
    return new BlockPool(region, options);
  }

  /** The same pool, in any worker. There can be 128 attachments at once. */
  static attach(handle: Handle<"BlockPool">, options: OwnerOptions = {}): BlockPool {
    checkOptions("The options of an attachment", options, OWNER_OPTIONS);
    return attaching(() => new BlockPool(openRegion("BlockPool", handle), options));
  }

  /** How many blocks nobody holds. */
  get freeBlocks(): number {
    return this.#ownership.freeCount();
  }

  /** An empty block, or `undefined` if all are held. Its bytes may be an earlier holder's. */
  take(): Block | undefined {
    return this.#ownership.take((place) => blockWithin(this.#region, place));
  }

  /** Gives back a block, whichever attachment holds it. A second time is a `TypeError`. */
  release(block: Block): void {
    const place = this.#placeOf(block, "release");
    if (!this.#ownership.release(place)) throw alreadyBack("release");
  }

  /** Becomes the holder of a block that another attachment took, so that it outlives that one. */
  adopt(block: Block): void {
    const place = this.#placeOf(block, "adopt");
    if (!this.#ownership.adopt(place)) throw alreadyBack("adopt");
  }

  /**
   * Frees the blocks, the lock and the name of an attachment whose worker has stopped for good.
   * An unknown name does nothing.
   */
  recover(owner: string): void {
    this.#ownership.owner.recover(owner, (slot) => this.#ownership.depart(slot));
  }

  /** While nothing else is running: throws `CorruptionError` if a block is lost or miscounted. */
  verify(): void {
    this.#ownership.verify();
  }

  /** Gives back this attachment's place and the blocks that it holds. Later calls throw. */
  close(): void {
    this.#ownership.owner.close((slot) => this.#ownership.depart(slot));
  }

  /** As {@linkcode BlockPool.close}. */
  [Symbol.dispose](): void {
    this.close();
  }

  #placeOf(block: unknown, verb: string): Place {
    if (!(block instanceof Block)) throw wrongType(`The block to ${verb}`, "a Block", block);
    const place = placeWithin(this.handle, block);
    if (place !== undefined) return place;
    throw new TypeError(`Cannot ${verb} this block: it does not come from this pool.`);
  }
}

function alreadyBack(verb: string): TypeError {
  return new TypeError(`Cannot ${verb} this block: it has already gone back to its pool.`);
}
