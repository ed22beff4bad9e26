// The committed files in tests/mutants: which test catches each mutant, and why none can for others.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Problem } from "../checks.ts";
import { digest } from "./generated.ts";
import { filesUnder } from "./sandbox.ts";
import { type Test, titleOf } from "./survey.ts";

const CATCHERS = "tests/mutants/catchers.txt";
const REASONS = "tests/mutants/reasons";
const HEADING = "# Written by `deno task mutants --all --update`: each test, and what it catches.";

export interface Reason {
  /** The word before its colon, such as `owned`. */
  readonly kind: string;
  readonly text: string;
}

/**
 * By the mutants' keys. A line at the margin names a source file. Those indented by 2 name mutants
 * of it, and the next one that is indented by 4 is their reason.
 */
export function readReasons(root: string): Map<string, Reason> {
  const reasons = new Map<string, Reason>();
  for (const path of filesUnder(root, REASONS)) {
    let file = "";
    let keys: string[] = [];
    for (const line of readFileSync(join(root, path), "utf8").split(/\r?\n/)) {
      if (/^\s*(#|$)/.test(line)) continue;
      if (/^\S/.test(line)) file = line;
      else if (/^ {2}\S/.test(line)) keys.push(`${file}: ${line.trim()}`);
      else if (keys.length > 0) {
        const [, kind, text] = /^ {4}(\w+): (.+)/.exec(line) ?? [];
        if (kind === undefined) throw new Problem(`${path}: expected "kind: why" in: ${line}`);
        for (const key of keys) reasons.set(key, { kind, text });
        keys = [];
      }
    }
    if (keys.length > 0) throw new Problem(`${path} gives no reason for ${keys[0]}`);
  }
  return reasons;
}

/** By the digests of the mutants' keys. They are only hints: each is tried, never trusted. */
export function readCatchers(root: string): Map<string, Test> {
  const catchers = new Map<string, Test>();
  const path = join(root, CATCHERS);
  const text = existsSync(path) ? readFileSync(path, "utf8") : "";
  for (const [, file, name, digests] of text.matchAll(/^(tests\S+): (.+)\r?\n {2}(.+)/gm)) {
    for (const one of digests.split(" ")) catchers.set(one, { file, name });
  }
  return catchers;
}

export function writeCatchers(root: string, catchers: [key: string, test: Test][]): void {
  const groups = Map.groupBy(catchers, ([, test]) => titleOf(test));
  const entries = [...groups].map(([title, caught]) =>
    `${title}\n  ${caught.map(([key]) => digest(key)).sort().join(" ")}\n`
  );
  writeFileSync(join(root, CATCHERS), `${HEADING}\n${entries.sort().join("")}`);
}
