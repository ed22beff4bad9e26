import { BlockPool } from "../../../src/kernel/pool/block_pool.ts";
import type { Team } from "../../harness/workers.ts";

/** Takes, fills, checks and releases blocks. Returns how many were not its own, or not empty. */
export function churn(handle: BlockPool["handle"], { index }: Team): number {
  let faults = 0;
  for (let round = 0; round < 20; round++) {
    const pool = BlockPool.attach(handle);
    for (let taken = 0; taken < 100;) {
      const block = pool.take();
      if (block === undefined) continue;
      if (block.allocate(pool.blockBytes) !== 0) faults++;
      const bytes = block.unsafeBytes(0, pool.blockBytes).fill(index);
      if (bytes.some((byte) => byte !== index)) faults++;
      // The last of each round is left for `close`.
      if (++taken < 100) pool.release(block);
    }
    pool.close();
  }
  return faults;
}
