// Real worker pools, whose workers are retired and killed. `COPPICE_DEATHS` sets how many of each.
import { cpSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { run, verdictOf } from "./command.ts";
import { npmInstall, type Path, ROOT, type Workspace } from "./workspace.ts";

const POOLS = { piscina: "piscina@5.4.0", tinypool: "tinypool@2.2.0" };
const DEATHS = process.env.COPPICE_DEATHS ?? "12";

function project(workspace: Workspace): Promise<string> {
  return workspace.folder("pools", async (folder) => {
    const kernel = join("node_modules", "@coppice", "kernel");
    await npmInstall(folder, ...Object.values(POOLS));
    cpSync(join(await workspace.installed(), kernel), join(folder, kernel), { recursive: true });
    cpSync(join(ROOT, "e2e", "pools"), folder, { recursive: true });
  });
}

export const pools: Path = (workspace) => ({
  ...Object.fromEntries(
    Object.keys(POOLS).map((name) => [
      name,
      async () => verdictOf(await run(await project(workspace), ["node", "main.js", name, DEATHS])),
    ]),
  ),

  async "a refresh on a pool with its defaults"() {
    return verdictOf(await run(await project(workspace), ["node", "refresh.js", "piscina"]));
  },
});
