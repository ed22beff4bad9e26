// Real processes for the tests. They are Deno's, on the source, unless COPPICE_RUNTIMES lists others,
// as `deno task e2e processes` does.
import { spawn } from "node:child_process";
import { mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const MIB = 2 ** 20;
export const SMALL = { capacity: MIB };

export interface Runtime {
  name: string;
  command: string[];
  /** The URLs of the two entry points. */
  kernel: string;
  processes: string;
}

export const DENO: Runtime = {
  name: "Deno",
  command: [Deno.execPath(), "run", "-A"],
  kernel: import.meta.resolve("../../../mod.ts"),
  processes: import.meta.resolve("../../../processes.ts"),
};

export const RUNTIMES: Runtime[] = JSON.parse(process.env.COPPICE_RUNTIMES ?? "null") ?? [DENO];

const AGENT = fileURLToPath(import.meta.resolve("./agent.mjs"));

export class Agent {
  /** Its exit code, or the signal that ended it. */
  readonly ended: Promise<number | string>;
  errors = "";
  readonly #child;
  readonly #lines;

  constructor({ command: [program, ...flags], kernel, processes }: Runtime, directory: string) {
    const setup = JSON.stringify({ kernel, processes, directory });
    this.#child = spawn(program, [...flags, AGENT, setup]);
    this.#child.stdin.on("error", () => {});
    this.#child.stderr.on("data", (text) => this.errors += text);
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    this.ended = new Promise((resolve) => {
      this.#child.on("close", (code, signal) => resolve(signal ?? code));
    });
  }

  /** Runs `body(own, …args)` there. It can use nothing else of this file. */
  run(body, ...args) {
    this.#child.stdin.write(JSON.stringify({ source: String(body), args }) + "\n");
    return this.next();
  }

  /** Its next answer. */
  async next() {
    const line = await this.#lines.next();
    if (line.done) throw new Error(`It ended with ${await this.ended}. ${this.errors}`);
    const { value, error } = JSON.parse(line.value);
    if (error !== undefined) throw new Error(error);
    return value;
  }

  signal(name): void {
    process.kill(this.#child.pid, name);
  }

  kill() {
    this.#child.kill("SIGKILL");
    return this.ended;
  }

  /** Lets it run out of work. */
  finish() {
    this.#child.stdin.end();
    return this.ended;
  }
}

let started = 0;

/** A test with a folder of its own. `start` takes the runtimes by turns, unless it is given one. */
export function inFolder(body) {
  return async (): Promise<void> => {
    const directory = realpathSync(mkdtempSync(join(tmpdir(), "coppice-processes-")));
    const agents: Agent[] = [];
    const start = (runtime = RUNTIMES[started++ % RUNTIMES.length]): Agent => {
      agents.push(new Agent(runtime, directory));
      return agents.at(-1)!;
    };
    try {
      await body({
        directory,
        start,
        options: { ...SMALL, directory },
        files: () => readdirSync(directory),
      });
    } finally {
      await Promise.all(agents.map((agent) => agent.kill()));
      rmSync(directory, { recursive: true, force: true });
    }
  };
}

/** The limit only turns a hang into a failure. */
export async function until(condition): Promise<void> {
  const deadlineMs = Date.now() + 60_000;
  while (!await condition()) {
    if (Date.now() > deadlineMs) throw new Error(`This never came true: ${condition}`);
    await delay(5);
  }
}
