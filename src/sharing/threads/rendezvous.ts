// Gives one value to workers that nobody can post to, such as those of `deno serve --parallel`.
//
// Whoever has the value shares the holders' lock, and answers on a channel. Newcomers pass a gate,
// one at a time. There each asks on the channel, and queues for the holders' lock alone: either it
// is answered, or it gets that lock, which proves that nobody has the value, and it creates one.
// It shares the lock before it leaves the gate, so the next can never create a second.
import {
  checkCallback,
  checkInteger,
  checkOptions,
  describe,
  wrongType,
} from "../../base/errors/arguments.ts";

const DEFAULT_TIMEOUT_MS = 30_000;

/**
 * The options of {@linkcode rendezvous}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { rendezvous, type RendezvousOptions } from "@coppice/kernel";
 *
 * const leave = new AbortController();
 * const options: RendezvousOptions = { signal: leave.signal, timeoutMs: 5000 };
 * assert.equal(await rendezvous("answer", () => 42, options), 42);
 * leave.abort();
 * ```
 */
export interface RendezvousOptions {
  /**
   * Stops the wait, and later stops answering newcomers, which keeps this worker alive till then.
   * Without one, on Deno, the first SIGINT or SIGTERM does that instead of ending the process, so
   * that `deno serve` can shut down. Any other program should pass one.
   */
  signal?: AbortSignal;
  /** How long to wait for other workers before a `TimeoutError`. 30,000 by default. */
  timeoutMs?: number;
}

interface Locks {
  request<T>(
    name: string,
    options: { mode?: "shared"; signal?: AbortSignal },
    hold: () => T | Promise<T>,
  ): Promise<T>;
}

type Message<T> = { question: string } | { answerTo: string; value: T };

/** One caller's way to the others that use its name. */
interface Meeting {
  readonly locks: Locks;
  readonly channel: BroadcastChannel;
  readonly holdersLock: string;
}

function findLocks(): Locks {
  const locks = (globalThis as { navigator?: { locks?: Locks } }).navigator?.locks;
  if (locks !== undefined && typeof BroadcastChannel === "function") return locks;
  throw new TypeError(
    "A rendezvous needs Web Locks and BroadcastChannel, as in Deno 2.9. Here, create the " +
      "structure once, and send its handle to each worker by postMessage or workerData.",
  );
}

type Listen = (name: string, listener: () => void) => void;

/** Aborts when `deno serve` stops its servers, after which it waits for each worker to be idle. */
function untilShutdown(): AbortSignal | undefined {
  const { Deno: deno } = globalThis as {
    Deno?: { addSignalListener: Listen; removeSignalListener: Listen };
  };
  if (deno === undefined) return undefined;
  const shutdown = new AbortController();
  const abort = (): void => shutdown.abort();
  for (const name of ["SIGINT", "SIGTERM"]) {
    try {
      deno.addSignalListener(name, abort);
      shutdown.signal.addEventListener("abort", () => deno.removeSignalListener(name, abort));
    } catch {
      // This system has no such signal, so `deno serve` does not wait for it either.
    }
  }
  return shutdown.signal;
}

/** Resolves to a holder's value, or to `undefined` once there is no holder. */
async function ask<T>(meeting: Meeting, wait: AbortSignal): Promise<{ value: T } | undefined> {
  const { locks, channel, holdersLock } = meeting;
  const question = crypto.randomUUID();
  const done = new AbortController();
  try {
    return await new Promise((resolve, reject) => {
      channel.onmessage = ({ data }) => data?.answerTo === question && resolve(data);
      channel.onmessageerror = () =>
        reject(
          new TypeError("This name is in use where memory cannot be shared, such as another tab."),
        );
      channel.postMessage({ question } satisfies Message<T>);
      const signal = AbortSignal.any([wait, done.signal]);
      locks.request(holdersLock, { signal }, () => resolve(undefined)).catch(reject);
    });
  } finally {
    done.abort();
  }
}

/** Resolves once this caller is a holder, which it stays until `signal` aborts. */
function hold<T>(
  { locks, channel, holdersLock }: Meeting,
  value: T,
  signal?: AbortSignal,
): Promise<void> {
  channel.onmessage = ({ data }) => {
    if (typeof data?.question !== "string") return;
    channel.postMessage({ answerTo: data.question, value } satisfies Message<T>);
  };
  return new Promise((resolve, reject) => {
    locks.request(holdersLock, { mode: "shared" }, () => {
      signal?.throwIfAborted();
      resolve();
      return new Promise((leave) => signal?.addEventListener("abort", leave, { once: true }));
    }).then(() => channel.close(), reject);
  });
}

/**
 * Gives every worker of this process that asks for `name` the same value, usually a handle. One of
 * them runs `create`. If that fails, or all that had the value have ended, the next one runs its own.
 * It is for workers that you do not start yourself, such as those of `deno serve --parallel`.
 *
 * Each caller then answers later ones, from its event loop, which keeps its worker alive until
 * `signal` aborts or, without one, until `deno serve` is told to stop. It needs Web Locks: where
 * there are none (Deno 2.5, Node 20, Bun), it rejects.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { rendezvous, SkipListMap } from "@coppice/kernel";
 *
 * const leave = new AbortController(); // `deno serve` needs none.
 * const inEachWorker = async () =>
 *   SkipListMap.attach(await rendezvous("trees", () => SkipListMap.create().handle, { signal: leave.signal }));
 *
 * const [one, other] = await Promise.all([inEachWorker(), inEachWorker()]);
 * one.set("oak", 1);
 * assert.equal(other.get("oak"), 1);
 * leave.abort();
 * ```
 */
export async function rendezvous<T>(
  name: string,
  create: () => T | Promise<T>,
  options: RendezvousOptions = {},
): Promise<T> {
  if (typeof name !== "string") throw wrongType("The name", "a string", name);
  checkCallback(create);
  checkOptions("The options of rendezvous", options, ["signal", "timeoutMs"]);
  const { signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw wrongType("signal", "an AbortSignal", signal);
  }
  checkInteger("timeoutMs", timeoutMs, 1, 2 ** 31 - 1);
  const locks = findLocks();
  const channel = new BroadcastChannel(`coppice rendezvous ${name}`);
  const meeting = { locks, channel, holdersLock: `coppice holders ${name}` };
  const late = new AbortController();
  const wait = AbortSignal.any([late.signal, signal ?? late.signal]);
  const timer = setTimeout(() => {
    const problem = `The worker that has or creates ${
      describe(name)
    } did not answer in ${timeoutMs} ms.`;
    late.abort(new DOMException(problem, "TimeoutError"));
  }, timeoutMs);
  try {
    return await locks.request(`coppice gate ${name}`, { signal: wait }, async () => {
      const { value } = await ask<T>(meeting, wait) ?? { value: checkSendable(await create()) };
      await hold(meeting, value, signal ?? untilShutdown());
      return value;
    });
  } catch (error) {
    channel.close();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** A value that the others could not use fails here, in the worker whose mistake it is. */
function checkSendable<T>(value: T): T {
  const { handle } = Object(value) as { handle?: unknown };
  if (handle !== undefined && !Object.hasOwn(value as object, "handle")) {
    throw new TypeError("Only a structure's handle can be shared: return its `handle`.");
  }
  structuredClone(value);
  return value;
}
