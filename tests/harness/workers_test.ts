import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { runWorkers } from "./workers.ts";

const jobs = new URL("./workers_jobs.ts", import.meta.url);

describe("runWorkers", () => {
  it("keeps workers in step at each barrier, and returns their results in order", async () => {
    const counter = new Int32Array(new SharedArrayBuffer(4));
    const results = await runWorkers(jobs, "countRounds", 3, counter);
    assertEquals(results, [0, 1, 2].map((index) => ({ index, seen: [3, 6, 9] })));
  });

  it("reports the first error, and frees those that wait at a barrier", async () => {
    const error = await assertRejects(() => runWorkers(jobs, "failInOne", 2), Error, "out of luck");
    assertEquals(error.name, "RangeError");
  });
});
