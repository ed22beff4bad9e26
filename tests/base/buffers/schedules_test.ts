import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BufferPool } from "../../../src/base/buffers/buffer_pool.ts";
import { FRESH_MARKER } from "../../../src/base/buffers/buffer_table.ts";
import { SegmentedBuffer } from "../../../src/base/buffers/segmented_buffer.ts";
import { contend } from "../../harness/contend.ts";
import { everySchedule } from "../../harness/mod.ts";

const SIZE = 64;

function poolOf(count: number) {
  const pool = BufferPool.create({ capacity: count * SIZE, bufferBytes: SIZE });
  return { pool, attach: (owner: string) => BufferPool.attach(pool.handle, { owner }) };
}

/** The race detector fails a run in which two workers fill one buffer at once. */
function use(pool: BufferPool): boolean {
  const buffer = pool.allocate(SIZE).fill(1), { pooled } = buffer;
  buffer.release();
  return pooled;
}

describe("a BufferPool under every schedule", () => {
  it("gives its one buffer to one worker at a time, counts each request, and gets it back", () => {
    everySchedule({ preemptions: 2 }, (run, play) => {
      const { pool, attach } = poolOf(1);
      const { a, b } = contend(run, attach, { a: use, b: use });
      play();
      const pooled = Number(a.result) + Number(b.result);
      const { pooledAllocations, heapAllocations, pooledBytes } = pool.stats();
      assertEquals([pooledAllocations, heapAllocations], [pooled, 2 - pooled]);
      assertEquals(pooledBytes, SIZE * pooled);
      for (const worker of run.workers) assert(worker.call("use", use), "It still seems empty.");
    });
  });

  it("can be counted while it is used", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { stats } = contend(run, poolOf(1).attach, { use, stats: (pool) => pool.stats() });
      play();
      assert(stats.result.usedBuffers <= 1 && stats.result.pooledAllocations <= 1);
    });
  });

  it("tells a borrower whether the buffer has been released", () => {
    const outcomes = new Set<string>();
    everySchedule({ tolerate: [TypeError] }, (run, play) => {
      const { attach } = poolOf(1);
      const lender = run.worker("lender", () => attach("lender").allocate(SIZE));
      const handle = lender.call("lend", (buffer) => buffer.handle);
      lender.enqueue("release", (buffer) => buffer.release());
      const { borrow } = contend(run, () => handle, { borrow: SegmentedBuffer.attach });
      play();
      outcomes.add(borrow.status);
    });
    assertEquals(outcomes, new Set(["returned", "threw"]));
  });
});

describe("a BufferPool", () => {
  it("takes back only the buffers of the attachment that closes", () => {
    const { pool, attach } = poolOf(2), leaver = attach("leaver");
    pool.allocate(SIZE);
    leaver.allocate(SIZE);
    leaver.close();
    assertEquals(pool.stats().usedBuffers, 1);
  });

  it("marks a buffer from the heap as fresh too, in debug mode", () => {
    const buffer = BufferPool.create({ debug: true }).allocate(1);
    assertEquals([buffer.pooled, buffer.getUint8(0)], [false, FRESH_MARKER]);
  });
});
