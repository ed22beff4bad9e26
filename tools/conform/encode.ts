// Writes traces as the module Recorded.tla, which Traces.tla reads. TLC parses slowly, so each
// action, fact and step is written once and then numbered.
import type { Step, Subject } from "../../tests/harness/traces.ts";

/** Numbers texts from 1, in the order of their first use. */
class Table {
  readonly #numbers = new Map<string, number>();

  numberOf(text: string): number {
    if (!this.#numbers.has(text)) this.#numbers.set(text, this.#numbers.size + 1);
    return this.#numbers.get(text)!;
  }

  get texts(): string[] {
    return [...this.#numbers.keys()];
  }
}

export interface Encoded {
  readonly text: string;
  /** By its number: each fact's expression, and the code's value of it. */
  readonly facts: ReadonlyMap<number, readonly [string, string]>;
}

function sequence(items: readonly (string | number)[]): string {
  return `<<${items.join(",\n")}>>`;
}

function set(items: Iterable<number>): string {
  return `{${[...items].join(",")}}`;
}

/** The name of the spec's action in a step's text, as a set. It is empty if the spec stays. */
function nameSet(action: string): string {
  if (action.endsWith("UNCHANGED vars")) return "{}";
  return `{"${/\w+(?=\(|$)/.exec(action)?.[0]}"}`;
}

/** An expression that is the `n_`th of `texts`, found by halving. */
function choice(texts: readonly string[], first = 1): string {
  if (texts.length <= 1) return `(${texts[0] ?? "FALSE"})`;
  const half = texts.length >> 1;
  const lower = choice(texts.slice(0, half), first);
  const upper = choice(texts.slice(half), first + half);
  return `IF n_ < ${first + half} THEN ${lower}\n  ELSE ${upper}`;
}

/** `rejected` is the step that Traces.tla is to explain, counted from 1. */
export function encode(
  parent: string,
  constants: Subject["constants"],
  traces: readonly (readonly Step[])[],
  rejected = 0,
): Encoded {
  const [actions, expressions, pairs, steps] = [new Table(), new Table(), new Table(), new Table()];
  const facts = new Map<number, readonly [string, string]>();
  const numberFact = (fact: readonly [string, string]): number => {
    const number = pairs.numberOf(`<<${expressions.numberOf(fact[0])},${fact[1]}>>`);
    facts.set(number, fact);
    return number;
  };
  const numbered = traces.map((trace) => {
    let before = new Set<number>();
    return trace.map((step) => {
      const after = new Set(step.facts.map(numberFact));
      const choices = step.actions.map((action) => actions.numberOf(action));
      const parts = [choices, after.difference(before), before.difference(after)];
      before = after;
      return steps.numberOf(`<<${parts.map(set)}>>`);
    });
  });
  const lines = [
    "---- MODULE Recorded ----",
    `EXTENDS ${parent}, Integers, Sequences, TLC`,
    ...Object.entries(constants).map(([name, value]) =>
      `${name.replace(/\w+/, "$&_Value_")} == ${value}`
    ),
    `Action_(n_) == ${choice(actions.texts)}`,
    `Names_ == ${sequence(actions.texts.map(nameSet))}`,
    `Expression_(n_) == ${choice(expressions.texts)}`,
    `Facts_ == ${sequence(pairs.texts)}`,
    `Steps_ == ${sequence(steps.texts)}`,
    `Traces_ == ${sequence(numbered.map((trace) => `<<${trace}>>`))}`,
    `Longest_ == ${Math.max(...traces.map((trace) => trace.length))}`,
    `Rejected_ == ${rejected}`,
    "====",
  ];
  return { text: lines.join("\n"), facts };
}
