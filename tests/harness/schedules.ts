// Three ways to choose what happens in a simulation: at random, exhaustively, and crash by crash.
import process from "node:process";
import fc from "fast-check";
import type { SimWorker } from "./sim_worker.ts";
import { simulate, type Simulation, type SimulationOptions, type Turn } from "./simulation.ts";

const DEFAULT_SEED = 147;
const MAX_RUNS = 50_000;

export interface ScheduleOptions {
  workers: number;
  /** The most turns. 30 by default. */
  turns?: number;
  /** The most stops in a turn: about one operation's worth, or two. 12 by default. */
  stops?: number;
  /** Whether a turn may crash a worker, and whether it may time a wait out. */
  crashes?: boolean;
  timeouts?: boolean;
}

/** Schedules for `run.play`, which shrink to few, short turns. */
export function schedules(options: ScheduleOptions): fc.Arbitrary<Turn[]> {
  const { workers, turns = 30, stops = 12, crashes, timeouts } = options;
  const what = fc.oneof(
    { weight: 10, arbitrary: fc.integer({ min: 1, max: 3 }) },
    { weight: 10, arbitrary: fc.integer({ min: 1, max: stops }) },
    { weight: crashes ? 1 : 0, arbitrary: fc.constant("crash" as const) },
    { weight: timeouts ? 2 : 0, arbitrary: fc.constant("timeout" as const) },
  );
  return fc.array(fc.tuple(fc.nat(workers - 1), what), { maxLength: turns, size: "max" });
}

/**
 * Checks `body` on `runs` inputs from a fixed seed. A failure is shrunk, and says how to replay it.
 * `COPPICE_SECONDS=n` checks each property for that long instead, from a fresh seed.
 */
export function checkProperty<Input>(
  inputs: fc.Arbitrary<Input>,
  runs: number,
  body: (input: Input) => void,
  env: Record<string, string | undefined> = process.env,
): void {
  const { COPPICE_SEED, COPPICE_SECONDS, COPPICE_SHRINK } = env;
  const seconds = Number(COPPICE_SECONDS ?? 0), [seed, ...path] = COPPICE_SEED?.split(":") ?? [];
  if (!(seconds >= 0) || seed !== undefined && !Number.isInteger(Number(seed))) {
    throw new RangeError(
      "COPPICE_SECONDS must be a number, and COPPICE_SEED as a failure gave it.",
    );
  }
  const deadline = performance.now() + 1000 * seconds;
  let nextSeed = Number(seed ?? (seconds > 0 ? Date.now() % 2 ** 30 : DEFAULT_SEED));
  do {
    const details = fc.check(fc.property(inputs, (input) => void body(input)), {
      seed: nextSeed++,
      numRuns: path.length > 0 ? 1 : runs,
      path: path.join(":"),
      endOnFailure: COPPICE_SHRINK === "off" || path.length > 0,
    });
    if (!details.failed) continue;
    const cause = details.errorInstance;
    throw new Error(
      `${cause instanceof Error ? cause.message : cause}\n` +
        `Input: ${fc.stringify(details.counterexample?.[0])}\n` +
        `Replay this test with COPPICE_SEED=${details.seed}:${details.counterexamplePath}, and ` +
        "add COPPICE_SITES=1 to see the line of each step.",
      { cause: (cause as Error | null)?.cause ?? cause },
    );
  } while (performance.now() < deadline);
}

/** Walks a tree of choices depth first, by running from its root again for each leaf. */
class Choices {
  readonly #path: { taken: number; count: number }[] = [];
  #depth = 0;

  /** One of `count` numbers. With `Infinity`, they go on until `close`. */
  choose(count: number): number {
    if (count === 1) return 0;
    return (this.#path[this.#depth++] ??= { taken: 0, count }).taken;
  }

  /** Makes the latest choice the last of its kind. */
  close(): void {
    this.#path[this.#depth - 1].count = 0;
  }

  /** Calls `body` once for each leaf, and returns their number. */
  explore(body: () => void): number {
    for (let leaves = 1;; leaves++) {
      this.#depth = 0;
      body();
      const last = this.#path.findLastIndex(({ taken, count }) => taken + 1 < count);
      if (last < 0) return leaves;
      if (leaves === MAX_RUNS) throw new RangeError(`There are over ${MAX_RUNS} runs to explore.`);
      this.#path.length = last + 1;
      this.#path[last].taken++;
    }
  }
}

/**
 * Runs `body` once for every interleaving, or for each that interrupts a worker that could go on at
 * most `preemptions` times. `body` calls `play` to run the workers. Returns the number of runs.
 */
export function everySchedule(
  options: SimulationOptions & { preemptions?: number },
  body: (run: Simulation, play: () => void) => void,
): number {
  const choices = new Choices();
  const pick = (workers: SimWorker[]) => workers[choices.choose(Math.max(1, workers.length))];
  const play = (run: Simulation) => {
    let preemptions = options.preemptions ?? Infinity;
    for (let next = pick(run.ready()); next !== undefined;) {
      const worker = next;
      let decidedAt = worker.stops;
      worker.advance(() => {
        if (worker.stops === decidedAt || preemptions === 0) return false;
        decidedAt = worker.stops;
        next = pick([worker, ...run.workers.filter((w) => w !== worker && w.isEnabled)]);
        return next !== worker;
      });
      if (next === worker) next = pick(run.ready());
      else preemptions--;
    }
  };
  return choices.explore(() => simulate(options, (run) => body(run, () => play(run))));
}

/**
 * Runs `body` once for every point at which a worker can die. `crash(worker)` runs the worker's
 * queued operations up to this run's point, and crashes it: before its first access, before its
 * second, and so on until after its last. A second call, such as on a recoverer, multiplies the
 * runs. Every access is a point, unless `stops` says otherwise. Returns the number of runs.
 */
export function everyCrash(
  options: SimulationOptions,
  body: (run: Simulation, crash: <State>(worker: SimWorker<State>) => void) => void,
): number {
  const choices = new Choices();
  const crash = <State>(worker: SimWorker<State>) => {
    const end = worker.stops + choices.choose(Infinity);
    if (worker.isEnabled && (worker.stops < end || worker.pending === undefined)) {
      worker.advance((next) => next !== undefined && worker.stops >= end);
    }
    if (!worker.isEnabled) choices.close();
    worker.crash();
  };
  return choices.explore(() => simulate({ stops: "all", ...options }, (run) => body(run, crash)));
}
