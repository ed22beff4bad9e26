// Where the keeper runs: in a thread of its own, or else in the thread that opened the store. That
// same thread holds the claim on the folder. A claim ends with its thread, and Deno lets a thread
// outlive the worker that started it: held elsewhere, it would let a second keeper in.
import { mkdirSync, realpathSync } from "node:fs";
import { clearTimeout, setTimeout } from "node:timers";
import { setImmediate } from "node:timers/promises";
import { type MessagePort, Worker } from "node:worker_threads";
import { type Claim, claimFolder } from "../../disk/claim.ts";
import type { FencingToken } from "../../disk/fence.ts";
import { type Files, realFiles } from "../../disk/files.ts";
import { BACKGROUND, Control, PROGRESS, SIGNAL, STOPPED, STOPPING } from "../shared/control.ts";
import { Keeper } from "./maintenance.ts";
import type { Manifest } from "../files/manifest.ts";
import type { Parts } from "../shared/regions.ts";

const POLL_MS = 20;
/** Left alone, V8 lets a busy thread's young heap grow to four times this, for no gain here. */
const resourceLimits = { maxYoungGenerationSizeMb: 12 };

/** The thread imports this very module, by whatever name a packager has given it. */
const THREAD_SOURCE = `import("node:worker_threads").then(async ({ parentPort, workerData }) => {
  let keep;
  try {
    ({ keep } = await import(workerData.module));
    await keep(workerData.folder, parentPort);
    parentPort.postMessage({});
  } catch (error) {
    parentPort.postMessage({ problem: String(error?.message), code: error?.code, hasRun: !!keep });
  }
});`;

/** What the thread says once it has the claim, once its keeper runs, and at its end. */
interface Reply {
  readonly token?: FencingToken;
  readonly problem?: string;
  readonly code?: string;
  readonly hasRun?: boolean;
}

/** A claimed folder, and the place where its keeper runs. */
export interface Seat {
  readonly folder: string;
  readonly token?: FencingToken;
  start(parts: Parts, manifest: Manifest): Promise<void> | void;
  /** If the keeper runs in this thread, whoever waits must do its steps. False if there is none. */
  step(): boolean;
  /** Resolves once nothing will touch the folder any more, and it is free. */
  leave(): Promise<void> | void;
}

function markStopped(control: Control): void {
  control.memory.store(STOPPED, 1);
  control.wake(PROGRESS);
}

/** The whole life of the keeper's thread. It needs no other thread's event loop. */
export async function keep(folder: string, port: MessagePort): Promise<void> {
  const claim = await claimFolder(folder, "Store");
  let keeper: Keeper | undefined;
  try {
    const orders = await new Promise<[Parts, Manifest] | null>((resolve) => {
      port.once("message", resolve).postMessage({ token: claim.token });
    });
    if (orders === null) return;
    keeper = new Keeper(...orders, realFiles);
    const { memory } = keeper.control;
    memory.store(BACKGROUND, 1);
    port.postMessage({});
    for (let seen = memory.load(SIGNAL); memory.load(STOPPING) === 0; seen = memory.load(SIGNAL)) {
      if (!keeper.step()) memory.sleep(SIGNAL, seen, keeper.sleepMs());
      // Deno ends a thread whose parent has gone only when it yields.
      await setImmediate();
    }
    keeper.abandonCompactions();
  } finally {
    claim.release();
    if (keeper !== undefined) markStopped(keeper.control);
  }
}

class ThreadSeat implements Seat {
  readonly folder: string;
  token?: FencingToken;
  readonly #worker: Worker;
  readonly #ended: Promise<Reply>;
  #control: Control | undefined = undefined;
  #awaitsOrders = true;

  constructor(folder: string) {
    // In a bundle, importing this module would run the user's whole program again.
    if (!/\/store\/background\/thread\.m?[jt]s$/.test(import.meta.url)) {
      throw new Error("Coppice is bundled");
    }
    const workerData = { module: import.meta.url, folder };
    const worker = this.#worker = new Worker(THREAD_SOURCE, {
      eval: true,
      workerData,
      resourceLimits,
    });
    this.folder = folder;
    this.#ended = new Promise((resolve) => {
      worker.on("error", (error) => resolve({ problem: String(error) }));
      worker.on("exit", () => resolve({ problem: "the store's thread has ended" }));
    });
  }

  /** If it tells of a problem, the thread is ended. */
  async reply(): Promise<Reply> {
    const message = new Promise<Reply>((resolve) => this.#worker.once("message", resolve));
    const reply = await Promise.race([message, this.#ended]);
    if (reply.problem !== undefined) await this.#worker.terminate();
    return reply;
  }

  async start(parts: Parts, manifest: Manifest): Promise<void> {
    const { problem } = await this.#order([parts, manifest]);
    if (problem !== undefined) throw new Error(`Cannot open ${this.folder}: ${problem}`);
    const control = this.#control = new Control(parts);
    this.#worker.on("error", () => markStopped(control)).unref();
  }

  step(): boolean {
    return false;
  }

  async leave(): Promise<void> {
    if (this.#awaitsOrders) await this.#order(null);
    if (this.#control !== undefined) await stopKeeper(this.#control);
    this.#worker.ref();
    await this.#worker.terminate();
  }

  #order(orders: [Parts, Manifest] | null): Promise<Reply> {
    this.#worker.postMessage(orders);
    this.#awaitsOrders = false;
    return this.reply();
  }
}

async function stopKeeper(control: Control): Promise<void> {
  const { memory } = control;
  memory.store(STOPPING, 1);
  control.wake(SIGNAL);
  for (let seen = memory.load(PROGRESS); memory.load(STOPPED) === 0; seen = memory.load(PROGRESS)) {
    await memory.sleepAsync(PROGRESS, seen, POLL_MS);
  }
}

/** Claims a folder in a new thread. If there can be none here, it returns why. */
export async function seatInThread(path: string): Promise<Seat | string> {
  // Made here, so that a bad path gives the runtime's own error, and a permission is asked once.
  mkdirSync(path, { recursive: true });
  const folder = realpathSync(path);
  let seat;
  try {
    seat = new ThreadSeat(folder);
  } catch (error) {
    return (error as Error).message;
  }
  const { problem, code, hasRun, token } = await seat.reply();
  seat.token = token;
  if (problem !== undefined && hasRun) throw Object.assign(new Error(problem), { code });
  return problem ?? seat;
}

/** The keeper runs in this thread, whenever that yields or waits for it. */
export function seatHere(claim: Claim, files: Files): Seat {
  let keeper: Keeper | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const step = (): boolean => keeper?.step() ?? false;
  const poll = (): void => void (timer = setTimeout(poll, step() ? 0 : POLL_MS).unref());
  return {
    folder: claim.folder,
    token: claim.token,
    step,
    start(parts: Parts, manifest: Manifest): void {
      keeper = new Keeper(parts, manifest, files);
      timer = setTimeout(poll, POLL_MS).unref();
    },
    leave(): void {
      clearTimeout(timer);
      keeper?.abandonCompactions();
      claim.release();
      if (keeper !== undefined) markStopped(keeper.control);
      keeper = undefined;
    },
  };
}
