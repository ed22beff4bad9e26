// What the workers of workers_test.ts run.
import { setTimeout as sleep } from "node:timers/promises";
import { BucketCache, type BucketCacheHandle } from "../../../mod.ts";
import { seededRandom } from "../../../bench/harness/workload.ts";
import type { Team } from "../../harness/workers.ts";
import { deferred, range } from "./support.ts";

export const ROUNDS = 2500;
export const FETCHED = 40;
const KEYS = 300;

type Numbers = BucketCacheHandle<number, number>;
type Blobs = BucketCacheHandle<number, Uint8Array>;

/** A value says whose it is, and is the same byte from there to its end. */
function valueOf(key: number, fill: number, length: number): Uint8Array {
  const value = new Uint8Array(4 + length).fill(fill);
  new DataView(value.buffer).setInt32(0, key);
  return value;
}

function check(key: number, value: Uint8Array | undefined): void {
  if (value === undefined) return;
  const isWhole = new DataView(value.buffer, value.byteOffset).getInt32(0) === key &&
    value.every((byte, i) => i < 4 || byte === value[4]);
  if (!isWhole) throw new Error(`The value of ${key} is torn, or another key's.`);
}

/** Every kind of call on the same few keys. Returns how many of them were lookups. */
export function mix(handle: Blobs, { index }: Team): number {
  const cache = BucketCache.attach(handle), random = seededRandom(index);
  const below = (limit: number) => Math.floor(random() * limit);
  let lookups = 0, held;
  for (let round = 0; round < ROUNDS; round++) {
    const key = below(KEYS), choice = below(200);
    if (choice < 90) {
      const ttl = choice < 10 ? 1 + below(5) : undefined,
        length = below(choice < 3 ? 90_000 : 6000);
      cache.set(key, valueOf(key, round, choice % 2 === 0 ? length : 8), { ttl });
    } else if (choice < 100) cache.delete(key);
    else if (choice === 100) cache.configure({ maxEntries: 20 + below(180) });
    else if (choice === 101) cache.deleteRange({ gte: key, lt: key + 20 });
    else if (choice === 102) assertDistinct([...cache.keys()]);
    else if (choice < 110) {
      if (held?.lease !== undefined) check(held.key, held.lease.view.bytes());
      held?.lease?.release();
      held = { key, lease: cache.acquire(key) };
    } else check(key, choice < 130 ? cache.read(key, (view) => view.bytes()) : cache.get(key));
    if (choice > 102) lookups++;
    if (round % 16 === 0 && cache.size > 200) throw new Error("The cache is over maxEntries.");
  }
  cache.close();
  return lookups;
}

function assertDistinct(keys: number[]): void {
  if (new Set(keys).size !== keys.length) throw new Error("An iterator repeated a key.");
}

/** All insert the same keys at once, with the same bytes. */
export function insertAlike(handle: Blobs, { barrier }: Team): boolean {
  const cache = BucketCache.attach(handle);
  return range(0, ROUNDS).map((key) => {
    if (key % 500 === 0) barrier();
    return cache.set(key, valueOf(key, key, 100));
  }).every(Boolean);
}

/** Each counts up under its own key among others' churn, and reads every key's count in turn. */
export function countUp(handle: Numbers, { index, count }: Team): void {
  const cache = BucketCache.attach(handle), latest = range(0, count).map(() => 0);
  for (let round = 1; round <= ROUNDS; round++) {
    cache.set(index, latest[index] = round, { priority: "memory" });
    cache.set(count * round + index, 0);
    for (const key of range(0, count)) {
      const seen = cache.get(key) ?? 0;
      if (seen < latest[key]) {
        throw new Error(`The key ${key} went from ${latest[key]} to ${seen}.`);
      }
      latest[key] = seen;
    }
  }
}

/** All fetch the same keys. `loads` counts each key's loaders, and the first `failures` fail. */
export async function fetchAll(
  { handle, loads, failures }: { handle: Numbers; loads: Int32Array; failures: number },
): Promise<(number | "failed")[]> {
  const cache = BucketCache.attach(handle);
  async function load(key: number): Promise<number> {
    const earlier = Atomics.add(loads, key, 1);
    await sleep(10);
    if (earlier < failures) throw new Error("The database is down.");
    return key + 0.5;
  }
  const fetches = range(0, FETCHED).map((key) => cache.fetch(key, load));
  return await Promise.all(fetches.map((fetch) => fetch.catch(() => "failed" as const)));
}

/** All fetch the same stale keys. No refresh ends until every worker has had every old value. */
export async function revalidateAll(
  { handle, loads }: { handle: Numbers; loads: Int32Array },
  { barrier }: Team,
): Promise<number[]> {
  const cache = BucketCache.attach(handle);
  const { promise, resolve } = deferred<number>();
  function load(key: number): Promise<number> {
    Atomics.add(loads, key, 1);
    return promise;
  }
  const options = { staleWhileRevalidate: Infinity, loadTimeoutMs: Infinity };
  const fetchEach = (options: object) =>
    Promise.all(range(0, FETCHED).map((key) => cache.fetch(key, load, options)));
  barrier();
  const old = await fetchEach(options);
  barrier();
  resolve(2);
  return [...old, ...await fetchEach({ loadTimeoutMs: Infinity })];
}

/** Begins to load two keys, and never ends. */
export function hang(handle: Numbers): Promise<unknown> {
  const cache = BucketCache.attach(handle, { owner: "hung" });
  return Promise.all([1, 2].map((key) => cache.fetch(key, () => new Promise<number>(() => {}))));
}

/** Whether a new worker, whose own clock has just started, finds each of these keys. */
export function findEach({ handle, keys }: { handle: Numbers; keys: number[] }): boolean[] {
  const cache = BucketCache.attach(handle);
  cache.set(3, 0, { ttl: 1 });
  return keys.map((key) => cache.has(key));
}
