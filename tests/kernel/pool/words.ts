import { type Block, blockWithin } from "../../../src/kernel/block/block.ts";
import type { Memory } from "../../../src/base/memory/memory.ts";
import { Layout, LINE_WORDS, openRegion } from "../../../src/base/memory/region.ts";
import { Slots } from "../../../src/base/owners/slots.ts";
import type { BlockPool } from "../../../src/kernel/pool/block_pool.ts";
import { ATTACHMENTS } from "../../../src/kernel/pool/ownership.ts";

/** Where a BlockPool keeps each word, as drawn in ownership.ts and pool.ts. */
export function wordsOf(memory: Memory, blockCount: number) {
  const layout = new Layout(), slots = new Slots(memory, layout, ATTACHMENTS);
  const departed = layout.take(LINE_WORDS + ATTACHMENTS), latch = layout.take(LINE_WORDS);
  const entries = layout.take(blockCount), cursors = layout.take(blockCount * LINE_WORDS);
  const cursor = (block: number) => cursors + block * LINE_WORDS;
  return {
    slots,
    latch,
    departed,
    swept: departed + 1,
    flag: (slot: number) => departed + 1 + slot,
    /** The first free block, the blocks touched, the blocks taken, and then each block's entry. */
    guarded: [
      latch + 1,
      latch + 2,
      latch + 3,
      ...Array.from({ length: blockCount }, (_, i) => entries + i),
    ],
    cursor,
    /** The handle of one life of a block, which is numbered from 1. */
    handle: (pool: BlockPool, grant: { block: number; generation: number }): Block["handle"] =>
      blockWithin(openRegion("BlockPool", pool.handle), {
        cursorWord: cursor(grant.block - 1),
        firstByte: 4 * layout.end + (grant.block - 1) * pool.blockBytes,
        capacityBytes: pool.blockBytes,
        generation: grant.generation,
      }).handle,
  };
}
