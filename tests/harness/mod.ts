// What the tests of every module share. README.md shows how to use it.
export { type Access, EPOCH_MS } from "./accesses.ts";
export { type Behaviour, readBehaviours, specFolder } from "./behaviours.ts";
export { everyException, OVERFLOW, type Strike } from "./exceptions.ts";
export { checkLinearizable, type SequentialModel } from "./linearizability.ts";
export { actor, type Binding, replay } from "./replay.ts";
export { checkProperty, everyCrash, everySchedule, schedules } from "./schedules.ts";
export type { Match, Operation, SimWorker } from "./sim_worker.ts";
export { once, simulate, type Simulation, type Turn } from "./simulation.ts";
export { statesOf } from "./snapshots.ts";
export { tla, type Value } from "./tla.ts";
export { type Facts, stay, type Step, type Subject, type Trace } from "./traces.ts";
