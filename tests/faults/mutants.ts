import type { Mutant } from "../../tools/mutants/mutant.ts";

const primitives = "tests/faults/primitive_exceptions_test.ts";

export default [
  {
    name: "the next call does not repair",
    file: "src/base/owners/operations.ts",
    find: "return !this.#frames[this.depth].isRunning || this.pending !== undefined;",
    replace: "return this.pending !== undefined;",
    test: primitives,
  },
  {
    name: "what a failed call took is kept",
    file: "src/base/owners/operations.ts",
    find: "this.pending = { compensate, next: this.pending };",
    replace: "",
    test: primitives,
  },
  {
    name: "an operation goes on after a codec with no repair",
    file: "src/kernel/record/attachment.ts",
    find: "const bytes = coder.whole.encode(value);",
    replace: "const bytes = coder.whole.encode(value); return bytes;",
    test: "tests/faults/exceptions_test.ts",
    filter: "a nested call",
  },
] satisfies Mutant[];
