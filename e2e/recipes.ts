// Every program of the manual, on each runtime that it names, from each way to install.
import { checkRecipe, type Project, RECIPES, type Runtime } from "../tests/docs/recipes.ts";
import { installedFromGit } from "./install.ts";
import type { Path, Workspace } from "./workspace.ts";

const SOURCES: Record<string, (workspace: Workspace) => Promise<string>> = {
  "the tarball": (workspace) => workspace.installed(),
  git: installedFromGit,
};

async function programsFor(workspace: Workspace, runtime: Runtime): Promise<Project["programs"]> {
  if (runtime === "Bun") return { Bun: await workspace.tool("bun") };
  if (runtime !== "workerd") return { Node: "node", Deno: Deno.execPath() };
  return { workerd: await workspace.tool("workerd"), esbuild: await workspace.tool("esbuild") };
}

export const recipes: Path = (workspace) => {
  const checks: ReturnType<Path> = {};
  for (const [source, install] of Object.entries(SOURCES)) {
    for (const [name, { runtimes }] of Object.entries(RECIPES)) {
      for (const runtime of runtimes) {
        checks[`${name} on ${runtime}, from ${source}`] = async () => {
          const folder = await install(workspace);
          await checkRecipe(name, runtime, {
            folder,
            programs: await programsFor(workspace, runtime),
          });
          return "passed";
        };
      }
    }
  }
  return checks;
};
