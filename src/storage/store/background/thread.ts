// The opener's side of the background thread: it starts it, hears of its death, and stops it.
import { mkdirSync, realpathSync } from "node:fs";
import process from "node:process";
import type { Worker, WorkerOptions } from "node:worker_threads";
import type { FencingToken } from "../../disk/fence.ts";
import type { Manifest } from "../files/manifest.ts";
import { isGranted } from "../permissions.ts";
import { Control, PROGRESS, SIGNAL, STOPPED, STOPPING } from "../shared/control.ts";
import { reportDeath, ThreadMonitor } from "../shared/liveness.ts";
import type { Regions } from "../shared/regions.ts";
import { FAILED } from "../shared/status.ts";
import { POLL_MS, type Runner } from "./runner.ts";
import { type Orders, type Reply, THREAD_MODULE_URL } from "./thread_main.ts";

/** Left alone, V8 lets a busy thread's young heap grow to four times this, for no gain here. */
const resourceLimits = { maxYoungGenerationSizeMb: 12 };
const UNBUNDLED_URL = /\/store\/background\/thread_main\.m?[jt]s$/;
/** Node's flags that the thread keeps. None of them runs a user's code. */
const KEPT_FLAG =
  /^--(experimental-)?(permission|allow-|strip-types|transform-types|no-warnings|disable-warning)/;

const THREAD_SOURCE = `import("node:worker_threads").then(async ({ parentPort, workerData }) => {
  let threadMain;
  try {
    ({ threadMain } = await import(workerData.module));
    await threadMain(workerData.folder, parentPort);
    parentPort.postMessage({});
  } catch (error) {
    const problem = String(error?.message);
    parentPort.postMessage({ problem, code: error?.code, hasRun: threadMain !== undefined });
  }
});`;

export type StartWorker = (source: string, options: WorkerOptions) => Worker;

class ThreadRunner implements Runner {
  readonly folder: string;
  token: FencingToken | undefined = undefined;
  readonly #worker: Worker;
  /** Resolves to the error that ended the thread, if one did. */
  readonly #ended: Promise<unknown>;
  #control: Control | undefined = undefined;
  #awaitsOrders = true;

  constructor(folder: string, startWorker: StartWorker, options: WorkerOptions) {
    const workerData = { module: THREAD_MODULE_URL, folder };
    const worker = startWorker(THREAD_SOURCE, {
      ...options,
      eval: true,
      workerData,
      resourceLimits,
    });
    this.folder = folder;
    this.#worker = worker;
    this.#ended = new Promise((resolve) => {
      worker.on("error", resolve);
      worker.on("exit", () => resolve(undefined));
    });
  }

  /** If it tells of a problem, the thread is ended. */
  async reply(): Promise<Reply> {
    const message = new Promise<Reply>((resolve) => this.#worker.once("message", resolve));
    const end = this.#ended.then((error): Reply => ({
      problem: String(error ?? "the store's thread has ended"),
    }));
    const reply = await Promise.race([message, end]);
    if (reply.problem !== undefined) await this.#worker.terminate();
    this.token ??= reply.token;
    return reply;
  }

  async start(regions: Regions, manifest: Manifest): Promise<void> {
    const { problem } = await this.#order({ regions, manifest });
    if (problem !== undefined) throw new Error(`Cannot open ${this.folder}: ${problem}`);
    const control = new Control(regions);
    this.#control = control;
    this.#ended.then((error) => reportDeath(control, error));
    this.#worker.unref();
  }

  step(): boolean {
    return false;
  }

  async stop(): Promise<void> {
    if (this.#awaitsOrders) await this.#order(null);
    if (this.#control !== undefined) await stopMaintenance(this.#control);
    this.#worker.ref();
    await this.#worker.terminate();
  }

  #order(orders: Orders): Promise<Reply> {
    this.#worker.postMessage(orders);
    this.#awaitsOrders = false;
    return this.reply();
  }
}

async function stopMaintenance(control: Control): Promise<void> {
  const { memory } = control;
  const monitor = new ThreadMonitor(control);
  memory.store(STOPPING, 1);
  control.wake(SIGNAL);
  while (true) {
    monitor.look();
    const seen = memory.load(PROGRESS);
    if (memory.load(STOPPED) === 1 || control.hasStatus(FAILED)) return;
    await memory.sleepAsync(PROGRESS, seen, POLL_MS);
  }
}

/**
 * The ways to start the thread, best first. Node would run a program's preloads again in it, so they
 * are left out. But one of them may be the loader without which Coppice cannot be imported.
 */
function waysToStart(): WorkerOptions[] {
  // Deno would ask for the environment, only to copy it.
  if (!isGranted("env")) return [{ env: {} }];
  if ("Deno" in globalThis || "Bun" in globalThis) return [{}];
  const { NODE_OPTIONS, ...env } = process.env;
  const execArgv = keptFlagsOf(process.execArgv);
  const hasOthers = Boolean(NODE_OPTIONS) || execArgv.length < process.execArgv.length;
  return hasOthers ? [{ execArgv, env }, {}] : [{}];
}

function keptFlagsOf(words: readonly string[]): string[] {
  let isKept = false;
  return words.filter((word) => {
    // Any other word is the value of the flag before it.
    if (word.startsWith("-")) isKept = KEPT_FLAG.test(word);
    return isKept;
  });
}

async function tryThread(
  folder: string,
  startWorker: StartWorker,
  options: WorkerOptions,
): Promise<Runner | string> {
  let runner;
  try {
    runner = new ThreadRunner(folder, startWorker, options);
  } catch (error) {
    return (error as Error).message;
  }
  const { problem, code, hasRun } = await runner.reply();
  if (problem !== undefined && hasRun) throw Object.assign(new Error(problem), { code });
  return problem ?? runner;
}

/** Claims a folder in a new thread. If there can be none here, it returns why. */
export async function startThread(
  path: string,
  startWorker: StartWorker,
): Promise<Runner | string> {
  // Made here, so that a bad path gives the runtime's own error, and a permission is asked once.
  mkdirSync(path, { recursive: true });
  const folder = realpathSync(path);
  if (!UNBUNDLED_URL.test(THREAD_MODULE_URL)) return "Coppice is bundled";
  let outcome: Runner | string = "";
  for (const options of waysToStart()) {
    outcome = await tryThread(folder, startWorker, options);
    if (typeof outcome !== "string") break;
  }
  return outcome;
}
