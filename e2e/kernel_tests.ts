// The kernel's own tests, on Node and on Bun. Node 20 runs no TypeScript, so both get a translation.
import { cpSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join, relative } from "node:path";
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

const ESBUILD_FLAGS = ["--format=esm", "--target=node20", "--log-level=error"];
const KERNEL_MODULE = /^src\/(base|kernel)\//;

const filesOf = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: "utf8" });

const isOfScheduler = /\b(every(Schedule|Crash|Exception)|simulate|schedules|replay)\(|conform/;

/** Long tests of one thread's arithmetic: who is evicted, and what `verify` finds. */
const isOfPolicy = /bucket-cache\/eviction\/|faults\/corruption/;

/** The scheduler runs its workers by turns on one thread, so every runtime gives the same steps. */
function isSameEverywhere(path: string): boolean {
  const source = readFileSync(join(ROOT, path), "utf8");
  if (source.includes("harness/workers.ts")) return false;
  if (isOfPolicy.test(path)) return true;
  return /replay|schedules|interleavings|conform/.test(path) || isOfScheduler.test(source);
}

function testFiles(area: string, { all }: Options): string[] {
  return filesOf(join(ROOT, "tests", area))
    .filter((name) => name.endsWith("_test.ts"))
    .map((name) => `./tests/${area}/${name}`)
    .filter((path) => all || !isSameEverywhere(path))
    .map((path) => path.replace(/\.ts$/, ".js"));
}

/**
 * Moves the kernel's code into one file, which each of its modules then exports from. The tests start
 * hundreds of workers, and Node takes longer to load the modules than most of those take to run.
 */
async function joinKernel(folder: string, esbuild: string[]): Promise<void> {
  const { outputs } = JSON.parse(readFileSync(join(folder, "meta.json"), "utf8"));
  const modules = Object.keys(outputs).filter((path) => KERNEL_MODULE.test(path));
  const exporting = (
    index: number,
    from: string,
    rename: (name: string, alias: string) => string,
  ) => {
    const names: string[] = outputs[modules[index]].exports;
    return `export { ${names.map((name) => rename(name, `${name}_${index}`))} } from "${from}";`;
  };
  const lines = modules.map((path, i) =>
    exporting(i, `./${path}`, (name, alias) => `${name} as ${alias}`)
  );
  writeFile(join(folder, "all.js"), lines.join("\n"));
  await run(folder, [...esbuild, "--bundle", "--outfile=joined.js", "all.js"]);
  for (const [i, path] of modules.entries()) {
    const joined = relative(dirname(path), "joined.js");
    writeFile(join(folder, path), exporting(i, joined, (name, alias) => `${alias} as ${name}`));
  }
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
    const esbuild = [await workspace.tool("esbuild"), ...ESBUILD_FLAGS];
    await run(folder, [
      ...esbuild,
      "--outdir=.",
      "--outbase=.",
      "--metafile=meta.json",
      ...sources,
    ]);
    await joinKernel(folder, esbuild);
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
