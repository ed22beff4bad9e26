// Has TLC accept or reject traces, and explains a rejection.
import { readFileSync } from "node:fs";
import type { Step, Subject } from "../../tests/harness/traces.ts";
import { Problem } from "../checks.ts";
import { type Outcome, runTlc, type Tlc } from "../spec/tlc.ts";
import { differences, parseState, parseValue, splitState } from "../spec/values.ts";
import { checksOf } from "../spec/variants.ts";
import { encode, type Encoded } from "./encode.ts";

const TRACES_TLA = readFileSync(new URL("Traces.tla", import.meta.url), "utf8");
const PRINTED_STEPS = 12;
/** A longer value is printed part by part. */
const LINE_LENGTH = 100;
const SAID = /^"conform (.*)"$/;

/** A spec, and the model under which it judges traces. */
export interface Rules extends Pick<Subject, "constants" | "isDeterministic"> {
  /** The text of each .tla file, by its name. */
  readonly files: ReadonlyMap<string, string>;
  /** The module to extend. */
  readonly parent: string;
  /** The text of the .cfg file whose invariants and properties are checked. */
  readonly config: string;
}

export interface Rejection {
  /** Which of the traces, and which of its steps. Both count from 0. */
  readonly trace: number;
  readonly step: number;
  /** TLC's outcome, if that holds the reason: a broken invariant, or an error. */
  readonly outcome?: Outcome;
}

export type Verdict = { taken: Set<string>; rejection?: never } | { rejection: Rejection };

export class Judge {
  constructor(readonly tlc: Tlc, readonly rules: Rules) {}

  /** Judges all the traces in one start of Java. */
  async judge(traces: readonly (readonly Step[])[]): Promise<Verdict> {
    const { parent, constants, config, isDeterministic } = this.rules;
    const checks = [...checksOf(config)].map(([name, keyword]) => `${keyword} ${name}`);
    if (isDeterministic) checks.unshift("INVARIANT Agrees_");
    const outcome = await this.#run(encode(parent, constants, traces), "Next_", checks);
    if (outcome.verdict !== "passed") return { rejection: rejectionIn(outcome) };
    const reached = parseValue(said(outcome)[0]) as [steps: number, taken: string[]][];
    const trace = traces.findIndex((steps, i) => reached[i][0] !== steps.length);
    if (trace >= 0) return { rejection: { trace, step: reached[trace][0] } };
    return { taken: new Set(reached.flatMap(([, taken]) => taken)) };
  }

  /** The steps up to the rejected one, the reason, and the spec's state. */
  async explain(steps: readonly Step[], { step, outcome }: Rejection): Promise<string> {
    const isOwnReason = outcome?.errors.some((error) => !error.includes("Agrees_"));
    const why = isOwnReason
      ? [...outcome!.errors, "The spec's state:", ...lastState(outcome!)]
      : await this.#findReason(steps, step);
    const first = Math.max(0, step + 1 - PRINTED_STEPS);
    const lines = steps.slice(first, step + 1).flatMap(({ actions, notes }, i) => [
      `  ${first + i}. ${
        first + i < step ? inBrief(actions) : actions.join("\n     or ") || "Init"
      }`,
      ...notes.map((note) => `       ${note}`),
    ]);
    return [...lines, ...why].join("\n");
  }

  async #findReason(steps: readonly Step[], step: number): Promise<string[]> {
    const { parent, constants } = this.rules;
    const encoded = encode(parent, constants, [steps.slice(0, step + 1)], step + 1);
    const outcome = await this.#run(encoded, "Explain_", ["INVARIANT IsExplained_"]);
    if (outcome.verdict !== "safety") return outcome.errors;
    const wrong = [...new Set(said(outcome))].map((pair) => {
      const [, number, inSpec] = /^<<(\d+), (.*)>>$/.exec(pair)!;
      const [expression, inCode] = encoded.facts.get(Number(number))!;
      return `${expression} is ${inCode} in the code, but ${inSpec} in the spec.`;
    });
    const why = wrong.length > 0
      ? [...wrong, "The spec's state after the step:"]
      : ["The spec cannot take this step. Its state before it:"];
    return [...why, ...lastState(outcome)];
  }

  #run({ text }: Encoded, next: string, checks: readonly string[]): Promise<Outcome> {
    const { files, constants } = this.rules;
    return runTlc(this.tlc, {
      files: new Map([...files, ["Recorded.tla", text], ["Traces.tla", TRACES_TLA]]),
      spec: "Traces",
      config: [
        `INIT Init_ NEXT ${next} CHECK_DEADLOCK FALSE`,
        ...Object.entries(constants).map(([key, value]) => assignment(key, value)),
        ...checks,
      ].join("\n"),
      size: "brief",
      onProgress() {},
    });
  }
}

/** The model's line for a constant. One that is given its own name is a model value. */
function assignment(key: string, value: string | number): string {
  const [name] = key.split("(");
  return value === name ? `CONSTANT ${name} = ${name}` : `CONSTANT ${name} <- ${name}_Value_`;
}

/** The actions of a step without their conditions. */
function inBrief(actions: readonly string[]): string {
  const names = actions.map((action) => {
    return action.endsWith("UNCHANGED vars") ? "no step" : action.split(" /\\ ")[0];
  });
  return names.join(" or ") || "Init";
}

/** What Traces.tla printed with `Say_`. */
function said({ printed }: Outcome): string[] {
  return printed.flatMap((line) => SAID.exec(line)?.[1].replaceAll('\\"', '"') ?? []);
}

/** Where TLC stopped. Without a trace to blame, the fault is in the spec's text or the model. */
function rejectionIn(outcome: Outcome): Rejection {
  const text = outcome.steps.at(-1)?.state ?? outcome.errors.join("\n");
  const own = text.match(/^\/\\ (trace|at)_ = \d+$/gm) ?? [];
  const { trace_, at_ } = parseState(own.join("\n")) as Record<string, number>;
  if (!(trace_ > 0)) throw new Problem(`TLC could not judge:\n${outcome.errors.join("\n")}`);
  return { trace: trace_ - 1, step: at_ - 1, outcome };
}

function lastState({ steps }: Outcome): string[] {
  return splitState(steps.at(-1)?.state ?? "")
    .filter(([name]) => !name.endsWith("_"))
    .sort()
    .flatMap(([name, value]) => {
      if (value.length <= LINE_LENGTH || value.startsWith("{")) return `  ${name} = ${value}`;
      const isSequence = value.startsWith("<<");
      return Object.entries(parseValue(value) as object).flatMap(([key, part]) => {
        return differences(`  ${name}[${isSequence ? Number(key) + 1 : key}]`, undefined, part);
      });
    });
}
