import type { Mutant } from "../../../tools/mutants/mutant.ts";

type Tests = Pick<Mutant, "test" | "filter">;

const testsOf = (file: string, filter?: string): Tests => ({
  test: `tests/storage/store/${file}_test.ts`,
  filter,
});
const crashes = testsOf("faults", "that crashes"), failures = testsOf("faults", "fails once");
const damage = testsOf("faults", "damaged"), switches = testsOf("switch");
const ranges = testsOf("model", "iteration"), merges = testsOf("model", "a merge");
const appends = testsOf("log", "a flush");
const replays = testsOf("log", "replay");
const switchReplay = testsOf("scheduled/switch_replay");
const transactions = testsOf("transaction", "beside other");

function mutant(name: string, file: string, find: string, replace: string, tests: Tests): Mutant {
  return { name, file: `src/storage/store/${file}.ts`, find, replace, ...tests };
}

export default [
  mutant(
    "a map is flushed while a writer is still in it",
    "background/flusher",
    "control.awaitGracePeriod(); // AwaitWriters",
    "",
    switches,
  ),
  mutant(
    "a backup leaves out what is in memory or in the log",
    "session",
    "await this.#requests.checkpoint();",
    "",
    testsOf("backup", "busy disk"),
  ),
  mutant(
    "a backup's files are not synced",
    "backup/copy",
    "await files.sync(to);",
    "",
    testsOf("backup", "busy disk"),
  ),
  mutant(
    "a backup takes a file that a compaction removed for lost",
    "backup/pinned_files",
    "if (isStillListed) throw",
    "throw",
    testsOf("backup", "busy disk"),
  ),
  mutant(
    "maps and files are reclaimed under a reader",
    "background/versions",
    "control.awaitGracePeriod(); // GraceIsOver",
    "",
    switches,
  ),
  mutant(
    "an update does not wait for the frozen map's writers",
    "access/writer",
    "return UNSEALED;",
    "this.#sealed = generation;",
    switches,
  ),
  mutant(
    "a range reads on in layers that have gone",
    "access/range_operations",
    "layers.version !== this.#version",
    "this.#version === undefined",
    ranges,
  ),
  mutant(
    "a flush skips each node's first child",
    "memstore/frozen_walk",
    "i >= 0; i--",
    "i >= 1; i--",
    ranges,
  ),
  mutant(
    "a file is not synced",
    "files/file_writer",
    "this.#folder.files.sync(this.#descriptor!);",
    "",
    crashes,
  ),
  mutant(
    "the manifest names a file before that name is synced",
    "files/folder",
    "files.syncFolder(path); // SyncFileName",
    "",
    crashes,
  ),
  mutant("the manifest is not synced", "files/folder", "files.sync(descriptor);", "", crashes),
  mutant(
    "the rename is not synced",
    "files/folder",
    "files.syncFolder(path); // SyncRename",
    "",
    crashes,
  ),
  mutant(
    "a failed save always removes its new file",
    "files/folder",
    "if (this.#drafts.delete(number)) tidy",
    "if (!this.records.some((r) => r.number === number)) tidy",
    failures,
  ),
  mutant(
    "opening sweeps by a manifest that is not safe yet",
    "files/folder",
    "this.files.syncFolder(this.path); // SyncOnOpen",
    "",
    crashes,
  ),
  mutant(
    "one damaged file stops all compaction",
    "background/compactor",
    " ?? this.#damaged",
    "",
    damage,
  ),
  mutant(
    "a newer merge always interrupts an older",
    "background/compactor",
    "running?.leftBytes ?? ",
    "",
    merges,
  ),
  mutant(
    "every compaction drops deletes",
    "compaction/compaction",
    "entry.isDelete && this.isMajor",
    "entry.isDelete",
    merges,
  ),
  mutant(
    "a compaction's output goes on top of later flushes",
    "compaction/compaction",
    "records.indexOf(this.inputs[0])",
    "0",
    merges,
  ),
  mutant(
    "a write does not look for an exit after its mark",
    "access/writer",
    "this.#checkWritable(control.memory.load(STATUS)); // LoadStatus",
    "",
    switches,
  ),
  mutant(
    "an operation leaves before its memstore is repaired",
    "access/layers",
    "this.#regions.repair();",
    "",
    testsOf("exceptions", "any access"),
  ),
  mutant(
    "a map's mark is cleared after its release",
    "shared/control",
    "this.memory.store(FIRST_WRITE + mapOf(generation), 0);",
    "this.memory.store(RELEASED, successor(generation)); this.memory.store(FIRST_WRITE + mapOf(generation), 0);",
    testsOf("scheduled/schedules", "release"),
  ),
  mutant(
    "a write leaves out the mark of a first write",
    "access/writer",
    "control.markWritten(generation); // Mark",
    "",
    switchReplay,
  ),
  mutant(
    "a transaction leaves out the mark of a first write",
    "access/writer",
    "const wasEmpty = !control.isWritten(generation);",
    "const wasEmpty = !control.isWritten(generation); if (false)",
    testsOf("scheduled/transaction_replay"),
  ),
  mutant(
    "a transaction does not wait for running writes",
    "access/writer",
    "control.awaitWriters(owner.timeoutMs);",
    "",
    transactions,
  ),
  mutant(
    "a write does not look at the lock",
    "access/writer",
    "return LOCKED_OUT; // CheckLock",
    "return undefined;",
    transactions,
  ),
  mutant(
    "a write keeps the generation that it loaded before it found the lock free",
    "access/writer",
    "this.#layers.loadActive(); // ReloadActive",
    "",
    testsOf("scheduled/schedules", "overtake"),
  ),
  mutant(
    "a read does not ask whether an intent has committed",
    "shared/commits",
    "this.#memory.load(this.#word) !== id",
    "id > 0",
    transactions,
  ),
  mutant(
    "a memstore takes a transaction after one that did not commit",
    "shared/commits",
    "this.#memory.load(this.#word) + 1;",
    "this.#memory.load(this.#word) + 1 | 1;",
    transactions,
  ),
  mutant(
    "the log's keys are read while a writer is inside",
    "background/log_writer",
    "!this.#drain() || ",
    "",
    appends,
  ),
  mutant(
    "writes go on while their keys are read for the log",
    "access/writer",
    "if (status & PAUSED) return HELD_UP;",
    "",
    appends,
  ),
  mutant(
    "an append is not synced",
    "log/log_file",
    "this.#files.syncData(this.#descriptor);",
    "",
    appends,
  ),
  mutant(
    "a new log is not synced",
    "log/log_file",
    "this.#files.sync(this.#descriptor);",
    "",
    crashes,
  ),
  mutant(
    "a log whose first append failed is used again",
    "log/log_file",
    " && !this.#isTorn",
    "",
    appends,
  ),
  mutant(
    "damage to a log is taken for a torn tail",
    "log/format",
    "if (!isHead(log, later, salt)) continue;",
    "continue;",
    replays,
  ),
];
