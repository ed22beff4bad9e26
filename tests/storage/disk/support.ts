// Temporary folders and child processes, on Deno, Node and Bun alike.
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** Runs `body` with a new folder, and then removes it. */
export async function withFolder<T>(body: (folder: string) => T | Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), "coppice-"));
  try {
    return await body(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Starts a program, and gives its output line by line. */
export function startProgram(program: string, args: string[]) {
  const child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  const closed = new Promise((resolve) => child.on("close", resolve));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    pid: child.pid,
    // Deno ignores every `child.kill` after the first.
    signal: (name: string) => process.kill(child.pid!, name),
    send: (line: string) => child.stdin.write(`${line}\n`),
    /** Its next line, or `undefined` once it has ended. */
    line: async () => (await lines.next()).value,
    /** As kill -9. */
    async kill() {
      child.kill("SIGKILL");
      child.stdin.destroy();
      await closed;
    },
  };
}

/** The command that runs a script on this runtime. */
export function commandFor(script: URL, args: string[]) {
  // Where the tests were transpiled, a script's extension changed as this file's did.
  const extension = import.meta.url.slice(import.meta.url.lastIndexOf("."));
  const path = fileURLToPath(script).replace(/\.ts$/, extension);
  return [process.execPath, ...("Deno" in globalThis ? ["run", "-A"] : []), path, ...args];
}

export function startScript(script: URL, ...args: string[]) {
  const [program, ...rest] = commandFor(script, args);
  return startProgram(program, rest);
}
