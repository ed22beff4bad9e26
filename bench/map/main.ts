// `deno task bench map [row…] [--shapes=a,b] [--peers=a,b] [--alone] [--entries=N] [--rounds=N]`
//
// With no arguments: every row and peer on the standard shape, where the targets apply, and then
// the main rows against lmdb on the other shapes. The shape "10m" runs only when it is named.
// `--chart=FILE` draws the standard shape's main rows as an SVG.
// `--alone` runs just Coppice, in this process, for `deno run -A --cpu-prof bench/main.ts map …`.
import { writeFileSync } from "node:fs";
import { isolate, type Isolated } from "../harness/isolate.ts";
import { checkNames, parseOptions } from "../harness/options.ts";
import { formatNumber, printReport, type Row } from "../harness/report.ts";
import { drawChart } from "./chart.ts";
import type { Contender } from "./contender.ts";
import { SHAPES, type Workload } from "./shapes.ts";
import { type Effort, type Field, fill, timeIterators, timeLookups, timeScans } from "./speed.ts";

const MAIN_ROWS = ["insert", "get", "read", "scan", "overwrite"];
const OWN_ROWS = { workers: "scaling", memory: "footprint", steady: "footprint" };
const ROWS = [...MAIN_ROWS, "iterate", ...Object.keys(OWN_ROWS)];
const PEERS = ["lmdb", "sorted-btree", "postMessage"];

interface Plan extends Effort {
  readonly workload: Workload;
  readonly rows: string[];
  readonly peers: string[];
  readonly isInProcess: boolean;
}

async function start<T>(plan: Plan, file: string, ...args: unknown[]): Promise<Isolated<T>> {
  const module = new URL(`./${file}.ts`, import.meta.url);
  if (!plan.isInProcess) return await isolate<T>(module, "create", ...args, plan.workload);
  return await (await import(module.href)).create(...args, plan.workload);
}

async function timeSpeed(plan: Plan): Promise<Row[]> {
  const field: Field = {}, wants = (row: string): boolean => plan.rows.includes(row);
  try {
    for (const name of ["coppice", ...plan.peers]) {
      field[name] = name === "postMessage"
        ? await start<Contender>(plan, "owner")
        : await start<Contender>(plan, "contender", name);
    }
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

async function measure(plan: Plan): Promise<Row[]> {
  const rows = plan.rows.every((row) => row in OWN_ROWS) ? [] : await timeSpeed(plan);
  for (const [row, file] of Object.entries(OWN_ROWS)) {
    if (!plan.rows.includes(row)) continue;
    // Memory is measured in a fresh process, whatever else has run.
    const own = { ...plan, isInProcess: false };
    const subject = await start<Record<string, (rounds: number) => Row[]>>(own, file);
    rows.push(...await subject[row](plan.rounds).finally(() => subject.close()));
  }
  return rows;
}

export async function run(args: string[]): Promise<void> {
  const defaults = { shapes: "", peers: "", alone: false, entries: 0, rounds: 0, chart: "" };
  const { rows, flags } = parseOptions(args, ROWS, defaults);
  const listed = (kind: string, list: string, known: string[]): string[] | undefined =>
    list === "" ? undefined : checkNames(kind, list.split(","), known);
  const hasRows = args.some((arg) => ROWS.includes(arg));
  const usual = hasRows ? ["standard"] : Object.keys(SHAPES).filter((shape) => shape !== "10m");
  const peers = flags.alone ? [] : listed("peer", flags.peers, PEERS);
  for (const shape of listed("shape", flags.shapes, Object.keys(SHAPES)) ?? usual) {
    const isStandard = shape === "standard", entries = flags.entries || SHAPES[shape].entries;
    const measured = await measure({
      workload: { shape, entries },
      rows: isStandard || hasRows ? rows : MAIN_ROWS,
      peers: peers ?? (isStandard && !hasRows ? PEERS : ["lmdb"]),
      isInProcess: flags.alone,
      rounds: flags.rounds || (isStandard ? 5 : 3),
      operations: isStandard ? 100_000 : 40_000,
    });
    printReport(
      `SkipListMap, ${shape}: ${formatNumber(entries)} entries, ${SHAPES[shape].title}`,
      isStandard ? measured : measured.map(({ atLeast: _floor, atMost: _limit, ...row }) => row),
    );
    if (!isStandard || flags.chart === "") continue;
    const title = `Thousands of operations a second, on one thread, at ${
      formatNumber(entries)
    } entries`;
    const drawn = measured.filter((row) => MAIN_ROWS.includes(row.name));
    writeFileSync(flags.chart, drawChart(title, drawn));
  }
}
