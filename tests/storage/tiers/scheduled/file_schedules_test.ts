// The public calls of FileTier, under the scheduler and the race detector.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import {
  checkProperty,
  everyCrash,
  everySchedule,
  schedules,
  simulate,
} from "../../../harness/mod.ts";
import { range } from "../support.ts";
import { pauseOf } from "./event_loop.ts";
import { checkFresh } from "./freshness.ts";
import { LARGE, LATCH_WORD, SimulatedFileTier, SMALL, TWO_PIECES } from "./simulated_file_tier.ts";

const KEYS = ["oak", "elm"];
const FIRST = 1;

const isChange = (access) => access.writes || ["write", "truncate"].includes(pauseOf(access));

/** Both keys have an entry, and so have as many others, of a bucket each. */
function firstScene(run, length, others = 0) {
  const file = new SimulatedFileTier(run);
  for (const index of range(others)) file.driver.set(`key ${index}`, FIRST, LARGE);
  for (const key of KEYS) file.driver.set(key, FIRST, length);
  return file;
}

function enqueue(worker, method, key?, length?) {
  const value = 10 * (worker.index + 1) + worker.operations.length;
  const body = (calls) => calls[method](key, value, length);
  return worker.enqueue(`${method}(${key}, ${value}, ${length})`, body, { method, key, value });
}

/** Ends the run: no value comes back, even after a scan, and every bucket can be used. */
function checkSound(run, file) {
  const checker = file.worker("checker");
  run.stops = () => false;
  for (const key of KEYS) enqueue(checker, "get", key);
  enqueue(checker, "delete", "ash");
  for (const key of KEYS) enqueue(checker, "get", key);
  run.finish();
  checkFresh(run.history, FIRST);

  const { driver } = file;
  driver.clear();
  assertEquals(driver.tier.stats().entries, 0, "A cleared tier has entries.");
  for (const number of range(7)) driver.set(`last ${number}`, number + 1, LARGE);
  assertEquals(range(7).map((number) => driver.get(`last ${number}`) - 1), range(7));
}

describe("a file tier under random schedules", () => {
  const call = fc.tuple(
    fc.constantFrom("get", "get", "get", "set", "set", "set", "delete", "clear"),
    fc.constantFrom("oak", "oak", "elm"),
    fc.constantFrom(SMALL, LARGE, TWO_PIECES),
  );

  it("gives no stale or mixed value, through evictions and deaths", () => {
    const inputs = fc.record({
      length: fc.constantFrom(SMALL, TWO_PIECES),
      others: fc.constantFrom(0, 6),
      programs: fc.array(fc.array(call, { minLength: 1, maxLength: 3 }), {
        minLength: 3,
        maxLength: 3,
      }),
      schedule: schedules({ workers: 3, stops: 40, turns: 16, crashes: true, timeouts: true }),
    });
    checkProperty(inputs, 60, ({ length, others, programs, schedule }) =>
      simulate({}, (run) => {
        const file = firstScene(run, length, others);
        programs.forEach((program, index) => {
          const worker = file.worker("abc"[index]);
          for (const call of program) enqueue(worker, ...call);
          worker.enqueue("run out", ({ loop }) => loop.runOut());
        });
        run.play(schedule);
        checkSound(run, file);
      }));
  });
});

describe("a file tier whose writer dies at any step", () => {
  const SCENES = {
    "a set in the same cell": { call: ["set", "oak", SMALL] },
    "a set that evicts, to grow": { call: ["set", "oak", TWO_PIECES], others: 6 },
    "a delete": { call: ["delete", "oak"], length: TWO_PIECES },
    "a clear": { call: ["clear"] },
  };
  for (const [name, { call, length = SMALL, others = 0 }] of Object.entries(SCENES)) {
    it(`brings nothing back and loses no room, in ${name}`, () => {
      everyCrash({ stops: isChange }, (run, crash) => {
        const file = firstScene(run, length, others);
        const victim = file.worker("victim");
        enqueue(victim, ...call);
        crash(victim);
        enqueue(file.worker("heir"), "delete", "elm");
        run.finish();
        checkSound(run, file);
      });
    });
  }
});

describe("a read beside a write in pieces", () => {
  it("never drops the entry that it found unfinished", () => {
    const stops = (access) => pauseOf(access) !== undefined || access.word === LATCH_WORD;
    everySchedule({ stops, preemptions: 2 }, (run, play) => {
      const file = new SimulatedFileTier(run);
      enqueue(file.worker("writer"), "set", "oak", TWO_PIECES);
      enqueue(file.worker("reader"), "get", "oak");
      play();
      assertEquals(file.driver.get("oak"), 10, "A write is lost.");
    });
  });
});
