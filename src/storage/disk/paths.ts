import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { wrongType } from "../../base/errors/arguments.ts";

/** A user's path or file URL as an absolute path, which a later `chdir` cannot change. */
export function checkPath(name: string, path: unknown): string {
  if (path instanceof URL) return fileURLToPath(path);
  if (typeof path === "string" && path !== "") return resolve(path);
  throw wrongType(name, "a path or a file URL", path);
}
