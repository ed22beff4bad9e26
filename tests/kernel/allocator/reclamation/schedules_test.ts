import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { LockTimeoutError } from "../../../../src/base/errors/errors.ts";
import {
  checkLinearizable,
  checkProperty,
  everySchedule,
  schedules,
  type SequentialModel,
  simulate,
  type SimWorker,
} from "../../../harness/mod.ts";
import { type Rig, rig } from "../rig.ts";

const READS = ["epoch", "pin", "validate"] as const;
type Step =
  | readonly ["put", number, number, number]
  | readonly ["delete" | "mark" | "collect" | typeof READS[number], number];

const link = fc.nat(1);
const steps = fc.array<Step>(
  fc.oneof(
    fc.tuple(fc.constant("put" as const), link, fc.integer({ min: 1, max: 30 }), fc.nat(1)),
    fc.tuple(
      fc.constantFrom("delete" as const, "mark" as const, "collect" as const, ...READS),
      link,
    ),
  ),
  { minLength: 1, maxLength: 4 },
);

/** Each link is a register. A put may find no room, and then changes nothing. */
const registers: SequentialModel<number[], { step: Step; stamp: number }> = {
  initial: [1, 2],
  outcomes(stamps, { step: [name, link], stamp }) {
    if (name === "put") return [[stamps.with(link, stamp), true], [stamps, false]];
    if (name === "delete" || name === "mark") return [[stamps.with(link, 0), undefined]];
    return [[stamps, name === "collect" ? undefined : stamps[link]]];
  },
};

function enqueue(worker: SimWorker<Rig>, step: Step, stamp: number): void {
  worker.enqueue(step.join(" "), (r) => {
    if (step[0] === "put") return r.put(step[1], stamp, step[2], step[3]);
    if (step[0] === "delete") return r.delete(step[1]);
    if (step[0] === "mark") return r.deleteInBulk([step[1]]);
    return step[0] === "collect" ? r.cells.collectAll() : r.read(step[1], step[0]);
  }, { step, stamp });
}

describe("cells under chosen schedules", () => {
  it("never overlap, are not reused under a reader, and all come back, through deaths", () => {
    const inputs = fc.record({
      blockCount: fc.integer({ min: 1, max: 3 }),
      debug: fc.boolean(),
      firstEpoch: fc.constantFrom(0, -4, 2 ** 31 - 4),
      work: fc.tuple(steps, steps, steps),
      schedule: schedules({ workers: 3, turns: 24, stops: 40, crashes: true }),
    });
    checkProperty(
      inputs,
      150,
      ({ blockCount, debug, firstEpoch, work, schedule }) =>
        simulate({ tolerate: [LockTimeoutError] }, (run) => {
          const attach = rig({ blockCount, debug }), driver = attach("driver");
          driver.memory.store(driver.cells.epochs.epochWord, firstEpoch);
          driver.put(0, 1, 6);
          driver.put(1, 2, 6);
          work.forEach((steps, i) => {
            const worker = run.worker(`w${i}`, () => attach(`w${i}`));
            steps.forEach((step, j) => enqueue(worker, step, 10 * (i + 1) + j));
          });
          const medic = run.worker("medic", () => attach("medic"));
          run.onCrash = ({ name }) => medic.enqueue(`recover ${name}`, (r) => r.recover(name));
          // The medic takes the turns of the dead.
          const dead = new Set<number>();
          run.play(schedule.map(([i, what]) => {
            if (what === "crash") return dead.add(i) && [i, what];
            return [dead.has(i) ? 3 : i, what];
          }));
          assertEquals(run.timeouts, 0);
          checkLinearizable(run.history, registers);
          driver.audit();
          driver.checkAllComesBack();
        }),
    );
  });

  for (const how of READS) {
    it(`keep a cell for a reader by ${how}, wherever it stalls while the cell is replaced`, () => {
      // Whole calls take turns with each access of the reader, in every combination.
      let runs = 0;
      for (let first = 0; first <= 7; first++) {
        for (let second = 0; first + second <= 7; second++, runs++) {
          simulate({}, (run) => {
            const attach = rig({ debug: true });
            const [reader, writer] = ["reader", "writer"].map((n) =>
              run.worker(n, () => attach(n))
            );
            writer.call("put", (r) => r.put(0, 1, 4));
            const read = reader.enqueue("read", (r) => r.read(0, how));
            [first, second].forEach((stops, i) => {
              if (stops > 0 && reader.isEnabled) reader.step(stops);
              writer.call("put", (r) => (r.put(0, 2 + i, 4), r.cells.collectAll()));
            });
            run.finish();
            assert([1, 2, 3].includes(read.result!));
          });
        }
      }
      assertEquals(runs, 36);
    });
  }

  it("give the last block to one of two workers, and lose no block as it goes back", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const attach = rig({ blockCount: 2, stripes: 2 }), driver = attach("driver");
      driver.put(0, 1, 36);
      driver.put(1, 2, 36);
      driver.exchange(1, 0);
      const puts = [2, 3].map((link) =>
        run.worker(`w${link}`, () => attach(`w${link}`)).enqueue("put", (r) => r.put(link, 3, 36))
      );
      play();
      assertEquals(puts.map(({ result }) => result).sort(), [false, true]);
      driver.checkAllComesBack();
    });
  });
});
