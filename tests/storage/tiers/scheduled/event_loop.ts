// Promises and timers for one worker of a simulation. They run inside its synchronous operations,
// so the scheduler can hold asynchronous code at any access, and run it again from its tape.
import { Memory } from "../../../../src/base/memory/memory.ts";
import { type Access, once } from "../../../harness/mod.ts";

/** Nobody writes it, so an access to it orders nothing for the race detector. */
const still = new Memory(new SharedArrayBuffer(256));
const pauseNames = ["a timer"];

/** A named place at which the scheduler can hold a worker. */
export function pause(name: string): void {
  if (!pauseNames.includes(name)) pauseNames.push(name);
  still.load(pauseNames.indexOf(name));
}

export const pauseOf = (access?: Access) =>
  access?.memory === still ? pauseNames[access.word] : undefined;

interface Task {
  readonly run: () => void;
  dueMs: number;
  readonly repeatMs?: number;
  /** The code awaits it, as opposed to a timer with a callback. */
  readonly isAwaited: boolean;
  keepsAlive: boolean;
}

let current: EventLoop;

export class EventLoop {
  readonly microtasks: (() => void)[] = [];
  readonly tasks = new Set<Task>();
  readonly unhandled = new Map<SteppedPromise, unknown>();

  /** Runs `body` as one task: with all the microtasks that follow from it. */
  run<T>(body: () => T): T {
    const outer = current;
    current = this;
    try {
      const result = body();
      do {
        // A promise would swallow what the scheduler throws to hold a worker. This throws it again.
        once(() => {});
      } while (this.#runMicrotask());
      for (const error of this.unhandled.values()) throw error;
      return result;
    } finally {
      current = outer;
    }
  }

  /** Runs tasks until the promise that `call` returns has settled, and gives its outcome. */
  await(call: () => unknown) {
    let outcome;
    this.run(() =>
      SteppedPromise.resolve(call())
        .then((value) => outcome = { value }, (error) => outcome = { error })
    );
    while (outcome === undefined) {
      if (this.tasks.size === 0) throw new Error("A promise can never settle.");
      this.turn();
    }
    if ("error" in outcome) throw outcome.error;
    return outcome.value;
  }

  /** Runs the earliest task, once it is due. */
  turn(): void {
    const [task] = [...this.tasks].sort((a, b) => a.dueMs - b.dueMs);
    if (task === undefined) return;
    const waitMs = task.dueMs - still.now();
    if (waitMs > 0) still.poll(0, 0, waitMs);
    this.fire(task);
  }

  /** Runs tasks until a runtime would exit. */
  runOut(): void {
    while ([...this.tasks].some((task) => task.keepsAlive)) this.turn();
  }

  /** Runs a task now, whenever it is due. */
  fire(task: Task): void {
    if (task.repeatMs === undefined) this.tasks.delete(task);
    else task.dueMs += task.repeatMs;
    this.run(task.run);
  }

  #runMicrotask(): boolean {
    const microtask = this.microtasks.shift();
    microtask?.();
    return microtask !== undefined;
  }
}

/** As much of `Promise` as the tiers use, on the running `EventLoop`. */
export class SteppedPromise {
  #outcome;
  #reactions = [];

  constructor(executor) {
    let isResolved = false;
    const onlyFirst = (settle) => (value) => {
      if (!isResolved) settle(value);
      isResolved = true;
    };
    const reject = onlyFirst((error) => this.#settle({ error }));
    try {
      executor(onlyFirst((value) => this.#follow(value)), reject);
    } catch (error) {
      reject(error);
    }
  }

  static resolve(value?) {
    return value instanceof SteppedPromise ? value : new SteppedPromise((done) => done(value));
  }

  static reject(error) {
    return new SteppedPromise((_, reject) => reject(error));
  }

  static all(values) {
    const promises = [...values].map(SteppedPromise.resolve);
    const results = [];
    let left = promises.length;
    return new SteppedPromise((resolve, reject) => {
      if (left === 0) resolve(results);
      promises.forEach((promise, index) =>
        promise.then((result) => {
          results[index] = result;
          if (--left === 0) resolve(results);
        }, reject)
      );
    });
  }

  static allSettled(values) {
    return SteppedPromise.all([...values].map((promise) =>
      SteppedPromise.resolve(promise).then(
        (value) => ({ status: "fulfilled", value }),
        (reason) => ({ status: "rejected", reason }),
      )
    ));
  }

  then(onValue?, onError?) {
    current.unhandled.delete(this);
    return new SteppedPromise((resolve, reject) => {
      const react = () => {
        const { value, error } = this.#outcome;
        try {
          if (!("error" in this.#outcome)) resolve(onValue ? onValue(value) : value);
          else if (onError) resolve(onError(error));
          else reject(error);
        } catch (thrown) {
          reject(thrown);
        }
      };
      (this.#outcome === undefined ? this.#reactions : current.microtasks).push(react);
    });
  }

  catch(onError) {
    return this.then(undefined, onError);
  }

  finally(onEnd) {
    const end = () => SteppedPromise.resolve(onEnd()).then(() => this);
    return this.then(end, end);
  }

  #follow(value): void {
    if (!(value instanceof SteppedPromise)) return this.#settle({ value });
    value.then((value) => this.#settle({ value }), (error) => this.#settle({ error }));
  }

  #settle(outcome): void {
    this.#outcome = outcome;
    const isUnhandled = "error" in outcome && this.#reactions.length === 0;
    if (isUnhandled) current.unhandled.set(this, outcome.error);
    current.microtasks.push(...this.#reactions);
  }
}

function addTask(run, delayMs, { repeatMs = undefined, isAwaited = false } = {}) {
  const task = { run, dueMs: still.now() + delayMs, repeatMs, isAwaited, keepsAlive: true };
  current.tasks.add(task);
  return Object.assign(task, { unref: () => Object.assign(task, { keepsAlive: false }) });
}

/** The timers of the running loop, on the simulation's clock. */
export const timers = {
  setTimeout: (run, delayMs) => addTask(run, delayMs),
  setInterval: (run, repeatMs) => addTask(run, repeatMs, { repeatMs }),
  clear: (task) => void current.tasks.delete(task),
  sleep: (delayMs = 0) => new SteppedPromise((wake) => addTask(wake, delayMs, { isAwaited: true })),
  now: () => still.now(),
};
