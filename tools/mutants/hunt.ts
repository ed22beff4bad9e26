// Finds what catches a mutant: an earlier run's result, the test that caught it last, or a search.
import { join } from "node:path";
import { inLanes } from "../checks.ts";
import { digest, type Generated } from "./generated.ts";
import { Records } from "./records.ts";
import type { Runner } from "./sandbox.ts";
import { Search } from "./search.ts";
import { type FileSurvey, surveyFile, type Test, titleOf, versionOf } from "./survey.ts";
import { type Catch, runTrial } from "./trial.ts";

export interface Result {
  /** Of the mutant's function, and of the file of the test that caught it. */
  readonly version: string;
  readonly caught?: Catch;
  /** The attempts that a survivor has come through, and how many others there are. */
  readonly tried: string[];
  readonly untried: number;
}

export interface HuntOptions {
  readonly folder: string;
  readonly copy: string;
  readonly mutants: Generated[];
  readonly testFiles: string[];
  readonly catchers: Map<string, Test>;
  readonly isFresh: boolean;
  readonly lanes: number | undefined;
  /** The search for one mutant ends after this much processor time. */
  readonly budgetMs: number;
  /** Only the tests whose titles match this are searched. */
  readonly tests: RegExp;
}

export class Hunt {
  readonly #options: HuntOptions;
  readonly #results: Records<Result>;
  readonly #search = new Search();
  /** The steps of each test with no mutant on. Undefined if it is gone, or does not pass. */
  readonly #baselines = new Map<string, Promise<number | undefined>>();
  #surveys: Promise<FileSurvey[]> | undefined;

  constructor(options: HuntOptions) {
    this.#options = options;
    this.#results = new Records(join(options.folder, "results.jsonl"), options.isFresh);
    for (const mutant of options.mutants) {
      const test = this.lastCatcher(mutant);
      if (test !== undefined) this.#search.noteCatch(mutant, test);
    }
  }

  lastCatcher({ key }: Generated): Test | undefined {
    const result = this.#results.get(key);
    const test = result === undefined
      ? this.#options.catchers.get(digest(key))
      : result.caught?.test;
    return test && this.#options.testFiles.includes(test.file) ? test : undefined;
  }

  /** What an earlier run found, if neither the function nor the catching test has changed. */
  standingResult(mutant: Generated): Result | undefined {
    const result = this.#results.get(mutant.key);
    if (result?.caught && this.lastCatcher(mutant) === undefined) return undefined;
    return result?.version === this.#versionOf(mutant, result?.caught) ? result : undefined;
  }

  /** A survivor's search goes on from where the last one ended. */
  async hunt(runner: Runner, mutant: Generated): Promise<Result> {
    const tried = new Set(this.standingResult(mutant)?.tried);
    let caught = await this.#tryLastCatcher(runner, mutant);
    let untried = 0;
    if (caught === undefined) {
      let leftMs = this.#options.budgetMs;
      for (const attempt of this.#search.attempts(mutant, await this.surveys())) {
        if (tried.has(attempt.id)) continue;
        if (leftMs <= 0 || !this.#options.tests.test(titleOf(attempt.test))) {
          untried++;
          continue;
        }
        const trial = await runTrial(runner, mutant, attempt);
        leftMs -= trial.ms;
        tried.add(attempt.id);
        caught = trial.caught;
        if (caught === undefined) continue;
        this.#search.noteCatch(mutant, caught.test);
        break;
      }
    }
    const version = this.#versionOf(mutant, caught);
    const result = { version, caught, tried: caught ? [] : [...tried], untried };
    this.#results.set(mutant.key, result);
    return result;
  }

  surveys(): Promise<FileSurvey[]> {
    return this.#surveys ??= this.#survey();
  }

  async #survey(): Promise<FileSurvey[]> {
    const { folder, copy, mutants, testFiles, isFresh, lanes } = this.#options;
    const records = new Records<FileSurvey>(join(folder, "surveys.jsonl"), isFresh);
    const surveys: FileSurvey[] = [];
    await inLanes(testFiles, async (file) => {
      const survey = await surveyFile(copy, file, mutants, records);
      for (const failure of survey.failing) console.log(`note  Left out, as it fails: ${failure}`);
      surveys.push(survey);
    }, lanes);
    return surveys;
  }

  async #tryLastCatcher(runner: Runner, mutant: Generated): Promise<Catch | undefined> {
    const test = this.lastCatcher(mutant);
    if (test === undefined) return undefined;
    const title = titleOf(test);
    if (!this.#baselines.has(title)) this.#baselines.set(title, stepsToPass(runner, test));
    const steps = await this.#baselines.get(title);
    return steps === undefined
      ? undefined
      : (await runTrial(runner, mutant, { test, steps })).caught;
  }

  #versionOf(mutant: Generated, caught: Catch | undefined): string {
    return mutant.version + (caught ? versionOf(this.#options.copy, caught.test.file) : "");
  }
}

async function stepsToPass(runner: Runner, test: Test): Promise<number | undefined> {
  const { names } = await runner.ask({ file: test.file });
  if (!names.includes(test.name)) return undefined;
  // The second chance is in a process that no mutant has damaged.
  for (let chances = 2; chances > 0; chances--) {
    const { error, refusal, steps } = await runner.ask(test);
    if (error === undefined && refusal === undefined) return steps;
    runner.stop();
  }
  return undefined;
}
