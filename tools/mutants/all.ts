// `deno task mutants --all`: makes mutants by rule, and wants a catch or a reason for each.
import { mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { inLanes, Problem, sampleOf, type Tally } from "../checks.ts";
import { digest, type Generated, moduleOf } from "./generated.ts";
import { Hunt, type Result } from "./hunt.ts";
import { readCatchers, readReasons, type Reason, writeCatchers } from "./ledger.ts";
import { buildCopy, filesUnder, Runner } from "./sandbox.ts";
import { titleOf } from "./survey.ts";

/** What tests/mutants/scope.ts exports. All are paths from the project's root. */
export interface Scope {
  /** The folders whose accesses are mutated. */
  sources: string[];
  /** The folders whose tests may catch them. */
  tests: string[];
  /** Test files that rest on what the runner cannot make deterministic. */
  excluded: string[];
}

export interface AllOptions {
  readonly root: string;
  readonly modules: string[];
  readonly only: string;
  readonly tests: RegExp;
  readonly sample: number | undefined;
  readonly seed: string;
  readonly seconds: number;
  readonly lanes: number | undefined;
  readonly isFresh: boolean;
  readonly updates: boolean;
}

type Outcome = "caught" | "hung" | "explained" | "unexplained";

export async function checkAll(tally: Tally, options: AllOptions): Promise<void> {
  const { root, modules, only, sample, lanes } = options;
  const scope: Scope =
    (await import(pathToFileURL(join(root, "tests/mutants/scope.ts")).href)).default;
  const sources = scope.sources.flatMap((folder) => filesUnder(root, folder));
  const testFiles = scope.tests.flatMap((folder) => filesUnder(root, folder))
    .filter((file) => file.endsWith("_test.ts") && !scope.excluded.includes(file));
  const folder = workFolder(root);
  mkdirSync(folder, { recursive: true });
  const { copy, mutants } = await buildCopy(root, folder, sources);
  checkModules(modules, mutants);
  const reasons = readReasons(root);
  const catchers = readCatchers(root);
  const budgetMs = 1000 * options.seconds;
  const hunt = new Hunt({ ...options, folder, copy, mutants, testFiles, catchers, budgetMs });

  const isChosen = (key: string) =>
    key.includes(only) && (modules.length === 0 || modules.includes(moduleOf(key)));
  let chosen = mutants.filter(({ key }) => isChosen(key));
  if (sample !== undefined) {
    const unexcused = chosen.filter(({ key }) => !reasons.has(key));
    chosen = sampleOf(unexcused, ({ key }) => key, sample, options.seed);
  }

  const outcomes = new Map<Generated, Outcome>();
  const runners: Runner[] = [];
  try {
    await inLanes(chosen, async (mutant, lane) => {
      const runner = runners[lane] ??= new Runner(copy);
      const reason = reasons.get(mutant.key);
      await tally.check(mutant.key, async () => {
        let result = sample === undefined ? hunt.standingResult(mutant) : undefined;
        const isSettled = result?.caught || result && reason;
        if (!isSettled) result = await hunt.hunt(runner, mutant);
        outcomes.set(mutant, outcomeOf(result!, reason));
        return judge(mutant, result!, reason, only !== "");
      });
    }, lanes);
  } finally {
    await Promise.all(runners.map((runner) => runner.stop()));
  }

  if (sample === undefined) {
    const keys = new Set(mutants.map(({ key }) => key));
    for (const key of [...reasons.keys()].filter((key) => isChosen(key) && !keys.has(key))) {
      await tally.check(key, () => {
        throw new Problem("there is no such mutant now, so remove its reason");
      });
    }
  }
  if (options.updates) {
    writeCatchers(
      root,
      mutants.flatMap((mutant) => {
        const test = hunt.lastCatcher(mutant);
        return test === undefined ? [] : [[mutant.key, test]];
      }),
    );
  }
  printSummary(outcomes, reasons);
}

/** Where the copy and the results are kept, outside the project. */
function workFolder(root: string): string {
  const { COPPICE_MUTANTS_DIR, XDG_CACHE_HOME } = process.env;
  if (COPPICE_MUTANTS_DIR) return resolve(COPPICE_MUTANTS_DIR);
  return join(XDG_CACHE_HOME || join(homedir(), ".cache"), "coppice", "mutants", digest(root));
}

function checkModules(modules: string[], mutants: Generated[]): void {
  const known = [...new Set(mutants.map(({ module }) => module))].sort();
  const unknown = modules.find((module) => !known.includes(module));
  if (unknown === undefined) return;
  throw new Problem(`There is no module "${unknown}": choose from ${known.join(", ")}.`);
}

function outcomeOf({ caught }: Result, reason: Reason | undefined): Outcome {
  if (caught !== undefined) return caught.how === "hang" ? "hung" : "caught";
  return reason === undefined ? "unexplained" : "explained";
}

function judge(mutant: Generated, result: Result, reason: Reason | undefined, isVerbose: boolean) {
  const { caught, tried, untried } = result;
  if (caught === undefined) {
    if (reason !== undefined) return `survived, with a reason (${reason.kind})`;
    const search = `${tried.length} of ${tried.length + untried} tries`;
    throw new Problem(`line ${mutant.line}: it survived ${search}, and has no reason`);
  }
  const verdict = `${caught.how === "hang" ? "hangs" : "caught by"} ${titleOf(caught.test)}`;
  if (reason !== undefined) throw new Problem(`it has a reason, but ${verdict}\n${caught.message}`);
  return isVerbose ? `${verdict}\n${caught.message}` : verdict;
}

function printSummary(outcomes: Map<Generated, Outcome>, reasons: Map<string, Reason>): void {
  const columns: Outcome[] = ["caught", "hung", "explained", "unexplained"];
  const print = (name: string, cells: (string | number)[]) =>
    console.log(name.padEnd(14) + cells.map((cell) => `${cell}`.padStart(13)).join(""));
  const all = [...outcomes.keys()];
  print("", ["mutants", ...columns]);
  for (const groupOf of [(m: Generated) => m.module, (m: Generated) => m.rule, () => "all"]) {
    for (const [name, group] of [...Map.groupBy(all, groupOf)].sort()) {
      const count = (outcome: Outcome) => group.filter((m) => outcomes.get(m) === outcome).length;
      print(name, [group.length, ...columns.map(count)]);
    }
    console.log();
  }
  const explained = all.filter((mutant) => outcomes.get(mutant) === "explained");
  const kinds = [...Map.groupBy(explained, ({ key }) => reasons.get(key)!.kind)];
  if (kinds.length === 0) return;
  console.log(
    `Reasons: ${kinds.map(([kind, list]) => `${kind} ${list.length}`).sort().join(", ")}`,
  );
}
