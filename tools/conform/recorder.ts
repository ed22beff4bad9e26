// Runs record.ts, in the project or in a copy of it that has a fault.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Subject } from "../../tests/harness/traces.ts";
import { copyProject, Problem, replaceOnce } from "../checks.ts";
import type { Mutant } from "../mutants/mutant.ts";
import type { Recording } from "./record.ts";

/** The scheduler ends a loop that makes accesses. This ends one that makes none. */
const TIMEOUT_MINUTES = 10;

export class Recorder {
  /** `flags` resolve the tests' imports. */
  constructor(readonly root: string, readonly flags: readonly string[]) {}

  /** The subjects in a `conform.ts`, without their functions. */
  subjects(file: string): Promise<Subject[]> {
    return this.#run(this.root, [file]);
  }

  async record(
    file: string,
    subject: number,
    seed: number,
    count: number,
    mutant?: Omit<Mutant, "test">,
  ): Promise<Recording> {
    const args = [file, `${subject}`, `${seed}`, `${count}`];
    if (mutant === undefined) return await this.#run(this.root, args);
    const folder = copyProject(this.root);
    try {
      const path = join(folder, mutant.file);
      writeFileSync(path, replaceOnce(readFileSync(path, "utf8"), mutant.find, mutant.replace));
      return await this.#run(folder, args);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  async #run<T>(cwd: string, args: readonly string[]): Promise<T> {
    const signal = AbortSignal.timeout(TIMEOUT_MINUTES * 60_000);
    const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", "--no-check", ...this.flags, "tools/conform/record.ts", ...args],
      cwd,
      env: { NO_COLOR: "1" },
      signal,
    }).output();
    if (signal.aborted) throw new Problem(`a trace did not end in ${TIMEOUT_MINUTES} minutes`);
    const decoder = new TextDecoder();
    if (!success) throw new Problem(`${args[0]} did not run:\n${decoder.decode(stderr)}`);
    return JSON.parse(decoder.decode(stdout));
  }
}
