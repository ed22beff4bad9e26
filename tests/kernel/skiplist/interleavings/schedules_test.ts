import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { CapacityError, LockTimeoutError } from "../../../../mod.ts";
import { checkProperty, schedules, simulate, type Simulation } from "../../../harness/mod.ts";
import {
  attachWorker,
  type Call,
  checkHistory,
  contentsOf,
  enqueue,
  NEAREST,
  POINTS,
  smallMap,
  type TestMap,
  valueOf,
  WALKS,
} from "../history.ts";
import { checkAtRest, RESHAPINGS, watchReshapings } from "../inspect.ts";

/** Some are prefixes of others, and some differ only past the head that a node keeps of them. */
const KEYS = [
  ...["", "a", "a\0", "ab", "b", "c"],
  ...["01", "02", "03", "04", "10", "11", "111", "2"].map((end) => `user:0000${end}`),
  ...["v", "w", "x", "y"],
];
/** The calls of one run keep to so many neighbouring keys, so that they meet. */
const WINDOW = 6;

const kinds = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom("set", "delete") },
  { weight: 4, arbitrary: fc.constantFrom(...POINTS) },
  { weight: 2, arbitrary: fc.constantFrom(...WALKS, "scan", "deleteRange") },
  { weight: 2, arbitrary: fc.constantFrom(...NEAREST) },
);

const calls = fc.record({
  kind: kinds,
  offset: fc.nat(WINDOW - 1),
  span: fc.option(fc.integer({ min: 1, max: WINDOW }), { nil: undefined, freq: 3 }),
  reverse: fc.boolean(),
  limit: fc.constantFrom(undefined, undefined, 2),
  bytes: fc.constantFrom(8, 8, 40),
  /** Frees at once what can be freed, so that the next call reuses it. */
  collects: fc.boolean(),
});

function runs(workers: number, faults: { crashes?: boolean; timeouts?: boolean } = {}) {
  const program = fc.array(calls, { minLength: 1, maxLength: 4 });
  return fc.record({
    leafEntries: fc.constantFrom(2, 2, 3, 4),
    fanout: fc.constantFrom(3, 3, 4),
    debug: fc.boolean(),
    start: fc.nat(KEYS.length - WINDOW),
    /** The keys that are set first, and those that are then deleted, counted from `start`. */
    filled: fc.shuffledSubarray([...KEYS.keys()], { minLength: 2 }),
    reach: fc.constantFrom(KEYS.length, WINDOW + 2),
    thinned: fc.uniqueArray(fc.nat(WINDOW), { maxLength: 3 }),
    programs: fc.array(program, { minLength: workers, maxLength: workers }),
    schedule: schedules({ workers, turns: 24, stops: 70, ...faults }),
  });
}
type Input = ReturnType<typeof runs> extends fc.Arbitrary<infer T> ? T : never;

function prefill({ leafEntries, fanout, debug, start, filled, reach, thinned }: Input): TestMap {
  const map = smallMap({ leafEntries, fanout }, debug);
  const keyAt = (offset: number) => KEYS[(start + offset) % KEYS.length];
  for (const offset of filled) if (offset < reach) map.set(keyAt(offset), valueOf(offset + 1));
  for (const offset of thinned) map.delete(keyAt(offset));
  return map;
}

/** Each call stores another power of two, so a value tells exactly which calls made it. */
function play(run: Simulation, map: TestMap, { start, programs, schedule }: Input): void {
  const before = contentsOf(map);
  let amount = 32;
  programs.forEach((program, index) => {
    const worker = attachWorker(run, map, "abc"[index]);
    for (const { kind, offset, span, reverse, limit, bytes, collects } of program) {
      const key = KEYS[start + offset];
      const bounds = span === undefined ? {} : { gte: key, lt: KEYS[start + offset + span] };
      const range = { ...bounds, reverse, limit };
      enqueue(worker, { kind, key, amount: amount *= 2, bytes, range } as Call);
      if (collects) worker.enqueue("stats()", (map) => void map.stats());
    }
  });
  run.play(schedule);
  checkHistory(run.history, before, map);
  checkAtRest(map);
}

function count(counts: Map<string, number>, name: string): void {
  counts.set(name, (counts.get(name) ?? 0) + 1);
}

describe("a map under random calls and schedules", () => {
  for (const workers of [2, 3]) {
    it(`is linearizable, and its scans keep their promise, with ${workers} workers`, () => {
      const reached = new Map<string, number>();
      checkProperty(runs(workers), 200, (input) =>
        simulate({}, (run) => {
          const map = prefill(input);
          watchReshapings(run, map, (reshaping) => {
            const isWatched = run.workers.some(({ pending }) => pending !== undefined);
            if (isWatched) count(reached, reshaping);
          });
          play(run, map, input);
          // A writer's pause for those that it woke is the only wait that may time out.
          assert(run.clockMs < 10, "A worker slept through its turn.");
        }));
      assertEquals(RESHAPINGS.filter((reshaping) => !reached.has(reshaping)), []);
    });
  }

  it("stays so when workers die anywhere, and waits time out", () => {
    let deaths = 0;
    checkProperty(
      runs(3, { crashes: true, timeouts: true }),
      120,
      (input) =>
        simulate({ tolerate: [LockTimeoutError] }, (run) => {
          const map = prefill(input);
          if (input.debug) run.stops = ({ atomic, kind }) => atomic || kind === "set";
          run.onCrash = ({ name, pending }) => {
            if (pending !== undefined) deaths++;
            // A recoverer may die too. Its own recovery then finishes its work.
            const names = run.workers.filter(({ crashed }) => crashed).map(({ name }) => name);
            attachWorker(run, map, `${name}'`).enqueue(
              `recover(${names.reverse()})`,
              (map) => names.forEach((name) => map.recover(name)),
            );
          };
          play(run, map, input);
        }),
    );
    assert(deaths > 20, `Only ${deaths} workers died inside a call.`);
  });

  it("stays so when it is full", () => {
    const outcomes = new Map<string, number>();
    checkProperty(runs(2), 40, (input) =>
      simulate({ tolerate: [CapacityError] }, (run) => {
        const map = prefill(input);
        for (let bytes = 1024, i = 0; bytes >= 8; i++) {
          try {
            map.set(`z${i}`, valueOf(0, bytes));
          } catch (error) {
            if (!(error instanceof CapacityError)) throw error;
            bytes >>= 1;
          }
        }
        play(run, map, input);
        for (const { input, status } of run.history) {
          if ((input as Call | undefined)?.kind === "set") count(outcomes, status);
        }
      }));
    assertEquals([...outcomes.keys()].sort(), ["returned", "threw"]);
  });
});
