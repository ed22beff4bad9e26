// Runs an exported function in real workers. This file is also those workers' entry point.
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";

/** What a worker's function gets after its input. */
export interface Team {
  /** This worker's number, from 0. */
  readonly index: number;
  readonly count: number;
  /** Blocks until every worker has called it as often. Throws if another worker has failed. */
  barrier(): void;
}

interface Job {
  module: string;
  name: string;
  input: unknown;
  index: number;
  count: number;
  gate: Int32Array;
}

type Outcome = { result: unknown } | { error: { name: string; message: string; stack?: string } };

// Gate: | arrivals at barriers, ever | 1 once a worker has failed |
const ARRIVALS = 0;
const FAILED = 1;

function teamOf({ index, count, gate }: Job): Team {
  let goal = 0;
  function barrier(): void {
    goal += count;
    Atomics.add(gate, ARRIVALS, 1);
    Atomics.notify(gate, ARRIVALS);
    for (let seen; (seen = Atomics.load(gate, ARRIVALS)) < goal;) {
      if (Atomics.load(gate, FAILED) === 1) throw new Error("Another worker failed.");
      Atomics.wait(gate, ARRIVALS, seen, 100);
    }
  }
  return { index, count, barrier };
}

async function work(job: Job): Promise<Outcome> {
  try {
    const run = (await import(job.module))[job.name];
    if (typeof run !== "function") throw new TypeError(`${job.module} has no ${job.name}().`);
    const team = teamOf(job);
    team.barrier();
    return { result: await run(job.input, team) };
  } catch (thrown) {
    // Cloning an error loses the name of its class.
    const { name, message, stack } = thrown instanceof Error ? thrown : new Error(String(thrown));
    return { error: { name, message, stack } };
  }
}

/** Where the tests were transpiled, a module's extension changed as this file's did. */
function locate(module: URL | string): string {
  return String(module).replace(/\.ts$/, import.meta.url.slice(import.meta.url.lastIndexOf(".")));
}

/** A running worker, and what its function returns or throws. */
export interface Started<Result> {
  readonly worker: Worker;
  readonly result: Promise<Result>;
}

/** As `runWorkers`, but gives each worker's handle and promise, for tests that stop one. */
export function startWorkers<Result>(
  module: URL | string,
  name: string,
  count: number,
  input?: unknown,
): Started<Result>[] {
  const gate = new Int32Array(new SharedArrayBuffer(8));
  return Array.from({ length: count }, (_, index) => {
    const teamJob: Job = { module: locate(module), name, input, index, count, gate };
    const worker = new Worker(new URL(import.meta.url), { workerData: { teamJob } });
    const result = new Promise<Result>((resolve, reject) => {
      worker.on("error", reject);
      worker.on("exit", () => reject(new Error(`Worker ${index} ended inside ${name}().`)));
      worker.on("message", (outcome: Outcome) => {
        const settle = "error" in outcome
          ? () => reject(Object.assign(new Error(), outcome.error))
          : () => resolve(outcome.result as Result);
        worker.removeAllListeners("exit");
        Promise.resolve(worker.terminate()).then(settle, settle);
      });
    });
    result.catch(() => Atomics.store(gate, FAILED, 1));
    return { worker, result };
  });
}

/**
 * Calls `name(input, team)`, an export of `module`, in `count` workers that start together.
 * Resolves to their results, by index, or rejects with the first error. The module must not be a
 * test file, since each worker imports it.
 */
export async function runWorkers<Result>(
  module: URL | string,
  name: string,
  count: number,
  input?: unknown,
): Promise<Result[]> {
  const results = startWorkers<Result>(module, name, count, input).map(({ result }) => result);
  try {
    return await Promise.all(results);
  } finally {
    // A test must not end while its workers run, but one that spins for ever must not hang it.
    let timer: ReturnType<typeof setTimeout> | undefined;
    const grace = new Promise((resolve) => timer = setTimeout(resolve, 5000));
    await Promise.race([Promise.allSettled(results), grace]);
    clearTimeout(timer);
  }
}

if (!isMainThread && workerData?.teamJob !== undefined) {
  // The listener keeps the worker alive while its function awaits.
  parentPort!.on("message", () => {});
  work(workerData.teamJob).then((outcome) => parentPort!.postMessage(outcome));
}
