// One listener for the end of this process or thread, after which no promise or timer goes on.
import process from "node:process";

/** Only caches with unfinished work are here, so an idle one can be collected. */
const hooks = new Set<() => void>();
let isListening = false;
let hasExitBegun = false;

/** Comes before any write: a listener that is added during the event would not be called. */
export function listenForExit(): void {
  if (isListening) return;
  process.on("exit", () => {
    hasExitBegun = true;
    for (const hook of [...hooks]) hook();
  });
  isListening = true;
}

/** True once the hooks have run. A later listener's work must be finished at once. */
export function isExiting(): boolean {
  return hasExitBegun;
}

export function addExitHook(hook: () => void): void {
  hooks.add(hook);
}

export function removeExitHook(hook: () => void): void {
  hooks.delete(hook);
}
