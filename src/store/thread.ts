// Where the keeper runs: in a thread of its own, or else in the thread that opened the store.
import { clearTimeout, setTimeout } from "node:timers";
import { Worker } from "node:worker_threads";
import { type Files, realFiles } from "../hfile/files.ts";
import { BACKGROUND, type Control, PROGRESS, SIGNAL, STOPPED, STOPPING } from "./control.ts";
import { Keeper } from "./keeper.ts";
import type { Manifest } from "./manifest.ts";
import type { Parts } from "./parts.ts";

const POLL_MS = 20;

/** The thread imports this very module, by whatever name a packager has given it. */
const THREAD_SOURCE = `import("node:worker_threads").then(async ({ parentPort, workerData }) => {
  try {
    (await import(workerData.module)).keep(workerData, () => parentPort.postMessage(""));
  } catch (error) {
    parentPort.postMessage(String(error));
  }
});`;

export interface Running {
  /** Set if the keeper runs in this thread: whoever waits for it must then do its steps. */
  readonly step?: () => boolean;
  /** Resolves once it will touch the folder no more. */
  stop(): Promise<void>;
}

function markStopped(control: Control): void {
  control.memory.store(STOPPED, 1);
  control.wake(PROGRESS);
}

/** The whole life of the keeper's thread. It needs no event loop, its own or any other's. */
export function keep(
  { parts, manifest }: { parts: Parts; manifest: Manifest },
  onReady: () => void,
): void {
  const keeper = new Keeper(parts, manifest, realFiles), { memory } = keeper.control;
  try {
    memory.store(BACKGROUND, 1);
    onReady();
    for (let seen = memory.load(SIGNAL); memory.load(STOPPING) === 0; seen = memory.load(SIGNAL)) {
      if (!keeper.step()) memory.sleep(SIGNAL, seen, keeper.sleepMs());
    }
    keeper.abandonCompactions();
  } finally {
    markStopped(keeper.control);
  }
}

/** Rejects if there can be no thread here. */
export async function keepInBackground(
  control: Control,
  parts: Parts,
  manifest: Manifest,
): Promise<Running> {
  // In a bundle, importing this module would run the user's whole program again.
  if (!/\/store\/thread\.m?[jt]s$/.test(import.meta.url)) throw new Error("Coppice is bundled");
  const workerData = { module: import.meta.url, parts, manifest };
  const worker = new Worker(THREAD_SOURCE, { eval: true, workerData });
  const problem = await new Promise((resolve) => {
    worker.on("message", resolve).on("error", resolve).on(
      "exit",
      () => resolve("it ended at once"),
    );
  });
  if (problem !== "") {
    await worker.terminate();
    throw new Error(String(problem));
  }
  worker.on("error", () => markStopped(control)).unref();
  return {
    async stop(): Promise<void> {
      const { memory } = control;
      memory.store(STOPPING, 1);
      control.wake(SIGNAL);
      for (
        let seen = memory.load(PROGRESS);
        memory.load(STOPPED) === 0;
        seen = memory.load(PROGRESS)
      ) {
        await memory.sleepAsync(PROGRESS, seen, POLL_MS);
      }
      worker.ref();
      await worker.terminate();
    },
  };
}

export function keepHere(parts: Parts, manifest: Manifest, files: Files): Running {
  const keeper = new Keeper(parts, manifest, files);
  const poll = (): void => void (timer = setTimeout(poll, keeper.step() ? 0 : POLL_MS).unref());
  let timer = setTimeout(poll, POLL_MS).unref();
  return {
    step: () => keeper.control.memory.load(STOPPED) === 0 && keeper.step(),
    stop(): Promise<void> {
      clearTimeout(timer);
      keeper.abandonCompactions();
      markStopped(keeper.control);
      return Promise.resolve();
    },
  };
}
