// Runtimes with no threads: Cloudflare's own, and Deno with parts taken away.
import { join } from "node:path";
import { run, verdictOf } from "./command.ts";
import { site } from "./site.ts";
import { type Path, writeFile } from "./workspace.ts";

const LACKS = ["no SharedArrayBuffer", "a false SharedArrayBuffer", "no Atomics.wait"];

const WORKERD_CONFIG = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (services = [(name = "main", worker = (
  modules = [(name = "worker", esModule = embed "worker.js")],
  bindings = [(name = "SELF", service = "main")],
  compatibilityDate = "2025-01-01",
))]);
`;

export const edge: Path = (workspace) => ({
  ...Object.fromEntries(LACKS.map((lack) => [
    `no Worker and ${lack}`,
    async () =>
      verdictOf(await run(await site(workspace), [Deno.execPath(), "run", "edge.js", lack])),
  ])),

  async "the example's tests, on Deno 2.5"() {
    const test = ["task", "test", "tests/examples/edge_cache_test.ts"];
    const output = await run(await workspace.clone(), [await workspace.tool("oldDeno"), ...test]);
    return /\d+ passed.*(?= \| 0 failed)/.exec(output)![0];
  },

  async "bundled, on workerd"() {
    const folder = await workspace.folder("cloudflare");
    const flags = [
      "--bundle",
      "--minify",
      "--format=esm",
      "--platform=neutral",
      "--outfile=worker.js",
    ];
    await run(folder, [
      await workspace.tool("esbuild"),
      join(await site(workspace), "workerd.js"),
      ...flags,
    ]);
    writeFile(join(folder, "config.capnp"), WORKERD_CONFIG);
    return verdictOf(await run(folder, [await workspace.tool("workerd"), "test", "config.capnp"]));
  },
});
