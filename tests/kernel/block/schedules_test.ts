import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Block } from "../../../src/kernel/block/block.ts";
import { Cursor } from "../../../src/kernel/block/cursor.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import {
  checkLinearizable,
  checkProperty,
  everyCrash,
  everySchedule,
  schedules,
  type SequentialModel,
  simulate,
  type Simulation,
} from "../../harness/mod.ts";
import { checkRanges } from "./ranges.ts";

function blockModel(capacity: number): SequentialModel<number, number> {
  return {
    initial: 0,
    outcomes(used, size) {
      const next = used + Math.ceil(size / 8) * 8;
      return [next <= capacity ? [next, used] : [used, undefined]];
    },
  };
}

/** Gives each worker its sizes to ask for, and checks the cursor after every access. */
function startAllocating(run: Simulation, block: Block, requests: number[][]): void {
  requests.forEach((sizes, i) => {
    const worker = run.worker("abcd"[i], () => Block.attach(block.handle));
    for (const size of sizes) worker.enqueue(`allocate(${size})`, (b) => b.allocate(size), size);
  });
  let highest = 0;
  run.onAccess = () => {
    assert(block.allocatedBytes >= highest, "The cursor fell.");
    highest = block.allocatedBytes;
    assert(highest <= block.capacityBytes, "The cursor passed the capacity.");
  };
}

function checkGrants({ history }: Simulation, capacity: number): void {
  const granted = history.filter(({ result }) => result !== undefined);
  checkRanges(
    granted.map((o) => ({ offset: o.result as number, size: o.input as number })),
    capacity,
  );
  checkLinearizable(history, blockModel(capacity));
}

describe("a block under chosen schedules", () => {
  it("keeps 48, 32, 8 and 8 bytes of 64 apart in every interleaving", () => {
    const explore = (requests: number[][], preemptions?: number) =>
      everySchedule({ preemptions }, (run, play) => {
        startAllocating(run, Block.create({ capacity: 64 }), requests);
        play();
        checkGrants(run, 64);
      });
    explore([[48, 32], [8, 8]]);
    explore([[48, 8], [32, 8]]);
    explore([[8, 48], [8, 32]]);
    // Four workers have too many interleavings to try on every run.
    assert(explore([[48], [32], [8], [8]], 2) > 500);
  });

  it("acts as one bump allocator, whatever the sizes, the schedule and the deaths", () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 48 }), { maxLength: 4 });
    const inputs = fc.record({
      capacity: fc.integer({ min: 8, max: 160 }),
      requests: fc.tuple(sizes, sizes, sizes),
      schedule: schedules({ workers: 3, stops: 3, crashes: true }),
    });
    checkProperty(inputs, 300, ({ capacity, requests, schedule }) =>
      simulate({}, (run) => {
        startAllocating(run, Block.create({ capacity }), requests);
        run.play(schedule);
        checkGrants(run, capacity);
      }));
  });

  it("goes on with no recovery after a worker dies at any access", () => {
    const runs = everyCrash({}, (run, crash) => {
      const block = Block.create({ capacity: 64 });
      startAllocating(run, block, [[16]]);
      crash(run.workers[0]);
      assertEquals(block.allocate(48), run.workers[0].isIdle ? 16 : 0);
    });
    assertEquals(runs, 3);
  });

  it("gives a slow worker nothing once it is recycled, even as the generation wraps", () => {
    for (const generation of [0, 2 ** 31 - 1, 2 ** 32 - 1]) {
      everySchedule({}, (run, play) => {
        const memory = new Memory(new SharedArrayBuffer(8)),
          attach = () => new Cursor(memory, 0, 64);
        memory.swapPair(0, 0n, BigInt(generation) << 32n);
        const next = (generation + 1) % 2 ** 32;
        run.worker("slow", attach).enqueue("allocate(8)", (c) => c.allocate(generation, 8));
        const recycles = ["a", "b"].map((name) =>
          run.worker(name, attach).enqueue("recycle", (c) => c.recycle(generation))
        );
        play();
        assertEquals(recycles.map(({ result }) => result).sort(), [false, true]);
        assertEquals(attach().generation(), next);
        assertEquals(attach().allocatedBytes(generation), undefined);
        assertEquals(attach().allocate(next, 64), 0);
      });
    }
  });
});
