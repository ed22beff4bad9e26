// Workers share a map and a cache.
import { deepStrictEqual, match, throws } from "node:assert";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import {
  BucketCache,
  type BucketCacheHandle,
  CapacityError,
  codecs,
  formatPrometheus,
  SkipListMap,
  type SkipListMapHandle,
} from "@coppice/kernel";

const WORKERS = 3;
const ROUNDS = 5000;
const KEYS = 500;

interface Shared {
  counts: SkipListMapHandle<[string, number], number>;
  pages: BucketCacheHandle<string, string>;
}

async function work(shared: Shared): Promise<string> {
  const counts = SkipListMap.attach(shared.counts);
  const pages = BucketCache.attach(shared.pages);
  const page = await pages.fetch("/", async () => {
    await sleep(50);
    return `load ${counts.update(["loads", 0], (n = 0) => n + 1)}`;
  });
  for (let i = 0; i < ROUNDS; i++) counts.update(["oak", i % KEYS], (n = 0) => n + 1);
  counts.close();
  pages.close();
  return page;
}

async function main(): Promise<void> {
  const keys = codecs.tuple(codecs.string, codecs.number);
  const counts = SkipListMap.create({ keys, values: codecs.number });
  const pages = BucketCache.create({ values: codecs.string });
  const shared: Shared = { counts: counts.handle, pages: pages.handle };
  const answers = await Promise.all(Array.from({ length: WORKERS }, async () => {
    const [answer] = await once(
      new Worker(new URL(import.meta.url), { workerData: shared }),
      "message",
    );
    return answer;
  }));
  deepStrictEqual(answers, Array(WORKERS).fill("load 1"));
  deepStrictEqual(
    [...counts.entries({ prefix: ["oak"] })],
    Array.from({ length: KEYS }, (_, i) => [["oak", i], WORKERS * ROUNDS / KEYS]),
  );
  counts.verify();
  pages.verify();
  match(inspect(pages), /^BucketCache\(1\) .*load 1/);
  match(formatPrometheus({ pages }), /^coppice_entries\{name="pages"\} 1$/m);
  const small = SkipListMap.create({ capacity: 2 ** 20 });
  throws(() => {
    for (let i = 0; i < 2 ** 20; i++) small.set(String(i), i);
  }, CapacityError);
  console.log(`OK ${WORKERS} workers shared a map and a cache`);
}

export const done = isMainThread
  ? main()
  : work(workerData).then((page) => parentPort!.postMessage(page));
