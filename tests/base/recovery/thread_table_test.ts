// The protocol of spec/recovery/Probe.tla, with the engine's lists of waiters as shared counts.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { NO_LIFE } from "../../../src/base/memory/death_proof.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { ENTRY_WORDS, ThreadTable } from "../../../src/base/memory/thread_table.ts";
import { contend } from "../../harness/contend.ts";
import { everyCrash, everySchedule, once, simulate } from "../../harness/mod.ts";

/** A table of one entry. The word that is waited on holds the number of its waiters. */
function tableOfOne(waiters: number) {
  const buffer = new SharedArrayBuffer(4 * ENTRY_WORDS);
  function thread() {
    const memory = new Memory(buffer);
    const lists = {
      add: (word) => void memory.add(word, 1),
      wakeOne(word) {
        while (true) {
          const count = memory.load(word);
          if (count === 0 || memory.swap(word, count, count - 1)) return count > 0;
        }
      },
    };
    return new ThreadTable({ memory, lists, waiters, isMortal: true });
  }
  return { thread, destroy: () => new Memory(buffer).store(ENTRY_WORDS - 1, 0) };
}

describe("the thread table", () => {
  it("never calls a live thread ended, while it replaces the waiters that probes use up", () => {
    everySchedule({ stops: "atomic", preemptions: 2 }, (run, play) => {
      const table = tableOfOne(1);
      const tenant = run.worker("tenant", table.thread);
      const life = tenant.call("take", (thread) => thread.ownLife());
      tenant.enqueue("replace", (thread) => thread.ownLife());
      const probes = ["a", "b"].map((name) =>
        run.worker(name, table.thread).enqueue("probe", (thread) => thread.hasEnded(life))
      );
      play();
      assertEquals(probes.map(({ result }) => result), [false, false]);
    });
  });

  it("keeps a late probe from an entry's next thread", () => {
    everySchedule({ stops: "atomic", preemptions: 1 }, (run, play) => {
      const table = tableOfOne(8);
      const dead = table.thread().ownLife();
      table.destroy();
      const late = run.worker("late", table.thread).enqueue("probe", (t) => t.hasEnded(dead));
      run.worker("next", table.thread).enqueue("take", (thread) => thread.ownLife());
      play();
      assertEquals(late.result, true);
    });
  });

  it("gives an entry to just one of two threads", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const take = (thread) => thread.ownLife();
      const { a, b } = contend(run, tableOfOne(2).thread, { a: take, b: take });
      play();
      assertEquals([a, b].filter(({ result }) => result !== NO_LIFE).length, 1);
    });
  });

  it("frees a dead thread's entry, though two probe it at once", () => {
    everySchedule({ preemptions: 2 }, (run, play) => {
      const table = tableOfOne(8);
      const dead = table.thread().ownLife();
      table.destroy();
      const probe = (thread) => thread.hasEnded(dead);
      const { a, b } = contend(run, table.thread, { a: probe, b: probe });
      play();
      assertEquals([a.result, b.result], [true, true]);
      assert(table.thread().ownLife() !== NO_LIFE, "The entry is lost.");
    });
  });

  it("rations the probes of two threads, with no race", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const table = tableOfOne(4);
      const life = table.thread().ownLife();
      const probe = (thread) => thread.hasEnded(life);
      const { a, b } = contend(run, table.thread, { a: probe, b: probe });
      play();
      assertEquals([a.result, b.result], [false, false]);
    });
  });

  it("still proves a death, and no false one, wherever a prober dies", () => {
    everyCrash({}, (run, crash) => {
      const table = tableOfOne(8);
      const life = table.thread().ownLife();
      const prober = run.worker("prober", table.thread);
      prober.enqueue("probe", (thread) => thread.hasEnded(once(() => life)));
      crash(prober);
      run.clockMs += 1000;
      assert(!table.thread().hasEnded(life));
      table.destroy();
      run.clockMs += 1000;
      assert(table.thread().hasEnded(life));
    });
  });

  it("can prove within a second the death of a thread that was busy through four minutes of probes", () => {
    simulate({}, (run) => {
      const table = tableOfOne(1024);
      const life = table.thread().ownLife();
      const prober = table.thread();
      for (; run.clockMs < 240_000; run.clockMs += 100) assert(!prober.hasEnded(life));
      table.destroy();
      run.clockMs += 500;
      assert(prober.hasEnded(life));
    });
  });

  it("gives no life while it is full, and a dead thread's entry after that", () => {
    const table = tableOfOne(8);
    const first = table.thread().ownLife();
    const second = table.thread();
    assertEquals(second.ownLife(), NO_LIFE);
    table.destroy();
    assert(![NO_LIFE, first].includes(second.ownLife()));
    assertEquals([first, second.ownLife()].map((life) => table.thread().hasEnded(life)), [
      true,
      false,
    ]);
  });
});
