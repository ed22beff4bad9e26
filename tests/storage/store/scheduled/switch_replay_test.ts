// spec/store/Switch.tla, replayed on the code.
import { basename } from "node:path";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Compaction } from "../../../../src/storage/store/compaction/compaction.ts";
import { pathOfFile } from "../../../../src/storage/store/files/folder.ts";
import { markPresent } from "../../../../src/storage/store/memstore/stored_form.ts";
import {
  ACTIVE,
  FLUSHED,
  isInside,
  RELEASED,
  STATUS,
  VERSION,
} from "../../../../src/storage/store/shared/control.ts";
import { actor } from "../../../harness/mod.ts";
import { dataFilesOf } from "../memory_disk.ts";
import { interrupt, pauseAt } from "./pauses.ts";
import { mapValues, replayStore } from "./replay_store.ts";
import {
  awaitGrace,
  FOLDER,
  numberIn,
  scratchOf,
  SimulatedStore,
  textOf,
} from "./simulated_store.ts";

const KEY = "key";
const MARKS = [STATUS + 1, STATUS + 2];
/** Opening a store publishes this one. */
const FIRST_VERSION = 1;

/** Each returns the write that it read. */
const OPERATIONS = {
  get: ({ keys }) => numberIn(keys.get(KEY)),
  set: ({ keys }, write) => void keys.set(KEY, textOf(write)),
  // The conditional write that `update` and `delete` end with.
  update({ writer }, write) {
    let found;
    writer.write(scratchOf(KEY), markPresent(scratchOf(textOf(write))), (value) => {
      found ??= numberIn(value);
      return numberIn(value) === found;
    });
    return found;
  },
};

/** The compactor would leave a lone file as it is. */
function compact({ control, folder, versions }) {
  const compaction = new Compaction(folder, folder.records.length, "none");
  compaction.advance();
  folder.commit({ files: compaction.finish(folder.records) });
  compaction.close();
  versions.publish(control.memory.load(FLUSHED), compaction.inputs);
}

function bind(run) {
  const store = new SimulatedStore(run);
  const { control, disk } = store;
  const workers = { a: store.worker("a"), b: store.worker("b") };
  const maintenance = store.maintenance();
  const switcher = store.worker("switcher");
  /** A value of the spec is known only at its put. So the code writes a number that stands for it. */
  const values = [0];
  const writes = {};
  store.stopOutsideMaps();

  const byWorker = (step) => (before, after) => {
    const name = actor(before, after, "call");
    step(workers[name], before.call[name], after.call[name], before, after);
    // The code's waits end as soon as they can, as the spec's do.
    if (["frozen", "published"].includes(after.maintenance)) awaitGrace(maintenance);
    for (const [other, { at }] of Object.entries(after.call)) {
      if (at === "sealing") awaitGrace(workers[other]);
    }
  };
  const takeIfPaused = (worker, name) => pauseAt(name)(worker.pending) && worker.step();
  const inFile = (name) => disk.names.has(name) ? values[numberIn(disk.names.get(name).bytes)] : 0;

  const actions = {
    Switch: ({ active }) => switcher.call("freeze", ({ control }) => control.freeze(active)),
    Enter: byWorker((worker, _, { op }) => {
      const write = values.push(undefined) - 1;
      writes[worker.name] = write;
      worker.enqueue(op, (attachment) => OPERATIONS[op](attachment, write));
      worker.runThrough(store.entryOf(worker.name));
    }),
    LoadActive: byWorker((worker, _, { active }) => {
      assertEquals(worker.take(store.access("load", ACTIVE)).result, active);
    }),
    LoadVersion: byWorker((worker) => worker.runThrough(store.access("load", VERSION))),
    // An attachment keeps the file set of the version that it saw last.
    ReadFileSet: byWorker((worker) => takeIfPaused(worker, "read")),
    BeginSeal: byWorker((worker) => worker.take(store.exitOf(worker.name))),
    EndSeal: byWorker((worker) => {
      worker.take(pauseAt("graceIsOver"));
      worker.runThrough(store.entryOf(worker.name));
    }),
    ReadMap: byWorker((worker, { next }) => {
      worker.take(store.access("load", MARKS[next % 2]));
      takeIfPaused(worker, "find");
    }),
    ReadFiles: byWorker((worker) => worker.take(pauseAt("aim"))),
    Mark({ call }, after) {
      const isMarking = ({ at, active }) =>
        at === "put" && after.marks[active % 2] &&
        !control.isWritten(active);
      const name = Object.keys(call).find((name) => isMarking(call[name]));
      workers[name].runThrough(store.access("swap", MARKS[call[name].active % 2]));
    },
    Put: byWorker((worker, was, now, before) => {
      worker.runUntil(pauseAt("put", "putIf"));
      values[writes[worker.name]] = now.found;
      const hasLostRace = was.op === "update" &&
        ![0, was.found].includes(before.maps[was.active % 2]);
      // Once the model has used up its writes, a put fails.
      if (now.found === 0 && !hasLostRace) interrupt(worker);
      worker.runUntil(store.exitOf(worker.name));
    }),
    Leave: byWorker((worker, { op, found }, _, { history }) => {
      worker.finish();
      const read = values[worker.operations.at(-1).result];
      const write = history.written.find(({ value }) => value === found);
      if (op === "get") assertEquals(read, found);
      else if (write?.op === "update") assertEquals(read, write.over);
    }),
    AwaitWriters() {
      maintenance.enqueue("flush", ({ flusher }) => flusher.step());
      awaitGrace(maintenance);
    },
    Flush: () => maintenance.runUntil(store.access("store", VERSION)),
    Compact() {
      maintenance.enqueue("compact", compact);
      maintenance.runUntil(store.access("store", VERSION));
    },
    Publish: () => awaitGrace(maintenance),
    Reclaim(_, after) {
      if (after.maintenance === "idle") maintenance.finish();
      else maintenance.runUntil(store.access("store", RELEASED, ...MARKS));
    },
    Unmark: () => maintenance.step(),
    Release: () => maintenance.finish(),
  };

  const observe = (state) => ({
    active: control.memory.load(ACTIVE),
    released: control.memory.load(RELEASED),
    version: control.memory.load(VERSION) - FIRST_VERSION,
    marks: mapValues(state.marks, (_, map) => control.isWritten(Number(map))),
    maps: mapValues(
      state.maps,
      (_, map) => values[store.inMemstore(generationIn(state, map), KEY)],
    ),
    fileSets: mapValues(state.fileSets, (_, parity) => {
      const { flushed, fileNumbers } = control.fileSets.read(Number(parity) + FIRST_VERSION);
      const names = fileNumbers.map((number) => basename(pathOfFile(FOLDER, number)));
      return { flushed, files: names.map(inFile) };
    }),
    disk: dataFilesOf(disk).map(inFile),
    inside: mapValues(state.call, (_, name) => isInside(store.epochOf(name))),
    waiting: run.workers.filter((worker) => worker.isBlocked).map(({ name }) => name),
  });
  return { actions, observe, project };
}

/** An attachment to a map lasts until that is emptied. */
function generationIn({ released, maintenance }, map) {
  const oldest = ["reclaimed", "unmarked"].includes(maintenance) ? released + 1 : released;
  return oldest % 2 === Number(map) ? oldest : oldest + 1;
}

function project({ active, released, version, marks, maps, fileSets, disk, call, awaited }) {
  const inFile = (file) => (Array.isArray(disk) ? disk[file - 1] : disk[file]) ?? 0;
  return {
    ...{ active, released, version, marks, maps },
    fileSets: mapValues(fileSets, ({ flushed, files }) => ({ flushed, files: files.map(inFile) })),
    disk: Object.values(disk),
    inside: mapValues(call, ({ at }) => at !== "outside" && at !== "sealing"),
    waiting: Object.keys(awaited).filter((name) => awaited[name].length > 0).sort(),
  };
}

/** Maintenance looks at a's slot only once b has left, and so would wait for this entry too. */
function entersUnderScan(_action, before, { call, awaited }) {
  return call.a.at === "entered" && before.call.a.at !== "entered" &&
    awaited.maintenance.includes("b");
}

describe("the switch of memstores", () => {
  it("follows its spec through two generations and a compaction", () => replayStore("Turns", bind));

  it("follows its spec with a set beside an update", () =>
    replayStore("Pair", bind, entersUnderScan));
});
