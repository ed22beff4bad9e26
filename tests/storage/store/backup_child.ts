// Two threads that transfer, and take backups meanwhile, until they are killed:
// `backup_child.ts FOLDER BACKUPS`. A backup is named `[worker, count 0, count 1]`, for the transfers
// that came before it, and its name is printed once it has returned.
import { writeSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setImmediate } from "node:timers/promises";
import { Worker, workerData } from "node:worker_threads";
import { Store } from "../../../store.ts";
import { transfer } from "./transfers.ts";

const OPTIONS = { memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20, lockTimeoutMs: 60_000 };
const STANDARD_OUTPUT = 1;
const PADDING = "x".repeat(4000);

const worker = workerData ? 1 : 0;
const backups = workerData?.backups ?? process.argv[3];
const store = workerData
  ? await Store.attach(workerData.handle)
  : await Store.open(process.argv[2], OPTIONS);

async function backUpForever() {
  while (true) {
    const counts = [store.get("count 0") ?? 0, store.get("count 1") ?? 0];
    const name = JSON.stringify([worker, ...counts]);
    await store.backup(join(backups, name));
    writeSync(STANDARD_OUTPUT, `${name}\n`);
    // So that the next has another name.
    transfer(store, worker, Math.random, PADDING);
  }
}

if (worker === 0) {
  new Worker(new URL(import.meta.url), { workerData: { handle: store.handle, backups } });
}
backUpForever();
while (true) {
  transfer(store, worker, Math.random, PADDING);
  await setImmediate();
}
