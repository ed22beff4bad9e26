// `deno task e2e [path…]`: installs and runs the package from outside the checkout, as users do.
// `path:words` runs only the checks with those words in their titles, as in `bun-tests:skiplist`.
// `--all` also runs the scheduler's tests on Node and Bun.
import { availableParallelism } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { inLanes, Problem, runChecks } from "../tools/checks.ts";
import { browser } from "./browser.ts";
import { bundle } from "./bundle.ts";
import { commonJs } from "./commonjs.ts";
import { edge } from "./edge.ts";
import { git, link, npm } from "./install.ts";
import { jsr } from "./jsr.ts";
import { bunTests, nodeTests } from "./kernel_tests.ts";
import { pools } from "./pools.ts";
import { processes } from "./processes.ts";
import { recipes } from "./recipes.ts";
import { type Options, type Path, Workspace } from "./workspace.ts";

/** More than the cores, since many checks mostly wait: for timers, servers or one another's installs. */
const LANES = Math.min(8, 2 * availableParallelism());

const PATHS = new Map<string, Path>(
  Object.entries({
    jsr,
    npm,
    require: commonJs,
    bundle,
    git,
    link,
    recipes,
    browser,
    edge,
    pools,
    processes,
    "node-tests": nodeTests,
    "bun-tests": bunTests,
  }),
);

function checksOf(choice: string, workspace: Workspace, options: Options) {
  const [name, words = ""] = choice.split(":");
  const path = PATHS.get(name);
  if (path === undefined) {
    throw new Problem(`There is no path "${name}": choose from ${[...PATHS.keys()].join(", ")}.`);
  }
  const checks = Object.entries(path(workspace, options)).filter(([title]) =>
    title.includes(words)
  );
  if (checks.length === 0) throw new Problem(`No check of ${name} has "${words}" in its title.`);
  return checks.map(([title, check]) => [`${name}, ${title}`, check] as const);
}

/** One of each list by turns. A path's checks wait for the same things, so they overlap badly. */
function interleave<T>(lists: T[][]): T[] {
  const placed = lists.flatMap((list) => list.map((item, place) => ({ item, place })));
  return placed.sort((a, b) => a.place - b.place).map(({ item }) => item);
}

await runChecks(async (tally) => {
  const { positionals, values } = parseArgs({
    args: process.argv.slice(2),
    options: { all: { type: "boolean", default: false } },
    allowPositionals: true,
  });
  using workspace = new Workspace();
  const choices = positionals.length > 0 ? positionals : [...PATHS.keys()];
  const checks = new Map(interleave(choices.map((choice) => checksOf(choice, workspace, values))));
  await inLanes([...checks], async ([title, check]) => void await tally.check(title, check), LANES);
});
