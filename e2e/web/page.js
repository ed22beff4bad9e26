// The page's script. It is also the script of its workers.
import { errorOf, expect, expectUnshared, sleep, workAlone } from "./alone.js";
import { BucketCache, codecs, SkipListMap } from "./lib/mod.js";

const WORKERS = 2, ROUNDS = 5000, KEYS = 100;

/** Every thread does this at once. It resolves to the page that it got. */
async function work(handles) {
  const counts = SkipListMap.attach(handles.counts), pages = BucketCache.attach(handles.pages);
  counts.update("ready", (n = 0) => n + 1);
  while (counts.get("ready") <= WORKERS) await sleep(1);
  for (let i = 0; i < ROUNDS; i++) {
    counts.update(`key ${i % KEYS}`, (n = 0) => n + 1);
    counts.write("total", (view) => view.setFloat64(0, view.getFloat64(0) + 1), { orInsert: 0 });
  }
  return pages.fetch(
    "/",
    () => sleep(50).then(() => `load ${counts.update("loads", (n = 0) => n + 1)}`),
  );
}

const startWorker = () => new Worker(import.meta.url, { type: "module" });

async function share() {
  const counts = SkipListMap.create({ values: codecs.number }), pages = BucketCache.create();
  const handles = { counts: counts.handle, pages: pages.handle }, threads = WORKERS + 1;
  const answers = Array.from({ length: WORKERS }, () =>
    new Promise((resolve, reject) => {
      const worker = startWorker();
      worker.onmessage = ({ data }) => resolve(data);
      worker.onerror = ({ message }) => reject(new Error(message));
      worker.postMessage(handles);
    }));
  expect(await Promise.all([work(handles), ...answers]), Array(threads).fill("load 1"));
  expect([...counts.values({ prefix: "key" })], Array(KEYS).fill(threads * ROUNDS / KEYS));
  expect(counts.get("total"), threads * ROUNDS);
  counts.verify();
  pages.verify();
  return `the main thread and ${WORKERS} workers shared a map and a cache`;
}

function refuseToShare() {
  expectUnshared();
  const { message } = errorOf(() => startWorker().postMessage(SkipListMap.create().handle));
  expect(message.startsWith("Cannot share this SkipListMap"), true);
  return "it worked in one thread, and sharing named the two headers";
}

export async function main(isIsolated) {
  expect(crossOriginIsolated, isIsolated);
  await workAlone();
  return isIsolated ? share() : refuseToShare();
}

if (typeof document === "undefined") {
  self.onmessage = ({ data }) => work(data).then((page) => self.postMessage(page), reportError);
}
