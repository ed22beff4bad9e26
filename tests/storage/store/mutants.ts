import type { Mutant } from "../../../tools/mutants/mutant.ts";

type Tests = Pick<Mutant, "test" | "filter">;

const testsOf = (file: string, filter?: string): Tests => ({
  test: `tests/storage/store/${file}_test.ts`,
  filter,
});
const crashes = testsOf("faults", "that crashes"), failures = testsOf("faults", "fails once");
const damage = testsOf("faults", "damaged"), switches = testsOf("switch");
const ranges = testsOf("model", "iteration"), merges = testsOf("model", "a merge");

function mutant(name: string, file: string, find: string, replace: string, tests: Tests): Mutant {
  return { name, file: `src/storage/store/${file}.ts`, find, replace, ...tests };
}

export default [
  mutant(
    "a map is flushed while a writer is still in it",
    "background/maintenance",
    "control.awaitInsiders(control.settings.lockTimeoutMs); // AwaitWriters",
    "",
    switches,
  ),
  mutant(
    "maps and files are reclaimed under a reader",
    "background/maintenance",
    "control.awaitInsiders(control.settings.lockTimeoutMs); // AwaitReaders",
    "",
    switches,
  ),
  mutant(
    "an update does not wait for the frozen map's writers",
    "access/key_operations",
    "return UNSEALED;",
    "this.#sealed = generation;",
    switches,
  ),
  mutant(
    "a range reads on in layers that have gone",
    "access/range_operations",
    " || layers.edition !== this.#edition",
    "",
    ranges,
  ),
  mutant(
    "a flush skips each node's first child",
    "memstore/frozen_walk",
    "i-- > 0;",
    "i-- > 1;",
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
    "background/maintenance",
    " ?? this.#damaged",
    "",
    damage,
  ),
  mutant(
    "a newer merge always interrupts an older",
    "background/maintenance",
    "busy?.leftBytes ?? ",
    "",
    merges,
  ),
  mutant(
    "every compaction drops deletes",
    "compaction/compaction",
    "source.isDelete && this.isWhole",
    "source.isDelete",
    merges,
  ),
  mutant(
    "a compaction's output goes on top of later flushes",
    "compaction/compaction",
    "records.indexOf(this.inputs[0])",
    "0",
    merges,
  ),
];
