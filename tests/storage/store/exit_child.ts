// A program that never closes its store: `exit_child.ts FOLDER ENDING thread|inline`.
import process from "node:process";
import { Worker, workerData } from "node:worker_threads";
import { Store } from "../../../store.ts";

const isWebWorker = globalThis.name?.startsWith("[");
const given = isWebWorker ? JSON.parse(globalThis.name) : workerData;
const [folder, ending, place] = given ?? process.argv.slice(2);

/** Each listener writes a key of its own. */
function listen(when, store) {
  process.once("beforeExit", () => store().set(`${when} once`, 1));
  process.on("beforeExit", () => store().set(`${when} on`, 1));
  process.once("beforeExit", () => void setTimeout(() => store().set(`${when} async`, 1), 1));
  process.on("exit", () => store().set(`${when} exit`, 1));
  if (!("Deno" in globalThis)) return;
  addEventListener("beforeunload", () => void store().set(`${when} beforeunload`, 1));
  addEventListener("unload", () => void store().set(`${when} unload`, 1));
}

async function run() {
  const hasListeners = ending === "listeners" || ending === "exit with listeners";
  if (hasListeners) listen("before", () => store);
  const store = await Store.open(folder, {
    background: place === "thread",
    flushIntervalMs: 3_600_000,
    cacheBytes: 2 ** 20,
  });
  const other = await Store.attach(store.handle);
  if (hasListeners) listen("after", () => other);
  store.set("plain", 1);
  if (ending.startsWith("exit")) process.exit(0);
  if (ending === "web worker") globalThis.close();
}

const args = [folder, ending, place];
if (given) await run();
else if (ending === "worker") new Worker(new URL(import.meta.url), { workerData: args });
else if (ending !== "web worker") await run();
else new globalThis.Worker(import.meta.url, { type: "module", name: JSON.stringify(args) });
