import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Allocator } from "../../../src/kernel/allocator/allocator.ts";
import { Arena } from "../../../src/kernel/allocator/arena/arena.ts";
import { runWorkers } from "../../harness/workers.ts";

const jobs = new URL("./contention_jobs.ts", import.meta.url);

async function sumOf(job: string, input: unknown): Promise<number> {
  const counts = await runWorkers(jobs, job, 3, input) as number[];
  return counts.reduce((sum, count) => sum + count);
}

describe("real workers", () => {
  it("trade allocations, and none overlaps another or changes under a reader", async () => {
    const allocator = Allocator.create({ capacity: 32 * 1024 });
    const table = new Int32Array(new SharedArrayBuffer(4 * 16));
    assert(await sumOf("trade", { handle: allocator.handle, table }) > 1000);
    assertEquals(allocator.stats().allocations, table.length);
    allocator.verify();
    for (const ref of table) allocator.free(ref);
    allocator.allocate(32 * 1024);
  });

  it("free each allocation once between them", async () => {
    const allocator = Allocator.create({ capacity: 2 ** 20 });
    const refs = Array.from({ length: 2000 }, () => allocator.allocate(16));
    assertEquals(await sumOf("freeAll", { handle: allocator.handle, refs }), refs.length);
    assertEquals(allocator.stats().usedBytes, 0);
    allocator.verify();
  });

  it("fill and release an arena, and nothing overlaps or goes under a reader", async () => {
    const arena = Arena.create({ capacity: 32 * 1024, blockBytes: 1024 });
    assert(await sumOf("fillAndRelease", arena.handle) > 10);
    assertEquals(arena.stats().readers, []);
    arena.verify();
  });
});
