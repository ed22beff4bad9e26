// `deno task bench store`: the store against LevelDB (classic-level) and lmdb.
import { isolate, type Isolated } from "../harness/isolate.ts";
import { checkNames, parseOptions } from "../harness/options.ts";
import { printReport, type Row } from "../harness/report.ts";
import { interleave, type Trial } from "../harness/timing.ts";
import { type Contender, OPENERS } from "./contenders.ts";

const CONTENDERS = new URL("./contenders.ts", import.meta.url);
const ROWS = ["load", "get", "scan", "memory"];
const DRAWS = 200_000;
/** Limits that the smaller run of the memory row already fills. */
const SMALL_LIMITS = [32 * 2 ** 20, 32 * 2 ** 20];

type Measure = (contender: Isolated<Contender>, round: number) => Promise<number>;

async function compareSpeed(
  rows: string[],
  peers: string[],
  entries: number,
  loads: number,
): Promise<Row[]> {
  const contenders: [string, Isolated<Contender>][] = [];
  const report: Row[] = [];
  async function row(
    name: string,
    floor: number | undefined,
    measure: Measure,
    rounds = 5,
    warmUps = 1,
  ) {
    const trials = contenders.map((
      [who, it],
    ): [string, Trial] => [who, (round) => measure(it, round)]);
    const ns = await interleave(Object.fromEntries(trials), { rounds, warmUps });
    if (peers.length === 0) report.push({ name, value: ns.Coppice });
    for (const peer of peers) {
      const atLeast = peer === "classic-level" ? floor : undefined;
      report.push({ name, value: ns.Coppice, peer: { name: peer, value: ns[peer] }, atLeast });
    }
  }
  try {
    for (const name of ["Coppice", ...peers]) {
      contenders.push([name, await isolate<Contender>(CONTENDERS, "contender", name, entries)]);
    }
    if (rows.includes("load")) await row("load, flush included", 2, (it) => it.load(), loads, 0);
    else for (const [, it] of contenders) await it.load();
    if (!rows.includes("get") && !rows.includes("scan")) return report;
    // A whole scan warms every cache.
    for (const [, it] of contenders) await it.scan(1, entries, 0);
    if (rows.includes("get")) {
      await row("warm random get", 1.5, (it, round) => it.get(DRAWS, round));
    }
    if (rows.includes("scan")) {
      await row("ranges of 1,000, per entry", 3, (it, round) => it.scan(200, 1000, round));
      await row("ranges of 20, per entry", undefined, (it, round) => it.scan(2000, 20, round));
    }
  } finally {
    for (const [, it] of contenders) await it.close();
  }
  return report;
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
  const { rows, flags: { entries, loads, peers } } = parseOptions(args, ROWS, {
    entries: 1_000_000,
    loads: 3,
    peers: "classic-level,lmdb",
  });
  const names = checkNames("peer", peers.split(",").filter(Boolean), Object.keys(OPENERS).slice(1));
  const report = rows.some((row) => row !== "memory")
    ? await compareSpeed(rows, names, entries, loads)
    : [];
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
