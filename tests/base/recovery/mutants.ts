import type { Mutant } from "../../../tools/mutants/mutant.ts";

const table = {
  file: "src/base/memory/thread_table.ts",
  test: "tests/base/recovery/thread_table_test.ts",
};
const adoption = {
  file: "src/base/owners/auto_recovery.ts",
  test: "tests/base/recovery/adoption_test.ts",
};

const replay = "tests/base/recovery/replay_test.ts";

export default [
  {
    name: "a claim's generation has one bit",
    file: "src/base/owners/claims.ts",
    find: "GENERATION_MASK = 0xff00n",
    replace: "GENERATION_MASK = 0x100n",
    test: replay,
    expect: "generation",
  },
  {
    name: "a name is checked only before its slot is taken",
    file: "src/base/owners/slots.ts",
    find: "if (this.#find(hash, slot) === NO_SLOT) return slot;",
    replace: "return slot;",
    test: replay,
    filter: "Claims.tla",
  },
  {
    name: "a wait watches half of a claim",
    file: "src/base/owners/slots.ts",
    find: "this.awaitChange(rival, word, claim, timeoutMs)",
    replace: "this.awaitChange(rival, word, claims.lowHalfOf(claim), timeoutMs)",
    test: "tests/base/recovery/adoption_test.ts",
    expect: "Data race",
  },
  {
    ...table,
    name: "a probe wakes a waiter that it has not taken off the count",
    find: "state - 1 + ONE_PROBE",
    replace: "state + ONE_PROBE",
  },
  {
    ...table,
    name: "an entry is used again under a probe",
    find: "(state & (TAKEN | PROBES_MASK)) !== 0",
    replace: "(state & TAKEN) !== 0",
  },
  {
    ...adoption,
    name: "a proof reaches a successor in the slot",
    find: "isAdopted && memory.swapPair(claimWord, claim, seized);",
    replace: "isAdopted && memory.swapPair(claimWord, memory.loadPair(claimWord), seized);",
  },
  {
    ...adoption,
    name: "an open value is released with nobody to tell",
    find: 'if (notices === undefined || reach !== "all") return "kept";',
    replace: 'if (notices === undefined) return open.release(), free(), "freed";',
  },
  {
    ...adoption,
    name: "an open value is released before onRecover is told",
    find: "finishTold = finish;",
    replace: "finish();",
  },
  {
    ...adoption,
    name: "a slot that was only reserved is never freed",
    find: "memory.swapPair(word, claim, claims.vacated(claim)); // FreeReserved",
    replace: 'return "kept";',
  },
] satisfies Mutant[];
