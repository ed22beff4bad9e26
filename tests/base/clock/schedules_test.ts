import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Clock, CLOCK_WORDS, clockOrigin } from "../../../src/base/clock/clock.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { EPOCH_MS, everySchedule, type Simulation } from "../../harness/mod.ts";

const HOUR_MS = 3_600_000;

/** Adds workers to one shared clock. Each has its own two clocks, which move only by `own`. */
function clockOf(run: Simulation) {
  const buffer = new SharedArrayBuffer(4 * CLOCK_WORDS);
  return (name: string, startMs: number) =>
    run.worker(name, () => {
      const own = { monotonicMs: startMs, wallMs: EPOCH_MS + startMs };
      const memory = Object.assign(new Memory(buffer), { now: () => own.monotonicMs });
      const clock = Object.assign(new Clock(memory, 0, clockOrigin()), {
        readWall: () => own.wallMs,
      });
      return { own, clock };
    });
}

function checkNeverBack({ history }: Simulation): void {
  for (const { ended, result } of history) {
    const later = history.filter(({ began }) => began > ended);
    assert(later.every((other) => Number(other.result) >= Number(result)), "Time went back.");
  }
}

describe("a shared clock under every schedule", () => {
  for (const again of ["now", "latest"] as const) {
    it(`never goes back from one worker's now to another's ${again}`, () => {
      everySchedule({ preemptions: 2 }, (run, play) => {
        const attach = clockOf(run), workers = [attach("behind", 0), attach("ahead", 10)];
        workers[0].call("now", ({ clock }) => clock.now());
        workers[0].enqueue("tick", ({ own, clock }) => (own.monotonicMs += 5, clock.now()));
        workers[0].enqueue(again, ({ clock }) => clock[again]());
        workers[1].enqueue("now", ({ own, clock }) => (own.wallMs -= 10, clock.now()));
        play();
        for (const worker of workers) worker.call(again, ({ clock }) => clock[again]());
        attach("newcomer", -100).call("now", ({ clock }) => clock.now());
        checkNeverBack(run);
      });
    });
  }

  it("is not set back by a worker that has no news", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const attach = clockOf(run), [still, ahead] = [attach("still", 0), attach("ahead", 10)];
      for (const worker of [still, ahead]) worker.enqueue("now", ({ clock }) => clock.now());
      play();
      still.call("latest", ({ clock }) => clock.latest());
      checkNeverBack(run);
    });
  });

  for (const stepMs of [HOUR_MS, -HOUR_MS]) {
    it(`takes a step of ${stepMs} ms at most once, though two workers see it`, () => {
      everySchedule({ preemptions: 1 }, (run, play) => {
        const attach = clockOf(run), workers = [attach("a", 0), attach("b", 0)];
        for (const worker of workers) worker.call("now", ({ clock }) => clock.now());
        const readings = workers.map((worker) =>
          worker.enqueue("step", ({ own, clock }) => (own.wallMs += stepMs, clock.now()))
        );
        play();
        for (const { result } of readings) assertEquals(result, Math.max(stepMs, 0));
      });
    });
  }
});
