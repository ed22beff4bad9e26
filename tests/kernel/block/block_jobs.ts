import { Block } from "../../../src/kernel/block/block.ts";
import type { Team } from "../../harness/workers.ts";
import type { Range } from "./ranges.ts";

/** Allocates until not even 8 bytes fit, and fills each range with the worker's number. */
export function fillBlock(handle: Block["handle"], { index }: Team): Range[] {
  const block = Block.attach(handle), ranges: Range[] = [];
  for (let i = index;; i++) {
    const size = 8 << i % 4, offset = block.allocate(size);
    if (offset === undefined && size === 8) return ranges;
    if (offset === undefined) continue;
    block.unsafeBytes(offset, size).fill(index + 1);
    ranges.push({ offset, size });
  }
}
