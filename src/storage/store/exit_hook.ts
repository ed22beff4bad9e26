// Runs code as this thread ends of its own accord: its loop is empty, it exits, or it throws.
import process from "node:process";
import { isMainThread } from "node:worker_threads";

interface Scope {
  Deno?: unknown;
  WorkerGlobalScope?: unknown;
  addEventListener?(type: string, listener: () => void): void;
  removeEventListener?(type: string, listener: () => void): void;
  close?(): void;
}

const scope = globalThis as Scope;
const isDeno = scope.Deno !== undefined;
const isDenoWebWorker = isDeno && scope.WorkerGlobalScope !== undefined;

/** Whether the end of this thread is the end of the process. Deno's `isMainThread` is no guide. */
export const isProcessThread: boolean = isMainThread && !isDenoWebWorker;

const hooks = new Set<() => void>();
let isCloseWrapped = false;

function runHooks(): void {
  for (const hook of hooks) {
    // Deno may tell of one end in several ways.
    hooks.delete(hook);
    hook();
  }
}

/** Also moves the listeners behind the program's own, so that their writes share one flush. */
function listen(): void {
  stopListening();
  process.on("exit", runHooks);
  process.on("beforeExit", listen);
  if (isDeno) scope.addEventListener?.("unload", runHooks);
}

function stopListening(): void {
  process.off("exit", runHooks);
  process.off("beforeExit", listen);
  if (isDeno) scope.removeEventListener?.("unload", runHooks);
}

/** A Web Worker in Deno ends by `close()`, of which no event tells. */
function wrapClose(): void {
  const { close } = scope;
  isCloseWrapped = true;
  scope.close = () => {
    runHooks();
    close?.call(scope);
  };
}

/** `hook` must be synchronous, and must not throw. The program's own listeners may run after it. */
export function addExitHook(hook: () => void): void {
  if (hooks.size === 0) listen();
  if (isDenoWebWorker && !isCloseWrapped) wrapClose();
  hooks.add(hook);
}

export function removeExitHook(hook: () => void): void {
  hooks.delete(hook);
  if (hooks.size === 0) stopListening();
}

/** A hook that threw would keep the program's own listeners from running. */
export function failExit(error: unknown): void {
  console.error(error);
  process.exitCode ||= 1;
}
