// Real workers that take hold of something and then end, or do not. This file is their entry point.
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { BucketCache, BufferPool, SkipListMap } from "../../../mod.ts";

// Signals: | 1 once the victim holds | 1 once it may go on |
const HOLDS = 0;
const MAY_GO_ON = 1;

/** Runs in a worker. `hold` tells the test, and blocks until the test lets it go on. */
export type Job = (input, hold: () => void, signals: Int32Array) => unknown;

export interface Victim {
  readonly worker: Worker;
  goOn(): void;
  /** Deno lets a blocked worker go on, so this is for one that has returned to its event loop. */
  kill(): void;
}

function awaitSignal(signals: Int32Array, word: number): void {
  if (Atomics.wait(signals, word, 0, 60_000) === "timed-out") throw new Error("No signal came.");
}

function signal(signals: Int32Array, word: number): void {
  Atomics.store(signals, word, 1);
  Atomics.notify(signals, word);
}

export function blockFor(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Ends this worker where it stands, with no `finally`. */
export function die(): never {
  process.exit(0);
  // Deno stops a worker only at its next check for interrupts.
  while (true) blockFor(1);
}

/** Resolves once the job, an export of `module`, has called `hold`. */
export async function startVictim(name: string, input, module = import.meta.url): Promise<Victim> {
  const signals = new Int32Array(new SharedArrayBuffer(8));
  const victimJob = { module, name, input, signals };
  const transferList = input.port === undefined ? [] : [input.port];
  const worker = new Worker(new URL(import.meta.url), { workerData: { victimJob }, transferList });
  let failure;
  worker.on("error", (error) => failure = error);
  while (Atomics.load(signals, HOLDS) === 0) {
    if (failure !== undefined) throw failure;
    await sleep(2);
  }
  return {
    worker,
    goOn: () => signal(signals, MAY_GO_ON),
    kill: () => void worker.terminate(),
  };
}

/** Resolves once the job holds, and has been told to go on to its death. */
export async function startDoomed(name: string, input, module?: string): Promise<void> {
  (await startVictim(name, input, module)).goOn();
}

/** Blocks until the dead have left `structure.owners()`, which may take the runtime a moment. */
export function awaitOwners(structure, names: string[]): void {
  const deadline = Date.now() + 30_000;
  while (String(structure.owners()) !== String(names)) {
    if (Date.now() > deadline) throw new Error(`The owners are still ${structure.owners()}.`);
    blockFor(10);
  }
}

function stayAlive(): void {
  setInterval(() => {}, 1000);
}

export const dieInWrite: Job = ({ handle, keys }, hold) => {
  const map = SkipListMap.attach(handle, { owner: "victim" });
  const open = ([key, ...rest]) =>
    map.write(key, (view) => {
      view.setFloat64(0, -1);
      if (rest.length > 0) return void open(rest as [string]);
      hold();
      die();
    });
  map.read("read", () => void open(keys));
};

export const dieInRead: Job = ({ handle }, hold) => {
  SkipListMap.attach(handle, { owner: "victim" }).read("oak", () => {
    hold();
    die();
  });
};

export const finishWrite: Job = ({ handle, isBusy }, hold, signals) => {
  SkipListMap.attach(handle, { owner: "slow" }).write("oak", (view) => {
    if (isBusy) signal(signals, HOLDS);
    while (isBusy && Atomics.load(signals, MAY_GO_ON) === 0);
    hold();
    view.setFloat64(0, 2);
  });
};

export const end: Job = ({ handle, how }, hold) => {
  SkipListMap.attach(handle, { owner: how }).set(how, 1);
  hold();
  if (how === "exit") die();
  if (how === "terminate") stayAlive();
  if (how === "throw") setTimeout(() => Promise.reject("The test expects this to go uncaught."));
};

export const writeAtExit: Job = ({ handle }, hold) => {
  const map = SkipListMap.attach(handle, { owner: "last words" });
  process.on("exit", () => {
    hold();
    map.set("last words", 1);
  });
};

export const takeEveryPlace: Job = ({ handle, count }, hold) => {
  for (let i = 0; i < count; i++) BucketCache.attach(handle);
  hold();
};

export const startChild: Job = async ({ handle }, hold) => {
  // It only passes the handle on.
  await startDoomed("end", { handle, how: "terminate" });
  hold();
  stayAlive();
};

export const createAndDie: Job = ({ port }, hold) => {
  const map = SkipListMap.create({ capacity: 2 ** 20, owner: "creator" }).set("oak", 1);
  port.postMessage(map.handle);
  hold();
};

export const dieLoading: Job = ({ handle }, hold) => {
  const cache = BucketCache.attach(handle, { owner: "victim" });
  cache.acquire("leased");
  return cache.fetch("page", () => {
    hold();
    return die();
  });
};

export const takeEveryBuffer: Job = ({ handle }, hold) => {
  const pool = BufferPool.attach(handle, { owner: "victim" });
  pool.allocate(pool.stats().capacityBytes);
  hold();
};

if (!isMainThread && workerData?.victimJob !== undefined) {
  const { module, name, input, signals } = workerData.victimJob;
  const hold = () => {
    signal(signals, HOLDS);
    awaitSignal(signals, MAY_GO_ON);
  };
  import(module).then((jobs) => jobs[name](input, hold, signals));
}
