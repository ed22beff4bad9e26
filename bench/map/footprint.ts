// What the map costs in memory: when it is full, and after long churn.
import process from "node:process";
import { CapacityError } from "../../mod.ts";
import type { Row } from "../harness/report.ts";
import { checkEqual, checkValue, stamp } from "../harness/workload.ts";
import { type BenchMap, createMap } from "./coppice.ts";
import { dataBytes, type Shape, shapeOf, type Workload } from "./shapes.ts";

const MIB = 2 ** 20;
const OVERHEAD_BYTES = 32;
const PASSES = 10;

function collectedUsage(): ReturnType<typeof process.memoryUsage> {
  (globalThis as { gc?: () => void }).gc?.();
  return process.memoryUsage();
}

function checkSample(map: BenchMap, shape: Shape, first: number, count: number): void {
  checkEqual("The size", map.size, count);
  for (let id = first; id < first + count; id += 97) {
    checkValue(map.get(shape.keyOf(id)), id, shape.valueBytes);
  }
}

/** Fills a fixed capacity until it refuses an entry, so that every kind of waste is counted. */
function memory(shape: Shape): Row[] {
  const entryBytes = shape.keyBytes + shape.valueBytes;
  const value = new Uint8Array(shape.valueBytes);
  const capacity = Math.ceil(shape.entries * (entryBytes + OVERHEAD_BYTES) / MIB) * MIB;
  const heapBefore = collectedUsage().heapUsed;
  const map = createMap(shape, capacity);
  let count = 0;
  try {
    for (;; count++) map.set(shape.keyOf(count), stamp(value, count));
  } catch (error) {
    if (!(error instanceof CapacityError)) throw error;
  }
  const heapBytes = collectedUsage().heapUsed - heapBefore;
  checkSample(map, shape, 0, count);
  return [{
    name: `overhead an entry, ${capacity / MIB} MiB filled`,
    value: capacity / count - entryBytes,
    unit: "B",
    atMost: OVERHEAD_BYTES,
  }, {
    name: "JavaScript heap, of the data",
    value: 100 * heapBytes / (count * entryBytes),
    unit: "%",
    atMost: 1,
  }];
}

/** Sets a new key and deletes the oldest, by turns. A pass is as many operations as entries. */
function steady(shape: Shape): Row[] {
  const { entries, keyOf } = shape;
  const value = new Uint8Array(shape.valueBytes);
  const map = createMap(shape);
  const used = [];
  const resident = [];
  let next = 0;
  for (; next < entries; next++) map.set(keyOf(next), stamp(value, next));
  const start = performance.now();
  for (let pass = 0; pass < PASSES; pass++) {
    for (const end = next + entries / 2; next < end; next++) {
      map.set(keyOf(next), stamp(value, next));
      checkEqual("A delete's result", map.delete(keyOf(next - entries)), true);
    }
    used.push(map.stats().usedBytes / MIB);
    resident.push(collectedUsage().rss / MIB);
  }
  const ns = (performance.now() - start) * 1e6 / (PASSES * entries);
  checkSample(map, shape, next - entries, entries);
  // By the end of the second pass, every entry has been replaced once.
  const growth = (name: string, samples: number[]): Row => {
    const peer = { name: "after 2 passes", value: samples[1] };
    const value = Math.max(...samples.slice(2));
    return { name, value, unit: "MiB", peer, ratio: value / peer.value, atMost: 1.05 };
  };
  return [
    growth(`churn of ${Math.round(dataBytes(shape) / MIB)} MiB, most used`, used),
    growth("churn, most resident", resident),
    { name: "churn, a set or delete", value: ns },
  ];
}

export function create(workload: Workload): Record<"memory" | "steady", () => Row[]> {
  return { memory: () => memory(shapeOf(workload)), steady: () => steady(shapeOf(workload)) };
}
