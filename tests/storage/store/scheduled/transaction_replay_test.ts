// spec/store/Transaction.tla, replayed on the code.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { NO_SLOT } from "../../../../src/base/owners/slots.ts";
import { ACTIVE, AS_WRITER } from "../../../../src/storage/store/shared/control.ts";
import { actor, once } from "../../../harness/mod.ts";
import { interrupt, pauseAt } from "./pauses.ts";
import { mapValues, replayStore } from "./replay_store.ts";
import { awaitGrace, numberIn, SimulatedStore, textOf } from "./simulated_store.ts";

const KEYS = ["x", "y"];
const isWriting = (epoch) => (epoch & AS_WRITER) === AS_WRITER;

function bind(run, stepsToCome) {
  const store = new SimulatedStore(run);
  const { control, driver } = store;
  const workers = { a: store.worker("a"), b: store.worker("b") };
  const maintenance = store.maintenance();
  /** What the callback of the latest transaction read. */
  let read;
  store.stopOutsideMaps();

  const active = () => control.memory.load(ACTIVE);
  const replaceMemstore = () => {
    control.freeze(active());
    maintenance.call("flush", ({ flusher }) => flusher.step());
  };
  const byWorker = (step) => (before, after) => {
    // A step also changes what is noted of the other worker.
    const [was, now] = [before, after].map(({ call }) => ({
      call: mapValues(call, ({ at, left, isDead }) => ({ at, left, isDead })),
    }));
    const name = actor(was, now, "call");
    step(workers[name], before.call[name], after.call[name]);
    for (const [other, { at, isDead }] of Object.entries(after.call)) {
      if (at === "drain" && !isDead) awaitGrace(workers[other]);
    }
  };
  /** The spec chooses the order of the intents as it goes, and the code in the callback. */
  const orderOfIntents = (name) => {
    const left = stepsToCome().map(({ state }) => state.call[name].left);
    return left.find((keys) => keys.length === 1)?.[0] === "x" ? KEYS.toReversed() : KEYS;
  };
  const beforeIntentOrCommit = pauseAt("putIntent", "commit");

  const actions = {
    FindEntry: byWorker((worker, _, { key }) => {
      const isLeaving = store.exitOf(worker.name);
      worker.enqueue(`get(${key})`, ({ keys }) => numberIn(keys.get(key)));
      worker.runUntil((access) => pauseAt("isCommitted", "aim")(access) || isLeaving(access));
    }),
    Resolve: byWorker((worker, _, { read }) => {
      worker.finish();
      assertEquals(worker.operations.at(-1).result, read);
    }),
    Return: byWorker((worker, { read }) => assertEquals(worker.operations.at(-1).result, read)),
    EnterToWrite: byWorker((worker, _, { value }) => {
      worker.enqueue(`set(x, ${value})`, ({ keys }) => keys.set("x", textOf(value)));
      worker.runThrough(store.entryOf(worker.name));
    }),
    CheckLock: byWorker((worker, _, { at }) => {
      if (at === "put") return worker.runUntil(pauseAt("put"));
      // It has left, and would now take the lock, which the spec has as another operation.
      worker.runUntil(pauseAt("acquire"));
      interrupt(worker);
      if (!worker.isIdle) worker.finish();
    }),
    PutValue: byWorker((worker) => worker.finish()),
    Lock: byWorker((worker, _, { value }) => {
      const keys = orderOfIntents(worker.name);
      worker.enqueue(`transaction(${value})`, ({ transactions }) =>
        transactions.run((tx) => {
          const found = numberIn(tx.get("x"));
          once(() => read = found);
          for (const key of keys) tx.set(key, textOf(value));
        }));
      worker.runUntil(pauseAt("awaitWriters"));
    }),
    BeginDrain: byWorker(awaitGrace),
    EndDrain: byWorker((worker, _, now) => {
      const isEntering = store.entryOf(worker.name);
      worker.runUntil((access) => isEntering(access) && isWriting(access.args[1]));
      assertEquals(read, now.read);
    }),
    BeginCommit: byWorker((worker) => worker.runUntil(beforeIntentOrCommit)),
    PutIntent: byWorker((worker) => {
      worker.take(pauseAt("putIntent"));
      worker.runUntil(beforeIntentOrCommit);
    }),
    Commit: byWorker((worker) => worker.runUntil(pauseAt("release"))),
    Abort: byWorker((worker) => {
      interrupt(worker);
      worker.runUntil(pauseAt("release"));
    }),
    Unlock: byWorker((worker) => worker.finish()),
    Die: byWorker((worker) => worker.crash()),
    Recover: byWorker(({ name }) => {
      driver.layers.recover(name);
      workers[name] = store.worker(name);
    }),
    ReplaceMemstore: replaceMemstore,
  };

  const observe = ({ call }) => {
    const { holder } = control.writeLock;
    let commits = 0;
    while (control.commits(active()).isCommitted(commits)) commits++;
    return {
      lock: holder === NO_SLOT ? "free" : control.slots.name(holder),
      commits,
      memstore: KEYS.map((key) => store.inMemstore(active(), key)),
      truth: KEYS.map((key) => numberIn(driver.keys.get(key))),
      writing: mapValues(call, (_, name) => isWriting(store.epochOf(name))),
      waiting: mapValues(call, (_, name) => workers[name].isBlocked),
    };
  };

  for (const key of KEYS) driver.keys.set(key, textOf(1));
  replaceMemstore();
  return { actions, observe, project };
}

function project({ lock, commits, memstore, truth, call }) {
  const resolved = (entry) => entry.id !== 0 && entry.id === commits ? entry.old : entry.new;
  return {
    lock,
    commits,
    memstore: KEYS.map((key) => resolved(memstore[key])),
    truth: KEYS.map((key) => truth[key]),
    writing: mapValues(call, ({ isInside }) => isInside),
    waiting: mapValues(call, ({ awaited, isDead }) => awaited.length > 0 && !isDead),
  };
}

describe("a transaction", () => {
  it("follows its spec beside reads and writes, through an exception or its worker's death", () =>
    replayStore("Transactions", bind));
});
