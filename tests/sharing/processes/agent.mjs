// A process that runs the functions that a test sends it. It is plain JavaScript, for any runtime.
import * as fs from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";
import { isMainThread, Worker, workerData } from "node:worker_threads";

const setup = isMainThread ? JSON.parse(process.argv[2]) : workerData.setup;
const kernel = await import(setup.kernel);
const library = await import(setup.processes);
const placed = (options) => ({ directory: setup.directory, ...options });
const print = (message) => fs.writeSync(1, JSON.stringify(message) + "\n");

/** What each function is given. It keeps there what the next one needs. */
const own = {
  ...kernel,
  fs,
  process,
  directory: setup.directory,
  openCache: (name, options) => library.openCache(name, placed(options)),
  openMap: (name, options) => library.openMap(name, placed(options)),
  /** Answers at once, for a function that will not return. */
  answer: (value) => print({ value }),
  block: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0),
  inThread: (body, ...args) =>
    new Worker(new URL(import.meta.url), { workerData: { setup, source: String(body), args } }),
};

const run = ({ source, args }) => (0, eval)(`(${source})`)(own, ...args);

async function serve(line) {
  try {
    print({ value: await run(JSON.parse(line)) });
  } catch (error) {
    print({ error: `${error.name}: ${error.message}` });
  }
}

if (isMainThread) createInterface({ input: process.stdin }).on("line", serve);
else await run(workerData);
