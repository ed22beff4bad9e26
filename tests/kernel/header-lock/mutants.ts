import type { Mutant } from "../../../tools/mutants/mutant.ts";

const file = "src/kernel/header-lock/lock_protocol.ts";
const test = "tests/kernel/header-lock/schedules_test.ts";
const nesting = "tests/kernel/header-lock/nesting_test.ts";
const filter = "under chosen schedules";

export default [
  {
    name: "a writer does not look for readers",
    file,
    find: "this.#waits.findReader(ref);",
    replace: "NO_READER;",
    test,
    filter,
    expect: "Data race",
  },
  {
    name: "a writer does not look again after its scan",
    file,
    find: "if (!isTaken) continue;",
    replace: "if (!isTaken) return true;",
    test,
    filter,
  },
  {
    name: "a reader's plain load for the atomic one",
    file,
    find: "const header = this.#memory.load(lockWord(ref)); // CheckHeader",
    replace: "const header = this.#memory.get(lockWord(ref));",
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
    find: "memory.notify(word); // Notify\n        return version;",
    replace: "{}\n        return version;",
    test: "tests/kernel/header-lock/replay_test.ts",
    expect: "After Steal",
  },
  {
    name: "a wrap is not counted",
    file,
    find: "if (isWrite && version === 0) memory.add(this.wrapsWord, 1);",
    replace: "",
    test,
    filter,
  },
  {
    name: "the version wraps into the deleted flag",
    file,
    find: "(isWrite ? header + VERSION_STEP : header) & VERSION_MASK;",
    replace: "(isWrite ? header + VERSION_STEP : header) & -VERSION_STEP;",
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
  {
    name: "a writer that has waited does not look for readers again",
    file,
    find: "waiting | OPEN); // Reopen",
    replace: "waiting | OPEN);\n      if (isTaken) return true;",
    test: nesting,
    filter: "keeps a writer out",
  },
  {
    name: "nested reads wait behind a waiting writer",
    file,
    find: "isNested() ? OPEN : WRITER",
    replace: "WRITER",
    test: nesting,
    filter: "opposite orders",
  },
  {
    name: "plain reads pass a waiting writer",
    file,
    find: "isNested() ? OPEN : WRITER",
    replace: "OPEN",
    test: nesting,
    filter: "a plain read",
  },
  {
    name: "a nested claim robs a writer that is inside",
    file,
    find: "(header & OPEN) === 0 && isNested()",
    replace: "isNested()",
    test,
    filter,
  },
] satisfies Mutant[];
