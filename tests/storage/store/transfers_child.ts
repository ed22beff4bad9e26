// Two threads that transfer until they are killed, and print what they flush: `transfers_child.ts FOLDER`.
import { writeSync } from "node:fs";
import process from "node:process";
import { Worker, workerData } from "node:worker_threads";
import { Store } from "../../../store.ts";
import { transfer } from "./transfers.ts";

const OPTIONS = { memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20, lockTimeoutMs: 60_000 };
const STANDARD_OUTPUT = 1;
/** So that a memstore fills within a few hundred transfers. */
const PADDING = "x".repeat(4000);

const worker = workerData ? 1 : 0;
const store = workerData
  ? await Store.attach(workerData)
  : await Store.open(process.argv[2], OPTIONS);
if (worker === 0) new Worker(new URL(import.meta.url), { workerData: store.handle });
while (true) {
  const count = transfer(store, worker, Math.random, PADDING);
  if (count % 10 !== 0) continue;
  await store.flush();
  writeSync(STANDARD_OUTPUT, `${JSON.stringify([worker, count])}\n`);
}
