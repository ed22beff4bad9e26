// `deno task e2e [path…]`: installs and runs the package from outside the checkout, as users do.
// `path:words` runs only the checks with those words in their titles, as in `bun-tests:skiplist`.
import process from "node:process";
import { parseArgs } from "node:util";
import { inLanes, Problem, runChecks } from "../tools/checks.ts";
import { browser } from "./browser.ts";
import { edge } from "./edge.ts";
import { git, link, npm } from "./install.ts";
import { jsr } from "./jsr.ts";
import { bunTests, nodeTests } from "./kernel_tests.ts";
import { pools } from "./pools.ts";
import { processes } from "./processes.ts";
import { type Path, Workspace } from "./workspace.ts";

const PATHS = new Map<string, Path>(
  Object.entries({
    jsr,
    npm,
    git,
    link,
    browser,
    edge,
    pools,
    processes,
    "node-tests": nodeTests,
    "bun-tests": bunTests,
  }),
);

function checksOf(choice: string, workspace: Workspace) {
  const [name, words = ""] = choice.split(":");
  const path = PATHS.get(name);
  if (path === undefined) {
    throw new Problem(`There is no path "${name}": choose from ${[...PATHS.keys()].join(", ")}.`);
  }
  const checks = Object.entries(path(workspace)).filter(([title]) => title.includes(words));
  if (checks.length === 0) throw new Problem(`No check of ${name} has "${words}" in its title.`);
  return checks.map(([title, check]) => [`${name}, ${title}`, check] as const);
}

await runChecks(async (tally) => {
  const { positionals } = parseArgs({ args: process.argv.slice(2), allowPositionals: true });
  using workspace = new Workspace();
  const choices = positionals.length > 0 ? positionals : [...PATHS.keys()];
  const checks = new Map(choices.flatMap((choice) => checksOf(choice, workspace)));
  await inLanes([...checks], async ([title, check]) => void await tally.check(title, check));
});
