import { readBehaviours, specFolder } from "../../../harness/mod.ts";
import { replayOne } from "../../../harness/replay.ts";
import { Interruption, withPauses } from "./pauses.ts";

/**
 * Replays the kept behaviours of a model, each up to its first step that `isBeyondCode`. Throws if
 * that leaves an action untaken. `bind` also gets a function that gives the steps still to come.
 */
export function replayStore(model, bind, isBeyondCode = () => false) {
  const behaviours = readBehaviours(specFolder("store"), model);
  const untaken = new Set(behaviours.flatMap(({ steps }) => steps.map(({ action }) => action)));
  for (const { initial, steps } of behaviours) {
    const states = [initial, ...steps.map(({ state }) => state)];
    const end = steps.findIndex(({ action, state }, i) =>
      isBeyondCode(action, states[i], state, states.slice(0, i))
    );
    const taken = end < 0 ? steps : steps.slice(0, end);
    withPauses(() => replaySteps(initial, taken, bind));
    for (const { action } of taken) untaken.delete(action);
  }
  if (untaken.size > 0) throw new Error(`No replay of ${model} takes ${[...untaken].join(", ")}.`);
}

function replaySteps(initial, steps, bind) {
  let comparisons = 0;
  replayOne({ initial, steps, isComplete: false }, { tolerate: [Interruption] }, (run) => {
    const binding = bind(run, () => steps.slice(comparisons));
    const observe = (state) => {
      comparisons++;
      return binding.observe(state);
    };
    return { ...binding, observe };
  });
}

export function mapValues(object, change) {
  return Object.fromEntries(
    Object.entries(object).map(([key, value]) => [key, change(value, key)]),
  );
}
