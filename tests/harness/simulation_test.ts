import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Memory } from "../../src/base/memory/memory.ts";
import { Scratch } from "../../src/base/memory/scratch.ts";
import { SHAPES } from "./accesses.ts";
import {
  checkProperty,
  everyCrash,
  everySchedule,
  once,
  schedules,
  simulate,
  type Simulation,
} from "./mod.ts";

/** A fresh memory, and a worker for each program, with that program queued. */
function start(run: Simulation, ...programs: ((memory: Memory) => unknown)[]) {
  const memory = new Memory(new SharedArrayBuffer(64));
  const workers = programs.map((_, i) => run.worker("abc"[i], () => new Memory(memory.buffer)));
  const operations = workers.map((worker, i) => worker.enqueue("its program", programs[i]));
  return { memory, workers, operations };
}

const increment = (memory: Memory) => memory.store(0, memory.load(0) + 1);

describe("the scheduler", () => {
  it("knows every method of the seam, and puts each back", () => {
    const names = Object.getOwnPropertyNames(Memory.prototype).filter((name) =>
      !Object.hasOwn(SHAPES, name)
    );
    assertEquals(names.sort(), ["constructor", "now", "sleepAsync", "unmap"]);
    const patched = () => [Memory.prototype.load, Math.random, Date.now], before = patched();
    assertThrows(() => simulate({}, () => assertEquals(patched(), before)));
    assertEquals(patched(), before);
  });

  it("holds a worker before each atomic access, and says what that is", () => {
    simulate({}, (run) => {
      const { memory, workers: [a, b] } = start(run, increment, increment);
      a.step();
      assertEquals([a.pending?.kind, a.pending?.args], ["store", [0, 1]]);
      b.finish();
      a.finish();
      assertEquals(memory.load(0), 1);
      assertThrows(() => a.step(), Error, "its operations have ended");
    });
  });

  it("visits each interleaving once, within the bound on preemptions", () => {
    const explore = (preemptions?: number) => {
      const orders = new Set<string>();
      const runs = everySchedule({ preemptions }, (run, play) => {
        let order = "";
        start(run, increment, increment, increment);
        run.onAccess = ({ worker }) => order += worker;
        play();
        orders.add(order);
      });
      return [runs, orders.size];
    };
    assertEquals(explore(), [90, 90]); // 6! ÷ (2! × 2! × 2!)
    assertEquals(explore(0), [6, 6]);
  });

  it("shows a resumed worker the bytes that it saw, and repeats none of its writes", () => {
    simulate({}, (run) => {
      const { memory, workers: [a], operations: [operation] } = start(run, (memory) => {
        const scratch = new Scratch(), kept = memory.expose(12, 1);
        memory.copyToScratch(4, 1, scratch);
        const seen = [memory.get(1), memory.reading(4, 1).getUint8(4), memory.copy(4, 1)[0]];
        memory.writing(8, 1).setUint8(8, 1);
        memory.fill(9, 1, 1);
        seen.push(scratch.bytes[0], kept[0]);
        memory.load(0);
        seen.push(kept[0]++);
        memory.load(0);
        return seen;
      });
      memory.fill(4, 12, 0);
      a.runUntil({ kind: "load" });
      memory.fill(4, 12, 7);
      a.step();
      memory.fill(12, 1, memory.copy(12, 1)[0] + 1);
      a.finish();
      assertEquals(operation.result, [0, 0, 0, 0, 0, 7]);
      assertEquals([...memory.copy(4, 9)], [7, 7, 7, 7, 7, 7, 7, 7, 9]);
    });
  });

  it("shows a resumed worker what it saw through a window kept from an earlier operation", () => {
    simulate({}, (run) => {
      const memory = new Memory(new SharedArrayBuffer(8));
      const a = run.worker("a", () => memory.expose(4, 1));
      memory.fill(4, 1, 7);
      a.enqueue("copy", (kept) => [memory.store(0, kept[0]), memory.load(0)]);
      a.step();
      memory.fill(4, 1, 9);
      a.finish();
      assertEquals([memory.load(0), memory.load(1)], [7, 9]);
    });
  });

  it("gives a resumed worker the same time, random numbers and once()", () => {
    simulate({}, (run) => {
      let calls = 0;
      const { workers: [a], operations: [operation] } = start(run, (memory) => {
        memory.store(0, memory.now() + Date.now() + 1e6 * Math.random() + once(() => ++calls));
        memory.load(0);
        return memory.now();
      });
      a.step();
      run.clockMs = 50;
      a.finish();
      assertEquals([calls, operation.result], [1, 50]);
    });
  });

  it("refuses a worker that does not repeat itself", () => {
    let calls = 0;
    const program = (memory: Memory) => [memory.store(0, ++calls), memory.load(0)];
    const play = (run: Simulation) => (start(run, program), run.play([[0, 1]]));
    assertThrows(() => simulate({}, play), Error, "store(0,2) in place of store(0,1)");
  });

  it("blocks a poll until its word changes, and times it out only when nobody can run", () => {
    simulate({}, (run) => {
      const { workers: [a], operations } = start(
        run,
        (memory) => [memory.poll(0, 0, 0), memory.poll(0, 0, 10), memory.poll(0, 1, 500)],
        increment,
      );
      a.step(2);
      assert(a.isBlocked);
      run.finish();
      assertEquals([operations[0].result, run.timeouts, run.clockMs], [
        [false, true, false],
        1,
        500,
      ]);
    });
  });

  it("finds a wake-up that is lost", () => {
    const explore = (wake: (memory: Memory) => unknown) =>
      everySchedule({}, (run, play) => {
        start(run, (memory) => {
          while (memory.load(0) === 0) memory.sleep(0, 0, Infinity);
        }, wake);
        play();
      });
    explore((memory) => [memory.store(0, 1), memory.notify(0)]);
    assertThrows(() => explore((m) => [m.notify(0), m.store(0, 1)]), Error, "Deadlock");
    assertThrows(() => explore((m) => [m.store(0, 1), m.notify(1)]), Error, "Deadlock");
  });

  it("fails a run that never ends, or in which an operation throws", () => {
    const attempt = (program: (memory: Memory) => unknown, tolerate = [TypeError]) =>
      simulate({ tolerate }, (run) => (start(run, program), run.finish()));
    assertThrows(
      () =>
        attempt((memory) => {
          while (memory.load(0) === 0);
        }),
      Error,
      "Livelock",
    );
    assertThrows(() => attempt(() => "".repeat(-1)), Error, "RangeError");
    attempt(() => "".repeat(-1), [RangeError]);
  });

  it("crashes a worker at each access, and lets no finally of its reach memory", () => {
    const seen: string[] = [];
    everyCrash({}, (run, crash) => {
      const { memory, workers: [a] } = start(run, (memory) => {
        try {
          memory.set(0, 1);
          memory.store(0, 2);
        } finally {
          memory.store(0, 3);
        }
      });
      crash(a);
      run.finish();
      seen.push(`${memory.load(0)}`);
    });
    assertEquals(seen, ["0", "1", "2", "3"]);
    const twice = everyCrash(
      {},
      (run, crash) => start(run, increment, increment).workers.forEach(crash),
    );
    assertEquals(twice, 9);
  });

  it("shrinks a failure to a short schedule, with a seed that replays it", () => {
    let runs = 0;
    const check = (env: Record<string, string>) =>
      checkProperty(
        fc.record({ schedule: schedules({ workers: 2 }) }),
        100,
        ({ schedule }) =>
          simulate({}, (run) => {
            const { memory } = start(run, increment, increment);
            runs++;
            run.play(schedule);
            assertEquals(memory.load(0), 2, "An update was lost.");
          }),
        env,
      );
    const { message } = assertThrows(() => check({}), Error, "An update was lost.");
    assertStringIncludes(message, "b: store(word 0, 1)");
    const input = /Input: .*/.exec(message)![0];
    assert(input.split("],[").length <= 2, input);
    runs = 0;
    const COPPICE_SEED = /COPPICE_SEED=([-\d:]+)/.exec(message)![1];
    assertThrows(() => check({ COPPICE_SEED }), Error, input);
    assertEquals(runs, 1);
  });

  it("goes on with new inputs in the longer mode, until its time is up or one fails", () => {
    const seen = new Set<number>(), isFew = (n: number) => assert(seen.add(n).size < 50, "Enough.");
    checkProperty(fc.nat(), 5, isFew, {});
    const long = { COPPICE_SECONDS: "600" };
    assertThrows(() => checkProperty(fc.nat(), 5, isFew, long), Error, "Enough.");
    checkProperty(fc.nat(), 5, () => {}, { COPPICE_SECONDS: "0.01" });
    assertThrows(() => checkProperty(fc.nat(), 5, isFew, { COPPICE_SECONDS: "1m" }), RangeError);
  });
});

describe("the race detector", () => {
  type Program = (memory: Memory) => unknown;
  /** Whether any interleaving has a race. */
  function races(...programs: Program[]): boolean {
    try {
      everySchedule({}, (run, play) => (start(run, ...programs), play()));
      return false;
    } catch (error) {
      assertStringIncludes((error as Error).message, "Data race");
      return true;
    }
  }

  it("fails a pair of which one is a write, unless both are atomic and of one size", () => {
    const accesses: [Program, writes: boolean, atomicBits?: number][] = [
      [(m) => m.load(2), false, 32],
      [(m) => m.loadPair(2), false, 64],
      [(m) => m.swap(2, 9, 0), false, 32],
      [(m) => m.poll(2, 9, 5), false, 32],
      [(m) => m.pollPair(2, 9n, 5), false, 64],
      [(m) => m.swap(2, 0, 0), true, 32],
      [(m) => m.swapPair(2, 0n, 0n), true, 64],
      [(m) => m.store(2, 0), true, 32],
      [(m) => m.add(2, 0), true, 32],
      [(m) => m.get(2), false],
      [(m) => m.reading(9, 1), false],
      [(m) => m.copy(0, 10), false],
      [(m) => m.copyOut(9, 1, new Uint8Array(1), 0), false],
      [(m) => m.copyToScratch(8, 2, new Scratch()), false],
      [(m) => m.findOther(8, 8, 0), false],
      [(m) => m.set(2, 0), true],
      [(m) => m.writing(9, 8), true],
      [(m) => m.copyIn(7, new Uint8Array(3)), true],
      [(m) => m.copyFromScratch(8, 2, new Scratch()), true],
      [(m) => m.fill(9, 1, 0), true],
    ];
    for (const [a, aWrites, aBits] of accesses) {
      for (const [b, bWrites, bBits] of accesses) {
        const synchronize = aBits !== undefined && aBits === bBits;
        assertEquals(races(a, b), (aWrites || bWrites) && !synchronize, `${a} and ${b}`);
      }
    }
  });

  it("tells neighbouring bytes apart", () => {
    assert(!races((m) => m.fill(1, 5, 1), (m) => m.fill(6, 5, 1), (m) => m.fill(0, 1, 1)));
    assert(races((m) => m.fill(1, 6, 1), (m) => m.fill(6, 5, 1)));
  });

  it("fails either half of a pair beside the whole, unless something else orders them", () => {
    const whole: Program = (m) => m.swapPair(2, 0n, 1n);
    assert(races(whole, (m) => m.load(3)));
    assert(races((m) => m.loadPair(2), (m) => m.add(3, 1)));
    assert(!races(whole, (m) => [m.add(1, 1), m.add(4, 1)]));
    assert(!races((m) => [whole(m), m.store(0, 1)], (m) => m.load(0) === 1 && m.load(3)));
  });

  it("remembers an access of each size, and learns no order across sizes", () => {
    const inTurn = (...programs: Program[]) =>
      simulate({}, (run) => (start(run, ...programs), run.finish()));
    const both: Program = (m) => [m.loadPair(2), m.load(2)];
    assertThrows(() => inTurn(both, (m) => m.store(2, 1)), Error, "Data race");
    assertThrows(() => inTurn((m) => m.store(2, 1), (m) => m.loadPair(2)), Error, "Data race");
  });

  it("accepts filling before publishing, and not the reverse", () => {
    const reader: Program = (m) => m.load(0) === 1 && m.get(1);
    assert(!races((m) => [m.set(1, 7), m.store(0, 1)], reader));
    assert(races((m) => [m.store(0, 1), m.set(1, 7)], reader));
  });

  it("learns an order from a value that is read, and from nothing else", () => {
    const ordered = (publish: Program, learn: Program, between: Program = () => {}) => {
      try {
        simulate({}, (run) => {
          start(run, (m) => [m.set(1, 7), publish(m)], between, (m) => [learn(m), m.get(1)]);
          run.finish();
        });
        return true;
      } catch {
        return false;
      }
    };
    const store: Program = (m) => m.store(0, 1), load: Program = (m) => m.load(0);
    assert(ordered(store, load));
    assert(ordered(store, (m) => m.swap(0, 9, 0)));
    assert(ordered(store, load, (m) => m.add(0, 1)));
    assert(!ordered(store, load, store));
    assert(!ordered(store, store));
    assert(!ordered(load, load));
    assert(!ordered((m) => m.swap(0, 9, 0), load));
  });

  it("puts a death, and a message, before what follows", () => {
    const attempt = (between: (run: Simulation) => void) =>
      simulate({}, (run) => {
        start(run, (m) => m.set(1, 7), (m) => m.get(1)).workers[0].finish();
        between(run);
        run.finish();
      });
    attempt(({ workers }) => workers[0].crash());
    attempt((run) => run.order(run.workers[0], run.workers[1]));
    assertThrows(() => attempt(() => {}), Error, "Data race");
  });

  it("cannot be silenced by a catch in the code under test", () => {
    assert(races((m) => m.set(1, 7), (m) => {
      try {
        m.get(1);
      } catch { /* As a careless caller might. */ }
    }));
  });
});
