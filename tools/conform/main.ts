// `deno task conform [module…]`: runs the shipped code under random schedules, and has TLC accept or
// reject each trace against the module's spec.
import { join, relative, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { findModules, inLanes, Problem, runChecks, type Tally } from "../checks.ts";
import { withImportFlags } from "../import_map.ts";
import { findJar, findJava } from "../spec/toolchain.ts";
import { Recorder } from "./recorder.ts";
import { DEFAULT_SEED, type Settings, SubjectChecks } from "./subject.ts";

const USAGE = `Usage: deno task conform [module…] [options]

  --seed N       The seed of the first trace. Each further trace has the next. ${DEFAULT_SEED} by default.
  --traces N     How many traces to record of each spec.
  --only NAME    Run only the checks whose names hold NAME: a spec's, or a fault's.
  --faults WHICH Which planted faults must be rejected: "all", "none", or the "first" in each
                 module's code and in its spec. By default "first", or "none" with a seed or traces.`;

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(2));

function wholeNumber(flag: string, text: string | undefined, least: number): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
  throw new Problem(`--${flag} must be a whole number from ${least} to 999999999: got "${text}".`);
}

interface Job {
  readonly name: string;
  readonly checks: SubjectChecks;
  run(): Promise<string>;
}

/** A module's checks: of its traces, and of the faults in its code and in its specs. */
async function jobsOf(module: string, home: URL, settings: Settings) {
  const file = relative(settings.root, fileURLToPath(new URL("conform.ts", home)));
  const jobs: Record<"traces" | "code" | "spec", Job[]> = { traces: [], code: [], spec: [] };
  for (const [index, subject] of (await settings.recorder.subjects(file)).entries()) {
    const checks = new SubjectChecks(subject, file, index, settings);
    const name = `${module}: ${checks.name}`;
    const nameOf = (kind: string, fault: string | { name: string }) =>
      `${name}, broken ${kind}: ${typeof fault === "string" ? fault : fault.name}`;
    jobs.traces.push({ name, checks, run: () => checks.checkAccepted() });
    for (const fault of subject.mutants) {
      jobs.code.push({ name: nameOf("code", fault), checks, run: () => checks.checkMutant(fault) });
    }
    for (const fault of subject.broken) {
      jobs.spec.push({ name: nameOf("spec", fault), checks, run: () => checks.checkBroken(fault) });
    }
  }
  return jobs;
}

/** A fault that is rejected shows nothing if the sound code is rejected too. */
async function runJobs(tally: Tally, traces: readonly Job[], faults: readonly Job[]) {
  const failed = new Set<SubjectChecks>();
  await inLanes(traces, async ({ name, checks, run }) => {
    if (!await tally.check(name, run)) failed.add(checks);
  });
  await inLanes(faults.filter(({ checks }) => !failed.has(checks)), async ({ name, run }) => {
    await tally.check(name, run);
  });
}

await runChecks(async (tally) => {
  const { positionals, values } = parseArgs({
    allowPositionals: true,
    options: {
      seed: { type: "string" },
      traces: { type: "string" },
      only: { type: "string", default: "" },
      faults: { type: "string" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const seed = wholeNumber("seed", values.seed, 0);
  const traces = wholeNumber("traces", values.traces, 1);
  const { faults = (seed ?? traces) === undefined ? "first" : "none" } = values;
  const mostFaults = new Map([["none", 0], ["first", 1], ["all", Infinity]]).get(faults);
  if (mostFaults === undefined) {
    throw new Problem(`--faults must be all, first or none: got "${faults}".`);
  }
  const root = fileURLToPath(new URL("../../", import.meta.url));
  const homes = findModules(pathToFileURL(join(root, "tests/")), "conform.ts", positionals);
  const tlc = { java: findJava(process.env), jar: resolve(await findJar(process.env)) };
  const chosen = (jobs: Job[]) => jobs.filter(({ name }) => name.includes(values.only));
  await withImportFlags(async (flags) => {
    const recorder = new Recorder(root, flags);
    const settings = { root, tlc, recorder, seed: seed ?? DEFAULT_SEED, traces };
    const modules = await Promise.all([...homes].map((entry) => jobsOf(...entry, settings)));
    await runJobs(
      tally,
      modules.flatMap((jobs) => chosen(jobs.traces)),
      modules.flatMap(({ code, spec }) => [code, spec])
        .flatMap((jobs) => chosen(jobs).slice(0, mostFaults)),
    );
  });
});
