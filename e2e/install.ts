// The ways to install. Each ends by running the programs of project/, which stand for a user's.
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import manifest from "../package.json" with { type: "json" };
import { Problem } from "../tools/checks.ts";
import { run, verdictOf } from "./command.ts";
import { NODE_TYPES, npmInstall, type Path, ROOT, type Workspace, writeFile } from "./workspace.ts";

const STRICT = {
  strict: true,
  exactOptionalPropertyTypes: true,
  skipLibCheck: false,
  target: "es2022",
  module: "nodenext",
  types: ["node"],
};

const ON_DISK = ["-A", "--quiet"];

function addProject(folder: string): void {
  cpSync(join(ROOT, "e2e", "project"), folder, { recursive: true });
}

/** Compiles the project beside its sources, against the package that is installed there. */
async function compile(workspace: Workspace, folder: string): Promise<void> {
  addProject(folder);
  writeFile(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions: STRICT }));
  await run(folder, [await workspace.tool("tsc")]);
}

export const npm: Path = (workspace) => {
  async function compiled(): Promise<string> {
    const project = await workspace.installed();
    await workspace.folder("compiled", () => compile(workspace, project));
    return project;
  }
  const runtimes = {
    Node: () => Promise.resolve(["node"]),
    Bun: async () => [await workspace.tool("bun")],
    Deno: () => Promise.resolve([Deno.execPath(), "run", ...ON_DISK]),
  };
  return {
    async "the tarball's files"() {
      const options = { recursive: true, encoding: "utf8" } as const;
      const files = readdirSync(join(await workspace.library(), "..", ".."), options)
        .filter((name) => name.includes("."));
      const stray = files.find((name) =>
        /_test\.|^dist\/lib\/tests/.test(name) ||
        !/^(package\.json|README\.md|dist\/lib\/.*\.(js|d\.ts))$/.test(name)
      );
      if (stray !== undefined) throw new Problem(`The tarball has ${stray}.`);
      return `${files.length}, with no tests`;
    },

    async "a strict project's types"() {
      const project = await compiled();
      const oldTsc = await workspace.tool("oldTsc");
      await run(project, [oldTsc, "--noEmit"]);
      const versions = [oldTsc, await workspace.tool("tsc")].map((tsc) =>
        run(project, [tsc, "-v"])
      );
      return (await Promise.all(versions)).map((text) => text.trim()).join(" and ");
    },

    ...Object.fromEntries(
      Object.entries(runtimes).flatMap(([name, command]) =>
        ["kernel", "disk"].map((program) => [
          `${program}.js on ${name}`,
          async () => verdictOf(await run(await compiled(), [...await command(), `${program}.js`])),
        ])
      ),
    ),
  };
};

export const git: Path = (workspace) => ({
  async "npm install git+file"() {
    const project = await workspace.folder("from-git");
    await npmInstall(project, `git+${pathToFileURL(await workspace.clone())}`, NODE_TYPES);
    await compile(workspace, project);
    verdictOf(await run(project, ["node", "disk.js"]));
    return verdictOf(await run(project, ["node", "kernel.js"]));
  },
});

export const link: Path = (workspace) => {
  async function deno(config: object, program: string, ...args: string[]): Promise<string> {
    await workspace.clone();
    const folder = await workspace.folder(`deno-${crypto.randomUUID()}`, addProject);
    writeFile(join(folder, "deno.json"), JSON.stringify(config));
    return verdictOf(await run(folder, [program, "run", ...args]));
  }
  const linked = { links: ["../coppice"] };
  const mapped = { imports: { [manifest.name]: "../coppice/mod.ts" } };
  return {
    "kernel.ts": () => deno(linked, Deno.execPath(), "--allow-read", "kernel.ts"),
    "disk.ts, with its types": () =>
      deno(linked, Deno.execPath(), "--check", ...ON_DISK, "disk.ts"),
    // It would take a linked clone's package.json for an npm package's.
    "kernel.ts by an import map, on Deno 2.5": async () =>
      deno(mapped, await workspace.tool("oldDeno"), "--allow-read", "kernel.ts"),
  };
};
