// Asynchronous code under the scheduler. A worker has an event loop of its own, and each turn of it is
// one synchronous operation: an event, and then all the promise reactions that follow from it.
import type { Memory } from "../../../../src/base/memory/memory.ts";

type Internals = Record<symbol, { core: { runMicrotasks(): void } }> & { internal: symbol };
const deno = Deno as unknown as Internals;

/** It works only if no promise reaction is on the stack. */
function runReactions(): void {
  let hasRun = false;
  Promise.resolve().then(() => hasRun = true);
  deno[deno.internal].core.runMicrotasks();
  if (!hasRun) throw new Error("An event loop cannot be stepped from within a promise reaction.");
}

export class EventLoop {
  /** What may happen next, in any order: a timer fires, a sleep ends, or a loader settles. */
  readonly #events = new Set<() => void>();

  get isIdle(): boolean {
    return this.#events.size === 0;
  }

  /** Settles at some later turn. */
  later(): Promise<void> {
    return new Promise((resolve) => this.#events.add(() => resolve()));
  }

  /** A sleep may end at any time, as its callers allow. */
  adopt(memory: Memory): void {
    memory.sleepAsync = () => this.later();
  }

  /** Within a turn: the event that a number from 0 up to 1 picks. */
  fire(choice: number): void {
    const event = [...this.#events][Math.floor(choice * this.#events.size)];
    this.#events.delete(event);
    event();
  }

  turn(body: () => void): void {
    const { setTimeout, clearTimeout } = globalThis;
    Object.assign(globalThis, {
      setTimeout: (event: () => void) => (this.#events.add(event), event),
      clearTimeout: (event: () => void) => this.#events.delete(event),
    });
    try {
      body();
    } finally {
      runReactions();
      Object.assign(globalThis, { setTimeout, clearTimeout });
    }
  }
}
