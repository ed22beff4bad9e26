// The behaviours that TLC generated, as they are kept in spec/<module>/<name>.jsonl.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";

const VERSION = 1;

/**
 * A state of a spec, by variable. A set (sorted) or a sequence is an array, and so is a function on
 * 1..n. A record or any other function is an object. A model value is its name.
 */
export type SpecState = Record<string, unknown>;

export interface Behaviour<State = SpecState> {
  readonly initial: State;
  readonly steps: readonly { readonly action: string; readonly state: State }[];
  /** The spec can do nothing more after its last step. */
  readonly isComplete: boolean;
}

export function specFolder(module: string): URL {
  return new URL(`../../spec/${module}/`, import.meta.url);
}

/** Changes whenever a spec or a model in the folder does. */
export function specHash(folder: URL): string {
  const hash = createHash("sha256");
  for (const name of readdirSync(folder).filter((name) => /\.(tla|cfg)$/.test(name)).sort()) {
    const text = readFileSync(new URL(name, folder), "utf8");
    hash.update(`${name}\n${text.replaceAll("\r\n", "\n")}`);
  }
  return hash.digest("hex").slice(0, 16);
}

/** Numbers things in the order that they are first seen. */
function numbering(): [Map<string, number>, (thing: unknown) => number] {
  const numbers = new Map<string, number>();
  return [numbers, (thing) => {
    const text = JSON.stringify(thing);
    if (!numbers.has(text)) numbers.set(text, numbers.size);
    return numbers.get(text)!;
  }];
}

// Lines: | header | the distinct values | the states, as values | one for each behaviour … |
// A behaviour is | 1 if complete | state | action, state | action, state | … |, all as numbers.

export function formatBehaviours(hash: string, behaviours: readonly Behaviour[]): string {
  const variables = Object.keys(behaviours[0].initial).sort();
  const [values, value] = numbering(), [states, row] = numbering(), [actions, act] = numbering();
  const state = (state: SpecState) => row(variables.map((variable) => value(state[variable])));
  const lines = behaviours.map(({ initial, steps, isComplete }) =>
    `[${[+isComplete, state(initial), ...steps.flatMap((s) => [act(s.action), state(s.state)])]}]`
  );
  const header = JSON.stringify({
    version: VERSION,
    hash,
    behaviours: behaviours.length,
    steps: behaviours.reduce((sum, { steps }) => sum + steps.length, 0),
    variables,
    actions: [...actions.keys()].map((text) => JSON.parse(text)),
  });
  return [header, `[${[...values.keys()]}]`, `[${[...states.keys()]}]`, ...lines, ""].join("\n");
}

/** Refuses behaviours that are cut short, or that come from another version of the spec. */
export function readBehaviours<State>(folder: URL, name: string): Behaviour<State>[] {
  const [header, values, rows, ...lines] = readFileSync(new URL(`${name}.jsonl`, folder), "utf8")
    .trim().split("\n").map((line) => JSON.parse(line));
  const refuse = (cause: string) =>
    new Error(
      `${name}.jsonl ${cause}. Run: deno task spec ${folder.pathname.split("/").at(-2)} --update`,
    );
  if (header.version !== VERSION) throw refuse("has another format");
  if (header.hash !== specHash(folder)) throw refuse("is older than its spec");
  const states = (rows as number[][]).map((row) =>
    Object.fromEntries(row.map((value, i) => [header.variables[i], values[value]])) as State
  );
  const behaviours = (lines as number[][]).map(([complete, initial, ...rest]) => ({
    initial: states[initial],
    steps: Array.from({ length: rest.length / 2 }, (_, i) => ({
      action: header.actions[rest[2 * i]] as string,
      state: states[rest[2 * i + 1]],
    })),
    isComplete: complete === 1,
  }));
  const steps = behaviours.reduce((sum, { steps }) => sum + steps.length, 0);
  if (behaviours.length !== header.behaviours || steps !== header.steps) {
    throw refuse("is cut short");
  }
  return behaviours;
}
