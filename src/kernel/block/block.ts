// The block as users see it. cursor.ts has its idea, what must always hold, and its spec.
import { checkInteger, checkOptions, formatBytes } from "../../base/errors/arguments.ts";
import type { Memory } from "../../base/memory/memory.ts";
import {
  createRegion,
  type Handle,
  hashText,
  LINE_WORDS,
  MAX_CAPACITY_BYTES,
  openRegion,
  type Region,
} from "../../base/memory/region.ts";
import { Cursor, UNIT_BYTES } from "./cursor.ts";

// A block lies in a pool's region, or in one of its own:
//
// | region header | cursor, alone on its cache line | the bytes … |
const CURSOR_WORD = LINE_WORDS;
const FIRST_BYTE = 4 * (CURSOR_WORD + LINE_WORDS);
const CHECK_SEED = 0;

/**
 * The options of {@linkcode Block.create}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Block, type BlockOptions } from "@coppice/kernel";
 *
 * const options: BlockOptions = { capacity: 64 };
 * assert.equal(Block.create(options).capacityBytes, 64);
 * ```
 */
export interface BlockOptions {
  /** The bytes that can be allocated, from 8 to 16 GiB. Bookkeeping takes 128 more. */
  capacity: number;
  /** `false` uses a plain `ArrayBuffer`, as happens anyway where memory can't be shared. */
  shared?: boolean;
}

/** Where in its region a block lies, and which of its lives this is. */
export interface Place {
  readonly cursorWord: number;
  readonly firstByte: number;
  readonly capacityBytes: number;
  readonly generation: number;
}

/** The handle of a block that lies in another structure's region. */
interface InnerHandle extends Handle<"Block"> {
  readonly outer: Handle<string>;
  readonly check: number;
}

/** A hash that tells a handle which was changed on its way from one that was not. */
function checkOf(outer: Handle<string>, settings: string): number {
  return hashText(outer.settings + settings, CHECK_SEED);
}

function innerHandle(outer: Handle<string>, place: Place): InnerHandle {
  const settings = JSON.stringify(place);
  return Object.freeze({
    kind: "Block",
    settings,
    outer,
    check: checkOf(outer, settings),
    get buffer() {
      return outer.buffer;
    },
  });
}

/** Where `block` lies in the region of `outer`, whose settings no other region shares. */
export function placeWithin(outer: Handle<string>, block: Block): Place | undefined {
  const handle: Partial<InnerHandle> = block.handle;
  if (handle.outer?.settings !== outer.settings) return undefined;
  return JSON.parse(block.handle.settings) as Place;
}

/** Makes a block that lies in another structure's region. */
export let blockWithin: (region: Region<string, unknown>, place: Place) => Block;

/**
 * Bump allocation in one run of memory, from any number of workers, without a lock. No two
 * allocations overlap, and none is freed alone. A worker holds nothing, so it may die at any time.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Block } from "@coppice/kernel";
 *
 * const block = Block.create({ capacity: 64 });
 * assert.deepEqual([48, 32, 8, 8].map((size) => block.allocate(size)), [0, undefined, 48, 56]);
 * block.unsafeBytes(48, 8).fill(7);
 * assert.equal(Block.attach(block.handle).unsafeBytes(48, 1)[0], 7);
 * ```
 */
export class Block {
  /** What {@linkcode Block.attach} takes. It survives `postMessage` and `workerData`. */
  readonly handle: Handle<"Block">;
  readonly #memory: Memory;
  readonly #cursor: Cursor;
  readonly #firstByte: number;
  readonly #generation: number;

  static {
    blockWithin = ({ memory, handle }, place) =>
      new Block(memory, innerHandle(handle, place), place);
  }

  private constructor(memory: Memory, handle: Handle<"Block">, place: Place) {
    this.handle = handle;
    this.#memory = memory;
    this.#cursor = new Cursor(memory, place.cursorWord, place.capacityBytes);
    this.#firstByte = place.firstByte;
    this.#generation = place.generation;
  }

  /** Makes an empty block, with its bytes zeroed. */
  static create(options: BlockOptions): Block {
    checkOptions("The options of a Block", options, ["capacity", "shared"]);
    const capacityBytes = checkInteger(
      "capacity",
      options.capacity,
      UNIT_BYTES,
      MAX_CAPACITY_BYTES,
    );
    const place = { cursorWord: CURSOR_WORD, firstByte: FIRST_BYTE, capacityBytes, generation: 0 };
    const region = createRegion("Block", FIRST_BYTE + capacityBytes, place, options.shared);
    return new Block(region.memory, region.handle, place);
  }

  /** The same block, in any worker. */
  static attach(handle: Handle<"Block">): Block {
    const { outer, check } = (handle ?? {}) as Partial<InnerHandle>;
    if (outer && check === checkOf(outer, handle.settings)) {
      const outerRegion = openRegion(outer.kind, outer);
      const place = JSON.parse(handle.settings) as Place;
      return blockWithin(outerRegion, place);
    }
    const region = openRegion<"Block", Place>("Block", handle);
    return new Block(region.memory, region.handle, region.settings);
  }

  /** The most that it can hand out. */
  get capacityBytes(): number {
    return this.#cursor.capacityBytes;
  }

  /** The bytes handed out so far, rounding included. A `TypeError` once it is back in its pool. */
  get allocatedBytes(): number {
    const bytes = this.#cursor.allocatedBytes(this.#generation);
    if (bytes !== undefined) return bytes;
    throw new TypeError("Cannot use this block: it has gone back to its pool. Take another.");
  }

  /**
   * Reserves `size` bytes (1 or more, rounded up to a multiple of 8) and returns their offset.
   * Returns `undefined`, and changes nothing, if they don't fit or the block is back in its pool.
   */
  allocate(size: number): number | undefined {
    checkInteger("size", size, 1, Number.MAX_SAFE_INTEGER);
    return this.#cursor.allocate(this.#generation, size);
  }

  /** The memory itself, which must have been allocated. Nothing guards it from other workers. */
  unsafeBytes(offset: number, size: number): Uint8Array {
    checkInteger("offset", offset, 0, this.capacityBytes);
    checkInteger("size", size, 0, this.capacityBytes);
    const { allocatedBytes } = this;
    if (offset + size <= allocatedBytes) return this.#memory.expose(this.#firstByte + offset, size);
    throw new RangeError(
      `Cannot expose ${formatBytes(size)} at offset ${offset}: the block has allocated only ` +
        `${formatBytes(allocatedBytes)}.`,
    );
  }
}
