import { assert } from "@std/assert";

/**
 * Checks that no `get` gave a value that was replaced, deleted or cleared before the `get` began.
 * An operation's input is its `method`, `key` and `value`. Every key had `first` at the start.
 */
export function checkFresh(history, first) {
  const calls = (...methods) => history.filter(({ input }) => methods.includes(input?.method));
  for (const get of calls("get").filter(({ result }) => result)) {
    const ofKey = ({ input }) => input.method === "clear" || input.key === get.input.key;
    const source = calls("set").filter(ofKey).find(({ input }) => input.value === get.result);
    assert(source !== undefined || get.result === first, `Nobody set ${get.result}.`);
    const later = calls("set", "delete", "clear").filter(ofKey)
      .find(({ began, ended }) => began > (source?.ended ?? -1) && ended < get.began);
    assert(!later, `Stale: ${get.worker}'s ${get.name} gave ${get.result} after ${later?.name}.`);
  }
}
