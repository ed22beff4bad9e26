import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  addToCounter,
  addToOwnCounter,
  catchUp,
  readCounter,
  readOwnCounter,
} from "../../../src/base/memory/counters.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { contend } from "../../harness/contend.ts";
import { everyCrash, everySchedule } from "../../harness/mod.ts";

const GIGA = 2 ** 30;

function counterAt(count: number) {
  const buffer = new SharedArrayBuffer(8);
  addToOwnCounter(new Memory(buffer), 0, count);
  return () => new Memory(buffer);
}

describe("a counter with one writer", () => {
  it("adds amounts of any size", () => {
    const memory = counterAt(0)();
    let sum = 0;
    for (const amount of [1, 2 * GIGA - 2, 1, 2 * GIGA, 4 * GIGA, 0, 2 * GIGA - 1, 2 ** 40, 7]) {
      addToOwnCounter(memory, 0, amount);
      assertEquals(readOwnCounter(memory, 0), sum += amount);
    }
  });

  it("shows a reader only counts that it has had, with no race", () => {
    everySchedule({ preemptions: 3 }, (run, play) => {
      const attach = counterAt(3 * GIGA);
      run.worker("writer", attach).enqueue("add", (memory) => {
        for (let i = 0; i < 5; i++) addToOwnCounter(memory, 0, GIGA);
      });
      const read = run.worker("reader", attach).enqueue("read", (m) => readOwnCounter(m, 0));
      play();
      assert([3, 4, 5, 6, 7, 8].includes(read.result! / GIGA), `${read.result}`);
    });
  });

  it("catches up with no race while another worker clears a low bit, as an alert does", () => {
    everySchedule({}, (run, play) => {
      const attach = counterAt(2 * GIGA + 1);
      contend(run, attach, { writer: (m) => catchUp(m, 0), alerter: (m) => m.add(0, -1) });
      play();
      assertEquals(readOwnCounter(attach(), 0), 2 * GIGA);
    });
  });

  it("goes on rightly after a writer that died in a carry", () => {
    everyCrash({}, (run, crash) => {
      const attach = counterAt(3 * GIGA);
      const writer = run.worker("writer", attach);
      writer.enqueue("add", (memory) => addToOwnCounter(memory, 0, GIGA));
      crash(writer);
      const memory = attach();
      const left = readOwnCounter(memory, 0) / GIGA;
      assert(left === 3 || left === 4);
      for (let i = 0; i < 4; i++) addToOwnCounter(memory, 0, GIGA);
      assertEquals(readOwnCounter(memory, 0) / GIGA, left + 4);
    });
  });
});

describe("a counter with many writers", () => {
  it("loses no amount", () => {
    everySchedule({}, (run, play) => {
      const attach = counterAt(0), add = (memory: Memory) => addToCounter(memory, 0, 3 * GIGA);
      contend(run, attach, { a: add, b: add });
      play();
      assertEquals(readCounter(attach(), 0), 6 * GIGA);
    });
  });
});
