// `deno task bench everyday [row…] [--against=REVISION] [--text=FILE] [--rounds=N] [--alone]`
//
// The work that servers bring: hot objects, counters, and writes to structures of a modest size.
// The row "demo" needs Deno, and `--text` with a large file of real text.
// `--alone` runs just Coppice, in this process, for `deno run -A --cpu-prof bench/main.ts …`.
import { isolate } from "../harness/isolate.ts";
import { parseOptions } from "../harness/options.ts";
import { printReport, type Row } from "../harness/report.ts";
import { atRevision } from "../harness/revision.ts";
import { interleave } from "../harness/timing.ts";
import { timeDemo } from "./demo.ts";
import type { Pools } from "./pools.ts";
import type * as trials from "./trials.ts";

const FIRST_RELEASE = "8bdc974";
const TRIALS = new URL("./trials.ts", import.meta.url);
const POOLS = new URL("./pools.ts", import.meta.url);
const DEFAULTS = { against: FIRST_RELEASE, text: "", rounds: 7, alone: false };

type Flags = typeof DEFAULTS;

/** Two trials that take turns. The peer's is run on the other revision, unless it is lru-cache's. */
interface Race {
  readonly name: string;
  readonly ours: keyof typeof trials;
  readonly theirs?: keyof typeof trials;
  readonly lifetime?: { ttl: number };
  readonly atLeast: number;
}

const RACES: Record<string, Race> = {
  near: { name: "get with near", ours: "nearGets", theirs: "lruGets", atLeast: 0.5 },
  "near-ttl": {
    name: "get with near and a ttl",
    ours: "nearGets",
    theirs: "lruGets",
    lifetime: { ttl: 3_600_000 },
    atLeast: 0.25,
  },
  "map-set": { name: "map set", ours: "mapSets", atLeast: 1.5 },
  "cache-set": { name: "cache set, evicting", ours: "evictingSets", atLeast: 1.5 },
  "map-increment": {
    name: "map increment, against update",
    ours: "mapIncrements",
    theirs: "mapUpdates",
    atLeast: 2.5,
  },
  "cache-increment": {
    name: "cache increment, against the map's update",
    ours: "cacheIncrements",
    theirs: "mapUpdates",
    atLeast: 2.5,
  },
  ascending: { name: "ascending inserts", ours: "ascendingInserts", atLeast: 2 },
  scan: { name: "scan", ours: "scans", atLeast: 1.5 },
  clear: { name: "map clear", ours: "clears", atLeast: 3 },
  "delete-range": { name: "map deleteRange", ours: "rangeDeletes", atLeast: 3 },
};

async function timeAlone({ name, ours, lifetime = {} }: Race, { rounds }: Flags): Promise<Row[]> {
  const subject: trials.Timed = await (await import(TRIALS.href))[ours](lifetime);
  const ns = await interleave({ ours: subject.time }, { rounds });
  return [{ name, value: ns.ours }];
}

async function timeRace(race: Race, { against, rounds }: Flags): Promise<Row[]> {
  const { name, ours, theirs = ours, lifetime = {}, atLeast } = race;
  const isLru = theirs === "lruGets";
  const peerTrials = isLru ? TRIALS : atRevision(TRIALS, against);
  const subject = await isolate<trials.Timed>(TRIALS, ours, lifetime);
  const rival = await isolate<trials.Timed>(peerTrials, theirs, lifetime);
  try {
    const ns = await interleave({ ours: subject.time, theirs: rival.time }, { rounds, warmUps: 2 });
    const peer = { name: isLru ? "lru-cache" : `Coppice at ${against}`, value: ns.theirs };
    return [{ name, value: ns.ours, peer, atLeast }];
  } finally {
    await subject.close();
    await rival.close();
  }
}

async function inFreshProcess<T>(
  measure: (pools: Pools) => Promise<T>,
): Promise<T> {
  const pools = await isolate<Pools>(POOLS, "create");
  return await measure(pools).finally(() => pools.close());
}

async function timeWriters({ rounds }: Flags): Promise<Row[]> {
  const [one, two, eight] = await inFreshProcess((pools) => pools.newKeys(rounds));
  const peer = { name: "one worker", value: one };
  return [
    { name: "new keys into a full cache, two workers", value: two, peer, atLeast: 1.5 },
    { name: "new keys into a full cache, eight workers", value: eight, peer, atLeast: 1.2 },
  ];
}

async function timeObjects({ rounds }: Flags): Promise<Row[]> {
  const ours = await inFreshProcess((pools) => pools.objects("coppice", rounds));
  const theirs = await inFreshProcess((pools) => pools.objects("lru-cache", rounds));
  const name = "an lru-cache in each";
  return [
    { name: "a million objects, two workers", value: ours.ns, peer: { name, value: theirs.ns } },
    {
      name: "their resident memory",
      unit: "MiB",
      value: ours.residentMiB,
      peer: { name, value: theirs.residentMiB },
    },
  ];
}

async function timeRow(row: string, flags: Flags): Promise<Row[]> {
  if (row in RACES) return await (flags.alone ? timeAlone : timeRace)(RACES[row], flags);
  if (row === "writers") return await timeWriters(flags);
  if (row === "objects") return await timeObjects(flags);
  if (flags.text !== "") return await timeDemo(flags.text, flags.rounds);
  console.log("The demo was not timed: name a large file of text with --text=FILE.");
  return [];
}

export async function run(args: string[]): Promise<void> {
  const known = [...Object.keys(RACES), "writers", "objects", "demo"];
  const { rows, flags } = parseOptions(args, known, DEFAULTS);
  const report: Row[] = [];
  for (const row of rows) report.push(...await timeRow(row, flags));
  printReport("Everyday work, for each call or entry", report);
}
