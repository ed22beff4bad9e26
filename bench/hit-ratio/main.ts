// `deno task bench hit-ratio [traces] [synthetic] [--data=FOLDER] [--trace=FILE] [--sizes=a,b]
// [--near=N] [--chart=FILE]`
//
// "traces" replays the public traces under `--data` or COPPICE_DATA (docs/data.md), beside LRU, or
// the policies in a reference.json among them, and `--chart` draws that. "synthetic" makes up
// workloads. `--trace` replays a file of one key a line, at sizes in entries or in per cent of its
// distinct keys, and `--chart` then draws that beside LRU. `--near` gives the cache that option.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import { publicData } from "../../tools/public_data.ts";
import { parseOptions, UsageError } from "../harness/options.ts";
import { formatNumber, printReport, printTable } from "../harness/report.ts";
import { drawChart, type Line } from "./chart.ts";
import { coppiceHitRatio, lruHitRatio } from "./replay.ts";
import { readTrace } from "./trace.ts";
import { WORKLOADS } from "./workloads.ts";

const TRACES = ["adaptsize", "glimpse", "loop", "multi2", "orm-busy", "sprite", "web12"];
const SIZES = ["5%", "20%"] as const;
const SYNTHETIC_ENTRIES = 2000;

type Reference = Record<
  string,
  Record<typeof SIZES[number], { hitRatio: Record<string, number> }>
>;

/** A task runs in the project's folder, wherever it was asked for. */
const usersPath = (path: string): string => resolve(process.env.INIT_CWD ?? "", path);

function printLines(title: string, lines: Line[]): void {
  const policies = Object.keys(lines[0].ratios);
  printTable(
    `${title}: hits in per cent`,
    ["", ...policies],
    lines.map(({ name, ratios }) => [name, ...policies.map((p) => (100 * ratios[p]).toFixed(1))]),
  );
}

function againstLru(name: string, keys: ArrayLike<number>, entries: number, near: number): Line {
  return {
    name,
    ratios: { coppice: coppiceHitRatio(keys, entries, near), lru: lruHitRatio(keys, entries) },
  };
}

function meanOf(lines: Line[]): Line {
  const mean = (policy: string): number =>
    lines.reduce((sum, { ratios }) => sum + ratios[policy], 0) / lines.length;
  const policies = Object.keys(lines[0].ratios);
  return { name: "mean", ratios: Object.fromEntries(policies.map((p) => [p, mean(p)])) };
}

function printTargets(lines: Line[]): void {
  const { coppice, belady: _bound, ...online } = meanOf(lines).ratios;
  const [name, best] = Object.entries(online).reduce((a, b) => b[1] > a[1] ? b : a);
  const lead = Math.min(...lines.map(({ ratios }) => ratios.coppice - ratios.lru));
  const peer = { name: `the best policy, ${name}`, value: 100 * best };
  printReport("Targets", [
    { name: "mean", value: 100 * coppice, unit: "%", peer, ratio: coppice / best, atLeast: 1 },
    { name: "least lead over LRU", value: 100 * lead, unit: "points", atLeast: -1 },
  ]);
}

async function replayPublicTraces(data: string, near: number): Promise<Line[]> {
  const { folder, isNamed } = publicData("traces", data);
  if (!existsSync(folder)) {
    if (isNamed) throw new UsageError(`There is no ${folder}: docs/data.md says how to make it.`);
    console.log("\nSkipped the public traces: get them as docs/data.md says, and pass --data.");
    return [];
  }
  const file = join(folder, "reference.json");
  const reference: Reference | undefined = existsSync(file)
    ? JSON.parse(readFileSync(file, "utf8")).traces
    : undefined;
  const lines: Line[] = [];
  for (const trace of TRACES) {
    const { keys, distinct } = await readTrace(join(folder, `${trace}.txt.gz`));
    for (const size of SIZES) {
      const entries = parseSize(size)(distinct);
      const coppice = coppiceHitRatio(keys, entries, near);
      const others = reference?.[trace][size].hitRatio ?? { lru: lruHitRatio(keys, entries) };
      lines.push({ name: `${trace}, ${size}`, ratios: { coppice, ...others } });
    }
  }
  printLines("Public traces", [...lines, meanOf(lines)]);
  printTargets(lines);
  return lines;
}

/** What a size on the command line comes to, for a count of distinct keys. */
function parseSize(size: string): (distinct: number) => number {
  const isShare = size.trim().endsWith("%");
  const amount = Number(size.replace(/%\s*$/, ""));
  if (!(amount > 0)) throw new UsageError(`"${size}" is no size: use one such as 1000 or 5%.`);
  return (distinct) =>
    Math.min(Math.max(Math.round(isShare ? amount * distinct / 100 : amount), 1), distinct);
}

async function replayOwnTrace(path: string, sizeList: string, near: number): Promise<Line[]> {
  const sizes = sizeList.split(",").map(parseSize);
  const { keys, distinct } = await readTrace(usersPath(path));
  const lines = sizes.map((size) => size(distinct))
    .map((entries) => againstLru(`${formatNumber(entries)} entries`, keys, entries, near));
  const counts = `${formatNumber(keys.length)} requests for ${formatNumber(distinct)} keys`;
  printLines(`${path}, ${counts}`, lines);
  return lines;
}

function replaySynthetic(near: number): void {
  const lines = Object.entries(WORKLOADS)
    .map(([name, make]) => againstLru(name, make(SYNTHETIC_ENTRIES), SYNTHETIC_ENTRIES, near));
  const title = `Synthetic workloads, ${formatNumber(SYNTHETIC_ENTRIES)} entries`;
  printLines(title, [...lines, meanOf(lines)]);
}

export async function run(args: string[]): Promise<void> {
  const defaults = { data: "", trace: "", sizes: SIZES.join(), near: 0, chart: "" };
  const { rows, flags } = parseOptions(args, ["traces", "synthetic"], defaults);
  let lines: Line[] = [];
  if (flags.trace !== "") lines = await replayOwnTrace(flags.trace, flags.sizes, flags.near);
  else if (rows.includes("traces")) lines = await replayPublicTraces(flags.data, flags.near);
  if (flags.chart !== "" && lines.length > 0) {
    writeFileSync(usersPath(flags.chart), drawChart([...lines, meanOf(lines)]));
  }
  if (flags.trace === "" && rows.includes("synthetic")) replaySynthetic(flags.near);
}
