import { appendFileSync, existsSync, readFileSync, rmSync } from "node:fs";

/** A map that is kept in a file, a line for each change, so that a run can end at any moment. */
export class Records<Value> {
  readonly #path: string;
  readonly #values = new Map<string, Value>();

  constructor(path: string, startsEmpty: boolean) {
    this.#path = path;
    if (startsEmpty) rmSync(path, { force: true });
    if (!existsSync(path)) return;
    for (const line of readFileSync(path, "utf8").split("\n")) {
      try {
        this.#values.set(...JSON.parse(line) as [string, Value]);
      } catch {
        // The line was cut short, and its work is done again.
      }
    }
  }

  get(key: string): Value | undefined {
    return this.#values.get(key);
  }

  set(key: string, value: Value): void {
    this.#values.set(key, value);
    appendFileSync(this.#path, `\n${JSON.stringify([key, value])}`);
  }
}
