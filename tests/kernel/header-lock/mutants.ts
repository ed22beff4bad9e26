import type { Mutant } from "../../../tools/mutants/mutant.ts";

const file = "src/kernel/header-lock/header_locks.ts";
const test = "tests/kernel/header-lock/schedules_test.ts";
const filter = "under chosen schedules";

export default [
  {
    name: "a writer does not wait for readers",
    file,
    find: "since = this.#drain(ref, since);",
    replace: "since = NOT_YET;",
    test,
    filter,
    expect: "Data race",
  },
  {
    name: "a writer does not look again after it has drained",
    file,
    find: "if (header >= 0 && (header & HOLDER_MASK) === slot) return true;",
    replace: "return true;",
    test,
    filter,
  },
  {
    name: "a reader's plain load for the atomic one",
    file,
    find: "this.#memory.load(2 * ref); // CheckHeader",
    replace: "this.#memory.get(2 * ref);",
    test,
    filter,
    expect: "Data race",
  },
  {
    name: "a release wakes nobody",
    file,
    find: "if ((header & SLEEPERS) !== 0) {",
    replace: "if (false) {",
    test,
    filter,
    expect: "Lost wake-up",
  },
  {
    name: "a steal wakes nobody",
    file,
    find: "if ((header & SLEEPERS) !== 0) memory.notify(2 * ref);",
    replace: "",
    test: "tests/kernel/header-lock/replay_test.ts",
    expect: "After Steal",
  },
  {
    name: "a wrap is not counted",
    file,
    find: "if (isOpen && version === 0) memory.add(this.wrapsWord, 1);",
    replace: "",
    test,
    filter,
  },
  {
    name: "the version wraps into the deleted flag",
    file,
    find: "(isOpen ? header + VERSION_STEP : header) & VERSION_MASK;",
    replace: "(isOpen ? header + VERSION_STEP : header) & -VERSION_STEP;",
    test,
    filter,
  },
  {
    name: "recovery forgets the headers",
    file,
    find: "this.#releaseAt(slot, heldWord, index);",
    replace: "break;",
    test,
    filter: "whose worker dies",
  },
] satisfies Mutant[];
