import type { Operation } from "./sim_worker.ts";
import type { Simulation } from "./simulation.ts";

/** Gives each call a worker of its name, and queues it there. Returns their operations by name. */
export function contend<State, Name extends string>(
  run: Simulation,
  attach: (name: string) => State,
  calls: Record<Name, (state: State) => unknown>,
): Record<Name, Operation> {
  const operations = Object.entries<(state: State) => unknown>(calls)
    .map(([name, call]) => [name, run.worker(name, () => attach(name)).enqueue("its call", call)]);
  return Object.fromEntries(operations);
}
