// Tells one thread when another can run no more code, which Deno's `terminate` and `exit` do not.
// The worker holds something that its runtime lets go of only as it destroys that worker:
//
// - A message port, where ports report their closing: in Node, in Bun, and in Deno once
//   `node:worker_threads` is loaded. Deno releases such a worker's Web Locks while it still runs.
// - Otherwise a Web Lock: in browsers, and for Deno's Web Workers.
//
// This is for a user's own code, which may then call `recover`. The structures do not use it: see
// base/owners/owner.ts for how they find a death by themselves.
import { checkOptions, wrongType } from "../../base/errors/arguments.ts";

/** Leaves room in an owner's name for the part that makes it unique. */
const MAX_NAME_BYTES = 64;

/**
 * The options of {@linkcode watchWorker}.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type WatchOptions, watchWorker } from "@coppice/kernel";
 *
 * const options: WatchOptions = { name: "indexer", signal: AbortSignal.abort() };
 * assert.throws(() => watchWorker(options), DOMException);
 * ```
 */
export interface WatchOptions {
  /** How the owner's name starts, in up to 64 bytes. `"worker"` by default. */
  name?: string;
  /** Ends the watch, which otherwise keeps the process alive: `death` rejects with its reason. */
  signal?: AbortSignal;
}

/**
 * What {@linkcode watchWorker} returns.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type Watch, watchWorker } from "@coppice/kernel";
 *
 * const { lifeline, death }: Watch = watchWorker({ signal: AbortSignal.timeout(1) });
 * await assert.rejects(() => death, DOMException); // No worker took the lifeline, and none died.
 * lifeline.close();
 * ```
 */
export interface Watch {
  /** Transfer this to one worker, which passes it to {@linkcode holdLifeline}. */
  readonly lifeline: MessagePort;
  /**
   * Resolves to the owner's name once that worker can run no more code, however it ended. If a Web
   * Worker dies before `holdLifeline`, it holds nothing, and this may never settle.
   */
  readonly death: Promise<string>;
}

/** The one message that a lifeline brings its worker, along with the port that it may keep. */
interface Greeting {
  readonly owner: string;
  readonly usesLock: boolean;
}

interface Host {
  navigator?: { locks?: { request(name: string, hold: () => unknown): Promise<unknown> } };
  [KEPT]?: Set<MessagePort>;
}

/** A port that is collected is closed, which would look like a death. The global object keeps it. */
const KEPT = Symbol.for("@coppice/kernel lifelines");
const host = globalThis as Host;
const held = new WeakSet<MessagePort>();

function kept(): Set<MessagePort> {
  host[KEPT] ??= new Set();
  return host[KEPT];
}

/** Whether a port made now, in this thread, tells when its other end is closed. */
function portsReportClosing(): boolean {
  if (typeof MessageChannel !== "function") return false;
  const { port1 } = new MessageChannel();
  const isNodeStyle = "on" in port1;
  port1.close();
  return isNodeStyle || "Bun" in globalThis;
}

function uniqueName(name: unknown): string {
  if (typeof name !== "string") throw wrongType("name", "a string", name);
  if (!name.isWellFormed() || new TextEncoder().encode(name).length > MAX_NAME_BYTES) {
    throw new RangeError(`name must be at most ${MAX_NAME_BYTES} bytes of well-formed text.`);
  }
  // Never used again, so that a late recovery cannot reach a successor.
  return `${name}-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
}

/** Resolves to a port's first message, or to `undefined` if it reports that it closed with none. */
function firstMessage(port: MessagePort): Promise<MessageEvent | undefined> {
  return new Promise((resolve) => {
    port.addEventListener("close", () => resolve(undefined));
    port.onmessage = resolve;
    (port as { ref?(): void }).ref?.();
  });
}

async function awaitDeath(greeting: Greeting, line: MessagePort, tie: MessagePort): Promise<void> {
  if (!greeting.usesLock) return void await firstMessage(tie);
  // The worker answers once it has the lock.
  await new Promise<void>((resolve) => {
    line.onmessage = ({ data }) => data === greeting.owner && resolve();
  });
  if (portsReportClosing()) {
    throw new TypeError(
      "Cannot tell when this worker has died: import node:worker_threads before watchWorker runs.",
    );
  }
  await host.navigator!.locks!.request(greeting.owner, () => {});
}

/**
 * Watches for the real death of one worker, after which it is safe to `recover` it. That can be long
 * after `terminate()` and the `exit` event. Call it in the thread that starts the worker. It is a
 * `TypeError` where a death cannot be known.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SkipListMap, watchWorker } from "@coppice/kernel";
 *
 * const source = `
 *   import { holdLifeline, SkipListMap } from "${import.meta.resolve("@coppice/kernel")}";
 *   onmessage = async ({ data: { handle, lifeline } }) => {
 *     const map = SkipListMap.attach(handle, { owner: await holdLifeline(lifeline) });
 *     map.set("oak", 1);
 *     close();
 *   };`;
 * const worker = new Worker(URL.createObjectURL(new Blob([source])), { type: "module" });
 *
 * const map = SkipListMap.create(), { lifeline, death } = watchWorker();
 * worker.postMessage({ handle: map.handle, lifeline }, [lifeline]);
 * assert.deepEqual(map.recover(await death), { interrupted: [] });
 * assert.equal(map.get("oak"), 1);
 * ```
 */
export function watchWorker(options: WatchOptions = {}): Watch {
  checkOptions("The options of watchWorker", options, ["name", "signal"]);
  const { name = "worker", signal } = options;
  const owner = uniqueName(name);
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw wrongType("signal", "an AbortSignal", signal);
  }
  signal?.throwIfAborted();
  const greeting: Greeting = { owner, usesLock: !portsReportClosing() };
  if (greeting.usesLock && host.navigator?.locks === undefined) {
    throw new TypeError(
      "Cannot tell when a worker has died: that takes Deno 2.9, Node, Bun, or a browser with Web " +
        "Locks. Here, recover only a worker that has said it is done.",
    );
  }
  // The worker keeps a second port, since its own code can reach the lifeline, and might close it.
  const { port1: line, port2: lifeline } = new MessageChannel();
  const { port1: tie, port2: farEnd } = new MessageChannel();
  kept().add(line).add(tie);
  line.postMessage(greeting, [farEnd]);
  let abort: () => void;
  const death = new Promise<string>((resolve, reject) => {
    abort = () => reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    awaitDeath(greeting, line, tie).then(() => resolve(owner), reject);
  }).finally(() => {
    signal?.removeEventListener("abort", abort);
    for (const port of [line, tie]) {
      kept().delete(port);
      port.close();
    }
  });
  return { lifeline, death };
}

/**
 * Ties a lifeline from {@linkcode watchWorker} to the life of the worker that calls this. Resolves to
 * the `owner` with which that worker, and no other, attaches to any number of structures.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { holdLifeline, SkipListMap, watchWorker } from "@coppice/kernel";
 *
 * const stop = new AbortController();
 * const { lifeline, death } = watchWorker({ name: "indexer", signal: stop.signal });
 *
 * // In the worker to which `lifeline` was transferred:
 * const map = SkipListMap.attach(SkipListMap.create().handle, {
 *   owner: await holdLifeline(lifeline),
 * });
 * assert.match(map.owner, /^indexer-/);
 *
 * stop.abort();
 * await assert.rejects(() => death);
 * ```
 */
export async function holdLifeline(lifeline: MessagePort): Promise<string> {
  if (typeof lifeline?.start !== "function") {
    throw wrongType("The lifeline", "the port from watchWorker", lifeline);
  }
  if (held.has(lifeline)) throw new TypeError("Cannot hold this lifeline: it is already held.");
  held.add(lifeline);
  const message = await firstMessage(lifeline);
  const { owner, usesLock } = (message?.data ?? {}) as Partial<Greeting>;
  if (typeof owner !== "string" || message?.ports.length !== 1) {
    throw new TypeError("Cannot hold this lifeline: it is closed, or is not from watchWorker.");
  }
  kept().add(message.ports[0]);
  if (usesLock) {
    await new Promise<void>((resolve, reject) => {
      const holdForGood = (): Promise<never> => new Promise(() => resolve());
      host.navigator!.locks!.request(owner, holdForGood).catch(reject);
    });
    lifeline.postMessage(owner);
  }
  // An open one would keep the worker from ending.
  lifeline.close();
  return owner;
}
