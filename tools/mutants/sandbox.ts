// The copy of the project that holds every mutant, and the processes that run tests in it.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { Problem } from "../checks.ts";
import { localImports } from "../import_map.ts";
import { digest, type Generated } from "./generated.ts";
import type { Reply, Request } from "./run/runner.ts";

const COPIED = ["bench", "spec", "src", "tests", "tools"];
/** In the tests' text, since Deno 2.9 panics at an import map that replaces a `node:` module. */
const REPLACED = /(?<=from ")(@std\/testing\/bdd|node:timers\/promises|node:worker_threads)(?=")/g;
const STAND_INS = import.meta.resolve("./run/stand_ins.ts");
/** The last resort, for a loop that takes no steps. */
const TIMEOUT_MS = 180_000;

/** The files under a folder of the project, from its root. */
export function filesUnder(root: string, folder: string): string[] {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name).slice(root.length + 1).replaceAll("\\", "/"))
    .sort();
}

function put(path: string, content: string | Uint8Array): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

/** Parsing takes seconds, so its result is kept until the source or the rules change. */
async function generateOnce(root: string, folder: string, sources: string[]) {
  const own = filesUnder(import.meta.dirname!, "generate").map((f) =>
    join(import.meta.dirname!, f)
  );
  const inputs = [...sources.map((file) => join(root, file)), ...own];
  const version = digest(inputs.map((path) => path + readFileSync(path, "utf8")).join());
  const path = join(folder, "generated.json");
  const kept = existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : {};
  if (kept.version === version) return kept;
  const { generate } = await import("./generate/schemata.ts");
  const generated = generate(root, sources);
  put(path, JSON.stringify({ version, ...generated }));
  return generated;
}

/** Fills `folder`/copy. It stays in one place, so that Deno's caches serve the next run too. */
export async function buildCopy(root: string, folder: string, sources: string[]) {
  const { mutants, texts } = await generateOnce(root, folder, sources);
  const copy = join(folder, "copy");
  rmSync(copy, { recursive: true, force: true });
  const files = [
    ...readdirSync(root).filter((name) => /\.(json|ts)$/.test(name)),
    ...COPIED.flatMap((name) => filesUnder(root, name)),
  ];
  for (const file of files) {
    const bytes = readFileSync(join(root, file));
    const isTest = /^tests\/.*\.ts$/.test(file);
    put(join(copy, file), isTest ? `${bytes}`.replace(REPLACED, STAND_INS) : texts[file] ?? bytes);
  }
  put(join(copy, "imports.json"), JSON.stringify({ imports: localImports() }));
  return { copy, mutants: mutants as Generated[] };
}

/** The runner's process ended, or was ended for its silence. */
export class RunnerEnded extends Problem {
  constructor(message: string, readonly timedOut: boolean) {
    super(message);
  }
}

/** One process of run/runner.ts at a time. It starts when it is asked. */
export class Runner {
  readonly #copy: string;
  #child: ChildProcessWithoutNullStreams | undefined;
  #lines!: AsyncIterator<string>;
  #errors = "";

  constructor(copy: string) {
    this.#copy = copy;
  }

  async ask(request: Request): Promise<Reply> {
    const child = this.#child ??= this.#start();
    const timer = setTimeout(() => child.kill("SIGKILL"), TIMEOUT_MS);
    child.stdin.write(`${JSON.stringify(request)}\n`);
    const { done, value } = await this.#lines.next();
    clearTimeout(timer);
    if (!done) {
      const reply: Reply = JSON.parse(value);
      if (reply.refusal !== undefined) this.stop();
      return reply;
    }
    const timedOut = child.killed;
    this.stop();
    throw new RunnerEnded(`${request.file} does not run:\n${this.#errors}`, timedOut);
  }

  /** The next `ask` need not wait for it. */
  async stop(): Promise<void> {
    const child = this.#child;
    this.#child = undefined;
    if (child?.exitCode === null && child.kill("SIGKILL")) await once(child, "exit");
  }

  #start(): ChildProcessWithoutNullStreams {
    const flags = ["-qA", "--no-check", "--no-config", "--import-map", "imports.json"];
    const child = spawn(
      process.execPath,
      ["run", ...flags, import.meta.resolve("./run/runner.ts")],
      {
        cwd: this.#copy,
        env: { ...process.env, NO_COLOR: "1", COPPICE_SHRINK: "off", COPPICE_SECONDS: "0" },
      },
    );
    this.#errors = "";
    child.stderr.on("data", (chunk) => this.#errors += chunk);
    child.stdin.on("error", () => {});
    this.#lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    return child;
  }
}
