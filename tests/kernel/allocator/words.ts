// Where an `Allocator` keeps each word, and a way into the layer beneath it.
import type { Allocator } from "../../../mod.ts";
import { AllocationTable } from "../../../src/kernel/allocator/allocation_table.ts";
import type { AllocatorSettings } from "../../../src/kernel/allocator/allocator_layout.ts";
import { Cells } from "../../../src/kernel/allocator/cells.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { Layout, LINE_WORDS } from "../../../src/base/memory/region.ts";
import { Owner, type OwnerOptions } from "../../../src/base/owners/owner.ts";
import { Slots } from "../../../src/base/owners/slots.ts";
import { SlotWords } from "../slot_words.ts";

const SHARDS = 7;

/**
 * Attaches to an allocator's region as a map or a cache uses its own. Only they enter epochs and
 * remove in bulk: no call of an `Allocator` does.
 */
export function attachCells(handle: Allocator["handle"], options: OwnerOptions) {
  const { slotCount, geometry, capacityBytes }: AllocatorSettings = JSON.parse(handle.settings);
  const memory = new Memory(handle.buffer), layout = new Layout();
  const slots = new Slots(memory, layout, slotCount);
  const tableWord = AllocationTable.layOut(layout, geometry);
  const cells = new Cells(new Owner(memory, slots, options), layout, geometry);
  return { cells, table: new AllocationTable(cells, tableWord, capacityBytes), tableWord };
}

export function wordsOf(handle: Allocator["handle"]) {
  const { cells: { owner, epochs, heaps }, tableWord } = attachCells(handle, {});
  const { memory } = owner, { blockCount, blockUnits } = heaps.geometry;
  const firstBitsWord = tableWord + SHARDS * LINE_WORDS;
  owner.close();
  return {
    memory,
    heaps,
    slots: new SlotWords(memory, owner.slots),
    epoch: epochs.epochWord,
    /** Whether a word is one of the table's, which have a bit for each allocation. */
    isBits: (word: number) => word >= firstBitsWord && word < epochs.epochWord,
    isInCell: (word: number) => word >= 2 * heaps.firstBlockUnit,
    cellOf: (ref: number) => heaps.firstBlockUnit + ref % (blockCount * blockUnits),
  };
}
