// How an `Allocator` lays out its region.
import { Layout } from "../../base/memory/region.ts";
import { Slots } from "../../base/owners/slots.ts";
import { UNIT_BYTES, unitsFor } from "./heap/cell_format.ts";
import {
  bookkeepingWords,
  type Geometry,
  MAX_BLOCK_BYTES,
  quickListUnitsFor,
  stripesFor,
} from "./heap/geometry.ts";
import { AllocationTable, PREFIX_BYTES } from "./allocation_table.ts";
import { GUARD_BYTES } from "./heap/debug_markers.ts";

export const SLOT_COUNT = 128;
/** Leaves room for the bookkeeping within what a reference can span. Only debug mode reaches it. */
const MAX_BLOCKS = 7680;

export interface AllocatorSettings {
  readonly capacityBytes: number;
  readonly maxSizeBytes: number;
  readonly slotCount: number;
  readonly geometry: Geometry;
  readonly regionBytes: number;
}

/** Plans enough blocks for the whole capacity to be allocated 8 bytes at a time, the worst case. */
export function planAllocator(
  capacityBytes: number,
  debug: boolean,
  slotCount: number,
): AllocatorSettings {
  const maxSizeBytes = Math.min(capacityBytes, MAX_BLOCK_BYTES);
  const largestUnits = unitsFor(PREFIX_BYTES + maxSizeBytes + GUARD_BYTES);
  // A unit for the block's own ends, and then whole words of the table's bitmap.
  const blockUnits = 32 * Math.ceil((1 + largestUnits) / 32);
  const worstUnits = unitsFor(PREFIX_BYTES + 8 + (debug ? GUARD_BYTES : 0));
  const blockCount = Math.min(Math.ceil(worstUnits * capacityBytes / maxSizeBytes), MAX_BLOCKS);
  const stripes = stripesFor(blockCount);
  const quickListUnits = quickListUnitsFor(blockUnits, debug);
  const geometry = { blockCount, blockUnits, reserveUnits: 0, stripes, quickListUnits, debug };
  const layout = new Layout();
  AllocationTable.layOut(layout, geometry);
  const fixedWords = layout.end + Slots.words(slotCount) + bookkeepingWords(blockCount, stripes);
  const regionBytes = 4 * fixedWords + UNIT_BYTES * blockCount * blockUnits;
  return { capacityBytes, maxSizeBytes, slotCount, geometry, regionBytes };
}
