// `deno task mutants [module…] [--only NAME]`: puts each fault into a copy of the source, in turn,
// and checks that the tests catch it. The faults are those that tests/ lists, or with `--all` those
// that rules make from every shared access.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import {
  copyProject,
  findModules,
  inLanes,
  Problem,
  replaceOnce,
  runChecks,
  sampleOf,
} from "../checks.ts";
import { withImportFlags } from "../import_map.ts";
import { checkAll } from "./all.ts";
import type { Mutant } from "./mutant.ts";

const TIMEOUT_MS = 120_000;
const USAGE = `Usage: deno task mutants [module…] [options]

  --only NAME   Run only the mutants whose names hold NAME, and show how each is caught.
  --sample N    Try only N, chosen by --seed TEXT. With --all, none that has a reason to survive.
  --folder DIR  Take the project from there.

  --all         Make mutants by rule, in place of the listed ones. A run resumes the last one.
  --seconds N   Search this long for a test that catches each. 3 by default.
  --tests EXPR  Search only the tests whose paths or names match this regular expression.
  --lanes N     Run N mutants at a time. By default, one for each core.
  --fresh       Forget earlier runs.
  --update      Write down which test catches each, in tests/mutants/catchers.txt.`;

/** A copy of the project, in which one mutant at a time is tried. */
class Copy {
  readonly #folder: string;
  readonly #flags: string[];

  constructor(root: string, flags: string[]) {
    this.#flags = flags;
    this.#folder = copyProject(root);
  }

  /** Without this, a test that always fails would seem to catch every mutant. */
  async checkPasses(mutant: Mutant): Promise<void> {
    const { success, output } = await this.#test(mutant);
    if (!success) throw new Problem(`${mutant.test} fails without it:\n${output}`);
  }

  /** Returns what the failing test printed. */
  async checkCaught(mutant: Mutant): Promise<string> {
    const { file, find, replace, test, expect = "" } = mutant;
    if (`${find}${replace}`.includes("\n")) throw new Problem("it changes more than one line");
    const path = join(this.#folder, file);
    const source = readFileSync(path, "utf8");
    writeFileSync(path, replaceOnce(source, find, replace));
    try {
      const loaded = await this.#deno(["run", "-A", "--no-check", ...this.#flags, file]);
      if (!loaded.success) throw new Problem(`it does not load:\n${loaded.output}`);
      const { success, output } = await this.#test(mutant);
      if (success) throw new Problem(`it survived ${test}`);
      if (/\bReferenceError\b/.test(output)) throw new Problem(`it names nothing:\n${output}`);
      if (!output.includes(expect)) throw new Problem(`no failure says "${expect}":\n${output}`);
      return output;
    } finally {
      writeFileSync(path, source);
    }
  }

  remove(): void {
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #test({ test, filter }: Mutant) {
    const only = filter === undefined ? [] : ["--filter", filter];
    return this.#deno(["test", "-A", "--no-check", "--fail-fast", ...this.#flags, ...only, test]);
  }

  async #deno(args: string[]): Promise<{ success: boolean; output: string }> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
      args,
      cwd: this.#folder,
      env: { NO_COLOR: "1", COPPICE_SHRINK: "off", COPPICE_SECONDS: "0" },
      signal,
    }).output();
    if (signal.aborted) throw new Problem(`its test did not end in ${TIMEOUT_MS / 1000} s`);
    return {
      success,
      output: [stdout, stderr].map((out) => new TextDecoder().decode(out)).join(""),
    };
  }
}

/** It takes no time, so a sample still finds every mutant that an edit has left behind. */
function checkApply(root: string, mutants: readonly Mutant[]): string {
  const stale = mutants.filter(({ file, find }) => {
    return readFileSync(join(root, file), "utf8").split(find).length !== 2;
  });
  if (stale.length === 0) return `${mutants.length} mutants apply`;
  throw new Problem(`these do not apply: ${stale.map(({ name }) => name).join("; ")}`);
}

function toNumber(flag: string, text: string | undefined, least: number): number | undefined {
  if (text === undefined) return undefined;
  if (Number(text) >= least) return Number(text);
  throw new Problem(`--${flag} needs a number of at least ${least}, but got "${text}".`);
}

await runChecks(async (tally) => {
  const { positionals, values } = parseArgs({
    allowPositionals: true,
    options: {
      only: { type: "string" },
      folder: { type: "string" },
      help: { type: "boolean", short: "h" },
      all: { type: "boolean" },
      sample: { type: "string" },
      seed: { type: "string" },
      seconds: { type: "string" },
      tests: { type: "string" },
      lanes: { type: "string" },
      fresh: { type: "boolean" },
      update: { type: "boolean" },
    },
  });
  const { only, folder, help, all, sample: sampleText, seed = "", ...ofAll } = values;
  const sample = toNumber("sample", sampleText, 1);
  if (help) {
    console.log(USAGE);
    Deno.exit(0);
  }
  const root = resolve(folder ?? fileURLToPath(new URL("../../", import.meta.url)));
  if (all) {
    return await checkAll(tally, {
      root,
      modules: positionals,
      only: only ?? "",
      tests: new RegExp(values.tests ?? ""),
      sample,
      seed,
      seconds: toNumber("seconds", values.seconds, 0) ?? 3,
      lanes: toNumber("lanes", values.lanes, 1),
      isFresh: values.fresh ?? false,
      updates: values.update ?? false,
    });
  }
  const [stray] = Object.keys(ofAll);
  if (stray !== undefined) throw new Problem(`--${stray} needs --all.`);
  const tests = pathToFileURL(join(root, "tests/"));
  const mutants: Mutant[] = [];
  for (const [module, home] of findModules(tests, "mutants.ts", positionals)) {
    const list: Mutant[] = (await import(new URL("mutants.ts", home).href)).default;
    mutants.push(...list.map((mutant) => ({ ...mutant, name: `${module}: ${mutant.name}` })));
  }
  const named = mutants.filter(({ name }) => name.includes(only ?? ""));
  const chosen = sample === undefined ? named : sampleOf(named, ({ name }) => name, sample, seed);
  if (sample !== undefined) await tally.check("all listed", () => checkApply(root, named));
  await withImportFlags(async (flags) => {
    const copies: Copy[] = [];
    const baselines = new Map<string, Promise<void>>();
    try {
      await inLanes(
        chosen,
        async (mutant, lane) => {
          const copy = copies[lane] ??= new Copy(root, flags);
          const key = `${mutant.test} ${mutant.filter}`;
          await tally.check(mutant.name, async () => {
            const output = await copy.checkCaught(mutant);
            if (!baselines.has(key)) baselines.set(key, copy.checkPasses(mutant));
            await baselines.get(key);
            return `caught by ${mutant.test}${only ? `\n${output}` : ""}`;
          });
        },
      );
    } finally {
      copies.forEach((copy) => copy.remove());
    }
  });
});
