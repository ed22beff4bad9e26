// Chooses the order in which tests are tried on a mutant: the most hope for the least time first.
// A long test is first given a short turn, since most failures come soon after the site is reached.
import { digest, type Generated } from "./generated.ts";
import { type FileSurvey, type Test, titleOf } from "./survey.ts";
import type { Trial } from "./trial.ts";

const TURNS_MS = [40, 400, Infinity];
/** What it costs to try even the shortest test. */
const OVERHEAD_MS = 8;
/** A test that a mutant slows by more than this is given up, and the next is tried. */
const SLOWEST_FACTOR = 3;
const SLOWEST_MS = 500;

export interface Attempt extends Trial {
  /** Names the test, its version and the length of its turn. */
  readonly id: string;
}

export class Search {
  /** How often a test has caught a mutant of a module, a file or a function. */
  readonly #catches = new Map<string, number>();

  noteCatch(mutant: Generated, test: Test): void {
    for (const place of placesOf(mutant)) {
      const key = `${place} ${titleOf(test)}`;
      this.#catches.set(key, (this.#catches.get(key) ?? 0) + 1);
    }
  }

  attempts(mutant: Generated, surveys: FileSurvey[]): Attempt[] {
    const own = digest(mutant.key);
    const ranked: [worth: number, attempt: Attempt][] = [];
    for (const { version, known, tests } of surveys) {
      // A mutant that is newer than a survey may be reached by any test that reaches its file.
      const site = known.includes(own) ? own : digest(mutant.file);
      for (const test of tests) {
        if (!(site in test.reached)) continue;
        const [firstMs, firstWatchedMs] = test.reached[site];
        const isWatched = firstWatchedMs >= 0;
        // With no scheduler, a plain access does just what an atomic one does.
        if (mutant.rule === "plain" && !isWatched) continue;
        const hope = this.#hope(mutant, test) * (isWatched && mutant.rule === "swap" ? 4 : 1);
        for (const [turn, turnMs] of TURNS_MS.entries()) {
          const endMs = 1.2 * Math.max(firstMs, firstWatchedMs) + turnMs;
          const isWhole = 1.5 * endMs >= test.ms;
          const id = digest(`${titleOf(test)} ${version} ${isWhole || turn}`);
          const maxMs = isWhole ? SLOWEST_FACTOR * test.ms + SLOWEST_MS : endMs;
          const attempt = { id, test, steps: test.steps, maxMs };
          ranked.push([hope / (OVERHEAD_MS + (isWhole ? test.ms : endMs)), attempt]);
          if (isWhole) break;
        }
      }
    }
    return ranked.sort(([a], [b]) => b - a).map(([, attempt]) => attempt);
  }

  #hope(mutant: Generated, test: Test): number {
    const [inModule, inFile, inFunction] = placesOf(mutant)
      .map((place) => Math.sqrt(this.#catches.get(`${place} ${titleOf(test)}`) ?? 0));
    const isNear = test.file.includes(`/${mutant.module}/`);
    return 1 + (isNear ? 2 : 0) + 3 * inModule + 10 * inFile + 20 * inFunction;
  }
}

function placesOf({ module, file, within, rule }: Generated): string[] {
  return [`${module} ${rule}`, file, `${file} ${within}`];
}
