// A Web Worker that watches others, and has not loaded node:worker_threads.
import { endVictim, startWebWorker, WAYS } from "./scenario.ts";

Promise.all(WAYS.map((way) => endVictim(startWebWorker, way)))
  .then((endings) => (self as unknown as Worker).postMessage(endings));
