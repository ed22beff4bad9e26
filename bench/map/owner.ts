// The usual way to share a map: a worker owns a `Map`, and each operation is a round trip to it.
// This file is also that worker.
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { nsEachAsync } from "../harness/timing.ts";
import { checkValue, stamp } from "../harness/workload.ts";
import { batchOf, idsFrom, type Key, shapeOf, type Workload } from "./shapes.ts";

/** Round trips are slow, so a timing makes only this many. */
const TRIPS = 2000;

type Request =
  | { get: Key }
  | { set: Key; value: Uint8Array }
  | { fill: Workload; first: number; count: number }
  | { clear: true };

/** The part of `Contender` that an unordered map can do. */
export interface OwnerContender {
  empty(): Promise<unknown>;
  insert(first: number, count: number): Promise<number>;
  get(round: number): Promise<number>;
  overwrite(round: number): Promise<number>;
}

export function create(workload: Workload): OwnerContender {
  const shape = shapeOf(workload);
  const value = new Uint8Array(shape.valueBytes);
  const worker = new Worker(new URL(import.meta.url));
  let answer: (value?: Uint8Array) => void;
  worker.on("message", (reply) => answer(reply));
  function ask(request: Request): Promise<Uint8Array | undefined> {
    worker.postMessage(request);
    return new Promise((resolve) => answer = resolve);
  }
  function timeEach(ids: Uint32Array, trip: (key: Key, id: number) => unknown): Promise<number> {
    const { keys } = batchOf(shape, ids);
    return nsEachAsync(ids.length, async () => {
      for (let i = 0; i < ids.length; i++) await trip(keys[i], ids[i]);
    });
  }
  const set = (key: Key, id: number): unknown => ask({ set: key, value: stamp(value, id) });
  return {
    empty: () => ask({ clear: true }),
    async insert(first, count) {
      const trips = Math.min(count, TRIPS / 4);
      await ask({ fill: workload, first: first + trips, count: count - trips });
      return await timeEach(idsFrom(first, trips), set);
    },
    get: (round) =>
      timeEach(
        shape.pick(shape.entries, TRIPS, round),
        async (key, id) => checkValue(await ask({ get: key }), id, shape.valueBytes),
      ),
    overwrite: (round) => timeEach(shape.pick(shape.entries, TRIPS, round), set),
  };
}

if (!isMainThread) {
  const map = new Map<Key, Uint8Array>();
  parentPort!.on("message", (request: Request) => {
    if ("get" in request) return parentPort!.postMessage(map.get(request.get));
    if ("set" in request) map.set(request.set, request.value);
    else if ("clear" in request) map.clear();
    else {
      const { keyOf, valueBytes } = shapeOf(request.fill);
      for (const id of idsFrom(request.first, request.count)) {
        map.set(keyOf(id), stamp(new Uint8Array(valueBytes), id));
      }
    }
    parentPort!.postMessage(undefined);
  });
}
