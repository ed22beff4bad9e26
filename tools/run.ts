import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { Problem } from "./checks.ts";

export const ROOT = fileURLToPath(new URL("../", import.meta.url));

/** Returns what the command printed. */
export function run(cwd: string, command: string, args: string[], input = ""): string {
  const options = { cwd, input, encoding: "utf8", maxBuffer: 2 ** 26 } as const;
  const { status, stdout, stderr, error } = spawnSync(command, args, options);
  if (status !== 0) throw new Problem(`${command} ${args[0]} failed: ${error?.message ?? stderr}`);
  return stdout;
}
