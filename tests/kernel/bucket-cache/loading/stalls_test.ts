import { describe, it } from "@std/testing/bdd";
import { runWorkers } from "../../../harness/workers.ts";

const jobs = new URL("./stalls_jobs.ts", import.meta.url);

describe("a worker's refresh", () => {
  it("is replaced once its event loop stands still, and not for being slow", async () => {
    await runWorkers(jobs, "meetSilence", 1);
  });
});
