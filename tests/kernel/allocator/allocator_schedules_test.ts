import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Allocator } from "../../../src/kernel/allocator/allocator.ts";
import { CapacityError, type LockTimeoutError } from "../../../src/base/errors/errors.ts";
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
import { tinyAllocator, unless } from "./tiny.ts";

const CAPACITY = 96;
const SIZE = 24;
type Step = readonly ["allocate" | "free" | "read", number];

function join(run: Simulation, { handle }: Allocator, owner: string) {
  return run.worker(owner, () => Allocator.attach(handle, { owner }));
}

/** Allocates, and writes where the race detector sees it. */
function allocate(allocator: Allocator, size: number, stamp: number): number {
  const ref = allocator.allocate(size), { buffer, byteOffset } = allocator.unsafeBytes(ref);
  new Memory(buffer).fill(byteOffset, size, stamp);
  return ref;
}

/** Which of the first three allocations are there, and the bytes of later ones. */
const model: SequentialModel<{ held: boolean[]; bytes: number }, Step> = {
  initial: { held: [true, true, true], bytes: 0 },
  outcomes({ held, bytes }, [name, n]) {
    if (name === "read") return [[{ held, bytes }, held[n] ? n + 1 : undefined]];
    if (name === "free") return [[{ held: held.with(n, false), bytes }, held[n] || undefined]];
    const fits = SIZE * held.filter(Boolean).length + bytes + n <= CAPACITY;
    return [[{ held, bytes: fits ? bytes + n : bytes }, fits || undefined]];
  },
};

describe("an Allocator under chosen schedules", () => {
  it("is linearizable, and free of races and leaks, through deaths", () => {
    const steps = fc.array<Step>(
      fc.oneof(
        fc.tuple(fc.constant("allocate" as const), fc.constantFrom(8, 24, 48)),
        fc.tuple(fc.constantFrom("free" as const, "read" as const), fc.nat(2)),
      ),
      { minLength: 1, maxLength: 4 },
    );
    const schedule = schedules({ workers: 3, turns: 20, stops: 25, crashes: true });
    const inputs = fc.tuple(fc.boolean(), fc.tuple(steps, steps, steps), schedule);
    checkProperty(inputs, 120, ([debug, work, schedule]) =>
      simulate({}, (run) => {
        const driver = tinyAllocator(CAPACITY, debug);
        const refs = [1, 2, 3].map((stamp) => allocate(driver, SIZE, stamp));
        const perform = (a: Allocator, [name, n]: Step) => {
          if (name === "allocate") return unless(CapacityError, () => allocate(a, n, 9) > 0);
          if (name === "free") return unless(RangeError, () => (a.free(refs[n]), true));
          // The call of `stats` has atomic accesses, at which the reader can be held.
          return a.read(refs[n], (view) => (a.stats(), view.getUint8(SIZE - 1)));
        };
        work.forEach((steps, i) => {
          const worker = join(run, driver, `w${i}`);
          for (const step of steps) worker.enqueue(step.join(" "), (a) => perform(a, step), step);
        });
        const medic = join(run, driver, "medic");
        run.onCrash = ({ name }) => medic.enqueue(`recover ${name}`, (a) => a.recover(name));
        run.play(schedule);
        checkLinearizable(run.history, model);
        driver.verify();
      }));
  });

  it("lets exactly one of two frees at once succeed", () => {
    const runs = everySchedule({ preemptions: 2, tolerate: [RangeError] }, (run, play) => {
      const driver = tinyAllocator(4096), ref = driver.allocate(8);
      const frees = ["a", "b"].map((w) => join(run, driver, w).enqueue("free", (a) => a.free(ref)));
      play();
      assertEquals(frees.map(({ status }) => status).sort(), ["returned", "threw"]);
      assertEquals(driver.stats().allocations, 0);
      driver.verify();
    });
    assert(runs > 20);
  });

  it("keeps a cell for a read that stalls anywhere while it is freed and reused", () => {
    for (let stops = 1; stops <= 5; stops++) {
      simulate({}, (run) => {
        const driver = tinyAllocator(CAPACITY, true), ref = allocate(driver, SIZE, 1);
        const [reader, writer] = ["reader", "writer"].map((name) => join(run, driver, name));
        const read = reader.enqueue("read", (a) => a.read(ref, (v) => (a.stats(), v.getUint8(0))));
        reader.step(stops);
        writer.call("reuse", (a) => (a.free(ref), allocate(a, SIZE, 2)));
        run.finish();
        assertEquals(read.result, stops < 3 ? undefined : 1);
      });
    }
  });

  const operations: Record<string, [(a: Allocator, ref: number) => unknown, number[]]> = {
    "allocates": [(a) => a.allocate(64), [SIZE, SIZE + 64]],
    "is refused": [(a) => unless(CapacityError, () => a.allocate(80)), [SIZE]],
    "frees": [(a, ref) => a.free(ref), [SIZE, 0]],
    "reads": [(a, ref) => a.read(ref, (view) => view.bytes()), [SIZE]],
  };
  for (const [name, [operation, outcomes]] of Object.entries(operations)) {
    it(`loses nothing, wherever a worker died while it ${name}`, () => {
      const seen = new Set<number>();
      everyCrash({ stops: "writes", races: false }, (run, crash) => {
        const driver = tinyAllocator(CAPACITY), ref = driver.allocate(SIZE);
        const worker = join(run, driver, "w");
        worker.enqueue(name, (a) => operation(a, ref));
        crash(worker);
        try {
          driver.free(driver.allocate(8));
        } catch (error) {
          assertEquals((error as LockTimeoutError).owner, "w");
        }
        driver.recover("w");
        driver.verify();
        const { usedBytes } = driver.stats();
        seen.add(usedBytes);
        driver.allocate(CAPACITY - usedBytes);
      });
      assertEquals([...seen], outcomes);
    });
  }
});
