// The tests of tests/sharing/processes, among processes of every runtime that load the tarball.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import manifest from "../package.json" with { type: "json" };
import { Problem } from "../tools/checks.ts";
import { run } from "./command.ts";
import { type Path, ROOT, writeFile } from "./workspace.ts";

const OPEN = `import { openCache } from "${manifest.name}/processes";
const cache = await openCache("c", { capacity: 2 ** 20, directory: "memory" });
console.log(cache.increment("oak", 2));`;

export const processes: Path = (workspace) => {
  async function runTests(...args: string[]): Promise<string> {
    const library = await workspace.library();
    const commands = {
      Deno: [Deno.execPath(), "run", "-A"],
      Bun: [await workspace.tool("bun")],
      "Node 26": [await workspace.tool("newNode"), "--no-addons"],
      Node: ["node"],
    };
    const runtimes = Object.entries(commands).map(([name, command]) => ({
      name,
      command,
      kernel: pathToFileURL(join(library, "mod.js")).href,
      processes: pathToFileURL(join(library, "processes.js")).href,
    }));
    const variable = `COPPICE_RUNTIMES=${JSON.stringify(runtimes)}`;
    const output = await run(ROOT, ["env", variable, Deno.execPath(), "task", "test", ...args]);
    const steps = /^ok \| \d+ passed \((\d+) steps?\)/m.exec(output)?.[1];
    if (steps === undefined) throw new Problem(`No test ran:\n${output}`);
    return `${steps} passed, on ${Object.keys(commands).join(", ")}`;
  }

  return {
    "each runtime's buffers and threads": () =>
      runTests("tests/sharing/processes/runtimes_test.ts"),
    "mixed runtimes": () => runTests("tests/sharing/processes/across_test.ts"),
    "kills": () => runTests("tests/sharing/processes/kills_test.ts"),

    async "a bundle"() {
      const project = await workspace.installed();
      writeFile(join(project, "open.js"), OPEN);
      const flags = ["--bundle", "--platform=node", "--format=esm", "--outfile=bundle.js"];
      await run(project, [await workspace.tool("esbuild"), ...flags, "open.js"]);
      const output = await run(project, ["node", "--no-warnings", "bundle.js"]);
      if (output.trim() !== "2") throw new Problem(`It printed ${output}`);
      return "esbuild leaves each runtime's FFI alone";
    },

    async "Node with no FFI"() {
      const project = await workspace.folder("without-koffi");
      const home = join("node_modules", manifest.name);
      cpSync(join(await workspace.installed(), home), join(project, home), { recursive: true });
      writeFile(join(project, "open.mjs"), OPEN);
      const node = [await workspace.tool("newNode"), "--no-experimental-ffi"];
      const output = await run(project, [...node, "open.mjs"]).catch(String);
      if (!output.includes("npm install koffi")) throw new Problem(`It printed ${output}`);
      return "is told to install koffi";
    },
  };
};
