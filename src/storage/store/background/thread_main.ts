// The whole life of the background thread. It needs no other thread's event loop.
import process from "node:process";
import { setImmediate } from "node:timers/promises";
import type { MessagePort } from "node:worker_threads";
import type { Memory } from "../../../base/memory/memory.ts";
import { type Claim, claimFolder } from "../../disk/claim.ts";
import type { FencingToken } from "../../disk/fence.ts";
import { realFiles } from "../../disk/files.ts";
import type { Manifest } from "../files/manifest.ts";
import { BACKGROUND, type Control, SIGNAL, STOPPING, THREAD_ID } from "../shared/control.ts";
import { ownThreadId, reportDeath } from "../shared/liveness.ts";
import type { Regions } from "../shared/regions.ts";
import { Maintenance } from "./maintenance.ts";

const LINGER_MS = 0.2;
const YIELD_EVERY_MS = 5;
const ONLY_SPIN = 0;

/** By whatever name a packager has given it. In a bundle, this is the user's whole program. */
export const THREAD_MODULE_URL: string = import.meta.url;

/** What the opener tells the thread once that has the claim. `null` gives the claim up. */
export type Orders = { readonly regions: Regions; readonly manifest: Manifest } | null;

/** What the thread says once it has the claim, once maintenance runs, and at its end. */
export interface Reply {
  readonly token?: FencingToken;
  readonly problem?: string;
  readonly code?: string;
  /** False if the problem came before this module ran. */
  readonly hasRun?: boolean;
}

export async function threadMain(folder: string, port: MessagePort): Promise<void> {
  const claim = await claimFolder(folder, "Store");
  try {
    const orders = await new Promise<Orders>((resolve) => {
      port.once("message", resolve);
      port.postMessage({ token: claim.token } satisfies Reply);
    });
    if (orders === null) return;
    const maintenance = new Maintenance(orders.regions, orders.manifest, realFiles);
    const { control } = maintenance;
    reportOwnDeath(control, claim);
    control.memory.store(THREAD_ID, ownThreadId());
    control.memory.store(BACKGROUND, 1);
    port.postMessage({} satisfies Reply);
    await runUntilStopped(maintenance).catch((error) => reportDeath(control, error));
    maintenance.stop(claim);
  } finally {
    claim.release();
  }
}

async function runUntilStopped(maintenance: Maintenance): Promise<void> {
  const { memory } = maintenance.control;
  let yieldedAtMs = memory.now();
  while (true) {
    const signal = memory.load(SIGNAL);
    if (memory.load(STOPPING) === 1) return;
    const { hasAppended } = maintenance;
    const hasWorked = maintenance.step();
    // Deno ends a thread whose parent has gone only when it yields.
    if (memory.now() - yieldedAtMs >= YIELD_EVERY_MS) {
      await setImmediate();
      yieldedAtMs = memory.now();
    }
    if (hasWorked) continue;
    if (hasAppended) linger(memory, signal);
    memory.sleep(SIGNAL, signal, maintenance.sleepMs());
  }
}

/** A flush is often followed by another, and to wake a thread takes a good part of a sync's time. */
function linger(memory: Memory, signal: number): void {
  const deadline = memory.now() + LINGER_MS;
  let isSignalled = false;
  while (!isSignalled && memory.now() < deadline) {
    isSignalled = memory.poll(SIGNAL, signal, ONLY_SPIN);
  }
}

/** For a death that no `catch` sees: an uncaught error in a callback, or `process.exit`. */
function reportOwnDeath(control: Control, claim: Claim): void {
  process.on("uncaughtException", (error) => {
    reportDeath(control, error);
    process.exit(1);
  });
  process.on("exit", (code) => {
    reportDeath(control, `it exited with code ${code}`);
    claim.release();
  });
}
