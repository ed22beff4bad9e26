// `deno task bench map [row…] [--shapes=a,b] [--peers=a,b] [--alone] [--entries=N] [--rounds=N]`
//
// With no arguments: every row and peer on the standard shape, where the targets apply, and then
// the main rows against lmdb on the other shapes. The shape "10m" runs only when it is named.
// `--chart=FILE` draws the standard shape's main rows as an SVG.
// `--against=REVISION,…` adds Coppice at those git revisions to the peers.
// `--alone` runs just Coppice, in this process, for `deno run -A --cpu-prof bench/main.ts map …`.
import { writeFileSync } from "node:fs";
import { itemsOf, listed, parseOptions } from "../harness/options.ts";
import { formatNumber, printReport, type Row } from "../harness/report.ts";
import { measure, type Run, start, startRevisions, withoutTargets } from "../harness/suite.ts";
import { drawChart } from "./chart.ts";
import type { Contender } from "./contender.ts";
import { SHAPES, type Workload } from "./shapes.ts";
import { type Effort, type Field, fill, timeIterators, timeLookups, timeScans } from "./speed.ts";

const MAIN_ROWS = ["insert", "get", "read", "scan", "overwrite"];
const OWN_ROWS = { workers: "scaling", memory: "footprint", steady: "footprint" };
const ROWS = [...MAIN_ROWS, "iterate", ...Object.keys(OWN_ROWS)];
const PEERS = ["lmdb", "sorted-btree", "postMessage"];

type Plan = Run<Workload> & Effort;

async function timeSpeed(plan: Plan): Promise<Row[]> {
  const field: Field = {};
  const wants = (row: string): boolean => plan.rows.includes(row);
  try {
    for (const name of ["coppice", ...plan.peers]) {
      field[name] = name === "postMessage"
        ? await start<Contender>(plan, "owner")
        : await start<Contender>(plan, "contender", name);
    }
    Object.assign(field, await startRevisions<Contender>(plan));
    const { postMessage: _unordered, ...ordered } = field;
    const inserts = await fill(field, plan.workload.entries);
    return [
      ...wants("insert") ? inserts : [],
      ...wants("get") ? await timeLookups("get", field, plan) : [],
      ...wants("read") ? await timeLookups("read", ordered, plan) : [],
      ...wants("scan") ? await timeScans(ordered, plan) : [],
      ...wants("iterate") ? await timeIterators(ordered, plan) : [],
      ...wants("overwrite") ? await timeLookups("overwrite", field, plan) : [],
    ];
  } finally {
    for (const contender of Object.values(field)) await contender.close();
  }
}

export async function run(args: string[]): Promise<void> {
  const defaults = {
    shapes: "",
    peers: "",
    against: "",
    alone: false,
    entries: 0,
    rounds: 0,
    chart: "",
  };
  const { rows, flags } = parseOptions(args, ROWS, defaults);
  const hasRows = args.some((arg) => ROWS.includes(arg));
  const usual = hasRows ? ["standard"] : Object.keys(SHAPES).filter((shape) => shape !== "10m");
  const peers = flags.alone ? [] : listed("peer", flags.peers, PEERS);
  for (const shape of listed("shape", flags.shapes, Object.keys(SHAPES)) ?? usual) {
    const isStandard = shape === "standard";
    const entries = flags.entries || SHAPES[shape].entries;
    const measured = await measure(
      {
        folder: new URL(".", import.meta.url),
        workload: { shape, entries },
        rows: isStandard || hasRows ? rows : MAIN_ROWS,
        peers: peers ?? (isStandard && !hasRows ? PEERS : ["lmdb"]),
        revisions: itemsOf(flags.against),
        isInProcess: flags.alone,
        rounds: flags.rounds || (isStandard ? 5 : 3),
        operations: isStandard ? 100_000 : 40_000,
      },
      OWN_ROWS,
      timeSpeed,
    );
    printReport(
      `SkipListMap, ${shape}: ${formatNumber(entries)} entries, ${SHAPES[shape].title}`,
      isStandard ? measured : withoutTargets(measured),
    );
    if (!isStandard || flags.chart === "") continue;
    const title = `Thousands of operations a second, on one thread, at ${
      formatNumber(entries)
    } entries`;
    const drawn = measured.filter((row) => MAIN_ROWS.includes(row.name));
    writeFileSync(flags.chart, drawChart(title, drawn));
  }
}
