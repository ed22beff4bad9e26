import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { addToOwnCounter, readOwnCounter } from "../../../src/base/memory/counters.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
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
