// The checks of one subject: that its traces are accepted, and that broken code and specs are not.
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Subject } from "../../tests/harness/traces.ts";
import { Problem } from "../checks.ts";
import type { Mutant } from "../mutants/mutant.ts";
import type { Broken } from "../spec/plan.ts";
import type { Tlc } from "../spec/tlc.ts";
import { brokenFiles } from "../spec/variants.ts";
import { actionsOf } from "./actions.ts";
import { Judge, type Rules } from "./judge.ts";
import type { Recording } from "./record.ts";
import type { Recorder } from "./recorder.ts";

export const DEFAULT_SEED = 1;
/** A fault is first looked for in this share of the traces, which is usually enough. */
const FIRST_SHARE = 1 / 5;
/** One start of Java judges at most this many times a subject's default number of traces. */
const BATCH_FACTOR = 5;

export interface Settings {
  readonly root: string;
  readonly tlc: Tlc;
  readonly recorder: Recorder;
  readonly seed: number;
  readonly traces: number | undefined;
}

export class SubjectChecks {
  readonly name: string;
  readonly #module: string;
  readonly #file: string;
  readonly #index: number;
  readonly #settings: Settings;
  readonly #count: number;
  readonly #specFolder: string;
  #recording: Promise<Recording> | undefined;

  /** `subject` is the one at `index` in `file`, whose path is from the project's root. */
  constructor(readonly subject: Subject, file: string, index: number, settings: Settings) {
    this.name = subject.name ?? subject.spec;
    this.#module = basename(join(file, ".."));
    this.#file = file;
    this.#index = index;
    this.#settings = settings;
    this.#count = settings.traces ?? subject.traces;
    this.#specFolder = join(settings.root, "spec", subject.module ?? this.#module);
  }

  async checkAccepted(): Promise<string> {
    const { tlc, seed, recorder } = this.#settings;
    const judge = new Judge(tlc, this.#rules());
    const batch = BATCH_FACTOR * this.subject.traces;
    let taken = new Set<string>();
    let stepCount = 0;
    for (let done = 0; done < this.#count; done += batch) {
      const count = Math.min(batch, this.#count - done);
      const { traces, failure } = count === this.#count
        ? await this.#record()
        : await recorder.record(this.#file, this.#index, seed + done, count);
      if (failure) throw this.#failure(failure.seed, `failed.\n${failure.message}`);
      const verdict = await judge.judge(traces.map(({ steps }) => steps));
      if (verdict.rejection) {
        const { seed, steps } = traces[verdict.rejection.trace];
        const why = await judge.explain(steps, verdict.rejection);
        throw this.#failure(seed, `is rejected at step ${verdict.rejection.step}.\n${why}`);
      }
      taken = taken.union(verdict.taken);
      stepCount += traces.reduce((sum, trace) => sum + trace.steps.length - 1, 0);
    }
    return `accepted ${this.#count} traces, of ${stepCount} steps. ${this.#coverage(taken)}`;
  }

  async checkMutant(choice: Subject["mutants"][number]): Promise<string> {
    const list = join(this.#settings.root, this.#file, "../mutants.ts");
    const mutant = typeof choice === "string" ? named<Mutant>(await load(list), choice) : choice;
    const { recorder } = this.#settings;
    return await this.#findFault(this.#rules(), (seed, count) => {
      return recorder.record(this.#file, this.#index, seed, count, mutant);
    });
  }

  async checkBroken(choice: Subject["broken"][number]): Promise<string> {
    const plan = await load(join(this.#specFolder, "models.ts"));
    const broken = (typeof choice === "string" ? named(plan.broken, choice) : choice) as Broken;
    const rules = this.#rules();
    const { traces } = await this.#record();
    return await this.#findFault(
      { ...rules, files: brokenFiles(rules.files, broken) },
      (first, count) => ({ traces: traces.filter(({ seed }) => seed >= first).slice(0, count) }),
    );
  }

  async #findFault(
    rules: Rules,
    record: (seed: number, count: number) => Recording | Promise<Recording>,
  ): Promise<string> {
    const { tlc, seed } = this.#settings;
    const few = Math.ceil(this.#count * FIRST_SHARE);
    for (const [first, count] of [[seed, few], [seed + few, this.#count - few]]) {
      const { traces, failure } = await record(first, count);
      if (failure) {
        const [reason] = failure.message.split("\n");
        if (reason.startsWith("ReferenceError")) throw new Problem(`it names nothing: ${reason}`);
        return `trace ${failure.seed} fails: ${reason}`;
      }
      if (traces.length === 0) continue;
      const { rejection } = await new Judge(tlc, rules).judge(traces.map(({ steps }) => steps));
      if (rejection === undefined) continue;
      return `TLC rejects trace ${traces[rejection.trace].seed} at step ${rejection.step}`;
    }
    throw new Problem(`all ${this.#count} traces were accepted`);
  }

  /** The default traces must take every action. Others may miss a rare one by chance. */
  #coverage(names: ReadonlySet<string>): string {
    const { spec, untaken = {}, traces, ownSteps = [] } = this.subject;
    const actions = actionsOf(this.#rules().files, spec);
    const taken = names.difference(new Set(ownSteps));
    const foreign = [...taken, ...Object.keys(untaken)].filter((name) => !actions.has(name));
    if (foreign.length > 0) throw new Problem(`Next has no action ${foreign.join(", ")}`);
    const missing = [...actions.difference(taken)];
    const unexcused = missing.filter((name) => !Object.hasOwn(untaken, name));
    const hasDefaults = this.#settings.seed === DEFAULT_SEED && this.#count >= traces;
    if (unexcused.length > 0 && hasDefaults) {
      throw new Problem(`no trace takes ${unexcused.join(", ")}`);
    }
    const excuses = missing.map((name) =>
      `\n      not ${name}: ${untaken[name] ?? "not in these traces"}`
    );
    return `They take ${taken.size} of ${actions.size} actions: ${[...taken].sort().join(" ")}` +
      excuses.join("");
  }

  #record(): Promise<Recording> {
    const { recorder, seed } = this.#settings;
    return this.#recording ??= recorder.record(this.#file, this.#index, seed, this.#count);
  }

  #rules(): Rules {
    const { spec, extension, model, constants, isDeterministic } = this.subject;
    const paths = readdirSync(this.#specFolder)
      .filter((name) => name.endsWith(".tla"))
      .map((name) => join(this.#specFolder, name));
    if (extension) paths.push(fileURLToPath(extension));
    return {
      files: new Map(paths.map((path) => [basename(path), readFileSync(path, "utf8")])),
      parent: extension ? basename(paths.at(-1)!, ".tla") : spec,
      config: readFileSync(join(this.#specFolder, `${model}.cfg`), "utf8"),
      constants,
      isDeterministic,
    };
  }

  #failure(seed: number, text: string): Problem {
    const flags = `--only ${JSON.stringify(this.name)} --seed ${seed} --traces 1`;
    return new Problem(
      `trace ${seed} ${text}\nReplay it with: deno task conform ${this.#module} ${flags}`,
    );
  }
}

async function load(path: string) {
  return (await import(pathToFileURL(path).href)).default;
}

function named<Fault extends { name: string }>(faults: readonly Fault[], name: string): Fault {
  const fault = faults.find((fault) => fault.name === name);
  if (fault === undefined) throw new Problem("there is no fault of that name");
  return fault;
}
