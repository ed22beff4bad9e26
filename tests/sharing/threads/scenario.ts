// Ends a watched worker, and tells what happened. It uses no node: module, so that it can show what
// a watch does without them.
import { SkipListMap } from "../../../src/kernel/skiplist/skip_list_map.ts";
import { watchWorker } from "../../../src/sharing/threads/watch.ts";
import type { Orders } from "./victim.ts";

/** The first four are terminated: "idle" only after it has closed its lifeline, and collected. */
export const WAYS = ["spin", "wait", "fill", "idle", "close", "throw"] as const;
const FILL_BYTES = 64 * 2 ** 20;

export interface Victim {
  postMessage(message: unknown, transfer: never[]): void;
  terminate(): unknown;
}

export interface Ending {
  way: Orders["way"];
  /** Whether it changed memory after its death was reported. */
  ranOn: boolean;
  interrupted: string[];
  entries: [string, unknown][];
}

/** Where the tests were transpiled, a module's extension changed as this file's did. */
export function beside(name: string): URL {
  return new URL(`./${name}${import.meta.url.match(/\.\w+$/)![0]}`, import.meta.url);
}

export function startWebWorker(): Victim {
  const worker = new Worker(beside("victim"), { type: "module" });
  worker.onerror = (event) => event.preventDefault();
  return worker;
}

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export async function endVictim(start: () => Victim, way: Orders["way"]): Promise<Ending> {
  const map = SkipListMap.create({ capacity: 2 ** 20, lockTimeoutMs: 0 }).set("open", 0);
  const pulse = new SharedArrayBuffer(way === "fill" ? FILL_BYTES : 12);
  const words = new Int32Array(pulse), { lifeline, death } = watchWorker(), worker = start();
  const signs = () => `${Atomics.load(words, 0)} ${Atomics.load(words, words.length - 1)}`;
  let atDeath: string | undefined;
  death.then(() => atDeath = signs());
  worker.postMessage({ handle: map.handle, lifeline, pulse, way }, [lifeline as never]);
  const beats = way === "idle" ? 10 : 1;
  while (Atomics.load(words, 0) < beats && atDeath === undefined) await pause(2);
  Atomics.store(words, 1, 1);
  if (["spin", "wait", "fill", "idle"].includes(way)) worker.terminate();
  const owner = await death;
  await pause(100);
  const ranOn = signs() !== atDeath || way === "idle" && Atomics.load(words, 0) < beats;
  const { interrupted } = map.recover(owner);
  SkipListMap.attach(map.handle, { owner }).verify();
  return { way, ranOn, interrupted, entries: [...map] };
}
