// Runs each test once with no mutant on, to learn what it reaches, how soon, and at what cost.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { digest, type Generated } from "./generated.ts";
import type { Records } from "./records.ts";
import { Runner } from "./sandbox.ts";

export interface Test {
  readonly file: string;
  readonly name: string;
}

export interface Surveyed extends Test {
  readonly ms: number;
  readonly steps: number;
  /** By the digest of a mutant's key, or of its file: when it is first reached, and first watched. */
  readonly reached: Record<string, [firstMs: number, firstWatchedMs: number]>;
}

export interface FileSurvey {
  readonly version: string;
  /** The digests of the mutants that there were. */
  readonly known: string;
  readonly tests: Surveyed[];
  /** The tests that fail with no mutant on, and so cannot catch one, each with its error. */
  readonly failing: string[];
}

export function titleOf({ file, name }: Test): string {
  return `${file}: ${name}`;
}

export function versionOf(copy: string, file: string): string {
  return digest(readFileSync(join(copy, file), "utf8"));
}

export async function surveyFile(
  copy: string,
  file: string,
  mutants: Generated[],
  records: Records<FileSurvey>,
): Promise<FileSurvey> {
  const version = versionOf(copy, file);
  const kept = records.get(file);
  // A test that failed may have been mended in another file.
  if (kept?.version === version && kept.failing.length === 0) return kept;
  const digests = mutants.map(({ key }) => digest(key));
  const survey: FileSurvey = { version, known: digests.join(), tests: [], failing: [] };
  const runner = new Runner(copy);
  try {
    for (const name of (await runner.ask({ file })).names) {
      const reply = await runner.ask({ file, name, recordsReach: true });
      if (reply.refusal !== undefined) continue;
      if (reply.error !== undefined) {
        survey.failing.push(`${titleOf({ file, name })}: ${reply.error.split("\n")[0]}`);
        continue;
      }
      const reached: Surveyed["reached"] = {};
      for (const [id, firstMs, firstWatchedMs] of reply.reached) {
        reached[digests[id]] = [firstMs, firstWatchedMs];
        const inFile = digest(mutants[id].file);
        if ((reached[inFile]?.[1] ?? -1) < 0) reached[inFile] = [firstMs, firstWatchedMs];
      }
      survey.tests.push({ file, name, ms: reply.ms, steps: reply.steps, reached });
    }
  } finally {
    runner.stop();
  }
  records.set(file, survey);
  return survey;
}
