// Workers that die are recovered with no call, and only after their last step. It is also their script.
import { codecs, SkipListMap } from "./lib/mod.js";

const WAYS = ["idle", "busy", "blocked", "close"];
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function die({ data: { handle, way, steps } }) {
  const map = SkipListMap.attach(handle, { owner: way });
  const step = () => Atomics.add(steps, 0, 1);
  if (way === "idle") return setInterval(step);
  if (way === "close") close();
  map.write("oak", () => {
    const deadline = way === "close" ? Date.now() + 300 : Infinity;
    while (Date.now() < deadline) {
      step();
      if (way === "blocked") Atomics.wait(steps, 1, 0, 50);
    }
  });
}

async function endOne(way) {
  const { expect } = await import("./alone.js");
  const told = [];
  const onRecover = (recovery) => told.push(recovery);
  const map = SkipListMap.create({ capacity: 2 ** 20, values: codecs.number, onRecover });
  const steps = new Int32Array(new SharedArrayBuffer(8));
  const worker = new Worker(import.meta.url, { type: "module" });
  worker.postMessage({ handle: map.set("oak", 1).handle, way, steps });
  while (Atomics.load(steps, 0) === 0) await sleep(5);
  if (way !== "close") {
    expect(map.owners().length, 2);
    worker.terminate();
  }
  while (map.owners().length > 1) await sleep(20);
  const lastStep = Atomics.load(steps, 0);
  await sleep(200);
  expect({ way, lastStep: Atomics.load(steps, 0) }, { way, lastStep });
  expect(told, [{ owner: way, interrupted: ["busy", "blocked"].includes(way) ? ["oak"] : [] }]);
  map.verify();
}

export async function main() {
  await Promise.all(WAYS.map(endOne));
  return `each was recovered after its last step: ${WAYS.join(", ")}`;
}

if (typeof document === "undefined") onmessage = die;
