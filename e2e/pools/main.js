// `node main.js piscina|tinypool COUNT`: a pool that retires COUNT workers, and has as many killed.
import { deepStrictEqual, ok } from "node:assert/strict";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { BucketCache, SkipListMap } from "@coppice/kernel";

const [name, count] = [process.argv[2], Number(process.argv[3])];
const { default: Pool } = await import(name);
const COUNTS = ["increments", "updates"];

// The smallest has 136 places.
const map = SkipListMap.create({ capacity: 2 ** 20 });
const cache = BucketCache.create({ capacity: 2 ** 22 });
const options = {
  filename: new URL("./worker.js", import.meta.url).href,
  workerData: { map: map.handle, cache: cache.handle },
};

const newProgress = () => new Int32Array(new SharedArrayBuffer(4));
const counts = () => [map, cache].flatMap((structure) => COUNTS.map((key) => structure.get(key)));

async function until(isDone) {
  while (!isDone()) await sleep(1);
}

/** The pool ends each idle worker with no hook, and each task's rounds are all counted. */
async function retire() {
  const pool = new Pool({ ...options, minThreads: 0, maxThreads: 2, idleTimeout: 1 });
  const seen = new Set();
  let rounds = 0;
  while (seen.size < count) {
    const tasks = [1, 2].map(() => pool.run({ progress: newProgress(), rounds: 10 }));
    for (const thread of pool.threads) seen.add(thread.threadId);
    await Promise.all(tasks);
    rounds += 20;
    await until(() => pool.threads.length === 0);
  }
  await pool.destroy();
  deepStrictEqual(counts(), Array(4).fill(rounds));
  return rounds;
}

/** An aborted task's worker is terminated wherever it is, beside a survivor that must not fail. */
async function kill() {
  const pool = new Pool({ ...options, minThreads: 2, maxThreads: 2 });
  const killed = [];
  let rounds = 0;
  for (let i = 0; i < count; i++) {
    const progress = newProgress();
    const abort = new AbortController();
    const doomed = pool.run({ progress }, { signal: abort.signal }).catch((error) => error);
    await until(() => Atomics.load(progress, 0) > 0);
    const survivor = pool.run({ progress: newProgress(), rounds: 50 });
    await sleep(i % 3);
    abort.abort();
    deepStrictEqual((await doomed).name, "AbortError");
    await survivor;
    rounds += 50;
    killed.push(progress);
  }
  await pool.destroy();
  await until(() => map.owners().length === 1 && cache.owners().length === 1);
  return killed.reduce((sum, progress) => sum + progress[0], rounds);
}

const finished = await retire() + await kill();
// A killed worker's last round reaches the counts in order, each whole or not at all.
const extras = counts().map((total) => total - finished);
ok(extras.every((extra, i) => extra >= 0 && extra <= (extras[i - 1] ?? count)), String(extras));
map.verify();
cache.verify();
console.log(
  `OK ${count} retirements and ${count} kills: ${finished} rounds, and ${extras[0]} cut short`,
);
