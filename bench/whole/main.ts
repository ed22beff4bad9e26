// `deno task bench whole [row…] [--entries=N] [--rounds=N]`: the calls that visit every entry, and
// block their caller meanwhile, beside lru-cache at the same job.
import { isolate } from "../harness/isolate.ts";
import { parseOptions } from "../harness/options.ts";
import { printReport, type Row } from "../harness/report.ts";
import { interleave } from "../harness/timing.ts";
import { type Contender, type Job, JOBS } from "./contenders.ts";

const CONTENDERS = new URL("./contenders.ts", import.meta.url);
const DEFAULTS = { entries: 1_000_000, rounds: 3 };

export async function run(args: string[]): Promise<void> {
  const { rows, flags: { entries, rounds } } = parseOptions(args, Object.keys(JOBS), DEFAULTS);
  const cache = await isolate<Contender>(CONTENDERS, "cache", entries);
  const map = await isolate<Contender>(CONTENDERS, "map", entries);
  const lru = await isolate<Contender>(CONTENDERS, "lruCache", entries);
  const report: Row[] = [];
  try {
    for (const job of rows as Job[]) {
      const trials = {
        cache: () => cache.time(job),
        map: () => map.time(job),
        lru: () => lru.time(job),
      };
      const ms = await interleave(trials, { rounds });
      const peer = job === "verify" ? undefined : { name: "lru-cache", value: ms.lru };
      report.push({ name: `the cache: ${JOBS[job]}`, unit: "ms", value: ms.cache, peer });
      report.push({ name: `the map: ${JOBS[job]}`, unit: "ms", value: ms.map, peer });
    }
  } finally {
    for (const contender of [cache, map, lru]) await contender.close();
  }
  printReport(`One call on ${entries.toLocaleString("en-US")} entries`, report);
}
