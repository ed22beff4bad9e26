// `deno task bench tiers`: what each level of a TieredCache costs beside the bare thing below it.
import cacache from "cacache";
import { Buffer } from "node:buffer";
import { closeSync, openSync, promises, readSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { BucketCache, codecs } from "../../mod.ts";
import { withFolder } from "../../tests/storage/disk/support.ts";
import { connect, hasRedisServer, startRedis } from "../../tests/storage/tiers/redis_server.ts";
import { FileTier, RedisTier, type Tier, TieredCache } from "../../tiers.ts";
import { isolate } from "../harness/isolate.ts";
import { parseOptions } from "../harness/options.ts";
import { printReport, type Row } from "../harness/report.ts";
import { interleave, nsEach, nsEachAsync, type Trial } from "../harness/timing.ts";
import { checkEqual, checkValue, keyOf, shuffled, stamp, uniform } from "../harness/workload.ts";

const MIB = 2 ** 20;
const SMALL_BYTES = 100;
const PAGE_BYTES = 4096;

type Cache = TieredCache<string, Uint8Array>;
type Read = (id: number) => Promise<Uint8Array | undefined | null>;

const newMemory = (capacity: number, maxEntries?: number): BucketCache<string, Uint8Array> =>
  BucketCache.create({ capacity, maxEntries, values: codecs.bytes });

async function fill(cache: Cache, count: number, sizeBytes: number): Promise<void> {
  const value = new Uint8Array(sizeBytes);
  for (let id = 0; id < count; id++) await cache.set(keyOf(id), stamp(value, id));
  await cache.flush();
}

/** Awaits one read at a time, of the ids that `idsOf` gives for each round. */
function awaited(idsOf: (round: number) => Uint32Array, sizeBytes: number, read: Read): Trial {
  return (round) => {
    const ids = idsOf(round);
    return nsEachAsync(ids.length, async () => {
      for (let i = 0; i < ids.length; i++) {
        checkValue(await read(ids[i]) ?? undefined, ids[i], sizeBytes);
      }
    });
  };
}

/** As `awaited`, for a synchronous read. */
function called(
  idsOf: (round: number) => Uint32Array,
  sizeBytes: number,
  read: (id: number) => Uint8Array | undefined,
): Trial {
  function readAll(ids: Uint32Array): void {
    for (let i = 0; i < ids.length; i++) checkValue(read(ids[i]), ids[i], sizeBytes);
  }
  return (round) => {
    const ids = idsOf(round);
    return nsEach(ids.length, () => readAll(ids));
  };
}

/** The keys as a tier takes them. */
function encodeKeys(ids: Uint32Array): Uint8Array[] {
  const text = new TextEncoder();
  return Array.from(ids, (id) => text.encode(keyOf(id)));
}

/** Gives each round the next `size` of the ids, going round them. */
function turnsOf(ids: Uint32Array, size: number, first = 0): (round: number) => Uint32Array {
  return (round) => ids.subarray((first + round) * size % ids.length).subarray(0, size);
}

/** Times reads that all miss memory, hit the first tier, and are promoted into a full memory. */
function tierHits(cache: Cache, idsOf: (round: number) => Uint32Array, sizeBytes: number): Trial {
  const trial = awaited(idsOf, sizeBytes, (id) => cache.get(keyOf(id)));
  return async (round) => {
    const { hits } = cache.stats().tiers[0];
    const ns = await trial(round);
    const share = (cache.stats().tiers[0].hits - hits) / idsOf(round).length;
    checkEqual("Whether the tier answered 97% of the reads", share > 0.97, true);
    return ns;
  };
}

/** The target is a cost, so the ratio is Coppice's time over the peer's. */
function cost(name: string, value: number, peer: string, peerNs: number, atMost?: number): Row {
  return { name, value, peer: { name: peer, value: peerNs }, ratio: value / peerNs, atMost };
}

async function memoryRows(folder: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (const count of [1_000_000, 1000]) {
    const memory = newMemory(512 * MIB);
    const value = new Uint8Array(SMALL_BYTES);
    const cache = new TieredCache(memory, [await FileTier.open(folder)]);
    for (let id = 0; id < count; id++) memory.set(keyOf(id), stamp(value, id));
    // Each trial draws its own keys, or it would find the last one's in the processor's cache.
    let draws = 0;
    const idsOf = (): Uint32Array => uniform(count, 5000, draws++);
    const ns = await interleave({
      tiered: awaited(idsOf, SMALL_BYTES, (id) => cache.get(keyOf(id))),
      fetched: awaited(idsOf, SMALL_BYTES, (id) => cache.fetch(keyOf(id), () => value)),
      bareFetched: awaited(idsOf, SMALL_BYTES, (id) => memory.fetch(keyOf(id), () => value)),
      bare: called(idsOf, SMALL_BYTES, (id) => memory.get(keyOf(id))),
    }, { rounds: 40, warmUps: 20 });
    const name = `memory hit, ${count.toLocaleString("en-US")} entries`;
    rows.push(cost(name, ns.tiered, "BucketCache", ns.bare, 2));
    rows.push(cost("  by fetch", ns.fetched, "BucketCache's fetch", ns.bareFetched));
    await cache.close();
  }
  return rows;
}

async function fileRows(folder: string): Promise<Row[]> {
  const count = 30_000;
  const ids = shuffled(count, 1);
  const few = ids.slice(0, 400);
  const tier = await FileTier.open(join(folder, "tier"), { capacity: 256 * MIB });
  const cache = new TieredCache(newMemory(2 * MIB), [tier]);
  const path = join(folder, "bare");
  await fill(cache, count, PAGE_BYTES);
  const page = new Uint8Array(PAGE_BYTES);
  const fd = openSync(path, "w+");
  for (let id = 0; id < count; id++) writeFileSync(fd, stamp(page, id));
  for (const id of few) await cacache.put(folder, keyOf(id), Buffer.from(stamp(page, id)));
  const handle = await promises.open(path);
  const keys = new Array<Uint8Array>(count);
  encodeKeys(ids).forEach((key, turn) => keys[ids[turn]] = key);
  // The trials are far apart in the order, so none finds another's pages in the processor's cache.
  const turns = (first: number): (round: number) => Uint32Array => turnsOf(ids, 1500, first);
  const readInto = (target: Uint8Array, id: number): Uint8Array => {
    readSync(fd, target, 0, PAGE_BYTES, id * PAGE_BYTES);
    return target;
  };
  const beside = newMemory(2 * MIB);
  const ns = await interleave({
    tiered: tierHits(cache, turns(0), PAGE_BYTES),
    alone: called(turns(10), PAGE_BYTES, (id) => tier.get(keys[id])?.value),
    reused: called(turns(0), PAGE_BYTES, (id) => readInto(page, id)),
    fresh: called(turns(7), PAGE_BYTES, (id) => readInto(new Uint8Array(PAGE_BYTES), id)),
    cached: called(turns(14), PAGE_BYTES, (id) => {
      const key = keyOf(id);
      const value = beside.get(key) ?? readInto(new Uint8Array(PAGE_BYTES), id);
      return beside.set(key, value) ? value : undefined;
    }),
    promised: awaited(turnsOf(few, 40), PAGE_BYTES, async (id) => {
      return (await handle.read(page, 0, PAGE_BYTES, id * PAGE_BYTES)).buffer;
    }),
    cacache: awaited(
      turnsOf(few, 40),
      PAGE_BYTES,
      async (id) => (await cacache.get(folder, keyOf(id))).data,
    ),
  }, { rounds: 40, warmUps: 20 });
  await Promise.all([cache.close(), handle.close(), closeSync(fd)]);
  const start = performance.now();
  const reopened = await FileTier.open(join(folder, "tier"), { capacity: 256 * MIB });
  const openMs = performance.now() - start;
  const usedMib = reopened.stats().usedBytes / MIB;
  await reopened.close();
  const name = "4 KiB file hit, promoted";
  return [
    cost("4 KiB FileTier.get alone", ns.alone, "readSync, one buffer", ns.reused, 2),
    cost(name, ns.tiered, "readSync, one buffer", ns.reused, 2),
    cost(name, ns.tiered, "readSync, a new buffer", ns.fresh, 2),
    cost(name, ns.tiered, "that, with BucketCache by hand", ns.cached),
    cost(name, ns.tiered, "FileHandle.read", ns.promised, 2),
    { name, value: ns.tiered, peer: { name: "cacache", value: ns.cacache }, atLeast: 5 },
    { name: "opening a file in the page cache", value: usedMib / openMs * 1000, unit: "MiB/s" },
  ];
}

async function redisRows(folder: string): Promise<Row[]> {
  if (!hasRedisServer) return console.log("redis-server is not installed: skipping."), [];
  const server = await startRedis(folder);
  const rows: Row[] = [];
  const count = 2000;
  // A round trip's time drifts with the scheduler, so the two take many short turns.
  const ids = shuffled(count, 1);
  const idsOf = turnsOf(ids, 100);
  const value = new Uint8Array(SMALL_BYTES);
  const keys = encodeKeys(ids.toSorted());
  try {
    for (const kind of ["redis", "ioredis"]) {
      const { client, end } = await connect(kind, server.port);
      const tier = new RedisTier(client);
      const beside = newMemory(MIB, 2);
      const cache = new TieredCache(newMemory(MIB, 2), [tier]);
      await fill(cache, count, SMALL_BYTES);
      const nameOf = (id: number): string => `bare:${keyOf(id)}`;
      for (const id of ids) await client.set(nameOf(id), Buffer.from(stamp(value, id)));
      let bare: Read;
      if ("getBuffer" in client) {
        bare = (id) => client.getBuffer(nameOf(id));
      } else {
        const asBytes = client.withTypeMapping({ 36: Buffer });
        bare = (id) => asBytes.get(nameOf(id));
      }
      const ns = await interleave({
        tiered: tierHits(cache, idsOf, SMALL_BYTES),
        alone: awaited(idsOf, SMALL_BYTES, async (id) => (await tier.get(keys[id]))?.value),
        bare: awaited(idsOf, SMALL_BYTES, bare),
        cached: awaited(idsOf, SMALL_BYTES, async (id) => {
          const key = keyOf(id);
          const found = beside.get(key) ?? await bare(id);
          return beside.set(key, found!, tier.maxStaleMs) ? found : undefined;
        }),
      }, { rounds: 100, warmUps: 100 });
      rows.push(
        cost("RedisTier.get alone", ns.alone, kind, ns.bare, 1.2),
        cost("Redis hit, promoted", ns.tiered, kind, ns.bare, 1.2),
        cost("Redis hit, promoted", ns.tiered, "that, with BucketCache by hand", ns.cached),
      );
      await cache.close();
      end();
    }
  } finally {
    await server.kill();
  }
  return rows;
}

/** Writes 1 GiB, far faster than a file that is held to about 250 MiB/s takes it. */
async function queueRows(folder: string): Promise<Row[]> {
  const file = await FileTier.open(folder, { capacity: 64 * MIB });
  const valueBytes = 16 * 1024;
  const slow: Tier = {
    name: "slow file",
    get: (key) => file.get(key),
    write: (changes) => sleep(4).then(() => file.write(changes)),
    clear: () => file.clear(),
    close: () => file.close(),
  };
  const cache = new TieredCache(newMemory(32 * MIB), [slow]);
  const value = new Uint8Array(valueBytes);
  const count = 1024 * MIB / valueBytes;
  const peakRss = [0, 0];
  let peakQueued = 0;
  for (let id = 0; id < count; id++) {
    await cache.set(keyOf(id), stamp(value, id));
    if (id % 251 !== 0) continue;
    const half = id < count / 2 ? 0 : 1;
    peakQueued = Math.max(peakQueued, cache.stats().queue.usedBytes);
    peakRss[half] = Math.max(peakRss[half], process.memoryUsage().rss / MIB);
  }
  await cache.close();
  checkEqual("Whether writers waited", cache.stats().queue.waits > 0, true);
  const rss = cost("peak RSS, second 512 MiB", peakRss[1], "first 512 MiB", peakRss[0], 1.2);
  return [
    { name: "peak of the queue", value: peakQueued / MIB, unit: "MiB", atMost: 16 },
    { ...rss, unit: "MiB" },
  ];
}

async function writeRows(folder: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (const sizeBytes of [SMALL_BYTES, PAGE_BYTES]) {
    const cache = new TieredCache(newMemory(32 * MIB), [await FileTier.open(folder)]);
    const value = await nsEachAsync(50_000, () => fill(cache, 50_000, sizeBytes));
    rows.push({ name: `set of ${sizeBytes} bytes to a file, with flush`, value });
    await cache.clear();
    await cache.close();
  }
  return rows;
}

const SUITES: Record<string, (folder: string) => Promise<Row[]>> = {
  queue: queueRows,
  memory: memoryRows,
  file: fileRows,
  write: writeRows,
  redis: redisRows,
};

/** Runs in a process of its own, so that no suite inherits another's heap or call sites. */
export function suiteOf(name: string): { measure(): Promise<Row[]> } {
  return { measure: () => withFolder(SUITES[name]) };
}

export async function run(args: string[]): Promise<void> {
  const rows: Row[] = [];
  for (const name of parseOptions(args, Object.keys(SUITES), {}).rows) {
    const suite = await isolate<ReturnType<typeof suiteOf>>(import.meta.url, "suiteOf", name);
    rows.push(...await suite.measure().finally(() => suite.close()));
  }
  printReport("TieredCache (a ratio with ≤ is its time over the other's)", rows);
}
