// Waits for memory that processes share. `Atomics.wait` refuses it, and no `notify` could reach
// another process, so a waiter looks again after each nap.

/** How often an asynchronous waiter looks: as often as timers can. */
const LOOK_EVERY_MS = 1;

/** Nobody changes it, or notifies. */
let stillWord: Int32Array | undefined;

/** Blocks this thread for so long. */
export function nap(durationMs: number): void {
  stillWord ??= new Int32Array(new SharedArrayBuffer(4));
  Atomics.wait(stillWord, 0, 0, durationMs);
}

interface Waiter {
  readonly isOver: () => boolean;
  readonly wake: () => void;
}

/** One timer serves them all, however many fetches wait. */
const waiters = new Set<Waiter>();
let timer: ReturnType<typeof setTimeout> | undefined;

function look(): void {
  for (const waiter of waiters) {
    if (!waiter.isOver()) continue;
    waiters.delete(waiter);
    waiter.wake();
  }
  timer = waiters.size > 0 ? setTimeout(look, LOOK_EVERY_MS) : undefined;
}

/** Resolves soon after `isOver`, which must not throw, first returns true. */
export function napUntil(isOver: () => boolean): Promise<void> {
  return new Promise((wake) => {
    timer ??= setTimeout(look, LOOK_EVERY_MS);
    waiters.add({ isOver, wake });
  });
}
