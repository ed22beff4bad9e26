// What a bundler makes of a program that uses only a `BucketCache`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Problem } from "../tools/checks.ts";
import { run, verdictOf } from "./command.ts";
import { type Path, type Workspace, writeFile } from "./workspace.ts";

/** Just above its size, so that it does not grow unnoticed. */
const MAX_BYTES = 160 * 1024;

/** The parts of mod.ts that a cache does not use. */
const UNUSED = [
  "kernel/skiplist/",
  "kernel/block/block.js",
  "kernel/pool/block_pool.js",
  "kernel/allocator/allocator.js",
  "kernel/allocator/arena/",
  "kernel/header-lock/header_lock.js",
  "base/buffers/",
  "sharing/threads/",
  "adapters/prometheus.js",
];
const OTHER_ENTRY_POINTS = /storage\/|sharing\/processes\/|adapters\/(level|structured)\//;

const CACHE_ALONE = `import { BucketCache } from "@coppice/kernel";
console.log("OK", await BucketCache.create().fetch("oak", () => "it runs"));`;

/** Returns the minified bundle's path, and the modules that have code in it. */
async function bundleOf(workspace: Workspace, name: string, source: string) {
  const project = await workspace.installed();
  const path = join(await workspace.folder(`bundle-${name}`), "bundle.mjs");
  writeFile(join(project, `${name}.mjs`), source);
  const flags = ["--bundle", "--minify", "--format=esm", `--metafile=${path}.json`];
  await run(project, [
    await workspace.tool("esbuild"),
    `${name}.mjs`,
    ...flags,
    `--outfile=${path}`,
  ]);
  const { outputs } = JSON.parse(readFileSync(`${path}.json`, "utf8"));
  const [{ inputs }] = Object.values<{ inputs: Record<string, { bytesInOutput: number }> }>(
    outputs,
  );
  return { path, modules: Object.keys(inputs).filter((name) => inputs[name].bytesInOutput > 0) };
}

const unusedIn = (modules: string[]): string[] =>
  UNUSED.filter((part) => modules.some((name) => name.includes(part)));

const kib = (bytes: number): string => `${(bytes / 1024).toFixed(1)} KiB`;

export const bundle: Path = (workspace) => ({
  async "a cache alone"() {
    const { path, modules } = await bundleOf(workspace, "cache_alone", CACHE_ALONE);
    const strays = [
      ...unusedIn(modules),
      ...modules.filter((name) => OTHER_ENTRY_POINTS.test(name)),
    ];
    if (strays.length > 0) throw new Problem(`It holds ${strays.join(", ")}.`);
    const code = readFileSync(path);
    if (code.length > MAX_BYTES) {
      throw new Problem(`It is ${kib(code.length)}: over ${kib(MAX_BYTES)}.`);
    }
    const verdict = verdictOf(await run(await workspace.installed(), ["node", path]));
    return `${kib(code.length)}, ${kib(gzipSync(code).length)} gzipped, and ${verdict}`;
  },

  async "the whole kernel"() {
    const { path, modules } = await bundleOf(
      workspace,
      "whole",
      'export * from "@coppice/kernel";',
    );
    const missing = UNUSED.filter((part) => !unusedIn(modules).includes(part));
    if (missing.length > 0) throw new Problem(`There is no ${missing.join(", ")} to leave out.`);
    return `${kib(readFileSync(path).length)}, with each part that a cache leaves out`;
  },
});
