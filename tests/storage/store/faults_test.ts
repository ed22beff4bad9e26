import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, CorruptionError } from "../../../mod.ts";
import { MAX_FILES } from "../../../src/storage/store/files/manifest.ts";
import { Session } from "../../../src/storage/store/session.ts";
import { storeOf } from "../../../src/storage/store/store.ts";
import { seededRandom } from "../../harness/random.ts";
import { checkAccounts, transfer } from "./transfers.ts";
import { checkpoint, dataFilesOf, diskError, MemoryDisk, withMemoryStore } from "./memory_disk.ts";

/** Each round is flushed. `null` deletes. The store is opened again before the last. */
const ROUNDS = [{ a: 1, b: 1, c: 1, d: 1 }, { a: 2, b: null }, { c: null, e: 3 }];
const STATES = ROUNDS.reduce((states, round) => [...states, { ...states.at(-1), ...round }], [{}])
  .map((state) => JSON.stringify(Object.entries(state).filter(([, value]) => value !== null)));

/** Plays the rounds. After a step that fails, it calls `onFailure`, and tries that step again. */
async function play(disk, progress, onFailure = (error) => Promise.reject(error)) {
  let store;
  async function attempt(step) {
    try {
      return await step();
    } catch (error) {
      await onFailure(error);
      return await step();
    }
  }
  for (const [index, round] of ROUNDS.entries()) {
    if (index !== 1) {
      progress.isClosing = true;
      await store?.close();
      progress.isClosing = false;
      store = await attempt(() => disk.openStore());
    }
    for (const [key, value] of Object.entries(round)) {
      await attempt(() => value === null ? store.delete(key) : store.set(key, value));
    }
    await attempt(() => store.flush());
    progress.flushed = index + 1;
    if (index === 1) await attempt(() => store.compact());
    assertEquals(await attempt(() => JSON.stringify([...store])), STATES[index + 1]);
  }
  progress.isClosing = true;
  await store.close();
}

/** The store must open as it was at some flush, no earlier than the last that resolved. */
async function checkRecovery(disk, flushed, when) {
  const store = await disk.openStore(), state = JSON.stringify([...store]);
  assert(STATES.indexOf(state) >= flushed, `${when}: after ${flushed} flushes it holds ${state}`);
  assertEquals(dataFilesOf(disk).length, store.stats().files, `${when}: a stray file was kept`);
  await store.close();
}

/** The disks that a loss of power could leave now: with no unsynced name, with all, and between. */
function powerLosses(disk, random) {
  return [() => false, () => true, () => random() < 0.5].map((keeps) => disk.afterPowerLoss(keeps));
}

async function operationsOfPlay() {
  const disk = new MemoryDisk(), operations = [], progress = {};
  disk.before = (operation) => void operations.push({ operation, ...progress });
  await play(disk, progress);
  return operations;
}

/** Plays with `fault` from one operation on, until a step fails and the disk is mended. */
async function playWithFault(index, fault, code) {
  const disk = new MemoryDisk(),
    progress = { flushed: 0 },
    random = seededRandom(index),
    crashes = [];
  let count = 0, isMended = false;
  disk.before = (operation) => {
    // A crash soon after a failure meets the folder as that left it.
    if (count > index && (operation === "remove" || operation === "rename") && crashes.length < 2) {
      crashes.push([disk.afterPowerLoss(() => random() < 0.5), progress.flushed]);
    }
    return count++ >= index && !isMended ? fault(operation, count - 1 - index) : undefined;
  };
  await play(disk, progress, (error) => {
    assertEquals([error.code, isMended], [code, false], error.stack);
    isMended = true;
    crashes.push(
      ...[disk.afterKill(), disk.afterPowerLoss()].map((left) => [left, progress.flushed]),
    );
  });
  assertEquals(disk.openCount, 0, `Operation ${index}: a file was left open`);
  crashes.push([disk.afterPowerLoss(), ROUNDS.length]);
  for (const [left, flushed] of crashes) await checkRecovery(left, flushed, `Operation ${index}`);
  return isMended;
}

const CHANGES = ["create", "write", "sync", "rename", "remove", "syncFolder"];

describe("a store that crashes", () => {
  it("keeps what was flushed through a kill or a loss of power before any operation", async () => {
    const disk = new MemoryDisk(),
      progress = { flushed: 0 },
      random = seededRandom(1),
      crashes = [];
    disk.before = (operation, name) => {
      if (!CHANGES.includes(operation)) return;
      for (const left of [disk.afterKill(), ...powerLosses(disk, random)]) {
        crashes.push([left, progress.flushed, `Before ${operation} ${name}`]);
      }
    };
    await play(disk, progress);
    assert(crashes.length > 150);
    for (const crash of crashes) await checkRecovery(...crash);
  });

  it("keeps it too if the power goes while the store recovers from a kill", async () => {
    const disk = new MemoryDisk(), progress = { flushed: 0 }, kills = [], crashes = [];
    disk.before = (operation) => {
      if (operation === "syncFolder") kills.push([disk.afterKill(), progress.flushed]);
    };
    await play(disk, progress);
    for (const [killed, flushed] of kills) {
      await (await killed.openStore()).close();
      let change = 0;
      // The rename that the kill left unsynced is lost, and any later removal is kept.
      crashes.push([killed.afterPowerLoss(() => change++ >= 2), flushed, "After a recovery"]);
    }
    for (const crash of crashes) await checkRecovery(...crash);
  });
});

describe("a store whose disk fails once", () => {
  it("reports a failure of any one operation, loses nothing, and goes on", async () => {
    const operations = await operationsOfPlay();
    let reported = 0;
    for (let index = 0; index < operations.length; index++) {
      const failOnce = (_operation, since) => {
        if (since === 0) throw diskError("EIO");
      };
      if (await playWithFault(index, failOnce, "EIO")) reported++;
    }
    assert(reported > operations.length / 2, `${reported} of ${operations.length} were reported`);
  });
});

describe("transfers from two attachments", () => {
  /** Through two appends and a switch. Returns the operations, and the disks that crashes leave. */
  async function playTransfers(failingIndex) {
    const disk = new MemoryDisk();
    const session = await disk.openSession();
    const stores = [session, new Session(session.regions, {}, disk)].map(storeOf);
    const random = seededRandom(1);
    const flushed = [0, 0];
    const crashes = [];
    let operations = 0;
    const crash = (left) => crashes.push([left, [...flushed]]);
    const retried = async (step) => {
      try {
        return await step();
      } catch (error) {
        assertEquals(error.code, "EIO");
        crash(disk.afterPowerLoss());
        return await step();
      }
    };
    await stores[0].set("log", "started").flush();
    disk.before = () => {
      const index = operations++;
      if (index === failingIndex) throw diskError("EIO");
      if (failingIndex === undefined) crash(disk.afterKill());
    };
    for (let round = 0; round < 3; round++) {
      const counts = [];
      for (const [worker, store] of stores.entries()) {
        counts.push(await retried(() => transfer(store, worker, random)));
        if (round === 1 && worker === 0) session.layers.control.freeze(session.layers.active);
      }
      await retried(() => stores[0].flush());
      flushed.splice(0, 2, ...counts);
    }
    disk.before = () => undefined;
    crash(disk.afterPowerLoss());
    for (const store of stores.reverse()) await store.close();
    return { operations, crashes };
  }

  it("keep their total, and all that was flushed, through a fault at every operation", async () => {
    const { operations, crashes } = await playTransfers();
    assert(operations > 25);
    for (let i = 0; i < operations; i++) crashes.push(...(await playTransfers(i)).crashes);
    for (const [left, flushed] of crashes) {
      const store = await left.openStore();
      checkAccounts(store, flushed);
      await store.close();
    }
  });
});

describe("a store on a disk that is full or slow", () => {
  it("reports a disk that fills in the middle of any write, loses nothing, and goes on", async () => {
    const fill = (operation, since) => {
      if (since === 0) return 10;
      if (operation === "write" || operation === "create") throw diskError("ENOSPC");
    };
    for (const [index, { operation, isClosing }] of (await operationsOfPlay()).entries()) {
      if (operation !== "write") continue;
      const isReported = await playWithFault(index, fill, "ENOSPC");
      // A close has nothing to report: all was flushed, and it only leaves its log behind.
      assert(isReported || isClosing);
    }
  });

  it("finishes every read and write that the system cuts short", async () => {
    assertEquals(await playWithFault(0, () => 29), false);
  });

  it("gives a writer that must wait the disk's error, and keeps all that it had taken", () =>
    withMemoryStore({ values: codecs.string }, async (store, disk) => {
      disk.before = (operation) => {
        if (operation === "write") throw diskError("ENOSPC");
      };
      let count = 0;
      const error = assertThrows(() => {
        for (; count < 2000; count++) store.set(`key ${count}`, "x".repeat(1000));
      });
      assertEquals([error.code, [...store.keys()].length, dataFilesOf(disk)], [
        "ENOSPC",
        count,
        [],
      ]);
      assertStringIncludes(store.stats().lastFailure, "Cannot flush the store");
      assert(store.stats().oldestUnflushedMs > 0);
      disk.before = () => undefined;
      await store.set("last", "x".repeat(1000)).flush();
      const again = await disk.afterPowerLoss().openStore();
      assertEquals([...again.keys()].length, count + 1);
      await again.close();
    }));

  it("rejects a close whose flush fails, and is closed all the same", async () => {
    const disk = new MemoryDisk(), store = (await disk.openStore()).set("lost", 1);
    disk.before = (operation) => {
      if (operation === "sync") throw diskError("EIO");
    };
    await assertRejects(() => store.close(), Error, "EIO");
    assertThrows(() => store.get("lost"), TypeError, "closed");
    assertEquals(disk.openCount, 0);
  });
});

describe("a store with a damaged file", () => {
  it("names a damaged block, neither serves nor compacts it, and still flushes", () =>
    withMemoryStore({}, async (store, disk) => {
      await checkpoint(store.set("old", 1));
      const [name] = dataFilesOf(disk);
      disk.names.get(name).bytes[50] ^= 1;
      await checkpoint(store.set("new", 2));
      assertThrows(() => store.get("old"), CorruptionError, `${name} is damaged at offset 0`);
      assertThrows(() => [...store], CorruptionError, name);
      await assertRejects(() => store.compact(), CorruptionError, name);
      await checkpoint(store.set("newer", 3));
      assertEquals([store.get("new"), dataFilesOf(disk).length], [2, 3]);
    }));

  it("merges the files that are newer than a damaged one, and so takes writes for good", () =>
    withMemoryStore({}, async (store, disk) => {
      await checkpoint(store.set("old", 1));
      disk.names.get(dataFilesOf(disk)[0]).bytes[50] ^= 1;
      for (let i = 0; i < MAX_FILES + 10; i++) {
        await checkpoint(store.set("new", i));
        if (i % 10 === 0) await assertRejects(() => store.compact(), CorruptionError);
      }
      assertEquals(store.get("new"), MAX_FILES + 9);
      assertThrows(() => store.get("old"), CorruptionError);
    }));
});
