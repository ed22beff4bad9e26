// A deterministic run of several workers on one thread, with a race detector and a virtual clock.
import process from "node:process";
import { inspect } from "node:util";
import type { Memory } from "../../src/base/memory/memory.ts";
import {
  type Access,
  callSite,
  hasChanged,
  instrumented,
  isPoll,
  type Kind,
  SHAPES,
  toAccess,
  unseen,
} from "./accesses.ts";
import { RaceDetector } from "./races.ts";
import { seededRandom } from "./random.ts";
import { type Operation, SimWorker } from "./sim_worker.ts";

const MAX_STOPS = 20_000;
const MAX_ACCESSES = 2_000_000;
/** How many stops a worker runs at a time once the schedule is used up. */
const FAIR_TURN_STOPS = 200;
const PRINTED_LINES = 80;

export interface SimulationOptions {
  /**
   * Where a worker can be held: at `"atomic"` accesses (the default), at those and plain
   * `"writes"`, at `"all"`, or at those that pass a test. A wait that blocks is always a stop.
   */
  stops?: "atomic" | "writes" | "all" | ((access: Access) => boolean);
  /** The errors that an operation may throw. Any other fails the run. */
  tolerate?: readonly (abstract new (...args: never[]) => Error)[];
  /** False turns the race detector off. */
  races?: boolean;
  /** Records the `site` of every access, which is slow. `COPPICE_SITES=1` does too. */
  sites?: boolean;
  /** The seed of `Math.random`. */
  seed?: number;
}

/** A worker, by its index modulo their number, and the stops that it runs or what befalls it. */
export type Turn = readonly [worker: number, what: number | "crash" | "timeout"];

let running: Simulation | undefined;

/**
 * Runs `body` as the driver of a simulation. The driver's own accesses run at once, and its waits
 * time out at once. Its reads order nothing, so it can inspect freely. Its writes order everything.
 * A failure gets the steps that led to it added to its message.
 */
export function simulate<T>(options: SimulationOptions, body: (run: Simulation) => T): T {
  const run = new Simulation(options), random = seededRandom(options.seed ?? 1);
  return instrumented({
    access: (memory, kind, args) => run.access(memory, kind, args),
    now: () => once(() => run.clockMs),
    random: () => once(random),
  }, () => {
    running = run;
    try {
      const result = body(run);
      run.throwFailure();
      return result;
    } catch (cause) {
      const message = cause instanceof Error ? `${cause.name}: ${cause.message}` : inspect(cause);
      throw new Error(`${message}\n\n${run.printSteps()}\n`, { cause });
    } finally {
      running = undefined;
    }
  });
}

/**
 * A worker's code is run again each time that it resumes. Inside it, `once` reads or changes the
 * test's own state: `body` runs only the first time, as the driver, and its result is remembered.
 */
export function once<T>(body: () => T): T {
  return running?.current === undefined ? body() : running.current.once(body);
}

export class Simulation {
  readonly workers: SimWorker[] = [];
  /** The operations that have begun, in that order. */
  readonly history: Operation[] = [];
  /** The stops that were performed, between notes of what else happened. */
  readonly trace: (Access | string | (() => string))[] = [];
  /** What `Memory.now` says. Only a time-out or the driver moves it. */
  clockMs = 0;
  /** How many waits that had blocked a worker have timed out. */
  timeouts = 0;
  /** Called after each crash, such as to enqueue a recovery. */
  onCrash: ((dead: SimWorker) => void) | undefined;
  /** Called after each access of any worker, such as to check an invariant. */
  onAccess: ((access: Access) => void) | undefined;
  /** The option, which may be changed during a run. */
  stops: NonNullable<SimulationOptions["stops"]>;
  readonly recordsSites: boolean;
  current: SimWorker | undefined;
  readonly #options: SimulationOptions;
  readonly #races = new RaceDetector();
  readonly #labels = new Map<number, string>();
  readonly #failures: unknown[] = [];
  #events = 0;
  #accesses = 0;

  constructor(options: SimulationOptions) {
    this.#options = options;
    this.stops = options.stops ?? "atomic";
    this.recordsSites = options.sites ?? process.env.COPPICE_SITES === "1";
  }

  /** Adds a worker, and runs its `setup` with no stops. Its operations get what that returns. */
  worker<State>(name: string, setup: () => State): SimWorker<State> {
    const worker = new SimWorker(this, name, this.workers.length, setup);
    this.workers.push(worker as SimWorker);
    this.#races.addWorker();
    worker.start();
    return worker;
  }

  /** Names a word in the printed steps. */
  label(word: number, name: string): void {
    this.#labels.set(word, name);
  }

  /** Tells the race detector of a message between workers, such as one that passes a reference. */
  order(from: { index: number }, to: { index: number }): void {
    this.#races.order(from.index, to.index);
  }

  /** Follows a schedule, skipping the turns that can't be taken, and then calls `finish`. */
  play(schedule: readonly Turn[]): void {
    const workers = this.workers;
    for (const [index, what] of schedule) {
      const worker = workers[index % workers.length];
      if (what === "crash") worker.crash();
      else if (what !== "timeout") worker.isEnabled && worker.step(what);
      else if (worker.isBlocked && worker.deadlineMs < Infinity) worker.timeOut();
    }
    this.finish();
  }

  /** Runs the workers by turns until all have ended. A wait times out only if none can run. */
  finish(): void {
    while (this.ready().length > 0) {
      for (const worker of this.workers) if (worker.isEnabled) worker.step(FAIR_TURN_STOPS);
    }
  }

  /** The workers that can run, after timing out as many waits as it takes for there to be one. */
  ready(): SimWorker[] {
    while (true) {
      const enabled = this.workers.filter((worker) => worker.isEnabled);
      if (enabled.length > 0) return enabled;
      const blocked = this.workers.filter((worker) => worker.isBlocked);
      if (blocked.length === 0) return [];
      const first = blocked.reduce((a, b) => b.deadlineMs < a.deadlineMs ? b : a);
      if (first.deadlineMs === Infinity) throw new Error("Deadlock: every worker waits for ever.");
      first.timeOut();
    }
  }

  describe({ worker, kind, args, word, result, site }: Access): string {
    const unit = SHAPES[kind].wordBytes === undefined ? "byte" : "word";
    const place = this.#labels.get(word) ?? `${unit} ${args[0]}`;
    const values = args.slice(1).filter((value) => typeof value !== "object").map(show);
    const outcome = result === undefined || typeof result === "object" ? "" : ` → ${show(result)}`;
    return `${worker}: ${kind}(${[place, ...values].join(", ")})${outcome}` +
      (site === undefined ? "" : `   at ${site}`);
  }

  printSteps(): string {
    const lines = this.trace.slice(-PRINTED_LINES).map((entry) => {
      if (typeof entry === "object") return `    ${this.describe(entry)}`;
      return `  ${typeof entry === "string" ? entry : entry()}`;
    });
    for (const { pending } of this.workers) {
      if (pending !== undefined) lines.push(`  held before ${this.describe(pending)}`);
    }
    const omitted = this.trace.length - PRINTED_LINES;
    return [omitted > 0 ? `Steps, after ${omitted} others:` : "Steps:", ...lines].join("\n");
  }

  // The rest is for the workers.

  /** Runs `body` as a worker, or as the driver. */
  as<T>(worker: { index: number } | undefined, body: () => T): T {
    const previous = this.current;
    this.current = worker && this.workers[worker.index];
    try {
      return body();
    } finally {
      this.current = previous;
    }
  }

  access(memory: Memory, kind: Kind, args: unknown[]): unknown {
    if (this.current !== undefined) return this.current.access(memory, kind, args);
    if (isPoll(kind) || kind === "sleep") {
      if (hasChanged(memory, args)) return true;
      if (args[2] === Infinity) throw new Error("Deadlock: the driver waits for ever.");
      this.clockMs += Math.max(0, args[2] as number);
      return false;
    }
    if (this.workers.length > 0) {
      const access = toAccess("driver", memory, kind, args);
      if (access.writes) this.#races.barrier();
      if (kind === "notify") { for (const worker of this.workers) worker.hear(access); }
    }
    return unseen(memory, kind, args);
  }

  stopsAt(access: Access): boolean {
    const { stops } = this;
    if (typeof stops === "function") return this.as(undefined, () => stops(access));
    return access.atomic || stops === "all" || stops === "writes" && access.writes;
  }

  observe(worker: { index: number }, access: Access): void {
    if (++this.#accesses > MAX_ACCESSES || this.trace.length > MAX_STOPS) {
      throw new Error("Livelock: the workers take step after step, and never end.");
    }
    if (access.kind === "notify") {
      for (const other of this.workers) if (other.hear(access)) this.order(worker, other);
    }
    const rival = this.#options.races !== false && this.#races.record(worker.index, access);
    if (rival) {
      access.site ??= callSite();
      throw new Error(`Data race between\n  ${this.describe(rival)}\n  ${this.describe(access)}`);
    }
    if (this.onAccess !== undefined) this.as(undefined, () => this.onAccess!(access));
  }

  begin(operation: Operation): void {
    operation.status = "running";
    operation.began = this.#events++;
    this.history.push(operation);
    this.trace.push(`${operation.worker} calls ${operation.name}`);
  }

  end(operation: Operation): void {
    operation.ended = this.#events++;
    this.trace.push(() => describeOutcome(operation));
    if (operation.status !== "threw") return;
    if (!this.#options.tolerate?.some((type) => operation.error instanceof type)) {
      throw operation.error;
    }
  }

  bury(dead: { index: number; name: string }): void {
    this.trace.push(`${dead.name} crashes`);
    this.#races.bury(dead.index);
    this.onCrash?.(this.workers[dead.index]);
  }

  fail(error: unknown): void {
    this.#failures.push(error);
  }

  throwFailure(): void {
    if (this.#failures.length > 0) throw this.#failures[0];
  }
}

function show(value: unknown): string {
  if (typeof value === "bigint") return `0x${value.toString(16)}`;
  return inspect(value, { breakLength: Infinity, maxArrayLength: 12, maxStringLength: 40 });
}

/** Such as `a: get(1) returned 2`. */
export function describeOutcome({ worker, name, status, result, error }: Operation): string {
  if (status === "returned") return `${worker}: ${name} returned ${show(result)}`;
  return `${worker}: ${name} ${status === "threw" ? `threw ${error}` : "did not end"}`;
}
