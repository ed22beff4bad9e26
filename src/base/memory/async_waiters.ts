// A pending `Atomics.waitAsync` with no timeout leaves its word's list in two ways: by a `notify`,
// which counts it, or when the engine that would run its continuation is destroyed. V8 removes it in
// `Isolate::Deinit`, and JavaScriptCore in the destructors of its VM and its global object. So it
// outlasts `terminate()`, `close()` and every exit hook, and it keeps no event loop alive.

/** The lists of waiters on a buffer's words, each of which stays 0. */
export interface WaiterLists {
  /** Adds a waiter of this thread. `onWoken` runs in a later turn of its event loop. */
  add(word: number, onWoken: () => void): void;
  /** False if the word had no waiter. */
  wakeOne(word: number): boolean;
}

interface Host {
  Bun?: { isMainThread: boolean };
  Deno?: object;
  WorkerGlobalScope?: object;
  document?: object;
  navigator?: { userAgent?: string };
  process?: {
    versions?: { v8?: string };
    getBuiltinModule?(name: string): { isMainThread: boolean };
  };
}

interface AsyncAtomics {
  waitAsync?(words: Int32Array, word: number, seen: number): { value: Promise<string> };
}

const host = globalThis as Host;
const atomics = globalThis.Atomics as AsyncAtomics | undefined;

/** Another engine, or a polyfill, might drop a thread's waiters while that thread still runs. */
export function waitersEndWithThread(): boolean {
  const userAgent = host.navigator?.userAgent ?? "";
  const isV8 = host.Deno !== undefined || userAgent.includes("Chrome/") ||
    host.process?.versions?.v8 !== undefined;
  const isKnown = (isV8 || host.Bun !== undefined) && userAgent !== "Cloudflare-Workers";
  return isKnown && String(atomics?.waitAsync).includes("[native code]");
}

/** False if in doubt, as in Node before 20.16. */
export function isMainThread(): boolean {
  if (host.Bun !== undefined) return host.Bun.isMainThread;
  if (host.Deno !== undefined) return host.WorkerGlobalScope === undefined && !isNodeWorkerInDeno();
  const threads = host.process?.getBuiltinModule?.("node:worker_threads");
  return threads?.isMainThread ?? (host.process === undefined && host.document !== undefined);
}

/** Only a worker's global object has a `postMessage`. */
function isNodeWorkerInDeno(): boolean {
  return "postMessage" in globalThis;
}

export function waiterListsOf(buffer: ArrayBufferLike): WaiterLists {
  const words = new Int32Array(buffer);
  return {
    add: (word, onWoken) => void atomics!.waitAsync!(words, word, 0).value.then(onWoken),
    wakeOne: (word) => Atomics.notify(words, word, 1) === 1,
  };
}
