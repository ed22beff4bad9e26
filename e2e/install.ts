// The ways to install. Each ends by running the programs of project/, which stand for a user's.
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import manifest from "../package.json" with { type: "json" };
import { Problem } from "../tools/checks.ts";
import { run, verdictOf } from "./command.ts";
import { COMPANIONS, npmInstall, type Path, ROOT, type Workspace, writeFile } from "./workspace.ts";

const STRICT = {
  strict: true,
  exactOptionalPropertyTypes: true,
  skipLibCheck: false,
  target: "es2022",
  module: "node16",
  types: ["node"],
};

export const PROGRAMS = ["kernel", "disk"];
const ON_DISK = ["-A", "--quiet"];

function addProject(folder: string): void {
  cpSync(join(ROOT, "e2e", "project"), folder, { recursive: true });
}

/** Compiles the project beside its sources, against the package that is installed there. */
async function compile(workspace: Workspace, folder: string): Promise<void> {
  addProject(folder);
  cpSync(join(ROOT, "e2e", "commonjs"), folder, { recursive: true });
  for (const program of PROGRAMS) {
    const source = readFileSync(join(folder, `${program}.ts`), "utf8");
    const asCommonJs = source.replaceAll("new URL(import.meta.url)", "__filename");
    writeFile(join(folder, `${program}.cts`), asCommonJs);
  }
  const settings = { compilerOptions: STRICT, include: ["*"] };
  writeFile(join(folder, "tsconfig.json"), JSON.stringify(settings));
  await run(folder, [await workspace.tool("tsc")]);
}

/** The project that installed the tarball, with each program as `.js` and as `.cjs`. */
export async function compiled(workspace: Workspace): Promise<string> {
  const project = await workspace.installed();
  await workspace.folder("compiled", () => compile(workspace, project));
  return project;
}

export function installedFromGit(workspace: Workspace): Promise<string> {
  return workspace.folder("from-git", async (folder) => {
    await npmInstall(folder, `git+${pathToFileURL(await workspace.clone())}`, ...COMPANIONS);
  });
}

export const npm: Path = (workspace) => {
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
        /_test\.|^dist\/\w+\/tests/.test(name) ||
        !/^(package\.json|README\.md|dist\/(lib|cjs)\/.*\.(m?js|d\.ts|json|txt))$/.test(name)
      );
      if (stray !== undefined) throw new Problem(`The tarball has ${stray}.`);
      return `${files.length}, with no tests`;
    },

    async publint() {
      const command = [await workspace.tool("publint"), "--strict", await workspace.tarball()];
      await run(await workspace.clone(), command);
      return "no error and no warning";
    },

    async "are the types wrong"() {
      const command = [await workspace.tool("attw"), await workspace.tarball()];
      await run(await workspace.clone(), [...command, "--no-definitely-typed"]);
      return "no, under node10, node16 and a bundler";
    },

    async "a strict project's types"() {
      const project = await compiled(workspace);
      const oldTsc = await workspace.tool("oldTsc");
      await run(project, [oldTsc, "--noEmit"]);
      const versions = [oldTsc, await workspace.tool("tsc")].map((tsc) =>
        run(project, [tsc, "-v"])
      );
      return (await Promise.all(versions)).map((text) => text.trim()).join(" and ");
    },

    ...Object.fromEntries(
      Object.entries(runtimes).flatMap(([name, command]) =>
        PROGRAMS.map((program) => [
          `${program}.js on ${name}`,
          async () =>
            verdictOf(await run(await compiled(workspace), [...await command(), `${program}.js`])),
        ])
      ),
    ),
  };
};

export const git: Path = (workspace) => ({
  async "npm install git+file"() {
    const project = await installedFromGit(workspace);
    await compile(workspace, project);
    verdictOf(await run(project, [await workspace.tool("oldNode"), "disk.cjs"]));
    return verdictOf(await run(project, ["node", "kernel.js"]));
  },
});

export const link: Path = (workspace) => {
  async function project(config: object): Promise<string> {
    await workspace.clone();
    const folder = await workspace.folder(`deno-${crypto.randomUUID()}`, addProject);
    writeFile(join(folder, "deno.json"), JSON.stringify(config));
    return folder;
  }
  async function deno(config: object, program: string, ...args: string[]): Promise<string> {
    return verdictOf(await run(await project(config), [program, "run", ...args]));
  }
  const linked = { links: ["../coppice"] };
  const mapped = { imports: { [manifest.name]: "../coppice/mod.ts" } };
  return {
    "kernel.ts": () => deno(linked, Deno.execPath(), "--allow-read", "kernel.ts"),
    async "disk.ts, with its types"() {
      const folder = await project(linked);
      // With `run --check`, each worker would check them again.
      await run(folder, [Deno.execPath(), "check", "disk.ts"]);
      return verdictOf(await run(folder, [Deno.execPath(), "run", ...ON_DISK, "disk.ts"]));
    },
    // It would take a linked clone's package.json for an npm package's.
    "kernel.ts by an import map, on Deno 2.5": async () =>
      deno(mapped, await workspace.tool("oldDeno"), "--allow-read", "kernel.ts"),
  };
};
