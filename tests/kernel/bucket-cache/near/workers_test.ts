import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../../mod.ts";
import { runWorkers } from "../../../harness/workers.ts";

const jobs = new URL("./workers_jobs.ts", import.meta.url);

describe("workers with near values", () => {
  it("read nothing older than a set or another read has shown, and count each hit", async () => {
    const cache = BucketCache.create({ capacity: 4 * 2 ** 20 });
    const input = { handle: cache.handle, floors: new SharedArrayBuffer(32) };
    const [, first, second] = await runWorkers<number>(jobs, "chase", 3, input);
    assertEquals(cache.stats().hits, first + second);
    cache.verify();
  });
});
