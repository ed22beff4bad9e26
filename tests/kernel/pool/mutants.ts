import type { Mutant } from "../../../tools/mutants/mutant.ts";

const file = "src/kernel/pool/ownership.ts";

export default [
  {
    name: "the latch is dropped",
    file,
    find: "owner.latches.acquire(this.#pool.latchWord);",
    replace: "",
    test: "tests/kernel/pool/schedules_test.ts",
    expect: "Data race",
  },
  {
    name: "a block goes back without being recycled",
    file,
    find: "cursor.recycle(cursor.generation());",
    replace: "",
    test: "tests/kernel/pool/schedules_test.ts",
  },
  {
    name: "a departure is counted before its flag is up",
    file,
    find: "this.owner.memory.store(this.#flagWord(slot), RAISED);",
    replace: "this.owner.memory.add(this.#departures + DEPARTED, 1); " +
      "return this.owner.memory.store(this.#flagWord(slot), RAISED);",
    test: "tests/kernel/pool/replay_test.ts",
    expect: "After RaiseFlag",
  },
  {
    name: "a release does not adopt first",
    file,
    find: "if (!this.#adopt(place)) return false;",
    replace:
      "if (this.#cursor(this.#blockAt(place)).generation() !== place.generation) return false;",
    test: "tests/kernel/pool/crash_test.ts",
  },
  {
    name: "the head of the free list is changed outside the journal",
    file: "src/kernel/pool/pool.ts",
    find: "journal.change(base + FIRST_FREE, linkTo(block));",
    replace: "memory.set(base + FIRST_FREE, linkTo(block));",
    test: "tests/kernel/pool/crash_test.ts",
    expect: "CorruptionError",
  },
] satisfies Mutant[];
