// `deno task bench hit-ratio [traces] [synthetic] [--trace=FILE] [--sizes=a,b] [--chart=FILE]`
//
// "traces" replays the public traces beside the policies in their reference.json, and `--chart`
// draws that. "synthetic" makes up workloads. `--trace` replays a file of one key a line, at sizes
// in entries or in per cent of its distinct keys.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import process from "node:process";
import { parseOptions, UsageError } from "../harness/options.ts";
import { formatNumber, printReport, printTable } from "../harness/report.ts";
import { drawChart, type Line } from "./chart.ts";
import { coppiceHitRatio, lruHitRatio, readTrace } from "./replay.ts";
import { WORKLOADS } from "./workloads.ts";

const TRACES = new URL("../../../shared/data/traces/", import.meta.url);
const SIZES = ["5%", "20%"] as const;
const SYNTHETIC_ENTRIES = 2000;

type Reference = Record<
  string,
  Record<typeof SIZES[number], { capacity: number; hitRatio: Record<string, number> }>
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

function againstLru(name: string, keys: ArrayLike<number>, entries: number): Line {
  return {
    name,
    ratios: { coppice: coppiceHitRatio(keys, entries), lru: lruHitRatio(keys, entries) },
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

function replayPublicTraces(chartPath: string): void {
  const file = new URL("reference.json", TRACES);
  if (!existsSync(file)) return console.log("\nSkipped: there is no ../shared/data/traces.");
  const reference: Reference = JSON.parse(readFileSync(file, "utf8")).traces;
  const lines = Object.entries(reference).flatMap(([trace, sizes]) => {
    const { keys } = readTrace(new URL(`${trace}.txt.gz`, TRACES));
    return SIZES.map((size): Line => ({
      name: `${trace}, ${size}`,
      ratios: { coppice: coppiceHitRatio(keys, sizes[size].capacity), ...sizes[size].hitRatio },
    }));
  });
  printLines("Public traces", [...lines, meanOf(lines)]);
  printTargets(lines);
  if (chartPath !== "") writeFileSync(usersPath(chartPath), drawChart([...lines, meanOf(lines)]));
}

function replayOwnTrace(path: string, sizes: string): void {
  if (!existsSync(usersPath(path))) throw new UsageError(`There is no file "${path}".`);
  const { keys, distinct } = readTrace(usersPath(path));
  if (distinct === 0) throw new UsageError(`"${path}" has no keys: it needs one on each line.`);
  const lines = sizes.split(",").map((size) => {
    const wanted = size.endsWith("%") ? Number(size.slice(0, -1)) * distinct / 100 : Number(size);
    if (!(wanted > 0)) throw new UsageError(`"${size}" is no size: use one such as 1000 or 5%.`);
    const entries = Math.min(Math.max(Math.round(wanted), 1), distinct);
    return againstLru(`${formatNumber(entries)} entries`, keys, entries);
  });
  printLines(`${path}, ${formatNumber(keys.length)} requests`, lines);
}

export function run(args: string[]): void {
  const defaults = { trace: "", sizes: SIZES.join(), chart: "" };
  const { rows, flags } = parseOptions(args, ["traces", "synthetic"], defaults);
  if (flags.trace !== "") return replayOwnTrace(flags.trace, flags.sizes);
  if (rows.includes("traces")) replayPublicTraces(flags.chart);
  if (!rows.includes("synthetic")) return;
  const lines = Object.entries(WORKLOADS)
    .map(([name, make]) => againstLru(name, make(SYNTHETIC_ENTRIES), SYNTHETIC_ENTRIES));
  printLines(`Synthetic workloads, ${formatNumber(SYNTHETIC_ENTRIES)} entries`, [
    ...lines,
    meanOf(lines),
  ]);
}
