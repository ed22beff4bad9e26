// The checks of one folder of spec/.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { type Behaviour, formatBehaviours, specHash } from "../../tests/harness/behaviours.ts";
import { Problem } from "../checks.ts";
import { DeepResults, modelHash } from "./deep_results.ts";
import { chooseBehaviours } from "./graph.ts";
import type { Broken, Model, Plan } from "./plan.ts";
import { explain, type Job, runTlc, type Tlc } from "./tlc.ts";
import { parseState } from "./values.ts";
import { brokenConfig, brokenFiles, checksOf } from "./variants.ts";

/** What TLC found in the default models, as kept in results.json. */
export interface Results {
  hash: string;
  distinctStates: Record<string, number>;
}

export class SpecModule {
  readonly name: string;
  readonly plan: Plan;
  readonly deepResults: DeepResults;
  readonly #folder: URL;
  readonly #tlc: Tlc;
  /** Read once, so that the hash is of the text that was checked. */
  readonly #texts: Map<string, string>;
  readonly #found: Results;
  readonly #actions = new Map<string, number>();
  readonly #kept = new Map<string, string>();

  constructor(name: string, folder: URL, plan: Plan, tlc: Tlc) {
    this.name = name;
    this.plan = plan;
    this.#folder = folder;
    this.#tlc = tlc;
    this.#found = { hash: specHash(folder), distinctStates: {} };
    this.#texts = new Map(
      readdirSync(folder).filter((file) => /\.(tla|cfg)$/.test(file))
        .map((file) => [file, this.#read(file).replaceAll("\r\n", "\n")]),
    );
    const deepHashes = plan.models.filter(({ deep }) => deep).map(({ spec, config }) => {
      return [config, modelHash(this.#texts, spec ?? plan.spec, this.#config(config))] as const;
    });
    this.deepResults = new DeepResults(name, folder, new Map(deepHashes));
  }

  /** With `update`, a deep model's result is recorded at once. */
  async checkModel(model: Model, update: boolean): Promise<string> {
    const outcome = await runTlc(this.#tlc, {
      ...this.#job(model, model.config),
      size: model.deep ? "deep" : model.behaviours ? "brief" : "default",
      coverage: !model.deep && model.coverage !== false,
      graph: model.behaviours !== undefined,
    });
    if (outcome.verdict !== "passed") throw new Problem(explain(outcome));
    for (const [action, count] of outcome.actions) {
      this.#actions.set(action, (this.#actions.get(action) ?? 0) + count);
    }
    const note = `${outcome.distinctStates.toLocaleString("en-US")} distinct states`;
    if (model.deep) {
      return `${note}; ${this.deepResults.check(model.config, outcome.distinctStates, update)}`;
    }
    this.#found.distinctStates[model.config] = outcome.distinctStates;
    if (model.behaviours === undefined) return note;
    const behaviours = chooseBehaviours(outcome.graph!, model.behaviours);
    this.#keep(model.config, behaviours);
    const steps = behaviours.reduce((sum, { steps }) => sum + steps.length, 0);
    return `${note}; ${behaviours.length} behaviours of ${steps.toLocaleString("en-US")} steps`;
  }

  async checkBroken(broken: Broken, printsSteps: boolean): Promise<string> {
    const job = this.#job(broken, broken.name);
    const outcome = await runTlc(this.#tlc, {
      ...job,
      files: brokenFiles(job.files, broken),
      config: brokenConfig(job.config, broken),
      size: "brief",
    });
    const { verdict, steps } = outcome;
    if (verdict === "passed") throw new Problem(`${broken.violates} did not reject it`);
    if (verdict === "error") throw new Problem(explain(outcome));
    if (broken.keepAs !== undefined) {
      const [first, ...rest] = steps.map((step) => ({ ...step, state: parseState(step.state) }));
      this.#keep(broken.keepAs, [{ initial: first.state, steps: rest, isComplete: false }]);
    }
    return `rejected by ${broken.violates} in ${Math.max(0, steps.length - 1)} steps` +
      (printsSteps ? `\n${explain(outcome)}\n` : "");
  }

  /** Once the default models have passed: nothing in the spec may have gone unchecked. */
  checkComplete(): string {
    const { models, broken, unbroken = [] } = this.plan;
    const unreached = [...this.#actions].filter(([, count]) => count === 0).map(([name]) => name);
    if (this.#actions.size === 0) throw new Problem("no model counts its actions");
    if (unreached.length > 0) throw new Problem(`no model reaches ${unreached.join(", ")}`);
    const checks = new Set(
      models.flatMap(({ config }) => [...checksOf(this.#config(config)).keys()]),
    );
    for (const name of ["TypeOK", ...unbroken]) checks.delete(name);
    const untried = [...checks].filter((name) => !broken.some(({ violates }) => violates === name));
    if (untried.length > 0) throw new Problem(`no broken variant violates ${untried.join(", ")}`);
    const replayed = new Set(
      [...this.#kept.values()].flatMap((text) => JSON.parse(text.split("\n", 1)[0]).actions),
    );
    const left = [...this.#actions.keys()].filter((action) => !replayed.has(action));
    const unexcused = left.filter((action) => !this.plan.unreplayed?.includes(action));
    if (unexcused.length > 0) throw new Problem(`no kept behaviour takes ${unexcused.join(", ")}`);
    return `${this.#actions.size} actions reached, ${this.#actions.size - left.length} replayed; ` +
      `${checks.size} properties each reject a variant`;
  }

  /** Writes what TLC found, or else checks that it is what the folder holds. */
  checkRecord(update: boolean): string {
    const counts = Object.entries(this.#found.distinctStates).sort();
    const results = { ...this.#found, distinctStates: Object.fromEntries(counts) };
    const files = new Map(this.#kept).set("results.json", `${JSON.stringify(results, null, 2)}\n`);
    const stale = [...files.keys()].filter((file) =>
      !existsSync(new URL(file, this.#folder)) ||
      this.#read(file).replaceAll("\r\n", "\n") !== files.get(file)
    );
    if (stale.length === 0) return "as committed";
    if (!update) {
      throw new Problem(
        `${stale.join(", ")} out of date. Run: deno task spec ${this.name} --update`,
      );
    }
    for (const file of stale) writeFileSync(new URL(file, this.#folder), files.get(file)!);
    return `wrote ${stale.join(", ")}`;
  }

  #job({ spec, config }: Model | Broken, label: string): Omit<Job, "size"> {
    const startMs = performance.now();
    return {
      files: new Map([...this.#texts].filter(([file]) => file.endsWith(".tla"))),
      spec: spec ?? this.plan.spec,
      config: this.#config(config),
      onProgress: (states) => {
        if (performance.now() - startMs < 3000) return;
        console.log(`…     ${this.name}: ${label}: ${states} distinct states so far`);
      },
    };
  }

  #config(name: string): string {
    const text = this.#texts.get(`${name}.cfg`);
    if (text === undefined) throw new Problem(`there is no ${name}.cfg`);
    return text;
  }

  #keep(name: string, behaviours: Behaviour[]): void {
    if (behaviours.length === 0) throw new Problem("it has no step to keep");
    this.#kept.set(`${name}.jsonl`, formatBehaviours(this.#found.hash, behaviours));
  }

  #read(file: string): string {
    return readFileSync(new URL(file, this.#folder), "utf8");
  }
}
