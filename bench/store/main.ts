// `deno task bench store [row…] [--against=REVISION]`: the store against LevelDB (classic-level)
// and lmdb, and its loads and reads against those of a git revision.
import { isolate, type Isolated } from "../harness/isolate.ts";
import { checkNames, parseOptions } from "../harness/options.ts";
import { printReport, type Row } from "../harness/report.ts";
import { atRevision } from "../harness/revision.ts";
import { interleave, type Trial } from "../harness/timing.ts";
import { type Contender, OPENERS } from "./contenders.ts";

const CONTENDERS = new URL("./contenders.ts", import.meta.url);
const ROWS = ["load", "get", "scan", "flush", "transaction", "memory"];
const DRAWS = 200_000;
/** About a second's worth, so that a round includes the timer's file, and the new log after it. */
const FLUSHES = 3000;
const TRANSACTIONS = 10_000;
/** Limits that the smaller run of the memory row already fills. */
const SMALL_LIMITS = [32 * 2 ** 20, 32 * 2 ** 20];
const DEFAULTS = { entries: 1_000_000, loads: 3, peers: "classic-level,lmdb", against: "" };

type Flags = typeof DEFAULTS;
type Measure = (contender: Isolated<Contender>, round: number) => Promise<number>;

type Contenders = [name: string, contender: Isolated<Contender>][];

interface Race {
  readonly name: string;
  /** The least ratio to classic-level. */
  readonly floor?: number;
  readonly measure: Measure;
  readonly rounds?: number;
  readonly warmUps?: number;
}

/** A row for each peer of the first contender. */
async function race(contenders: Contenders, spec: Race): Promise<Row[]> {
  const { name, floor, measure, rounds = 5, warmUps = 1 } = spec;
  const trials = contenders.map((
    [who, it],
  ): [string, Trial] => [who, (round) => measure(it, round)]);
  const ns = await interleave(Object.fromEntries(trials), { rounds, warmUps });
  if (contenders.length === 1) return [{ name, value: ns.Coppice }];
  return contenders.slice(1).map(([peer]) => ({
    name,
    value: ns.Coppice,
    peer: { name: peer, value: ns[peer] },
    atLeast: peer === "classic-level" ? floor : undefined,
  }));
}

async function raceLoadAndReads(
  contenders: Contenders,
  rows: string[],
  { entries, loads }: Flags,
): Promise<Row[]> {
  const report: Row[] = [];
  const run = async (spec: Race) => report.push(...await race(contenders, spec));
  const hasReads = rows.includes("get") || rows.includes("scan");
  if (rows.includes("load")) {
    await run({
      name: "load, flush included",
      floor: 2,
      measure: (it) => it.load(),
      rounds: loads,
      warmUps: 0,
    });
  } else if (hasReads) {
    for (const [, it] of contenders) await it.load();
  }
  if (!hasReads) return report;
  // A whole scan warms every cache.
  for (const [, it] of contenders) await it.scan(1, entries, 0);
  if (rows.includes("get")) {
    await run({
      name: "warm random get",
      floor: 1.5,
      measure: (it, round) => it.get(DRAWS, round),
    });
  }
  if (rows.includes("scan")) {
    await run({
      name: "ranges of 1,000, per entry",
      floor: 3,
      measure: (it, round) => it.scan(200, 1000, round),
    });
    await run({
      name: "ranges of 20, per entry",
      measure: (it, round) => it.scan(2000, 20, round),
    });
  }
  return report;
}

/** Each row starts from an empty folder. */
async function raceCommits(contenders: Contenders, rows: string[]): Promise<Row[]> {
  const races: Record<string, Race> = {
    flush: {
      name: "set and flush",
      floor: 1,
      measure: (it, round) => it.setDurably(FLUSHES, round),
    },
    transaction: {
      name: "a transaction of ten writes",
      floor: 1,
      measure: (it, round) => it.transact(TRANSACTIONS, round),
    },
  };
  const report: Row[] = [];
  for (const row of rows.filter((row) => row in races)) {
    for (const [, it] of contenders) await it.empty();
    report.push(...await race(contenders, races[row]));
  }
  return report;
}

async function compareSpeed(rows: string[], peers: string[], flags: Flags): Promise<Row[]> {
  const { against, entries } = flags;
  const start = (module: URL, name: string) =>
    isolate<Contender>(module, "contender", name, entries);
  const contenders: Contenders = [];
  try {
    for (const name of ["Coppice", ...peers]) {
      contenders.push([name, await start(CONTENDERS, name)]);
    }
    // A revision may have no transactions.
    const committers = [...contenders];
    if (against !== "") {
      contenders.push([
        `Coppice at ${against}`,
        await start(atRevision(CONTENDERS, against), "Coppice"),
      ]);
    }
    return [
      ...await raceLoadAndReads(contenders, rows, flags),
      ...await raceCommits(committers, rows),
    ];
  } finally {
    for (const [, it] of contenders) await it.close();
  }
}

/** The most memory that a process takes to load so many entries, read some, and scan all. */
async function peakMiB(entries: number): Promise<number> {
  const it = await isolate<Contender>(CONTENDERS, "contender", "Coppice", entries, ...SMALL_LIMITS);
  try {
    await it.load();
    await it.get(DRAWS, 0);
    await it.scan(1, entries, 0);
    return await it.peakMiB();
  } finally {
    await it.close();
  }
}

export async function run(args: string[]): Promise<void> {
  const { rows, flags } = parseOptions(args, ROWS, DEFAULTS);
  const { entries, peers } = flags;
  const names = checkNames("peer", peers.split(",").filter(Boolean), Object.keys(OPENERS).slice(1));
  const report = rows.some((row) => row !== "memory") ? await compareSpeed(rows, names, flags) : [];
  if (rows.includes("memory")) {
    const once = await peakMiB(entries);
    const tenTimes = await peakMiB(10 * entries);
    const peer = { name: "a tenth of it", value: once };
    report.push({
      name: "peak memory, ten times the data",
      unit: "MiB",
      value: tenTimes,
      peer,
      ratio: tenTimes / once,
      atMost: 1.15,
    });
  }
  printReport(`The store: ${entries.toLocaleString("en-US")} entries of 116 bytes`, report);
}
