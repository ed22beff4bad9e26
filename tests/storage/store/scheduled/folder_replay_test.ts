// spec/store/Folder.tla, replayed on the code, on a disk that knows what a crash could leave.
import { basename } from "node:path";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Compaction } from "../../../../src/storage/store/compaction/compaction.ts";
import { FileWriter } from "../../../../src/storage/store/files/file_writer.ts";
import { Folder, loadManifest, pathOfFile } from "../../../../src/storage/store/files/folder.ts";
import { dataFilesOf, diskError, MemoryDisk } from "../memory_disk.ts";
import { filesOf, interrupt, pauseAt } from "./pauses.ts";
import { replayStore } from "./replay_store.ts";
import { FOLDER, manifestOn, numberIn, scratchOf, textOf } from "./simulated_store.ts";

/** As in Crashes.cfg. */
const FLUSHES = 2;
const ABSENT = 0;
const DELETED = FLUSHES + 1;
const KEY = "key";

const sorted = (items) => items.toSorted();
const distinct = (lists) => sorted([...new Set(lists.map(String))]);

function writeMemstore({ folder }, cell) {
  const isDelete = cell === DELETED;
  const value = isDelete ? "" : textOf(cell);
  const output = new FileWriter(folder, "none");
  try {
    const lengths = { keyBytes: KEY.length, valueBytes: value.length };
    output.add({
      batch: scratchOf(KEY + value),
      keyAt: 0,
      valueAt: KEY.length,
      ...lengths,
      isDelete,
    });
    folder.commit({ files: [...output.finish(), ...folder.records] });
  } finally {
    output.close();
  }
}

function endMerge({ folder, compaction }) {
  try {
    compaction.advance();
    folder.commit({ files: compaction.finish(folder.records) });
  } finally {
    compaction.close();
  }
}

/** Every disk that a loss of power could leave. */
function powerLosses(disk) {
  let changes = 0;
  disk.afterPowerLoss(() => changes++);
  return Array.from({ length: 2 ** changes }, (_, kept) => {
    let change = 0;
    return disk.afterPowerLoss(() => kept >> change++ & 1);
  });
}

function bind(run) {
  /** The spec's number for each name. The code may use a name again after a crash. */
  const numbers = new Map();
  let disk;
  let worker;
  let folder;

  const open = (next) => {
    const manifest = manifestOn(next);
    worker?.crash();
    disk = next;
    worker = run.worker("maintenance", () => {
      folder = new Folder(filesOf(next), FOLDER, manifest);
      return { folder, compaction: undefined };
    });
  };
  const namesOn = (disk) => sorted(dataFilesOf(disk).map((name) => numbers.get(name)));
  const numbersOf = (records) =>
    records.map(({ number }) => numbers.get(basename(pathOfFile(FOLDER, number))));
  const listedOn = (disk) => numbersOf(loadManifest(disk, FOLDER).files);
  const creating = (step) => (_before, after) => {
    disk.before = (operation, name) => {
      if (operation === "create") numbers.set(name, after.cells.length);
    };
    step(after);
    disk.before = () => undefined;
  };
  const fromTo = (from, to) => () => {
    worker.take(pauseAt(from));
    worker.runUntil(pauseAt(to));
  };
  const settle = () => worker.call("settle", ({ folder }) => folder.settle());

  const actions = {
    WriteMemstore: creating(({ cells }) => {
      worker.enqueue("flush", (state) => writeMemstore(state, cells.at(-1)));
      worker.runUntil(pauseAt("sync"));
    }),
    BeginMerge: creating(({ merging }) => {
      worker.call("begin a merge", (state) => {
        state.compaction = new Compaction(state.folder, merging.inputs.length, "none");
      });
    }),
    EndMerge() {
      worker.enqueue("end the merge", endMerge);
      worker.runUntil(pauseAt("sync"));
    },
    SyncFile: fromTo("sync", "syncFolder"),
    SyncFileName: fromTo("syncFolder", "write"),
    WriteAndSyncDraft: fromTo("write", "rename"),
    Rename: fromTo("rename", "syncFolder"),
    SyncRename() {
      worker.take(pauseAt("syncFolder"));
      worker.finish();
    },
    // The spec removes one file at a time, and may stop at any. So here all the others resist.
    Sweep(before, after) {
      const tried = [];
      disk.before = (operation, name) => {
        if (operation !== "remove") return;
        tried.push(numbers.get(name));
        if (after.names.includes(numbers.get(name))) throw diskError("EIO");
      };
      worker.call("sweep", ({ folder }) => folder.sweep());
      disk.before = () => undefined;
      const needed = [...before.files, before.merging.output];
      assertEquals(sorted(tried), before.names.filter((file) => !needed.includes(file)));
    },
    Fail() {
      interrupt(worker);
      worker.finish();
    },
    SaveAgain() {
      worker.enqueue("settle", ({ folder }) => folder.settle());
      worker.runUntil(pauseAt("syncFolder"));
    },
    SyncOnOpen: settle,
    Kill: () => open(disk.afterKill()),
    LosePower(_, { names, manifest }) {
      const isAsInSpec = (left) =>
        `${namesOn(left)}` === `${names}` && `${listedOn(left)}` === `${manifest.files}`;
      const left = powerLosses(disk).find(isAsInSpec);
      assert(left !== undefined, "No loss of power leaves what it does in the spec.");
      open(left);
    },
  };

  const observe = () => ({
    names: namesOn(disk),
    oldNames: namesOn(disk.afterPowerLoss()),
    synced: sorted(
      dataFilesOf(disk).flatMap((name) => {
        const { synced } = disk.names.get(name);
        return synced.length === 0 ? [] : [[numbers.get(name), numberIn(synced) || DELETED]];
      }),
    ),
    manifest: listedOn(disk),
    manifests: distinct(powerLosses(disk).map(listedOn)),
    files: numbersOf(folder.records),
  });

  open(new MemoryDisk());
  settle();
  return { actions, observe, project };
}

function project({ names, oldNames, synced, cells, manifest, manifests, files }) {
  return {
    ...{ names, oldNames, files },
    synced: synced.filter((file) => names.includes(file)).map((file) => [file, cells[file - 1]]),
    manifest: manifest.files,
    manifests: distinct(manifests.map(({ files }) => files)),
  };
}

/** The code keeps no file that has no cell. */
const keepsEmptyFile = (action, { merging, cells }) =>
  action === "EndMerge" && cells[merging.output - 1] === ABSENT;

describe("a store's folder", () => {
  it("follows its spec through failed operations, kills and losses of power", () =>
    replayStore("Crashes", bind, keepsEmptyFile));
});
