// One try of a recipe on one runtime: a folder of its own, and the programs that it starts there.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { until } from "../sharing/processes/support.ts";
import { freePort } from "../storage/tiers/redis_server.ts";
import { ROOT } from "./pages.ts";

export type Runtime = "Node" | "Bun" | "Deno" | "PM2" | "workerd";

export interface Project {
  /** A folder in which `@coppice/kernel` and the recipes' packages can be imported. */
  folder: string;
  /** The path of each program that a chosen runtime needs. PM2 is one of the packages. */
  programs: Partial<Record<"Node" | "Bun" | "Deno" | "workerd" | "esbuild", string>>;
}

/** It only turns a hang into a failure. */
const TIMEOUT_MS = 120_000;

function isListening(port: number): Promise<boolean> {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "connect").then(() => true, () => false).finally(() => socket.destroy());
}

export class Trial {
  readonly folder: string;
  /** The recipes' `CACHE_DIRECTORY`. */
  readonly cacheDirectory: string;
  /** All that its programs have printed. */
  output = "";
  readonly #started = [];

  constructor(readonly runtime: Runtime, readonly project: Project) {
    this.folder = realpathSync(mkdtempSync(join(project.folder, "try-")));
    this.cacheDirectory = join(this.folder, "memory");
  }

  copyExample(name: string): void {
    cpSync(join(ROOT, "examples", name), this.folder, { recursive: true });
  }

  /** The command by which this runtime runs a script. */
  script(...args: string[]): string[] {
    const flags = this.runtime === "Deno" ? ["run", "-A", "--quiet"] : [];
    return [this.project.programs[this.runtime], ...flags, ...args];
  }

  start([program, ...args]: string[], env = {}) {
    const child = spawn(program, args, {
      cwd: this.folder,
      env: { ...process.env, NO_COLOR: "1", CACHE_DIRECTORY: this.cacheDirectory, ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => this.output += text);
    }
    const timer = setTimeout(() => child.kill("SIGKILL"), TIMEOUT_MS);
    // A cluster's workers share its pipes, so this waits for them too.
    const ended = once(child, "close")
      .then(([code, signal]) => signal ?? code, String)
      .finally(() => clearTimeout(timer));
    this.#started.push({ child, ended });
    return { child, ended };
  }

  async run(command: string[], env = {}): Promise<void> {
    const status = await this.start(command, env).ended;
    if (status !== 0) throw new Error(`${command.join(" ")} ended with ${status}.`);
  }

  /** Starts a server on a free port, which is also in `PORT`, and waits until it listens. */
  async serve(command: string[] | ((port: number) => string[]), env = {}) {
    const port = await freePort();
    const args = Array.isArray(command) ? command : command(port);
    const server = this.start(args, { PORT: String(port), ...env });
    let status = 0;
    server.ended.then((ending) => status = ending);
    await until(() => {
      if (status !== 0) throw new Error(`${args.join(" ")} ended with ${status}.`);
      return isListening(port);
    });
    return { ...server, url: `http://127.0.0.1:${port}` };
  }

  async stop(): Promise<void> {
    for (const { child } of this.#started) child.kill("SIGKILL");
    await Promise.all(this.#started.map(({ ended }) => ended));
  }

  async remove(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
