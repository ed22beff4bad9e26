// What TLC found in a module's deep models, as kept in deep.json. Those take long to run, so a
// result that is older than its spec is shown as stale, and fails nothing.
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { Problem } from "../checks.ts";

interface DeepResult {
  hash: string;
  distinctStates: number;
}

/** Changes whenever the model does, or its spec, or a module that the spec is built from. */
export function modelHash(
  files: ReadonlyMap<string, string>,
  spec: string,
  config: string,
): string {
  const hash = createHash("sha256").update(config);
  const modules = new Set([spec]);
  for (const module of modules) {
    const text = files.get(`${module}.tla`) ?? "";
    hash.update(text);
    for (const [, names] of text.matchAll(/\b(?:EXTENDS|INSTANCE)\s+(\w+(?:\s*,\s*\w+)*)/g)) {
      for (const name of names.split(",")) modules.add(name.trim());
    }
  }
  return hash.digest("hex").slice(0, 16);
}

export class DeepResults {
  readonly #module: string;
  readonly #file: URL;
  readonly #hashes: ReadonlyMap<string, string>;

  /** `hashes` has the present hash of each deep model, by its name. */
  constructor(module: string, folder: URL, hashes: ReadonlyMap<string, string>) {
    this.#module = module;
    this.#file = new URL("deep.json", folder);
    this.#hashes = hashes;
  }

  /** Records a model that has passed, or else compares it with its record. */
  check(model: string, distinctStates: number, update: boolean): string {
    const results = this.#read();
    const hash = this.#hashes.get(model)!;
    if (update) {
      results.set(model, { hash, distinctStates });
      const current = [...results].filter(([name]) => this.#hashes.has(name)).sort();
      writeFileSync(this.#file, `${JSON.stringify(Object.fromEntries(current), null, 2)}\n`);
      return "recorded";
    }
    const recorded = results.get(model);
    if (recorded?.hash !== hash) return `not recorded. ${this.#advice()}`;
    if (recorded.distinctStates === distinctStates) return "as committed";
    throw new Problem(
      `it has ${distinctStates} distinct states, but deep.json says ${recorded.distinctStates}`,
    );
  }

  /** Which models have a result for the spec as it now is. */
  summary(): string {
    const results = this.#read();
    const stale = [...this.#hashes].filter(([name, hash]) => results.get(name)?.hash !== hash);
    const note = `${this.#hashes.size - stale.length} of ${this.#hashes.size} up to date`;
    if (stale.length === 0) return note;
    return `${note}. STALE: ${stale.map(([name]) => name).join(", ")}. ${this.#advice()}`;
  }

  #advice(): string {
    return `Run: deno task spec ${this.#module} --deep --update`;
  }

  #read(): Map<string, DeepResult> {
    if (!existsSync(this.#file)) return new Map();
    return new Map(Object.entries(JSON.parse(readFileSync(this.#file, "utf8"))));
  }
}
