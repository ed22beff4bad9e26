import type { Mutant } from "../../../../tools/mutants/mutant.ts";

const counters = "src/kernel/record/counters.ts";
const map = "src/kernel/skiplist/key_operations.ts";
const replay = "tests/kernel/record/counter/replay_test.ts";
const schedules = "tests/kernel/record/counter/schedules_test.ts";
const updates = "tests/kernel/bucket-cache/updates_test.ts";

export default [
  {
    name: "an addition does not look at the seal",
    file: counters,
    find: "(count & SEALED) !== 0 || !fits",
    replace: "!fits",
    test: replay,
  },
  {
    name: "an addition that has lost its swap returns",
    file: counters,
    find: "added << ADDED_SHIFT)) return sum;",
    replace: "added << ADDED_SHIFT) || true) return sum;",
    test: replay,
  },
  {
    name: "a sum that replaces a counter does not seal it",
    file: "src/kernel/record/sums.ts",
    find: "attachment.records.counters.seal(ref);",
    replace: "",
    test: replay,
  },
  {
    name: "a cache's update commits over any entry",
    file: "src/kernel/bucket-cache/entries/writer.ts",
    find: "!this.#isStill(old, change.old)",
    replace: "false",
    test: updates,
    filter: "a cache's update",
  },
  {
    name: "a cache's increment in place is not a use",
    file: "src/kernel/bucket-cache/entries/linked_entries.ts",
    find: "if (sum !== undefined) this.policy.touch(ref);",
    replace: "",
    test: updates,
    filter: "a cache's counter",
  },
  {
    name: "a map's update does not seal",
    file: map,
    find: "attachment.records.counters.seal(old);",
    replace: "",
    test: schedules,
    filter: "a seal on a map",
    expect: "Not linearizable",
  },
  {
    name: "a write does not seal",
    file: "src/kernel/skiplist/counter_operations.ts",
    find: "records.counters.seal(old);",
    replace: "",
    test: schedules,
    filter: "a seal on a map",
    expect: "Not linearizable",
  },
  {
    name: "a nearest key's counter is not held still",
    file: "src/kernel/skiplist/ranges/nearest.ts",
    find: "records.counters.seal(candidate);",
    replace: ";",
    test: schedules,
    filter: "a seal on a map",
    expect: "Not linearizable",
  },
  {
    name: "a touch does not seal",
    file: "src/kernel/bucket-cache/updates.ts",
    find: "  counters.seal(old);",
    replace: "",
    test: schedules,
    filter: "a seal on a cache",
    expect: "Not linearizable",
  },
] satisfies Mutant[];
