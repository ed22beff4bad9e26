import {
  assert,
  assertEquals,
  assertFalse,
  assertMatch,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Worker as NodeWorker } from "node:worker_threads";
import { holdLifeline, watchWorker } from "../../../src/sharing/threads/watch.ts";
import { beside, type Ending, endVictim, startWebWorker, type Victim, WAYS } from "./scenario.ts";

const start = (): Victim => new NodeWorker(beside("victim")).on("error", () => {});

function checkEndings(endings: Ending[]): void {
  assertEquals(endings.map(({ way }) => way), [...WAYS]);
  for (const { way, ranOn, entries, interrupted } of endings) {
    assertFalse(ranOn, `It ran on after its death was reported: ${way}.`);
    assertEquals(entries, [["done", 1], ["open", 0]]);
    // Some runtimes let a terminated worker finish its write.
    assert(interrupted.every((key) => key === "open"));
  }
}

describe("a death is reported only after the worker's last step", () => {
  it("for a node:worker_threads worker, however it ends", async () => {
    checkEndings(await Promise.all(WAYS.map((way) => endVictim(start, way))));
  });

  const itWithWebWorkers = typeof Worker === "function" ? it : it.skip;

  itWithWebWorkers("for a Web Worker, however it ends", async () => {
    checkEndings(await Promise.all(WAYS.map((way) => endVictim(startWebWorker, way))));
  });

  itWithWebWorkers("for a Web Worker, in a thread with no node:worker_threads", async () => {
    const watcher = new Worker(beside("watcher"), { type: "module" });
    const { data } = await new Promise<MessageEvent>((resolve) => watcher.onmessage = resolve);
    watcher.terminate();
    checkEndings(data);
  });
});

describe("a watch", () => {
  it("leads to the key that a worker had open when it exited", async () => {
    assertEquals((await endVictim(start, "exit")).interrupted, ["open"]);
  });

  it("does not keep a worker from ending when it has nothing left to do", async () => {
    assertEquals((await endVictim(start, "return")).interrupted, []);
  });

  it("reports a worker that was terminated before it had started", async () => {
    const { lifeline, death } = watchWorker({ name: "early" });
    const options = { workerData: { lifeline }, transferList: [lifeline as never] };
    new NodeWorker(beside("victim"), options).terminate();
    assertMatch(await death, /^early-\w+$/);
  });

  it("ends with its signal, and never reports a death then", async () => {
    const stop = new AbortController(), { lifeline, death } = watchWorker({ signal: stop.signal });
    await holdLifeline(lifeline);
    await assertRejects(() => holdLifeline(lifeline), TypeError, "already held");
    stop.abort(new RangeError("Enough."));
    await assertRejects(() => death, RangeError, "Enough.");
    assertThrows(() => watchWorker({ signal: stop.signal }), RangeError, "Enough.");
  });

  it("refuses bad arguments", async () => {
    assertThrows(() => watchWorker({ name: "é".repeat(33) }), RangeError, "64 bytes");
    assertThrows(() => watchWorker({ name: 1 as never }), TypeError, "a string");
    assertThrows(() => watchWorker({ signal: {} as never }), TypeError, "AbortSignal");
    assertThrows(() => watchWorker({ owner: "a" } as never), TypeError, "owner");
    await assertRejects(() => holdLifeline({} as never), TypeError, "watchWorker");
    const { port1, port2 } = new MessageChannel();
    port1.postMessage("hello");
    await assertRejects(() => holdLifeline(port2), TypeError, "not from watchWorker");
    port1.close();
    port2.close();
  });

  it("refuses a runtime that cannot tell when a worker has died", () => {
    // As in Deno 2.5, whose ports are silent and which has no Web Locks.
    const names = ["MessageChannel", "navigator"];
    const real = names.map((name) => Object.getOwnPropertyDescriptor(globalThis, name));
    for (const name of names) {
      Object.defineProperty(globalThis, name, { value: undefined, configurable: true });
    }
    try {
      assertThrows(() => watchWorker(), TypeError, "Cannot tell when a worker has died");
    } finally {
      names.forEach((name, i) => Object.defineProperty(globalThis, name, real[i] ?? {}));
    }
  });
});
