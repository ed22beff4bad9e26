// Searches for an order of concurrent operations that a sequential model accepts (Wing and Gong).
import { inspect, isDeepStrictEqual } from "node:util";
import type { Operation } from "./sim_worker.ts";
import { describeOutcome } from "./simulation.ts";

export interface SequentialModel<State, Input> {
  readonly initial: State;
  /**
   * Every way that an operation may end: usually one, but a cache may also have evicted. It must
   * not change `state`. The result of one that throws is `{ threw: "the error's name" }`.
   */
  outcomes(state: State, input: Input): readonly (readonly [next: State, result: unknown])[];
}

/**
 * Throws unless each operation can be given a moment, between its beginning and its end, at which
 * the model gives its result. One that never ended may have taken effect, or not. Operations with
 * no `input` are left out.
 */
export function checkLinearizable<State, Input>(
  history: readonly Operation[],
  model: SequentialModel<State, Input>,
): void {
  const operations = history.filter(({ input }) => input !== undefined);
  if (operations.length === 0 && history.length > 0) throw new Error("No operation has an input.");
  const tried = new Set<string>();
  const search = (state: State, left: readonly number[]): boolean => {
    const firstEnd = Math.min(...left.map((i) => operations[i].ended));
    if (firstEnd === Infinity) return true;
    const key = `${left} ${inspect(state, WHOLE)}`;
    if (tried.has(key)) return false;
    tried.add(key);
    return left.some((i) =>
      operations[i].began < firstEnd &&
      model.outcomes(state, operations[i].input as Input).some(([next, result]) =>
        agrees(operations[i], result) && search(next, left.filter((other) => other !== i))
      )
    );
  };
  if (search(model.initial, operations.map((_, i) => i))) return;
  const lines = operations.map((o) => `  from ${o.began} to ${o.ended}, ${describeOutcome(o)}`);
  throw new Error(`Not linearizable:\n${lines.join("\n")}`);
}

const WHOLE = { depth: Infinity, maxArrayLength: Infinity, maxStringLength: Infinity };

function agrees({ status, result, error }: Operation, expected: unknown): boolean {
  if (status === "running") return true;
  const actual = status === "threw" ? { threw: (error as Error).name } : result;
  return isDeepStrictEqual(actual, expected);
}
