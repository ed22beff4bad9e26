// A pool's worker. The two calls of `attach` are all that it says of its own death.
import { BucketCache, SkipListMap } from "@coppice/kernel";
import { workerData } from "node:worker_threads";

// Tinypool puts its own data first.
const data = Array.isArray(workerData) ? workerData[1] : (await import("piscina")).workerData;
const map = SkipListMap.attach(data.map);
const cache = BucketCache.attach(data.cache);

/** Each kind of write, on keys that all workers share. */
function write(round) {
  for (const structure of [map, cache]) {
    structure.increment("increments");
    structure.update("updates", (count = 0) => count + 1);
    structure.set(`page ${round % 100}`, "x".repeat(round % 700));
    structure.delete(`page ${(round + 50) % 100}`);
  }
}

/** `progress` has the rounds that this task has finished. With no `rounds`, it goes on until killed. */
export default function work({ progress, rounds = Infinity }) {
  for (let round = 0; round < rounds; round++) {
    write(round);
    Atomics.add(progress, 0, 1);
  }
}
