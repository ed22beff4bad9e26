import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT, type Workspace } from "./workspace.ts";

/** A folder with the scripts of web/, and the tarball's modules under lib/. */
export function site(workspace: Workspace): Promise<string> {
  return workspace.folder("site", async (folder) => {
    cpSync(join(ROOT, "e2e", "web"), folder, { recursive: true });
    cpSync(await workspace.library(), join(folder, "lib"), { recursive: true });
  });
}
