// `deno task bench [suite…] [arguments]`: a suite is a folder here whose main.ts exports `run`.
import { existsSync, readdirSync } from "node:fs";
import process from "node:process";
import { UsageError } from "./harness/options.ts";

interface Suite {
  /** Gets the arguments that follow the suites' names. */
  run(args: string[]): Promise<void> | void;
}

const entryOf = (suite: string): URL => new URL(`./${suite}/main.ts`, import.meta.url);
const suites = readdirSync(new URL(".", import.meta.url), { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && existsSync(entryOf(entry.name)))
  .map((entry) => entry.name).sort();

const args = process.argv.slice(2);
const chosen: string[] = [];
while (suites.includes(args[0])) chosen.push(args.shift()!);

try {
  if (chosen.length === 0 && args.length > 0) {
    throw new UsageError(`Usage: deno task bench [${suites.join(" | ")}]… [--help | arguments]`);
  }
  for (const name of chosen.length > 0 ? chosen : suites) {
    const suite: Suite = await import(entryOf(name).href);
    await suite.run(args);
  }
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = args.includes("--help") ? 0 : 2;
}
