// A worker, of either kind, that ends in a chosen way while it has a value open in `write`.
import process from "node:process";
import { parentPort } from "node:worker_threads";
import { SkipListMap, type SkipListMapHandle } from "../../../src/kernel/skiplist/skip_list_map.ts";
import { holdLifeline } from "../../../src/sharing/threads/watch.ts";

export interface Orders {
  handle: SkipListMapHandle;
  lifeline: MessagePort;
  /** Words: | beats | 1 once it may stop |, and then bytes for it to fill. */
  pulse: SharedArrayBuffer;
  way: "spin" | "wait" | "fill" | "close" | "exit" | "throw" | "return" | "idle";
}

/** Long enough for a runtime that reports a death too early to be seen to. */
const LINGER_MS = 150;

function linger({ pulse, way }: Orders): void {
  const words = new Int32Array(pulse), bytes = new Uint8Array(pulse, 8);
  for (let endMs = Infinity; performance.now() < endMs;) {
    const beat = Atomics.add(words, 0, 1);
    if (way === "wait") Atomics.wait(words, 0, beat + 1, 20);
    // One long native call, which no runtime interrupts.
    if (bytes.length > 4) bytes.fill(beat);
    if (endMs === Infinity && Atomics.load(words, 1) === 1) endMs = performance.now() + LINGER_MS;
  }
}

async function obey(orders: Orders): Promise<void> {
  const { handle, lifeline, way, pulse } = orders;
  const map = SkipListMap.attach(handle, { owner: await holdLifeline(lifeline) });
  map.set("done", 1);
  if (way === "idle") {
    lifeline.close();
    const { gc, Bun } = globalThis as { gc?(): void; Bun?: { gc(now: boolean): void } };
    setInterval(() => (gc?.(), Bun?.gc(true), Atomics.add(new Int32Array(pulse), 0, 1)), 5);
    return;
  }
  map.write("open", () => {
    if (way === "close") (globalThis.close ?? process.exit)();
    linger(orders);
    if (way === "exit") process.exit(1);
  });
  if (way === "throw") {
    setTimeout(() => {
      throw "The test expects this to go uncaught.";
    });
  }
}

if (parentPort !== null) parentPort.once("message", obey);
else addEventListener("message", (event) => obey((event as MessageEvent).data), { once: true });
