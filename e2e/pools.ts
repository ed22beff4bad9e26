// Real worker pools, whose workers are retired and killed. `COPPICE_DEATHS` sets how many of each.
import { cpSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { run, verdictOf } from "./command.ts";
import { type Path, ROOT, type Workspace } from "./workspace.ts";

const POOLS = ["piscina", "tinypool"];
const DEATHS = process.env.COPPICE_DEATHS ?? "12";

async function project(workspace: Workspace): Promise<string> {
  const folder = join(await workspace.installed(), "pools");
  await workspace.folder(
    "pools",
    () => cpSync(join(ROOT, "e2e", "pools"), folder, { recursive: true }),
  );
  return folder;
}

export const pools: Path = (workspace) => ({
  ...Object.fromEntries(
    POOLS.map((name) => [
      name,
      async () => verdictOf(await run(await project(workspace), ["node", "main.js", name, DEATHS])),
    ]),
  ),

  async "a refresh on a pool with its defaults"() {
    return verdictOf(await run(await project(workspace), ["node", "refresh.js", "piscina"]));
  },
});
