import type { Mutant } from "../../../../tools/mutants/mutant.ts";

const versions = "src/kernel/bucket-cache/near/versions.ts";
const alerts = "src/kernel/bucket-cache/near/alerts.ts";
const reads = "src/kernel/bucket-cache/near/near_reads.ts";
const replay = "tests/kernel/bucket-cache/near/replay_test.ts";
const schedules = "tests/kernel/bucket-cache/near/schedules_test.ts";
const calls = "tests/kernel/bucket-cache/near/near_test.ts";

export default [
  {
    name: "a version changes only after the commit",
    file: versions,
    find: "memory.store(word, changing);",
    replace: "",
    test: replay,
  },
  {
    name: "a value is kept from a retired entry",
    file: versions,
    find: "isRetired || (version",
    replace: "(version",
    test: schedules,
    filter: "a near reader that sleeps",
  },
  {
    name: "a value is kept under an odd version",
    file: versions,
    find: " || (version & CHANGING) !== 0",
    replace: "",
    test: replay,
  },
  {
    name: "a request is lost to the alert under way",
    file: alerts,
    find: "memory.swap(this.#requestWord, ALERTING, NONE)",
    replace: "memory.store(this.#requestWord, NONE)",
    test: replay,
  },
  {
    name: "a version wraps unseen",
    file: reads,
    find: "this.#versions.loadEra() === kept.era",
    replace: "true",
    test: schedules,
    filter: "a near reader that sleeps",
  },
  {
    name: "a quiet spell outlasts its alert",
    file: reads,
    find: "this.#spell++;",
    replace: "",
    test: calls,
    filter: "a near hit",
  },
  {
    name: "a near hit is no use to the policy",
    file: reads,
    find: "this.#entries.policy.touch(kept.ref);",
    replace: "",
    test: calls,
    filter: "a near hit",
  },
  {
    name: "a counter is kept near",
    file: reads,
    find: "attachment.records.counters.isCounter(ref)",
    replace: "false",
    test: calls,
    filter: "a near value",
  },
] satisfies Mutant[];
