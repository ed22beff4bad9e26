// The kernel's own tests, on Node and on Bun. Node 20 runs no TypeScript, so both get a translation.
import { cpSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import config from "../deno.json" with { type: "json" };
import { Problem } from "../tools/checks.ts";
import { run } from "./command.ts";
import {
  npmInstall,
  type Options,
  type Path,
  ROOT,
  type Workspace,
  writeFile,
} from "./workspace.ts";

/** The folders of tests/ for what mod.ts exports. The slowest are first, so that both cores end together. */
const AREAS = [
  ...["kernel/skiplist", "kernel/bucket-cache", "kernel/allocator", "faults", "sharing/threads"],
  ...["kernel/header-lock", "kernel/pool", "kernel/block", "kernel/record"],
  ...[
    "base/buffers",
    "base/clock",
    "base/codec",
    "base/memory",
    "base/owners",
    "base/recovery",
    "base/views",
    "adapters/prometheus",
  ],
];
const ADAPTERS = { assert: [".", "assert"], testing: ["./bdd", "bdd"] };

const filesOf = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: "utf8" });

const isOfScheduler = /\b(every(Schedule|Crash|Exception)|simulate|schedules|replay)\(|conform/;

/** The scheduler runs its workers by turns on one thread, so every runtime gives the same steps. */
function isSameEverywhere(path: string): boolean {
  const source = readFileSync(join(ROOT, path), "utf8");
  if (source.includes("harness/workers.ts")) return false;
  return /replay|schedules|interleavings|conform/.test(path) || isOfScheduler.test(source);
}

function testFiles(area: string, { all }: Options): string[] {
  return filesOf(join(ROOT, "tests", area))
    .filter((name) => name.endsWith("_test.ts"))
    .map((name) => `./tests/${area}/${name}`)
    .filter((path) => all || !isSameEverywhere(path))
    .map((path) => path.replace(/\.ts$/, ".js"));
}

function translated(workspace: Workspace): Promise<string> {
  return workspace.folder("translated", async (folder) => {
    const clone = await workspace.clone();
    for (const name of ["mod.ts", "src", "tests", "tools", "bench"]) {
      cpSync(join(clone, name), join(folder, name), { recursive: true });
    }
    symlinkSync(join(clone, "spec"), join(folder, "spec"));
    const sources = filesOf(folder).filter((name) => name.endsWith(".ts"));
    for (const path of sources.map((name) => join(folder, name))) {
      writeFile(path, readFileSync(path, "utf8").replace(/("\.\.?\/[^"]*)\.ts"/g, '$1.js"'));
    }
    const flags = ["--outdir=.", "--outbase=.", "--target=node20", "--log-level=error"];
    await run(folder, [await workspace.tool("esbuild"), ...flags, ...sources]);
    await npmInstall(folder, config.imports["fast-check"].slice("npm:".length));
    for (const [name, [entry, adapter]] of Object.entries(ADAPTERS)) {
      const home = join(folder, "node_modules", "@std", name);
      writeFile(
        join(home, "package.json"),
        JSON.stringify({ type: "module", exports: { [entry]: "./mod.js" } }),
      );
      writeFile(join(home, "mod.js"), `export * from "../../../tests/harness/std/${adapter}.js";`);
    }
  });
}

/** `command` gives the runner's command line, and `passes` finds the count in what that prints. */
function testsOn(command: (workspace: Workspace) => Promise<string[]>, passes: RegExp): Path {
  return (workspace, options) =>
    Object.fromEntries(AREAS.map((area) => [area, async () => {
      const folder = await translated(workspace);
      const files = testFiles(area, options);
      if (files.length === 0) throw new Problem("There are no tests.");
      const output = await run(folder, [...await command(workspace), ...files]);
      const count = Number(passes.exec(output)?.[1] ?? 0);
      if (count === 0) throw new Problem(`No test ran:\n${output}`);
      return `${count} tests`;
    }]));
}

export const nodeTests = testsOn(
  () => Promise.resolve(["node", "--test", "--test-concurrency=1", "--test-reporter=spec"]),
  /^ℹ pass (\d+)$/m,
);

export const bunTests = testsOn(
  async (workspace) => [await workspace.tool("bun"), "test", "--timeout=120000", "--only-failures"],
  /^ *(\d+) pass$/m,
);
