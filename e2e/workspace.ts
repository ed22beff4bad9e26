// A temporary folder with what the checks share. Each thing is made once, when it is first needed.
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import manifest from "../package.json" with { type: "json" };
import { PACKAGES } from "../tests/docs/recipes.ts";
import { tarballName } from "../tools/pack/manifest.ts";
import { run, stopAll } from "./command.ts";

export interface Options {
  /** Whether to run on every runtime the tests that are the same on each. */
  readonly all: boolean;
}

/** A way to get or run the package: its checks, each of which says what it saw, or throws. */
export type Path = (
  workspace: Workspace,
  options: Options,
) => Record<string, () => Promise<string>>;

export const ROOT = fileURLToPath(new URL("../", import.meta.url));

/** Each tool's package on npm, and its program there. */
const TOOLS = {
  bun: ["bun@1.5.0", ".bin/bun"],
  oldDeno: ["deno@2.5.7", ".bin/deno"],
  oldNode: ["node@20.4.0", "node/bin/node"],
  newNode: ["node@26.10.0", "node/bin/node"],
  esbuild: ["esbuild@0.28.2", ".bin/esbuild"],
  tsc: ["typescript@7.1.2", ".bin/tsc"],
  oldTsc: ["typescript@5.7.3", ".bin/tsc"],
  jest: ["jest@30.5.2", "jest/bin/jest.js"],
  publint: ["publint@0.3.25", ".bin/publint"],
  attw: ["@arethetypeswrong/cli@0.18.5", ".bin/attw"],
  workerd: ["workerd@1.20261211.1", ".bin/workerd"],
};

export class Workspace {
  readonly #folder = realpathSync(mkdtempSync(join(tmpdir(), "coppice-e2e-")));
  readonly #made = new Map<string, Promise<string>>();

  constructor() {
    Deno.addSignalListener("SIGINT", this.#interrupt);
    Deno.addSignalListener("SIGTERM", this.#interrupt);
  }

  readonly #interrupt = (): void => {
    this[Symbol.dispose]();
    Deno.exit(130);
  };

  /** Resolves to the folder `name`, which the first caller's `fill` has filled. */
  folder(name: string, fill: (folder: string) => unknown = () => {}): Promise<string> {
    if (!this.#made.has(name)) {
      const folder = join(this.#folder, name);
      mkdirSync(folder);
      this.#made.set(name, Promise.resolve(folder).then(fill).then(() => folder));
    }
    return this.#made.get(name)!;
  }

  async tool(name: keyof typeof TOOLS): Promise<string> {
    const [specifier, program] = TOOLS[name];
    const folder = await this.folder(name, (folder) => npmInstall(folder, specifier));
    return join(folder, "node_modules", program);
  }

  /** A new repository with the checkout's files as they are now, committed or not. */
  clone(): Promise<string> {
    return this.folder("coppice", async (folder) => {
      const filter = (path: string) => !/^(\.git|dist|node_modules)$/.test(relative(ROOT, path));
      cpSync(ROOT, folder, { recursive: true, filter });
      const settings = ["user.name=e2e", "user.email=", "commit.gpgsign=false"];
      const git = ["git", ...settings.flatMap((setting) => ["-c", setting])];
      await run(folder, [...git, "init", "--quiet"]);
      await run(folder, [...git, "add", "--all"]);
      await run(folder, [...git, "commit", "--quiet", "--no-verify", "--message=Copy"]);
    });
  }

  /** The tarball that `deno task pack` builds. */
  async tarball(): Promise<string> {
    const clone = await this.clone();
    await this.folder("packed", () => run(clone, [Deno.execPath(), "task", "pack"]));
    return join(clone, "dist", tarballName(manifest));
  }

  /** A project that has installed it. */
  installed(): Promise<string> {
    return this.folder("installed", async (folder) => {
      await npmInstall(folder, await this.tarball(), ...COMPANIONS);
    });
  }

  /** Where the tarball's modules were installed. */
  async library(): Promise<string> {
    return join(await this.installed(), "node_modules", manifest.name, "dist", "lib");
  }

  [Symbol.dispose](): void {
    stopAll();
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** What a project installs beside the package. */
export const COMPANIONS = ["@types/node@20.19.43", "tinypool@2.2.0", ...PACKAGES];

export function writeFile(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** Makes a folder an npm project with these dependencies. */
export async function npmInstall(folder: string, ...specifiers: string[]): Promise<void> {
  writeFile(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }));
  await run(folder, [
    "npm",
    "install",
    "--no-audit",
    "--no-fund",
    "--prefer-offline",
    ...specifiers,
  ]);
}
