import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Arena } from "../../../../src/kernel/allocator/arena/arena.ts";
import { CapacityError } from "../../../../src/base/errors/errors.ts";
import { Memory } from "../../../../src/base/memory/memory.ts";
import { checkRanges } from "../../block/ranges.ts";
import {
  checkProperty,
  everyCrash,
  everySchedule,
  schedules,
  simulate,
  type Simulation,
} from "../../../harness/mod.ts";
import { padded, tinyArena, unless } from "../tiny.ts";

const KIB = 1024;

function join(run: Simulation, { handle }: Arena, owner: string) {
  return run.worker(owner, () => Arena.attach(handle, { owner }));
}

/** Allocates between `enter` and `leave`, and checks that nobody else touches those bytes. */
function visit(arena: Arena, sizes: number[], stamp: number): void {
  if (!arena.enter()) return;
  const ranges = sizes.flatMap((size) => {
    const offset = unless(CapacityError, () => arena.allocate(size));
    if (offset === undefined) return [];
    const { buffer, byteOffset } = arena.unsafeBytes(offset, size);
    new Memory(buffer).fill(byteOffset, size, stamp);
    return [{ offset, size }];
  });
  for (const { offset, size } of ranges) {
    const { buffer, byteOffset } = arena.unsafeBytes(offset, size);
    assertEquals(new Memory(buffer).findOther(byteOffset, size, stamp), -1);
  }
  arena.leave();
}

describe("an Arena", () => {
  it("takes blocks of 2 MiB as it needs them, and declines more than 256 KiB", () => {
    const arena = Arena.create();
    assertEquals([arena.allocate(256 * KIB + 1), arena.stats().blocks], [undefined, 0]);
    assertEquals([arena.allocate(1), arena.stats().blocks], [0, 1]);
    const offsets = Array.from({ length: 8 }, () => arena.allocate(256 * KIB));
    assertEquals(offsets.at(-1), 2048 * KIB);
    const { blocks, usedBytes, wastedBytes } = arena.stats();
    assertEquals([blocks, usedBytes, wastedBytes], [2, 2048 * KIB + 8, 256 * KIB - 8]);
  });

  it("acts as a plain model does", () => {
    const names = fc.constantFrom("enter", "leave", "leave", "release", "close");
    const commands = fc.array(fc.oneof(names, fc.integer({ min: 1, max: 70 })), { size: "+1" });
    checkProperty(fc.tuple(fc.integer({ min: 1, max: 40 }), commands), 200, ([units, commands]) => {
      const capacityBytes = 8 * units, arena = tinyArena(capacityBytes, 64);
      let reader = Arena.attach(arena.handle, { owner: "reader" });
      let blocks: number[] = [], entries = 0, isReleasing = false;
      const room = (block: number) => Math.min(64, capacityBytes - 64 * block);
      for (const command of commands) {
        if (typeof command === "number") {
          const last = blocks.length - 1;
          const block = last >= 0 && blocks[last] + command <= room(last) ? last : last + 1;
          if (command > 64) assertEquals(arena.allocate(command), undefined);
          else if (command > room(block)) {
            assertThrows(() => arena.allocate(command), CapacityError);
          } else {
            assertEquals(arena.allocate(command), 64 * block + (blocks[block] ??= 0));
            blocks[block] += padded(command);
          }
        } else if (command === "enter") {
          assertEquals(reader.enter(), !isReleasing);
          if (!isReleasing) entries++;
        } else if (command === "leave" && entries === 0) {
          assertThrows(() => reader.leave(), TypeError, "has not entered");
        } else if (command === "leave") {
          reader.leave();
          entries--;
        } else if (command === "close") {
          reader.close();
          [reader, entries] = [Arena.attach(arena.handle, { owner: "reader" }), 0];
        } else {
          arena.release();
          isReleasing = true;
        }
        if (isReleasing && entries === 0) [blocks, isReleasing] = [[], false];
        if (blocks.length === 0) assertThrows(() => arena.unsafeBytes(0, 1), RangeError);
        const usedBytes = blocks.reduce((sum, bytes) => sum + bytes, 0);
        assertEquals(arena.stats(), {
          blocks: blocks.length,
          usedBytes,
          wastedBytes: blocks.length && 64 * (blocks.length - 1) + blocks.at(-1)! - usedBytes,
          capacityBytes,
          readers: entries > 0 ? ["reader"] : [],
          isReleasing,
        });
        arena.verify();
      }
    });
  });

  it("names the reader that a full arena waits for, until it is recovered", () => {
    const arena = Arena.create({ capacity: 64 });
    Arena.attach(arena.handle, { owner: "slow" }).enter();
    arena.allocate(64);
    arena.release();
    assertThrows(() => arena.allocate(8), CapacityError, 'waits for "slow"');
    arena.recover("slow");
    assertEquals(arena.allocate(64), 0);
  });

  it("refuses bad arguments, and calls after it is closed", () => {
    const arena = Arena.create({ capacity: 128, blockBytes: 64, shared: false });
    for (const bad of [0, -1, 1.5, NaN]) assertThrows(() => arena.allocate(bad), RangeError);
    assertThrows(() => arena.allocate("8" as never), TypeError);
    for (const size of [64, 8]) arena.allocate(size);
    for (const [offset, size] of [[60, 8], [64, 9], [128, 0], [-8, 8]]) {
      assertThrows(() => arena.unsafeBytes(offset, size), RangeError);
    }
    const tooLarge = { blockBytes: 1024, maxAllocationBytes: 1025 };
    for (const options of [{ capacity: 7 }, { blockBytes: 1028 }, { blockBytes: 8 }, tooLarge]) {
      assertThrows(() => Arena.create(options), RangeError);
    }
    arena.close();
    assertThrows(() => arena.allocate(8), TypeError, "closed");
  });
});

describe("an Arena under chosen schedules", () => {
  it("never overlaps, or releases under a reader, through deaths", () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 32 }), { maxLength: 3 });
    const steps = fc.array(fc.oneof(sizes, sizes, fc.constant("release" as const)), {
      maxLength: 4,
    });
    const schedule = schedules({ workers: 3, turns: 30, stops: 15, crashes: true });
    checkProperty(
      fc.tuple(fc.tuple(steps, steps, steps), schedule),
      150,
      ([work, schedule]) =>
        simulate({}, (run) => {
          const driver = tinyArena(128, 32);
          work.forEach((steps, i) => {
            const worker = join(run, driver, `w${i}`);
            for (const step of steps) {
              worker.enqueue(
                `${step}`,
                (a) => step === "release" ? a.release() : visit(a, step, i + 1),
              );
            }
          });
          const medic = join(run, driver, "medic");
          run.onCrash = ({ name }) => medic.enqueue(`recover ${name}`, (a) => a.recover(name));
          run.play(schedule);
          driver.verify();
          const { readers, isReleasing } = driver.stats();
          assertEquals([readers, isReleasing], [[], false]);
        }),
    );
  });

  it("takes one block for two workers that both find the last one full", () => {
    everySchedule({ preemptions: 2 }, (run, play) => {
      const driver = tinyArena(96, 32);
      driver.allocate(24);
      const calls = ["a", "b"].map((w) =>
        join(run, driver, w).enqueue("16", (a) => a.allocate(16))
      );
      play();
      checkRanges(calls.map(({ result }) => ({ offset: result!, size: 16 })), 64);
    });
  });

  it("keeps what is allocated after the last reader has left, though its release was put off", () => {
    simulate({}, (run) => {
      const driver = tinyArena(96, 32), [a, b] = ["a", "b"].map((w) => join(run, driver, w));
      a.call("start", (arena) => (arena.allocate(8), arena.enter(), arena.release()));
      b.enqueue("stats", (arena) => arena.stats());
      b.runUntil({ kind: "loadPair" });
      a.call("leave", (arena) => arena.leave());
      const later = a.enqueue("allocate", (arena) => arena.allocate(16));
      a.step(10);
      run.finish();
      assertEquals([later.result, driver.stats().usedBytes], [0, 16]);
    });
  });

  it("releases all or nothing, wherever a worker died, and its recoverer too", () => {
    const seen = new Set<number>();
    for (const diesTwice of [false, true]) {
      everyCrash({ stops: "writes", races: false }, (run, crash) => {
        const driver = tinyArena(96, 32);
        const [worker, medic] = ["w", "medic"].map((name) => join(run, driver, name));
        driver.allocate(32);
        worker.enqueue("work", (a) => (a.enter(), a.allocate(32), a.release(), a.leave()));
        if (diesTwice) worker.runUntil(({ kind, args }) => kind === "store" && args[1] === 0);
        if (diesTwice) worker.crash();
        else crash(worker);
        medic.enqueue("recover", (a) => a.recover("w"));
        if (diesTwice) crash(medic);
        else medic.finish();
        driver.recover("medic");
        driver.recover("w");
        driver.verify();
        const { usedBytes, readers, isReleasing } = driver.stats();
        assert(readers.length === 0 && !isReleasing && (!diesTwice || usedBytes === 0));
        seen.add(usedBytes);
      });
    }
    assertEquals([...seen], [32, 64, 0]);
  });
});
