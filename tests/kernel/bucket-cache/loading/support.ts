// What the tests of stale values share.
import { setImmediate } from "node:timers/promises";
import { Memory } from "../../../../src/base/memory/memory.ts";
import { deferred } from "../support.ts";

export const DOWN = new Error("The origin is down.");

/** A test that runs with this thread's clocks stopped, at a time that it moves by changing `ms`. */
export function timed(body: (clock: { ms: number }) => Promise<void>): () => Promise<void> {
  return async () => {
    const { now } = Memory.prototype;
    const wall = Date.now;
    const clock = { ms: 1000 };
    const startMs = wall();
    Memory.prototype.now = () => clock.ms;
    Date.now = () => startMs + clock.ms;
    const own = Object.getOwnPropertyDescriptor(performance, "now");
    Object.defineProperty(performance, "now", { value: () => clock.ms, configurable: true });
    try {
      await body(clock);
    } finally {
      Memory.prototype.now = now;
      Date.now = wall;
      if (own === undefined) Reflect.deleteProperty(performance, "now");
      else Object.defineProperty(performance, "now", own);
    }
  };
}

/** Lets all that is ready run. */
export function settle(): Promise<void> {
  return setImmediate();
}

/** A loader whose calls the test ends. */
export class Origin<V> {
  readonly calls: (ReturnType<typeof deferred<V>> & { signal?: AbortSignal })[] = [];

  readonly load = (_: unknown, { signal }: { signal?: AbortSignal }): Promise<V> => {
    this.calls.push({ ...deferred<V>(), signal });
    return this.calls.at(-1)!.promise;
  };

  /** Ends the latest call. */
  async answer(value: V): Promise<void> {
    await settle();
    this.calls.at(-1)!.resolve(value);
    await settle();
  }

  async fail(): Promise<void> {
    await settle();
    this.calls.at(-1)!.reject(DOWN);
    await settle();
  }
}

export function throwDown(): never {
  throw DOWN;
}

/** A promise's value, or its error. */
export function outcomeOf(promise: Promise<unknown>): Promise<unknown> {
  return promise.catch((error) => error);
}
