// Finds the public data that is kept outside the repository: see docs/data.md.
import { join, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const BESIDE_THE_CHECKOUT = fileURLToPath(new URL("../../shared/data/", import.meta.url));

/** The folder of one kind of data. It need not exist, unless the user has named its parent. */
export function publicData(
  kind: "traces" | "hfile",
  named = "",
): { folder: string; isNamed: boolean } {
  const parent = named || process.env.COPPICE_DATA;
  if (!parent) return { folder: join(BESIDE_THE_CHECKOUT, kind), isNamed: false };
  // A task runs in the project's folder, wherever it was asked for.
  return { folder: resolve(process.env.INIT_CWD ?? "", parent, kind), isNamed: true };
}
