import type { Mutant } from "../../../tools/mutants/mutant.ts";

const file = "src/kernel/block/cursor.ts";

export default [
  {
    name: "Oak's add, then subtract",
    file,
    find: "const seen = memory.loadPair(word);",
    replace: "const seen = memory.add(word, units) * UNIT_BYTES; " +
      "if (seen + sizeBytes <= this.capacityBytes) return seen; memory.add(word, -units); return;",
    test: "tests/kernel/block/oak_test.ts",
    expect: "Two ranges overlap",
  },
  {
    name: "a store in place of the swap",
    file,
    find: "if (memory.swapPair(word, seen, seen + BigInt(units))) return offset;",
    replace: "memory.store(word, offset / UNIT_BYTES + units); return offset;",
    test: "tests/kernel/block/schedules_test.ts",
  },
  {
    name: "the swap ignores the generation",
    file,
    find: "memory.swapPair(word, seen, seen + BigInt(units))",
    replace: "memory.swap(word, offset / UNIT_BYTES, offset / UNIT_BYTES + units)",
    test: "tests/kernel/block/schedules_test.ts",
  },
  {
    name: "a plain load for the atomic one",
    file,
    find: "const seen = memory.loadPair(word);",
    replace: "const seen = memory.reading(4 * word, 8).getBigUint64(4 * word, true);",
    test: "tests/kernel/block/schedules_test.ts",
    expect: "Data race",
  },
  {
    name: "a lost swap is a refusal",
    file,
    find: "BigInt(units))) return offset;",
    replace: "BigInt(units))) return offset; else return undefined;",
    test: "tests/kernel/block/replay_test.ts",
    expect: "After Retry",
  },
] satisfies Mutant[];
