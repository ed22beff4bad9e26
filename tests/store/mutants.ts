import type { Mutant } from "../../tools/mutants/mutant.ts";

const faults = "tests/store/faults_test.ts", model = "tests/store/model_test.ts";
const switches = "tests/store/switch_test.ts";

function mutant(name: string, file: string, find: string, replace: string, test: string): Mutant {
  return { name, file: `src/store/${file}.ts`, find, replace, test };
}

export default [
  mutant(
    "a map is flushed while a writer is still in it",
    "keeper",
    "control.awaitInsiders(control.settings.lockTimeoutMs); // AwaitWriters",
    "",
    switches,
  ),
  mutant(
    "maps and files are reclaimed under a reader",
    "keeper",
    "control.awaitInsiders(control.settings.lockTimeoutMs); // AwaitReaders",
    "",
    switches,
  ),
  mutant(
    "an update does not wait for the frozen map's writers",
    "points",
    "return UNSEALED;",
    "this.#sealed = generation;",
    switches,
  ),
  mutant(
    "a range reads on in layers that have gone",
    "ranges",
    " || layers.edition !== this.#edition",
    "",
    model,
  ),
  mutant(
    "a file is not synced",
    "draft",
    "this.#folder.files.sync(this.#descriptor!);",
    "",
    faults,
  ),
  mutant(
    "the manifest names a file before that name is synced",
    "folder",
    "files.syncFolder(path); // SyncFileName",
    "",
    faults,
  ),
  mutant("the manifest is not synced", "folder", "files.sync(descriptor);", "", faults),
  mutant("the rename is not synced", "folder", "files.syncFolder(path); // SyncRename", "", faults),
  mutant(
    "a failed save always removes its new file",
    "folder",
    "if (this.#drafts.delete(number)) tidy",
    "if (!this.records.some((r) => r.number === number)) tidy",
    faults,
  ),
  mutant(
    "opening sweeps by a manifest that is not safe yet",
    "folder",
    "this.files.syncFolder(this.path); // SyncOnOpen",
    "",
    faults,
  ),
  mutant("one damaged file stops all compaction", "keeper", " ?? this.#damaged", "", faults),
  mutant(
    "every compaction drops deletes",
    "compaction",
    "source.isDelete && this.isWhole",
    "source.isDelete",
    model,
  ),
  mutant(
    "a compaction's output goes on top of later flushes",
    "compaction",
    "records.indexOf(this.inputs[0])",
    "0",
    model,
  ),
];
