// The entry points that use files: processes, tiers, hfile, store, codecs and level.
import { deepStrictEqual } from "node:assert";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { BucketCache, codecs } from "@coppice/kernel";
import { structured } from "@coppice/kernel/codecs";
import { HFileReader, HFileWriter } from "@coppice/kernel/hfile";
import { CoppiceLevel } from "@coppice/kernel/level";
import { openCache } from "@coppice/kernel/processes";
import { Store, type StoreHandle } from "@coppice/kernel/store";
import { FileTier, TieredCache } from "@coppice/kernel/tiers";

const capacity = 2 ** 22;
const numbers = Array.from({ length: 2000 }, (_, i) => i);
const textOf = (i: number): string => `${i} `.repeat(200);

interface Job {
  directory?: string;
  store?: StoreHandle<number, string>;
}

const inWorker = (workerData: Job) =>
  once(new Worker(new URL(import.meta.url), { workerData }), "message");

async function tryProcesses(directory: string): Promise<void> {
  const cache = await openCache("trees", { capacity, directory });
  cache.set("oak", 1);
  await inWorker({ directory });
  deepStrictEqual(cache.get("oak"), 2);
  cache.close();
}

async function tryTiers(folder: string): Promise<void> {
  const open = async () =>
    new TieredCache(BucketCache.create({ capacity }), [await FileTier.open(folder, { capacity })]);
  const before = await open();
  await before.set("oak", { age: 3 });
  await before.close();
  const after = await open();
  deepStrictEqual(await after.get("oak"), { age: 3 });
  await after.close();
}

async function tryHFile(folder: string): Promise<void> {
  for (const compression of ["none", "gzip", "snappy"] as const) {
    const path = join(folder, compression);
    const writer = await HFileWriter.create(path, { compression });
    for (const i of numbers) {
      const row = Uint8Array.of(i >> 8, i);
      writer.append({ row, timestamp: 1n, value: new TextEncoder().encode(textOf(i)) });
    }
    await writer.close();
    const reader = await HFileReader.open(path);
    const texts = Array.from(reader.cells(), ({ value }) => new TextDecoder().decode(value));
    deepStrictEqual(texts, numbers.map(textOf));
    await reader.close();
  }
}

async function tryStore(folder: string): Promise<void> {
  const options = { keys: codecs.number, values: codecs.string, memstoreBytes: 2 ** 20 };
  const store = await Store.open(folder, options);
  deepStrictEqual(store.stats().background, true, "The store has no background thread.");
  await inWorker({ store: store.handle });
  await store.compact();
  await store.backup(join(folder, "backup"));
  deepStrictEqual(store.deleteRange({ gte: 1 }), numbers.length - 1);
  await store.close();
  const again = await Store.open(join(folder, "backup"), options);
  deepStrictEqual([...again.entries()], numbers.map((i) => [i, textOf(i)]));
  await again.close();
}

async function tryStructured(folder: string): Promise<void> {
  const value = new Map([[new Date(1), Float64Array.of(-0)]]);
  await (await Store.open(folder, { values: structured })).set("oak", value).close();
  const again = await Store.open(folder, { values: structured });
  deepStrictEqual(again.get("oak"), value);
  await again.close();
}

async function tryLevel(folder: string): Promise<void> {
  const db = new CoppiceLevel(folder);
  const sublevel = db.sublevel<string, number>("heights", { valueEncoding: "json" });
  await db.batch([{ type: "put", sublevel, key: "oak", value: 30 }], { sync: true });
  await db.close();
  await db.open({ createIfMissing: false });
  deepStrictEqual(await db.iterator().all(), [["!heights!oak", "30"]]);
  await db.close();
}

async function main(): Promise<void> {
  for (const attempt of [tryProcesses, tryTiers, tryHFile, tryStore, tryStructured, tryLevel]) {
    const folder = mkdtempSync(join(tmpdir(), "coppice-project-"));
    await attempt(folder).finally(() => rmSync(folder, { recursive: true }));
  }
  console.log("OK a named cache, a file tier, HFiles and a store were read back");
}

async function work(job: Job): Promise<void> {
  if (job.directory !== undefined) {
    const cache = await openCache("trees", { directory: job.directory });
    cache.increment("oak");
    cache.close();
  }
  if (job.store !== undefined) {
    const store = await Store.attach(job.store);
    for (const i of numbers) store.set(i, textOf(i));
    await store.close();
  }
  parentPort!.postMessage("written");
}

export const done = isMainThread ? main() : work(workerData);
