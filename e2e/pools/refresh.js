// `node refresh.js piscina|tinypool`: stale values are refreshed on a pool whose idle workers block,
// as they do by default, and on one that retires them at once. This is also the pools' worker.
import { strictEqual } from "node:assert";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread } from "node:worker_threads";
import { BucketCache } from "@coppice/kernel";

const OPTIONS = { ttl: (page) => page === "old" ? 1 : Infinity, staleWhileRevalidate: Infinity };
let attached;

export default function serve(handle) {
  attached ??= BucketCache.attach(handle);
  return attached.fetch("page", () => sleep(50, "new"), { ...OPTIONS, loadTimeoutMs: Infinity });
}

if (isMainThread) {
  const { default: Pool } = await import(process.argv[2]);
  for (const options of [{}, { minThreads: 0, maxThreads: 1, idleTimeout: 1 }]) {
    const cache = BucketCache.create();
    const pool = new Pool({ filename: import.meta.url, ...options });
    await cache.fetch("page", () => "old", OPTIONS);
    for (let tasks = 0; tasks < 20 && cache.get("page") !== "new"; tasks++) {
      await sleep(100);
      await pool.run(cache.handle);
    }
    strictEqual(cache.get("page"), "new");
    await pool.destroy();
  }
  console.log("OK refreshed by workers that block, and by workers that are retired");
}
