// Four workers record a day of made-up readings in one map, and the main thread sums them up.
//
//   deno run --allow-read examples/rollup/main.ts
import { once } from "node:events";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { SkipListMap } from "@coppice/kernel";
import { createRollup, forget, MINUTE_MS, record, type Rollup, summarize } from "./rollup.ts";

const HOUR_MS = 60 * MINUTE_MS;

if (isMainThread) {
  const rollup = createRollup();
  await Promise.all(
    [1, 2, 3, 4].map((sensor) =>
      once(
        new Worker(new URL(import.meta.url), { workerData: { handle: rollup.handle, sensor } }),
        "exit",
      )
    ),
  );
  console.log(`${forget(rollup, "load", 12 * HOUR_MS)} old minutes dropped, ${rollup.size} kept`);
  for (let hour = 12; hour < 24; hour += 4) {
    const { count, mean, max } = summarize(rollup, "load", hour * HOUR_MS, (hour + 4) * HOUR_MS);
    console.log(`from ${hour}:00, ${count} readings: mean ${mean}, max ${max}`);
  }
} else {
  const rollup: Rollup = SkipListMap.attach(workerData.handle);
  for (let time = 0; time < 24 * HOUR_MS; time += 5000) {
    record(rollup, "load", time, workerData.sensor * Math.floor(time / HOUR_MS));
  }
  rollup.close();
}
