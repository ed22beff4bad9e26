// Where `deno task mutants --all` makes its mutants, and which tests may catch them.
import type { Scope } from "../../tools/mutants/all.ts";

export default {
  sources: ["src/base", "src/kernel"],
  tests: ["tests/base", "tests/faults", "tests/kernel"],
  excluded: [
    // They rest on the garbage collector, or on the depth of the stack.
    "tests/kernel/bucket-cache/eviction/allocation_test.ts",
    "tests/kernel/skiplist/allocation_test.ts",
    "tests/faults/overflow_test.ts",
    // It reads the text of the source, which the mutants change.
    "tests/faults/operation_form_test.ts",
    // They need gigabytes, real deaths, or data from outside the project.
    "tests/faults/size_test.ts",
    "tests/faults/kills_test.ts",
    "tests/base/recovery/threads_test.ts",
    "tests/kernel/bucket-cache/eviction/trace_test.ts",
  ],
} satisfies Scope;
