import type { Mutant } from "../../../tools/mutants/mutant.ts";

const stack = "src/storage/tiers/cache/tier_stack.ts";
const pending = "src/storage/tiers/cache/shared/pending_writes.ts";
const invalidations = "src/storage/tiers/cache/shared/invalidations.ts";
const directory = "src/storage/tiers/file/directory.ts";
const replay = "tests/storage/tiers/scheduled/replay_test.ts";
const schedules = "tests/storage/tiers/scheduled/schedules_test.ts";
const fileReplay = "tests/storage/tiers/scheduled/file_replay_test.ts";
const fileSchedules = "tests/storage/tiers/scheduled/file_schedules_test.ts";

export default [
  {
    name: "a read promotes what it found before a write",
    file: stack,
    find: "if (pending.version(key) !== version) return false;",
    replace: "",
    test: replay,
  },
  {
    name: "a write changes its key's version before it has a record",
    file: pending,
    find: "add(write: Write): boolean {",
    replace: "add(write: Write): boolean { this.advanceVersion(write.key);",
    test: replay,
  },
  {
    name: "a write that lands after a clear is left there",
    file: pending,
    find: "if (ticket === (write.ticket | IS_CLEARED)) onCleared();",
    replace: "",
    test: replay,
  },
  {
    name: "a write waits for a dead writer",
    file: pending,
    find: "if (isAlive(this.#owner, writer)) return writer;",
    replace: "if (writer !== NOBODY) return writer;",
    test: schedules,
    filter: "dies at any step",
    expect: "LockTimeoutError",
  },
  {
    name: "a dead worker's records are swept, and its keys left in the tiers",
    file: stack,
    find: "this.#invalidateTiers(); // FindNoRoom",
    replace: "",
    test: replay,
  },
  {
    name: "news leaves another worker's promotion of the older value",
    file: pending,
    find: 'if (record !== NO_RECORD) this.#mark(record, "promotions");',
    replace: "",
    test: replay,
  },
  {
    name: "a cache that announces passes over the rows of the dead",
    file: invalidations,
    find: "if (isAbandoned && this.#takeOver(row, seen)) return true;",
    replace: "",
    test: schedules,
    filter: "the list of stale tiers",
    expect: "Stuck",
  },
  {
    name: "a file's directory is trusted after a writer's death",
    file: "src/storage/tiers/file/write_latch.ts",
    find: "if (!memory.swap(this.#word + IS_SOUND, 1, 0)) await this.#guarded.scan();",
    replace: "memory.store(this.#word + IS_SOUND, 0);",
    test: fileReplay,
  },
  {
    name: "a file's directory counts only removals",
    file: directory,
    find: "memory.add(this.#changesWord, 1); // A reader",
    replace: "// A reader",
    test: fileSchedules,
    filter: "a read beside a write",
    expect: "A write is lost",
  },
] satisfies Mutant[];
