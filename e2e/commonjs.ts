// `require`, with and without a runtime that can require ES modules. The programs are in commonjs/.
import { Problem } from "../tools/checks.ts";
import { run, verdictOf } from "./command.ts";
import { compiled, PROGRAMS } from "./install.ts";
import type { Path } from "./workspace.ts";

export const commonJs: Path = (workspace) => {
  const commands: Record<string, () => Promise<string[]>> = {
    "Node 20.4": async () => [await workspace.tool("oldNode")],
    Node: () => Promise.resolve(["node"]),
    "Node 26": async () => [await workspace.tool("newNode")],
    "Node 26 with no require(esm)":
      async () => [await workspace.tool("newNode"), "--no-require-module"],
    Bun: async () => [await workspace.tool("bun")],
    Deno: () => Promise.resolve([Deno.execPath(), "run", "-A"]),
  };

  async function runOn(runtime: string, ...args: string[]): Promise<string> {
    const [project, command] = await Promise.all([compiled(workspace), commands[runtime]()]);
    return await run(project, [...command, ...args]);
  }

  const program = (runtime: string, file: string) => [
    `${file} on ${runtime}`,
    async () => verdictOf(await runOn(runtime, file)),
  ];

  const jest = (runtime: string) => [`Jest on ${runtime}`, async () => {
    const cache = `--cacheDirectory=${await workspace.folder("jest-cache")}`;
    const output = await runOn(runtime, await workspace.tool("jest"), cache, "package.test.cjs");
    const count = /^Tests: +(\d+) passed/m.exec(output)?.[1];
    if (count === undefined) throw new Problem(`No test ran:\n${output}`);
    return `${count} tests`;
  }];

  return Object.fromEntries([
    ...["Node", "Node 26"].map(jest),
    ...PROGRAMS.map((name) => program("Node 20.4", `${name}.cjs`)),
    ...Object.keys(commands).map((runtime) => program(runtime, "one_copy.cjs")),
    program("Node", "two_copies.mjs"),
  ]);
};
