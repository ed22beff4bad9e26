// spec/store/Log.tla, replayed on the code. What a crash would leave is found by opening that.
import { describe, it } from "@std/testing/bdd";
import { Scratch } from "../../../../src/base/memory/scratch.ts";
import { ACTIVE, FLUSHED, isInside, STATUS } from "../../../../src/storage/store/shared/control.ts";
import { PAUSED } from "../../../../src/storage/store/shared/status.ts";
import { actor } from "../../../harness/mod.ts";
import { interrupt, pauseAt } from "./pauses.ts";
import { mapValues, replayStore } from "./replay_store.ts";
import { awaitGrace, SimulatedStore, textOf } from "./simulated_store.ts";

const KEYS = ["a1", "a2", "b"];
const VALUE = textOf(1);
const WRITES = {
  a: ({ transactions }) => transactions.run((tx) => void tx.set("a1", VALUE).set("a2", VALUE)),
  b: ({ keys }) => keys.set("b", VALUE),
};
/** A store's first flush makes its log, and uses up a generation. */
const FIRST = 1;

const isAdd = ({ kind }) => kind === "add";
const isLoad = ({ kind }) => kind === "load";

function keysAfter(run, crashedDisk) {
  const { keys } = new SimulatedStore(run, crashedDisk).driver;
  return KEYS.filter((key) => keys.has(key));
}

function bind(run) {
  const store = new SimulatedStore(run);
  const { control, disk } = store;
  const workers = { a: store.worker("a"), b: store.worker("b") };
  const maintenance = store.maintenance();
  const changedKeys = (generation) => control.changedKeys(FIRST + generation);
  const groupsTaken = (keys) => keys.groupsNeeded - (keys.isEmpty ? 0 : 1);
  const startStep = () => maintenance.enqueue("step", ({ flusher }) => flusher.step());
  const byWorker = (step) => (before, after) => {
    const name = actor(before, after, "call");
    step(workers[name], after.call[name], after);
    if (after.maintenance.at === "drain") awaitGrace(maintenance);
  };
  const isAcknowledging = (access) =>
    access.kind === "store" && access.word === wordsOf(changedKeys(flushed())).synced;
  const flushed = () => control.memory.load(FLUSHED) - FIRST;
  const wordsOf = (keys) => {
    const [used, taken] = loadsOf(() => keys.groupsNeeded);
    return { used, taken, synced: loadsOf(() => keys.groupsSynced)[0] };
  };
  const loadsOf = (read) => {
    const words = [];
    control.memory.load = (word) => words.push(word);
    read();
    delete control.memory.load;
    return words;
  };

  const actions = {
    Freeze: () => control.freeze(FIRST),
    EnterToWrite: byWorker((worker) => {
      if (worker.isIdle) worker.enqueue("write", WRITES[worker.name]);
      worker.runThrough(store.entryOf(worker.name));
      worker.take(store.access("load", ACTIVE));
    }),
    CheckPause: byWorker((worker, { at }) => {
      worker.take(store.access("load", STATUS));
      if (at === "outside") worker.take(store.exitOf(worker.name));
    }),
    NoteKey: byWorker((worker) => worker.runUntil(pauseAt(worker.name === "a" ? "commit" : "put"))),
    Commit: byWorker((worker) => worker.finish()),
    LoadKeys: byWorker((worker, { generation }) => {
      worker.enqueue("flush", ({ requests }) => requests.flushBlocking());
      worker.runThrough(store.access("load", wordsOf(changedKeys(generation)).used));
    }),
    LoadGroups: byWorker((worker) => {
      worker.take(isLoad);
      worker.advance(() => false);
    }),
    EndFlush: byWorker((worker) => worker.finish()),
    Pause() {
      startStep();
      maintenance.runThrough(store.access("swap", STATUS));
    },
    BeginDrain: () => awaitGrace(maintenance),
    EndDrain: () => maintenance.take(pauseAt("graceIsOver")),
    ReadKey: () => maintenance.runThrough(pauseAt("find")),
    TakeGroup: () => maintenance.runThrough(isAdd),
    ClearKeys: () => maintenance.runThrough(store.access("notify", STATUS)),
    // A record with no keys is not written.
    AppendRecord: ({ maintenance: { record } }) =>
      maintenance.runUntil(record.length > 0 ? pauseAt("syncData") : isAcknowledging),
    SyncLog: () => maintenance.runUntil(isAcknowledging),
    FailAppend: () => interrupt(maintenance),
    Acknowledge: () => maintenance.finish(),
    WriteFile() {
      startStep();
      maintenance.finish();
    },
  };

  let crashes;
  disk.before = (operation) => {
    if (!["open", "size", "read"].includes(operation)) crashes = undefined;
  };
  const observe = (state) => {
    crashes ??= [disk.afterPowerLoss(), disk.afterKill()].map((left) => keysAfter(run, left));
    return {
      active: control.memory.load(ACTIVE) - FIRST,
      flushed: flushed(),
      paused: control.hasStatus(PAUSED),
      generations: inMemory(state).map((generation) => {
        const keys = changedKeys(generation);
        return {
          written: KEYS.filter((key) => store.inMemstore(FIRST + generation, key) > 0),
          noted: [...new Set(keys.read(new Scratch()).map(textIn))].sort(),
          taken: groupsTaken(keys),
          synced: keys.groupsSynced,
        };
      }),
      inside: mapValues(state.call, (_, name) => isInside(store.epochOf(name))),
      isDraining: maintenance.isBlocked,
      owed: mapValues(state.call, ({ at }, name) => at === "waiting" && isStillWaiting(name)),
      crashes,
    };
  };
  const isStillWaiting = (name) => {
    if (workers[name].isEnabled) workers[name].advance(() => false);
    return !workers[name].isIdle;
  };

  control.changedKeys(0).isWanted = true;
  maintenance.call("first flush", ({ flusher }) => flusher.step());
  store.stopOutsideMaps();
  return { actions, observe, project };
}

const textIn = ({ bytes, length }) => new TextDecoder().decode(bytes.subarray(0, length));
const inMemory = ({ flushed }) => [0, 1].filter((generation) => generation >= flushed);
const isWriting = ({ at }) => ["check", "note", "commit"].includes(at);

function project(state) {
  const { active, flushed, paused, call, maintenance, files, log, synced } = state;
  const replayed = (records) => [...files, ...records.flatMap(({ keys }) => keys)];
  const isMet = ({ generation, groups }) =>
    flushed > generation || flushed === generation && synced[generation] >= groups;
  return {
    ...{ active, flushed, paused },
    generations: inMemory(state).map((generation) => ({
      written: state.memstore[generation].toSorted(),
      noted: state.changed[generation].toSorted(),
      taken: state.taken[generation],
      synced: synced[generation],
    })),
    inside: mapValues(call, isWriting),
    isDraining: maintenance.awaited.length > 0,
    owed: mapValues(call, (flush) => flush.at === "waiting" && !isMet(flush)),
    crashes: [log.filter(({ isSynced }) => isSynced), log]
      .map((records) => KEYS.filter((key) => replayed(records).includes(key))),
  };
}

/** Steps that the spec allows and the code never takes. */
function isBeyondCode(action, before, after, earlier) {
  const { a, b } = after.call;
  const isHeldUp = (name) =>
    before.call[name].at === "outside" && earlier.some(({ call }) => call[name].at === "check");
  // The write lock keeps the two writes apart. A transaction holds it while it is held up, too.
  if (isWriting(b) && (isWriting(a) || isHeldUp("a"))) return true;
  // A writer that was held up waits outside until the pause has ended.
  if (action === "EnterToWrite") return before.paused && isHeldUp(actor(before, after, "call"));
  // Once there has been a transaction, a write loads the generation again.
  if (action === "NoteKey" && b.at === "commit" && b.generation < after.active) {
    return a.at !== "outside";
  }
  // A frozen generation goes to a file, after a wait for all who are inside.
  if (action === "Pause") return before.active > before.flushed;
  if (action === "WriteFile") return isWriting(a) || isWriting(b);
  return action === "FailAppend" && before.log.at(-1).keys.length === 0;
}

describe("a flush through the log", () => {
  it("follows its spec, with a kill and a loss of power after every step", () =>
    replayStore("Appends", bind, isBeyondCode));
});
