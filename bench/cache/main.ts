// `deno task bench cache [row…] [--shapes=a,b] [--peers=a,b] [--alone] [--entries=N] [--rounds=N]`
//
// With no arguments: every row and peer on the standard shape, where the targets apply, and then
// get and set against lru-cache on the other shapes.
// `--against=REVISION,…` adds Coppice at those git revisions to the peers.
// `--alone` runs just Coppice, in this process, for `deno run -A --cpu-prof bench/main.ts cache …`.
import { isolate, type Isolated } from "../harness/isolate.ts";
import { itemsOf, listed, parseOptions } from "../harness/options.ts";
import { formatNumber, printReport, type Row } from "../harness/report.ts";
import { measure, type Run, start, startRevisions, withoutTargets } from "../harness/suite.ts";
import { interleave, type Trial } from "../harness/timing.ts";
import type { Contender } from "./contender.ts";
import type { Workload } from "./store.ts";

const SHAPES: Record<string, Workload & { title: string }> = {
  standard: { entries: 1_000_000, values: "bytes", title: "100-byte values" },
  json: { entries: 1_000_000, values: "json", title: "JSON values of about 100 bytes" },
  "1k": { entries: 1000, values: "bytes", title: "100-byte values" },
};
const MAIN_ROWS = ["get", "set"];
const OWN_ROWS = { workers: "scaling", memory: "footprint", steady: "footprint" };
const ROWS = [...MAIN_ROWS, "pauses", ...Object.keys(OWN_ROWS)];
const PEERS = ["lru-cache", "lmdb", "postMessage"];
/** How many times as quick as each peer Coppice must be. */
const FLOORS: Record<string, Record<string, number>> = {
  get: { "lru-cache": 1.5, lmdb: 2.5, postMessage: 20 },
  set: { "lru-cache": 1 },
};
const OPERATIONS = 200_000;
const TIMED_CALLS = 2_000_000;

type Field = Record<string, Isolated<Contender>>;

type Plan = Run<Workload>;

/** The map's benchmark has the same worker, with the same keys and values. */
async function startOwner({ entries }: Workload): Promise<Isolated<Contender>> {
  const module = new URL("../map/owner.ts", import.meta.url);
  type Owner = Contender & { insert(first: number, count: number): number };
  const owner = await isolate<Owner>(module, "create", { shape: "standard", entries });
  await owner.insert(0, entries);
  return owner;
}

function rowsOf(name: string, { coppice: value, ...peers }: Record<string, number>): Row[] {
  const rows = Object.entries(peers).map(([peer, ns]): Row => (
    { name, value, peer: { name: peer, value: ns }, atLeast: FLOORS[name]?.[peer] }
  ));
  return rows.length > 0 ? rows : [{ name, value }];
}

async function compare(
  name: string,
  field: Field,
  rounds: number,
  trial: (contender: Isolated<Contender>, round: number) => Promise<number>,
): Promise<Row[]> {
  const trials = Object.entries(field)
    .map(([peer, each]): [string, Trial] => [peer, (round) => trial(each, round)]);
  return rowsOf(name, await interleave(Object.fromEntries(trials), { rounds }));
}

async function timePauses(field: Field): Promise<Row[]> {
  const tail: Record<string, number> = {};
  const longest = { ...tail };
  const collection = { ...tail };
  for (const [peer, contender] of Object.entries(field)) {
    const latency = await contender.latency(TIMED_CALLS);
    tail[peer] = latency.tail;
    longest[peer] = latency.longest / 1e6;
    collection[peer] = await contender.collect() / 1e6;
  }
  return [
    ...rowsOf("99.9th percentile of a call", tail),
    ...[...rowsOf("longest pause", longest), ...rowsOf("a forced full collection", collection)]
      .map((row) => ({ ...row, unit: "ms" })),
  ];
}

async function timeSpeed(plan: Plan): Promise<Row[]> {
  const field: Field = {};
  const { rounds } = plan;
  const wants = (row: string) => plan.rows.includes(row);
  try {
    for (const name of ["coppice", ...plan.peers]) {
      if (name === "postMessage") field[name] = await startOwner(plan.workload);
      else field[name] = await start<Contender>(plan, "contender", name);
    }
    Object.assign(field, await startRevisions<Contender>(plan));
    const { lmdb: _lmdb, postMessage: _owner, ...caches } = field;
    return [
      ...wants("get") ? await compare("get", field, rounds, (c, n) => c.get(n, OPERATIONS)) : [],
      ...wants("set") ? await compare("set", caches, rounds, (c) => c.set(OPERATIONS)) : [],
      ...wants("pauses") && !plan.isInProcess ? await timePauses(caches) : [],
    ];
  } finally {
    for (const contender of Object.values(field)) await contender.close();
  }
}

export async function run(args: string[]): Promise<void> {
  const defaults = { shapes: "", peers: "", against: "", alone: false, entries: 0, rounds: 5 };
  const { rows, flags } = parseOptions(args, ROWS, defaults);
  const hasRows = args.some((arg) => ROWS.includes(arg));
  const shapes = Object.keys(SHAPES);
  const peers = flags.alone ? [] : listed("peer", flags.peers, PEERS);
  for (const shape of listed("shape", flags.shapes, shapes) ?? (hasRows ? ["standard"] : shapes)) {
    const { values, title } = SHAPES[shape];
    const entries = flags.entries || SHAPES[shape].entries;
    const isStandard = shape === "standard";
    const measured = await measure(
      {
        folder: new URL(".", import.meta.url),
        workload: { entries, values },
        rows: isStandard || hasRows ? rows : MAIN_ROWS,
        // The other two peers hold only bytes.
        peers: (peers ?? (isStandard && !hasRows ? PEERS : ["lru-cache"]))
          .filter((peer) => values === "bytes" || peer === "lru-cache"),
        rounds: flags.rounds,
        revisions: itemsOf(flags.against),
        isInProcess: flags.alone,
      },
      OWN_ROWS,
      timeSpeed,
    );
    printReport(
      `BucketCache, ${shape}: ${formatNumber(entries)} entries, 16-character keys, ${title}`,
      isStandard ? measured : withoutTargets(measured),
    );
  }
}
