import type { Mutant } from "../../../tools/mutants/mutant.ts";

const source = (name: string) => `src/kernel/allocator/${name}.ts`;
const test = (name: string) => `tests/kernel/allocator/${name}_test.ts`;

export default [
  {
    name: "freeing without waiting for the epoch",
    file: source("reclamation/limbo"),
    find: "isRipe ? this.#drain(endWord) : 0",
    replace: "this.#drain(endWord)",
    test: test("reclamation/schedules"),
  },
  {
    name: "one epoch's wait is taken to be enough",
    file: source("reclamation/epochs"),
    find: "return distance(epoch, this.current()) >= GRACE;",
    replace: "return distance(epoch, this.current()) >= STEP;",
    test: test("reclamation/replay"),
  },
  {
    name: "epochs are compared as if they never wrapped",
    file: source("reclamation/epochs"),
    find: "return distance(epoch, this.current()) >= GRACE;",
    replace: "return this.current() - epoch >= GRACE;",
    test: test("cells"),
  },
  {
    name: "pins are not surveyed",
    file: source("reclamation/limbo"),
    find: "this.#pins.survey(holders);",
    replace: "holders.clear();",
    test: test("cells"),
    expect: "reused under a reader",
  },
  {
    name: "a plain store for a pin",
    file: source("reclamation/pins"),
    find: "this.#memory.store(word, pin); // Pin",
    replace: "this.#memory.set(word, pin);",
    test: test("reclamation/schedules"),
    expect: "Data race",
  },
  {
    name: "a cell is not joined to the one before",
    file: source("heap/heap"),
    find: "(header & AFTER_FREE) === 0 ? 0 : memory.get(headerWord(ref) - 1)",
    replace: "0",
    test: test("heap/replay"),
    expect: "— Join",
  },
  {
    name: "a request is refused before it has tried every cell that may fit",
    file: source("cells"),
    find: "this.heaps.isThorough = this.#fruitlessRounds === MAX_FRUITLESS_ROUNDS;",
    replace: "",
    test: test("cells"),
  },
  {
    name: "a header is changed outside the journal",
    file: source("heap/heap"),
    find: "journal.change(nextHeaderWord, memory.get(nextHeaderWord) & ~AFTER_FREE);",
    replace: "memory.set(nextHeaderWord, memory.get(nextHeaderWord) & ~AFTER_FREE);",
    test: test("crashes"),
  },
  {
    name: "recovery forgets the fresh cells",
    file: source("cells"),
    find: "this.#retireFresh(this.owner.slots.base(slot) + FRESH);",
    replace: "this.owner.memory.fill(4 * (this.owner.slots.base(slot) + FRESH), 4 * MAX_FRESH, 0);",
    test: test("crashes"),
    expect: "leaked",
  },
  {
    name: "a free checks before it latches",
    file: source("allocation_table"),
    find: "latches.acquire(this.#shardOf(unit));",
    replace: "const was = this.#isAllocated(ref); latches.acquire(this.#shardOf(unit)); " +
      "if (was && !this.#isAllocated(ref)) return latches.release(), true;",
    test: test("allocator_schedules"),
  },
  {
    name: "an arena is released under its readers",
    file: source("arena/bump_allocator"),
    find: "if (!this.isPending() || this.readers().length > 0) return;",
    replace: "if (!this.isPending()) return;",
    test: test("arena/arena"),
    filter: "under chosen schedules",
  },
  {
    name: "an arena bumps past a release that is due",
    file: source("arena/bump_allocator"),
    find: "this.isPending() ? undefined : this.#cursor",
    replace: "this.#cursor",
    test: test("arena/arena"),
    filter: "under chosen schedules",
  },
  {
    name: "a reader enters an arena whose release is pending",
    file: source("arena/bump_allocator"),
    find: "if (this.isPending()) return false;",
    replace: "this.isPending();",
    test: test("arena/replay"),
    expect: "After TurnAway",
  },
] satisfies Mutant[];
