// `deno task bench processes`: two processes on one cache, beside two threads on one, two processes
// on one lmdb file, and two clients of Redis on loopback.
import { once } from "node:events";
import process from "node:process";
import { Worker } from "node:worker_threads";
import { BucketCache } from "../../mod.ts";
import { withFolder } from "../../tests/storage/disk/support.ts";
import { hasRedisServer, startRedis } from "../../tests/storage/tiers/redis_server.ts";
import { isolate, type Isolated } from "../harness/isolate.ts";
import { parseOptions } from "../harness/options.ts";
import { printReport, type Row } from "../harness/report.ts";
import { interleave, type Trial } from "../harness/timing.ts";
import { checkEqual } from "../harness/workload.ts";
import { CAPACITY_BYTES, type Contender, type Operation, type Place } from "./contender.ts";

const CONTENDER = new URL("contender.ts", import.meta.url);
const OPERATIONS: Operation[] = ["get", "increment"];
const WARM_UPS = 3;
/** Long enough for both workers to have heard, and to have drawn their keys. */
const START_AFTER_MS = 20;
/** For each worker and round: some tens of milliseconds of work. */
const COUNTS = {
  threads: { get: 200_000, increment: 200_000 },
  processes: { get: 200_000, increment: 200_000 },
  lmdb: { get: 100_000, increment: 2000 },
  redis: { get: 1000, increment: 1000 },
};

interface Pair {
  readonly kind: Place["kind"];
  readonly workers: Isolated<Contender>[];
  increments: number;
}

function inThread(place: Place): Isolated<Contender> {
  const worker = new Worker(CONTENDER, { workerData: place });
  const call = (method: keyof Contender) => async (...args: unknown[]) => {
    worker.postMessage([method, ...args]);
    return (await once(worker, "message"))[0];
  };
  const close = async (): Promise<void> => void await worker.terminate();
  return { fill: call("fill"), time: call("time"), total: call("total"), close };
}

async function startPair(place: Place): Promise<Pair> {
  const start = () =>
    place.kind === "threads" ? inThread(place) : isolate<Contender>(CONTENDER, "create", place);
  const workers = [await start(), await start()];
  await workers[0].fill();
  return { kind: place.kind, workers, increments: 0 };
}

function trialOf(pair: Pair, operation: Operation): Trial {
  const count = COUNTS[pair.kind][operation];
  return async (round) => {
    const startMs = Date.now() + START_AFTER_MS;
    const [one, other] = await Promise.all(
      pair.workers.map((worker, index) =>
        worker.time(operation, count, 2 * round + index, startMs)
      ),
    );
    if (operation === "increment") pair.increments += 2 * count;
    return (one + other) / 2;
  };
}

async function rowsOf(pairs: Pair[], name: Operation, rounds: number): Promise<Row[]> {
  const trials = Object.fromEntries(pairs.map((pair) => [pair.kind, trialOf(pair, name)]));
  const ns = await interleave(trials, { rounds, warmUps: WARM_UPS });
  const value = ns.processes;
  const threads = { name: "two threads", value: ns.threads };
  const rows: Row[] = [
    { name, value, peer: threads, ratio: value / ns.threads, atMost: 1.2 },
    {
      name,
      value,
      peer: { name: "lmdb", value: ns.lmdb },
      atLeast: name === "get" ? 2 : undefined,
    },
  ];
  if (hasRedisServer) {
    rows.push({ name, value, peer: { name: "Redis", value: ns.redis }, atLeast: 20 });
  }
  return rows;
}

export async function run(args: string[]): Promise<void> {
  const { rows: operations, flags } = parseOptions(args, OPERATIONS, { rounds: 15 });
  if (!hasRedisServer) console.log("redis-server is not installed: skipping it.");
  const rows: Row[] = [];
  await withFolder(async (folder: string) => {
    using cache = BucketCache.create<string, number>({ capacity: CAPACITY_BYTES });
    const redis = hasRedisServer ? await startRedis(folder) : undefined;
    const pairs: Pair[] = [];
    try {
      pairs.push(await startPair({ kind: "processes", name: `bench ${process.pid}` }));
      pairs.push(await startPair({ kind: "threads", handle: cache.handle }));
      pairs.push(await startPair({ kind: "lmdb", folder }));
      if (redis !== undefined) pairs.push(await startPair({ kind: "redis", port: redis.port }));
      for (const name of operations) {
        rows.push(...await rowsOf(pairs, name as Operation, flags.rounds));
      }
      for (const { kind, workers, increments } of pairs) {
        checkEqual(`The sum of the counters of ${kind}`, await workers[0].total(), increments);
      }
    } finally {
      await Promise.all(pairs.flatMap(({ workers }) => workers.map((worker) => worker.close())));
      await redis?.kill();
    }
  });
  printReport("Two processes at once (a ratio with ≤ is their time over the other's)", rows);
}
