// Takes the shipped code through the behaviours of its spec, and compares the two after each step.
import { inspect, isDeepStrictEqual } from "node:util";
import { type Behaviour, readBehaviours, specFolder } from "./behaviours.ts";
import { simulate, type Simulation, type SimulationOptions } from "./simulation.ts";

/** How one run of the code stands for a spec. */
export interface Binding<State> {
  /** For each action of the spec: makes the code take the step from `before` to `after`. */
  readonly actions: Record<string, (before: State, after: State) => void>;
  /** Reads the code's state, as some of the spec's variables or as what `project` makes of them. */
  observe(expected: State): Record<string, unknown>;
  /** What `observe` must find in a state of the spec. By default, the state itself. */
  project?(state: State): Record<string, unknown>;
  /** Runs after the last step. By default, if the spec has ended, no worker may be able to run. */
  end?(state: State, isComplete: boolean): void;
}

export type Bind<State> = (run: Simulation, initial: State) => Binding<State>;

/** Replays every behaviour in spec/`module`/`name`.jsonl. Returns how many steps were taken. */
export function replay<State>(
  module: string,
  name: string,
  options: SimulationOptions,
  bind: Bind<State>,
): number {
  let steps = 0;
  for (const behaviour of readBehaviours<State>(specFolder(module), name)) {
    replayOne(behaviour, options, bind);
    steps += behaviour.steps.length;
  }
  return steps;
}

export function replayOne<State>(
  { initial, steps, isComplete }: Behaviour<State>,
  options: SimulationOptions,
  bind: Bind<State>,
): void {
  simulate(options, (run) => {
    const binding = bind(run, initial);
    let before = initial;
    compare(binding, initial, "Init");
    for (const { action, state } of steps) {
      run.trace.push(`— ${action}`);
      if (!Object.hasOwn(binding.actions, action)) throw new Error(`${action} is not bound.`);
      binding.actions[action](before, state);
      compare(binding, state, action);
      before = state;
    }
    if (binding.end !== undefined) return binding.end(before, isComplete);
    const busy = run.workers.find((worker) => worker.isEnabled);
    if (isComplete && busy) throw new Error(`The spec has ended, but ${busy.name} has not.`);
  });
}

function compare<State>(binding: Binding<State>, state: State, action: string): void {
  const expected = binding.project?.(state) ?? state as Record<string, unknown>;
  const observed = binding.observe(state);
  const names = Object.keys(binding.project === undefined ? observed : expected);
  if (names.length === 0) throw new Error("The binding observes nothing.");
  for (const name of names) {
    if (isDeepStrictEqual(observed[name], expected[name])) continue;
    const [code, spec] = [observed, expected].map((side) => inspect(side[name], { depth: 6 }));
    throw new Error(`After ${action}, ${name} is ${code} in the code, but ${spec} in the spec.`);
  }
}

/**
 * The worker that took a step: the one key at which any of these per-worker variables changed.
 * TLC does not record an action's arguments. If the workers are 1..n, this is an index from 0.
 */
export function actor<State>(before: State, after: State, ...variables: (keyof State)[]): string {
  const keys = new Set(variables.flatMap((variable) => {
    const was = before[variable] as Record<string, unknown>;
    const now = after[variable] as Record<string, unknown>;
    return Object.keys(now).filter((key) => !isDeepStrictEqual(was[key], now[key]));
  }));
  if (keys.size === 1) return [...keys][0];
  throw new Error(`Cannot tell who acted: ${variables.join(", ")} changed for ${keys.size} keys.`);
}
