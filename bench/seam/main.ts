// `deno task bench seam [row…] [--entries=N] [--rounds=N]`: what it costs that every shared access
// goes through `Memory`. It races the map against a copy whose accesses are written out in place.
// The default map fits the processor's caches, where no cache miss hides the cost.
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { isolate, type Isolated } from "../harness/isolate.ts";
import { parseOptions } from "../harness/options.ts";
import { formatNumber, printReport, type Row } from "../harness/report.ts";
import { interleave } from "../harness/timing.ts";
import type { Contender } from "../map/contender.ts";
import { withoutSeam } from "./rewrite.ts";

const ROOT = new URL("../../", import.meta.url);
const OPERATIONS = 20_000;
/** One process can be lucky in what its compiler inlines, so each side is the mean of several. */
const PROCESSES = 4;

type Subject = Isolated<Contender>;

const TRIALS: Record<string, (subject: Subject, round: number) => Promise<number>> = {
  get: (subject, round) => subject.get(round, OPERATIONS),
  read: (subject, round) => subject.read(round, OPERATIONS),
  overwrite: (subject, round) => subject.overwrite(round, OPERATIONS),
  scan: (subject) => subject.scan(false),
};

function copyWithoutSeam(folder: string): URL {
  for (const part of ["mod.ts", "src", "bench"]) {
    cpSync(new URL(part, ROOT), join(folder, part), { recursive: true });
  }
  for (const name of readdirSync(join(folder, "src"), { recursive: true, encoding: "utf8" })) {
    const path = join(folder, "src", name);
    if (name.endsWith(".ts")) writeFileSync(path, withoutSeam(readFileSync(path, "utf8")));
  }
  return pathToFileURL(`${folder}/`);
}

export async function run(args: string[]): Promise<void> {
  const { rows, flags: { entries, rounds } } = parseOptions(args, Object.keys(TRIALS), {
    entries: 10_000,
    rounds: 15,
  });
  const folder = mkdtempSync(join(tmpdir(), "coppice-seam-"));
  const subjects: Subject[] = [];
  try {
    const roots = [ROOT, copyWithoutSeam(folder)];
    const report: Row[] = [];
    for (let i = 0; i < 2 * PROCESSES; i++) {
      const module = new URL("bench/map/contender.ts", roots[i % 2]);
      subjects.push(await isolate(module, "create", "coppice", { shape: "standard", entries }));
      await subjects[i].insert(0, entries);
    }
    for (const name of rows) {
      const trials = subjects.map((subject, i) => [i, (n: number) => TRIALS[name](subject, n)]);
      const times = await interleave<string>(Object.fromEntries(trials), { rounds, warmUps: 5 });
      const means = [0, 0];
      for (let i = 0; i < subjects.length; i++) means[i % 2] += times[i] / PROCESSES;
      const [value, direct] = means;
      const peer = { name: "no seam", value: direct };
      report.push({ name, value, peer, ratio: value / direct, atMost: 1.05 });
    }
    printReport(`The seam's cost to SkipListMap, at ${formatNumber(entries)} entries`, report);
  } finally {
    for (const subject of subjects) await subject.close();
    rmSync(folder, { recursive: true });
  }
}
