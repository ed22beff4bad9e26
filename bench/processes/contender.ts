// One of the two workers of each contender. Both do the same at once, on the same keys.
import { join } from "node:path";
import { isMainThread, parentPort, workerData } from "node:worker_threads";
import { BucketCache, type BucketCacheHandle } from "../../mod.ts";
import { openCache } from "../../processes.ts";
import { nsEach, nsEachAsync } from "../harness/timing.ts";
import { checkEqual, keyOf, uniform } from "../harness/workload.ts";

export const CAPACITY_BYTES = 32 * 2 ** 20;
const KEYS = 10_000;
const KEY_OF = Array.from({ length: KEYS }, (_, id) => keyOf(id));
const COUNTER_OF = KEY_OF.map((key) => `hits:${key}`);

export type Operation = "get" | "increment";

/** Where each contender's data is. */
export type Place =
  | { kind: "threads"; handle: BucketCacheHandle<string, number> }
  | { kind: "processes"; name: string }
  | { kind: "lmdb"; folder: string }
  | { kind: "redis"; port: number };

export interface Contender {
  fill(): Promise<void>;
  /** Nanoseconds for each of `count` operations, begun when the wall clock says `startMs`. */
  time(operation: Operation, count: number, seed: number, startMs: number): Promise<number>;
  /** The sum of the counters. */
  total(): Promise<number>;
  close(): unknown;
}

interface Store {
  readonly isAsync?: boolean;
  set(key: string, value: number): unknown;
  get(key: string): unknown;
  increment(key: string): unknown;
  close(): unknown;
}

async function openStore(place: Place): Promise<Store> {
  if (place.kind === "threads") return BucketCache.attach(place.handle);
  if (place.kind === "processes") return await openCache(place.name, { capacity: CAPACITY_BYTES });
  if (place.kind === "redis") {
    const { Redis } = await import("ioredis");
    const client = new Redis({ host: "127.0.0.1", port: place.port });
    return {
      isAsync: true,
      set: (key, value) => client.set(key, value),
      get: (key) => client.get(key),
      increment: (key) => client.incr(key),
      close: () => client.disconnect(),
    };
  }
  const { open } = await import("lmdb");
  const db = open<number, string>({ path: join(place.folder, "lmdb"), noSync: true });
  return {
    set: (key, value) => db.putSync(key, value),
    get: (key) => db.get(key),
    increment: (key) => db.transactionSync(() => db.putSync(key, (db.get(key) ?? 0) + 1)),
    close: () => db.close(),
  };
}

function callAll(store: Store, operation: Operation, ids: Uint32Array): void {
  if (operation === "increment") {
    for (let i = 0; i < ids.length; i++) store.increment(COUNTER_OF[ids[i]]);
    return;
  }
  for (let i = 0; i < ids.length; i++) checkEqual("A value", store.get(KEY_OF[ids[i]]), ids[i]);
}

/** One round trip at a time, as one request's handler makes them. */
async function awaitAll(store: Store, operation: Operation, ids: Uint32Array): Promise<void> {
  for (const id of ids) {
    if (operation === "increment") await store.increment(COUNTER_OF[id]);
    else checkEqual("A value", Number(await store.get(KEY_OF[id])), id);
  }
}

export async function create(place: Place): Promise<Contender> {
  const store = await openStore(place);
  return {
    async fill() {
      await Promise.all(KEY_OF.map((key, id) => store.set(key, id)));
    },
    async time(operation, count, seed, startMs) {
      const ids = uniform(KEYS, count, seed);
      while (Date.now() < startMs);
      if (!store.isAsync) return nsEach(count, () => callAll(store, operation, ids));
      return await nsEachAsync(count, () => awaitAll(store, operation, ids));
    },
    async total() {
      const counts = await Promise.all(COUNTER_OF.map((key) => store.get(key)));
      return counts.reduce<number>((sum, count) => sum + Number(count ?? 0), 0);
    },
    close: () => store.close(),
  };
}

if (!isMainThread) {
  const contender = await create(workerData);
  parentPort!.on("message", async ([method, ...args]) => {
    const result = await Reflect.apply(contender[method as keyof Contender], contender, args);
    parentPort!.postMessage(result);
  });
}
