// The words of the allocator that are read with no latch, under the race detector.
import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CorruptionError } from "../../../src/base/errors/errors.ts";
import { LINE_WORDS } from "../../../src/base/memory/region.ts";
import { TALLY } from "../../../src/base/owners/slots.ts";
import { Arena } from "../../../src/kernel/allocator/arena/arena.ts";
import { BumpAllocator } from "../../../src/kernel/allocator/arena/bump_allocator.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { contend } from "../../harness/contend.ts";
import { everySchedule, simulate } from "../../harness/mod.ts";
import { type Rig, rig } from "./rig.ts";
import { tinyAllocator, tinyArena } from "./tiny.ts";

function filled() {
  const attach = rig(), driver = attach("driver");
  for (const link of [0, 1, 2]) driver.put(link, link + 1, 4);
  return { attach, driver };
}

describe("a worker that counts and collects", () => {
  const others: Record<string, (r: Rig) => unknown> = {
    "parks a cell": (r) => (r.exchange(1, 0), r.cells.collect()),
    "marks a cell, and sweeps it": (r) => (r.deleteInBulk([1]), r.cells.collect()),
    "takes a block, and gives it back": (r) => (r.put(1, 9, 30), r.delete(1), r.cells.collectAll()),
  };
  for (const [name, other] of Object.entries(others)) {
    it(`has no race with one that ${name}`, () => {
      everySchedule({ preemptions: 1 }, (run, play) => {
        const { attach, driver } = filled();
        contend(run, attach, {
          other,
          count({ cells: { deallocator, heaps } }) {
            deallocator.flush();
            deallocator.sweep();
            heaps.usedBytes();
            heaps.pool.freeCount();
          },
        });
        play();
        assertEquals(driver.audit().slice(0, 3), [1, 0, 3]);
      });
    });
  }

  it("leaves the quick lists marked as empty, so that the next takes no latch for them", () => {
    const { driver } = filled();
    driver.exchange(1, 0);
    driver.cells.collectAll();
    assertFalse(driver.cells.heaps.quickLists.some((quick) => quick?.mayHaveCells()));
  });
});

describe("the first word of a retired cell", () => {
  it("can be loaded by its pin's holder, while the limbo is relinked through it", () => {
    simulate({}, (run) => {
      const { attach, driver } = filled(), ref = driver.memory.load(driver.linkWord);
      const [reader, collector] = ["reader", "collector"].map((name) =>
        run.worker(name, () => attach(name))
      );
      reader.call("pin", ({ cells }) => cells.pins.push(ref));
      const retireAndCollect = (links: number[]) => {
        collector.call("retire", (r) => links.forEach((link) => r.exchange(link, 0)));
        assert(reader.call("load", ({ memory }) => memory.load(2 * ref)) < 0);
        collector.call("collect", ({ cells }) => cells.collectAll());
      };
      // First the cell that follows it is freed. Then it ends the list, and another is added.
      retireAndCollect([1, 0]);
      retireAndCollect([2]);
    });
  });
});

describe("a reader that has entered an Arena twice", () => {
  it("holds back a release as it leaves once", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { handle } = tinyArena(256, 128), attach = (owner) => Arena.attach(handle, { owner });
      const { release } = contend(run, attach, { release: (arena) => arena.release() });
      const reader = run.worker("reader", () => attach("reader"));
      reader.call("enter", (arena) => [arena.enter(), arena.enter()]);
      reader.enqueue("leave", (arena) => arena.leave());
      play();
      assertEquals([release.status, attach("late").enter()], ["returned", false]);
    });
  });

  it("cannot enter so often that its count would wrap", () => {
    const settings = { capacityBytes: 64, blockBytes: 64, slotCount: 1 };
    const memory = new Memory(new ArrayBuffer(BumpAllocator.regionBytes(settings)));
    const bump = new BumpAllocator(memory, settings, {});
    memory.store(bump.owner.base + TALLY, 2 ** 30 - 1);
    assert(bump.enter());
    assertThrows(() => bump.enter(), RangeError, "without leaving");
  });
});

describe("an audit", () => {
  it("finds a heap's wrong count of bytes", () => {
    const { driver } = filled(), { memory, cells: { heaps } } = driver;
    memory.add(heaps.all.find((heap) => heap.usedUnits() > 0)!.latchWord + 1, 1);
    assertThrows(() => driver.audit(), CorruptionError, "count of bytes");
  });

  it("finds a block that is to be swept by a heap that does not have it", () => {
    const { driver } = filled(), { memory, cells: { heaps } } = driver;
    driver.deleteInBulk([1]);
    const home = heaps.all.find(({ marked }) => marked.firstBlock() !== 0)!;
    memory.store(heaps.all[0].latchWord + 2, home.marked.firstBlock());
    memory.store(home.latchWord + 2, 0);
    assertThrows(() => driver.audit(), CorruptionError, "blocks to sweep");
  });

  it("finds an Allocator's wrong counts of bytes and of allocations", () => {
    const allocator = tinyAllocator(96), words = new Int32Array(allocator.handle.buffer);
    allocator.allocate(88);
    // A shard's line: | latch | quota | units in use | allocations |
    const shard = words.findIndex((_, i) =>
      i % LINE_WORDS === 0 && words[i + 2] === 11 && words[i + 3] === 1
    );
    for (const word of [shard + 2, shard + 3]) {
      words[word]--;
      assertThrows(() => allocator.verify(), CorruptionError, "count of allocated bytes");
      words[word]++;
    }
    allocator.verify();
  });
});
