// What the spec and mutant runners share: finding modules, editing text, running jobs and counting.
import { createHash } from "node:crypto";
import { cpSync, mkdtempSync, readdirSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";

/** A failure whose message says it all, so that no stack is printed. */
export class Problem extends Error {}

/** The folders under `parent` that hold `file`, by their names: those in `names`, or else all. */
export function findModules(parent: URL, file: string, names: readonly string[]): Map<string, URL> {
  const folders = readdirSync(parent, { recursive: true, encoding: "utf8" })
    .filter((path) => basename(path) === file)
    .map((path) => dirname(path));
  const all = new Map(folders.map((path) => [basename(path), new URL(`${path}/`, parent)]));
  const known = [...all.keys()].sort();
  const chosen = new Map<string, URL>();
  for (const name of names.length > 0 ? names : known) {
    const folder = all.get(name);
    if (folder === undefined) {
      throw new Problem(`There is no module "${name}": choose from ${known.join(", ")}.`);
    }
    chosen.set(name, folder);
  }
  return chosen;
}

/** Copies what the tests need into a temporary folder, which the caller removes. */
export function copyProject(root: string): string {
  const folder = mkdtempSync(join(tmpdir(), "coppice-mutants-"));
  for (const name of readdirSync(root)) {
    if (!/^(spec|src|tests|tools|.*\.(json|ts))$/.test(name)) continue;
    cpSync(join(root, name), join(folder, name), { recursive: true });
  }
  return folder;
}

export function replaceOnce(text: string, find: string, replacement: string): string {
  const parts = text.split(find);
  if (parts.length === 2) return parts.join(replacement);
  throw new Problem(`the edit does not apply: ${parts.length - 1} matches of: ${find}`);
}

/** So many of the items, chosen by digests of their names, so that a new item displaces at most one. */
export function sampleOf<Item>(
  items: readonly Item[],
  nameOf: (item: Item) => string,
  count: number,
  seed: string,
): Item[] {
  const rank = (item: Item): number =>
    createHash("sha256").update(`${seed} ${nameOf(item)}`).digest().readUIntBE(0, 5);
  return items.toSorted((a, b) => rank(a) - rank(b)).slice(0, count);
}

/** Runs the jobs in order, one for each core, or `lanes` at a time. */
export async function inLanes<Job>(
  jobs: readonly Job[],
  run: (job: Job, lane: number) => Promise<void>,
  lanes = Math.min(4, availableParallelism()),
): Promise<void> {
  const queue = jobs.values();
  await Promise.all(Array.from({ length: lanes }, async (_, lane) => {
    for (const job of queue) await run(job, lane);
  }));
}

export class Tally {
  passed = 0;
  failed = 0;

  /** Runs one check, and prints what it returns or throws. Returns whether it passed. */
  async check(name: string, body: () => Promise<string> | string): Promise<boolean> {
    const startMs = performance.now();
    try {
      const note = await body();
      console.log(
        `ok    ${name}: ${note} (${((performance.now() - startMs) / 1000).toFixed(1)} s)`,
      );
      this.passed++;
      return true;
    } catch (error) {
      console.log(`FAIL  ${name}: ${error instanceof Problem ? error.message : error}`);
      this.failed++;
      return false;
    }
  }
}

/** Runs a command's body, prints its tally, and exits: 1 if a check failed, 2 if none could run. */
export async function runChecks(body: (tally: Tally) => Promise<void>): Promise<never> {
  const tally = new Tally();
  try {
    await body(tally);
    if (tally.passed + tally.failed === 0) throw new Problem("There was nothing to check.");
  } catch (error) {
    const isUsage = (error as { code?: string }).code?.startsWith("ERR_PARSE_ARGS");
    if (!(error instanceof Problem || isUsage)) throw error;
    console.error((error as Error).message);
    Deno.exit(2);
  }
  console.log(`${tally.passed} passed, ${tally.failed} failed`);
  Deno.exit(tally.failed > 0 ? 1 : 0);
}
