// How a capacity is cut into blocks.
import { LINE_WORDS } from "../../../base/memory/region.ts";
import { Pool } from "../../pool/pool.ts";
import { UNIT_BYTES } from "./cell_format.ts";
import { HEAP_WORDS } from "./heap.ts";
import { QUICK_WORDS } from "./quick_lists.ts";

const MIN_BLOCK_BYTES = 64 * 1024;
export const MAX_BLOCK_BYTES = 2 * 1024 * 1024;
/** The shares of the space that a block and the reserve aim for. */
const BLOCK_SHARE = 1 / 32;
const RESERVE_SHARE = 1 / 512;
/** The share of a block that a quick list may hold. */
const QUICK_LIST_SHARE = 1 / 8;
const BLOCKS_PER_STRIPE = 8;
const MIN_STRIPES = 2;
const MIN_RESERVE_BYTES = 8 * 1024;
/** With the two shared heaps, 32: a set of heaps is one word. */
const MAX_STRIPES = 15;

/** What every attachment lays an allocator out by. A unit is 8 bytes. */
export interface Geometry {
  readonly blockCount: number;
  readonly blockUnits: number;
  /** Memory apart from the blocks, for the index work that lets a full structure change. May be 0. */
  readonly reserveUnits: number;
  /** How many sets of heaps the attachments are spread over. */
  readonly stripes: number;
  /** The most that each quick list of a heap holds. */
  readonly quickListUnits: number;
  readonly debug: boolean;
}

function clamp(value: number, min: number, max: number): number {
  return Math.min(Math.max(value, min), max);
}

function unitsOfWholeLines(bytes: number): number {
  const lineBytes = 4 * LINE_WORDS;
  return Math.floor(bytes / lineBytes) * lineBytes / UNIT_BYTES;
}

export function stripesFor(blockCount: number): number {
  return clamp(Math.floor(blockCount / BLOCKS_PER_STRIPE), MIN_STRIPES, MAX_STRIPES);
}

/** Debug mode parks nothing: a cell gets its markers, and has them checked, as it is joined. */
export function quickListUnitsFor(blockUnits: number, debug: boolean): number {
  return debug ? 0 : Math.floor(blockUnits * QUICK_LIST_SHARE);
}

export function heapCount(stripes: number): number {
  return 2 + 2 * stripes;
}

/** The words that an allocator takes from its layout, before the reserve and the blocks. */
export function bookkeepingWords(blockCount: number, stripes: number): number {
  const heapWords = heapCount(stripes) * HEAP_WORDS + stripes * QUICK_WORDS;
  return LINE_WORDS + Pool.words(blockCount) + heapWords;
}

/** Cuts up `spaceBytes`, bookkeeping included, so that next to nothing is left over. */
export function planGeometry(
  spaceBytes: number,
  debug: boolean,
  largestBlockBytes: number = clamp(spaceBytes * BLOCK_SHARE, MIN_BLOCK_BYTES, MAX_BLOCK_BYTES),
): Geometry {
  const mostBlocks = Math.ceil(spaceBytes / largestBlockBytes);
  const stripes = stripesFor(mostBlocks);
  const reserveBytes = clamp(spaceBytes * RESERVE_SHARE, MIN_RESERVE_BYTES, largestBlockBytes);
  const blocksBytes = spaceBytes - 4 * bookkeepingWords(mostBlocks, stripes) - reserveBytes;
  const blockCount = Math.ceil(blocksBytes / largestBlockBytes);
  const blockUnits = unitsOfWholeLines(blocksBytes / blockCount);
  const reserveUnits = unitsOfWholeLines(reserveBytes);
  const quickListUnits = quickListUnitsFor(blockUnits, debug);
  return { blockCount, blockUnits, reserveUnits, stripes, quickListUnits, debug };
}
