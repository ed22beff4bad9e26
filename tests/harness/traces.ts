// Records what the code does in a simulation, as steps of its spec, for `deno task conform`.
import type { Mutant } from "../../tools/mutants/mutant.ts";
import type { Broken } from "../../tools/spec/plan.ts";
import type { Access } from "./accesses.ts";
import { seededRandom } from "./random.ts";
import type { SimWorker } from "./sim_worker.ts";
import { simulate, type Simulation, type SimulationOptions } from "./simulation.ts";
import { tla, type Value } from "./tla.ts";

/** One spec, and how to run its code. A `conform.ts` under tests/ exports a list of them. */
export interface Subject {
  /** By default, the name of its spec. */
  name?: string;
  /** The folder under spec/. By default, the name of the folder that holds `conform.ts`. */
  module?: string;
  /** The TLA+ module whose `Init` and actions judge the traces. */
  spec: string;
  /** A module that extends the spec with definitions for steps and facts to use. */
  extension?: URL;
  /** The steps that the extension defines, and that are no action of `Next`. */
  ownSteps?: string[];
  /** The model whose invariants and properties are checked on each trace. It has no liveness. */
  model: string;
  /**
   * A TLA+ expression for each constant, and for any definition to replace, such as `Op(w)`. A
   * constant that is given its own name is a model value.
   */
  constants: Record<string, string | number>;
  /** The actions of `Next` that no trace need take, each with the reason. */
  untaken?: Record<string, string>;
  /** Whether a step leaves the spec no choice. If so, a spec that allows more is rejected too. */
  isDeterministic?: boolean;
  /** How many traces to record by default. */
  traces: number;
  simulation?: SimulationOptions;
  /** Drives one run to its end, and tells `trace` what happens. */
  record(run: Simulation, trace: Trace): void;
  /** Faults in the code that must be rejected: names from the `mutants.ts` beside it, or others. */
  mutants: (string | Omit<Mutant, "test">)[];
  /** Faults in the spec that must be rejected: names from its `models.ts`, or others. */
  broken: (string | Pick<Broken, "name" | "edits">)[];
}

/** TLA+ expressions over the spec's state, each with the value that the code gives it. */
export type Facts = Record<string, Value>;

/** One step, and the state after it. The first of a trace has no action, and stands for `Init`. */
export interface Step {
  /** The actions, such as `Grant(1)`, of which the spec must be able to take one. */
  readonly actions: readonly string[];
  readonly facts: [expression: string, value: string][];
  /** What the workers did since the step before. */
  readonly notes: string[];
}

/** The odds, at each turn of a random schedule, that it is a death or a time-out. */
export interface Hazards {
  crash?: number;
  timeout?: number;
  /** The most stops in a turn. 12 by default. */
  stops?: number;
  /** Whether this worker may die now. By default, if it is in a call. */
  mayCrash?(worker: SimWorker): boolean;
  /** The odds, below 1, that this worker misses a turn, and so lingers where it is now. */
  linger?(worker: SimWorker): number;
}

/** In place of an action: the spec takes no step, which it may do only where `condition` holds. */
export function stay(condition: string): string {
  return `(${condition}) /\\ UNCHANGED vars`;
}

export class Trace {
  readonly steps: Step[] = [{ actions: [], facts: [], notes: [] }];
  /** A number from 0 up to 1. It depends only on the trace's seed. */
  readonly random: () => number;
  readonly #run: Simulation;
  #observe: (() => Facts) | undefined;
  #noted = 0;

  constructor(run: Simulation, seed: number) {
    this.#run = run;
    this.random = seededRandom(~seed);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.random() * choices.length)];
  }

  /** Says how to read memory. It is compared now, after each `step`, and at the end. */
  observe(read: () => Facts): void {
    this.#observe = read;
    this.expect(read());
  }

  /** The code has taken this action, or one of these. Afterwards `facts` hold. */
  step(actions: string | readonly string[], facts: Facts = {}): void {
    this.unobservedStep(actions, facts);
    this.compareMemory();
  }

  /** As `step`, where memory is ahead of the spec or behind it, and so is not compared. */
  unobservedStep(actions: string | readonly string[], facts: Facts = {}): void {
    this.steps.push({ actions: [actions].flat(), facts: [], notes: [] });
    this.#takeNotes();
    this.expect(facts);
  }

  /** The code shows only now that it took this action right after `earlier`, changing no memory. */
  stepAfter(earlier: Step, actions: string | readonly string[]): void {
    const step = { actions: [actions].flat(), facts: [], notes: [] };
    this.steps.splice(this.steps.lastIndexOf(earlier) + 1, 0, step);
  }

  /** These hold now, with no step of the spec: such as of a call's result, or of a failed swap. */
  expect(facts: Facts): void {
    const step = this.steps.at(-1)!;
    for (const [expression, value] of Object.entries(facts)) {
      step.facts.push([expression, tla(value)]);
    }
    // An access that has just been made may yet turn out to be a step.
    if (typeof this.#run.trace.at(-1) !== "object") this.#takeNotes();
  }

  compareMemory(): void {
    if (this.#observe === undefined) throw new Error("The trace observes no memory.");
    this.expect(this.#observe());
  }

  /** Fails the trace at an access for which the spec has no place. */
  refuse(access: Access, why = "no action of the spec makes this access"): never {
    throw new Error(`${this.#run.describe(access)}: ${why}.`);
  }

  /** Runs the workers in random turns until each has ended or died. */
  play({ crash = 0, timeout = 0, stops = 12, mayCrash, linger }: Hazards = {}): void {
    const run = this.#run;
    // Some traces switch at nearly every stop. In others a worker gets far ahead.
    const longest = this.pick([2, Math.ceil(stops / 2), stops]);
    for (let ready = run.ready(); ready.length > 0; ready = run.ready()) {
      const worker = this.pick(run.workers.filter(({ crashed, isIdle }) => !crashed && !isIdle));
      if (linger !== undefined && this.random() < linger(worker)) continue;
      if (this.random() < crash && (mayCrash?.(worker) ?? worker.pending !== undefined)) {
        worker.crash();
      } else if (worker.isEnabled) {
        worker.step(1 + Math.floor(this.random() * longest));
      } else if (this.random() < timeout && worker.deadlineMs < Infinity) {
        worker.timeOut();
      }
    }
  }

  #takeNotes(): void {
    const { notes } = this.steps.at(-1)!;
    for (const entry of this.#run.trace.slice(this.#noted)) {
      if (typeof entry === "object") notes.push(this.#run.describe(entry));
      else notes.push(typeof entry === "string" ? entry : entry());
    }
    this.#noted = this.#run.trace.length;
  }
}

/** Throws if the run fails, or leaves a living worker in a call. */
export function recordTrace(subject: Subject, seed: number): Step[] {
  return simulate({ ...subject.simulation, seed }, (run) => {
    const trace = new Trace(run, seed);
    subject.record(run, trace);
    const busy = run.workers.find((worker) => !worker.crashed && !worker.isIdle);
    if (busy !== undefined) throw new Error(`The trace is unfinished: ${busy.name} is in a call.`);
    if (trace.steps.length === 1) throw new Error("The trace has no step.");
    trace.compareMemory();
    return trace.steps;
  });
}
