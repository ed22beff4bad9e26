// `deno task bench growth [time | memory] [--entries=N] [--rounds=N]`: a map against one with a
// tenth of its entries. Each has a process of its own, and they are timed by turns.
import { isolate, type Isolated } from "../harness/isolate.ts";
import { parseOptions, UsageError } from "../harness/options.ts";
import { formatNumber, printReport, type Row } from "../harness/report.ts";
import { interleave } from "../harness/timing.ts";
import type { Contender } from "../map/contender.ts";

const CONTENDER = new URL("../map/contender.ts", import.meta.url);
const FOOTPRINT = new URL("../map/footprint.ts", import.meta.url);
const OPERATIONS = 100_000;
const SLICE = 100_000;
/** The inserts that are timed are the last of each fill, this share of the smaller in each round. */
const INSERT_SHARE = 1 / 20;
const MOST_ROUNDS = 11;

interface Sized {
  readonly map: Isolated<Contender>;
  readonly entries: number;
}

function against(name: string, large: number, small: number, atMost: number, unit?: string): Row {
  const peer = { name: "a tenth", value: small };
  return { name, value: large, unit, peer, ratio: large / small, atMost };
}

async function open(entries: number, leftOut: number): Promise<Sized> {
  const workload = { shape: "standard", entries };
  const map = await isolate<Contender>(CONTENDER, "create", "coppice", workload);
  for (let first = 0; first < entries - leftOut; first += SLICE) {
    await map.insert(first, Math.min(SLICE, entries - leftOut - first));
  }
  return { map, entries };
}

async function time(entries: number, rounds: number): Promise<Row[]> {
  // One round more than those that count is the warm-up.
  const inserts = Math.floor(entries / 10 * INSERT_SHARE);
  const leftOut = (rounds + 1) * inserts;
  const [large, small] = await Promise.all([open(entries, leftOut), open(entries / 10, leftOut)]);
  async function row(
    name: string,
    trial: (of: Sized, round: number) => Promise<number>,
    n = rounds,
  ) {
    // The other's turn has emptied the processor's caches, which costs the smaller map more.
    const warmly = async (of: Sized, round: number): Promise<number> => {
      if (name !== "insert") await of.map.read(MOST_ROUNDS + 1 + round, OPERATIONS);
      return await trial(of, round);
    };
    const times = await interleave({
      large: (round) => warmly(large, round),
      small: (round) => warmly(small, round),
    }, { rounds: n });
    return against(name, times.large, times.small, 2);
  }
  try {
    return [
      await row("insert", (of, i) => of.map.insert(of.entries - leftOut + i * inserts, inserts)),
      await row("get", ({ map }, round) => map.get(round, OPERATIONS)),
      await row("read", ({ map }, round) => map.read(round, OPERATIONS)),
      await row("scan", ({ map }) => map.scan(false), 1),
      await row("overwrite", ({ map }, round) => map.overwrite(round, OPERATIONS)),
    ];
  } finally {
    await Promise.all([large.map.close(), small.map.close()]);
  }
}

async function overheadBytes(entries: number): Promise<number> {
  const workload = { shape: "standard", entries };
  const subject = await isolate<{ memory(): Row[] }>(FOOTPRINT, "create", workload);
  return (await subject.memory().finally(() => subject.close()))[0].value;
}

async function memory(entries: number): Promise<Row> {
  const [large, small] = await Promise.all([entries, entries / 10].map(overheadBytes));
  return against("overhead an entry", large, small, 1.05, "B");
}

export async function run(args: string[]): Promise<void> {
  const defaults = { entries: 10_000_000, rounds: 9 };
  const { rows, flags: { entries, rounds } } = parseOptions(args, ["time", "memory"], defaults);
  if (!(entries > 0 && entries % 1000 === 0 && rounds >= 1 && rounds <= MOST_ROUNDS)) {
    throw new UsageError(`--entries must be whole thousands, and --rounds 1 to ${MOST_ROUNDS}.`);
  }
  printReport(`SkipListMap: ${formatNumber(entries)} entries, against a tenth as many`, [
    ...rows.includes("time") ? await time(entries, rounds) : [],
    ...rows.includes("memory") ? [await memory(entries)] : [],
  ]);
}
