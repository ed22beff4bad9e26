import { mkdirSync, readdirSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, CorruptionError } from "../../../mod.ts";
import { claimFolder } from "../../../src/storage/disk/claim.ts";
import { Store } from "../../../store.ts";
import { seededRandom } from "../../harness/random.ts";
import { startScript, withFolder } from "../disk/support.ts";
import { checkpoint, dataFilesOf, diskError, MemoryDisk, withMemoryStore } from "./memory_disk.ts";
import { checkAccounts, transfer } from "./transfers.ts";

const CHILD = new URL("./backup_child.ts", import.meta.url);
const KILLS = Number(process.env.COPPICE_KILLS ?? 1);
const SMALL = { memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20, background: false };
const CHANGES = ["create", "write", "sync", "rename", "remove", "syncFolder"];

async function withOpened(opening, body) {
  const store = await opening;
  try {
    return await body(store);
  } finally {
    await store.close();
  }
}

const entriesIn = (folder) => withOpened(Store.open(folder, SMALL), (store) => [...store]);

/** Runs `body` with a store on the real disk, its folder, and a path for a backup. */
function withStore(body, options = {}) {
  return withFolder((root) => {
    const folder = join(root, "store");
    const opening = Store.open(folder, { ...SMALL, ...options });
    return withOpened(opening, (store) => body(store, folder, join(root, "backups", "first")));
  });
}

/** From one simulated disk to another. `meanwhile` runs before each step of the copying. */
function backUp(session, source, target, meanwhile = () => {}) {
  const later = (operation) => async (...args) => {
    await meanwhile();
    return operation(...args);
  };
  return session.backup("/backup", {
    files: target,
    claim: () => Promise.resolve({ folder: resolve("/store"), release() {} }),
    asyncFiles: {
      read: later(source.read.bind(source)),
      write: later(target.write.bind(target)),
      sync: later(target.sync.bind(target)),
    },
  });
}

/** Leaves one transfer in a file, one in the log and one in memory. Returns their count. */
async function spreadTransfers(store, random) {
  transfer(store, 0, random);
  await checkpoint(store);
  transfer(store, 0, random);
  await store.flush();
  return transfer(store, 0, random);
}

const checkWhole = (opening, counts) =>
  withOpened(opening, (store) => checkAccounts(store, counts));

/** What is left of a backup must be whole, or be refused, or be nothing at all. */
async function checkRemains(names, open, counts) {
  if (names.includes("store.manifest")) return await checkWhole(open(), counts);
  if (!names.some((name) => name.endsWith(".hfile"))) return;
  await assertRejects(open, CorruptionError, "store.manifest is missing");
}

const checkDisk = (disk, counts) =>
  checkRemains([...disk.names.keys()], () => disk.openStore(), counts);

describe("a backup", () => {
  it("has all that came before and the store's codecs, and shares nothing with it", () =>
    withStore(async (store, folder, target) => {
      await store.set(1, "in a file").compact();
      await store.set(2, "in the log").flush();
      await store.set(3, "in memory").backup(pathToFileURL(target));
      for (const name of readdirSync(target)) assertEquals(statSync(join(target, name)).nlink, 1);
      assertEquals(readdirSync(target).filter((name) => name.endsWith(".log")), []);
      await store.set(1, "later").close();
      rmSync(folder, { recursive: true });
      assertEquals(await entriesIn(target), [[1, "in a file"], [2, "in the log"], [
        3,
        "in memory",
      ]]);
    }, { keys: codecs.number }));

  it("copies an empty store, and a file of several chunks", () =>
    withStore(async (store, _folder, target) => {
      await store.backup(`${target} empty`);
      await withOpened(Store.open(`${target} empty`, SMALL), (copy) => {
        assertEquals([...copy.set("a", "text")], [["a", "text"]]);
      });
      for (let i = 0; i < 25; i++) store.set(`key ${i}`, `${i} `.repeat(40_000));
      await store.compact();
      await store.backup(target);
      assertEquals(await entriesIn(target), [...store]);
    }));

  it("refuses a folder that is not empty or is in use, and leaves it as it was", () =>
    withStore(async (store, folder, target) => {
      async function checkRefused(path, code) {
        const before = readdirSync(path);
        assertEquals((await assertRejects(() => store.backup(path), Error, path)).code, code);
        assertEquals(readdirSync(path), before);
      }
      store.set("oak", 1);
      const notes = join(target, "claims.txt");
      mkdirSync(target, { recursive: true });
      writeFileSync(notes, "");
      await checkRefused(target, "ENOTEMPTY");
      await checkRefused(folder, "ENOTEMPTY");
      assertEquals((await assertRejects(() => store.backup(notes))).code, "ENOTDIR");
      await assertRejects(() => store.backup(""), TypeError, "a path");
      rmSync(notes);
      const claim = await claimFolder(target, "Store");
      await checkRefused(target, "EBUSY").finally(() => claim.release());
      const outcomes = await Promise.allSettled([store.backup(target), store.backup(target)]);
      assertEquals(outcomes.map(({ status }) => status).sort(), ["fulfilled", "rejected"]);
      assertEquals(await entriesIn(target), [["oak", 1]]);
    }));

  it("is finished by the time that its attachment has closed", () =>
    withStore(async (store, _folder, target) => {
      const other = await Store.attach(store.set("oak", 1).handle);
      for (const [index, each] of [other, store].entries()) {
        const backup = each.backup(`${target} ${index}`);
        await each.close();
        assertEquals(await entriesIn(`${target} ${index}`), [["oak", 1]]);
        await backup;
        await assertRejects(() => each.backup(target), TypeError, "closed");
      }
    }));

  it("says so if the opener has closed the store before it began", () =>
    withStore(async (store, _folder, target) => {
      const other = await Store.attach(store.handle);
      const backup = assertRejects(() => other.backup(target), TypeError, "was closed");
      await Promise.all([store.close(), backup]);
      await other.close();
    }));

  it("fails, and can be tried again, if a file of the store is truncated or gone", () =>
    withStore(async (store, folder, target) => {
      await store.set("oak", 1).compact();
      const path = join(folder, readdirSync(folder).find((name) => name.endsWith(".hfile")));
      truncateSync(path, 10);
      await assertRejects(() => store.backup(target), CorruptionError, "truncated");
      rmSync(path);
      await assertRejects(() => store.backup(target), CorruptionError, "is missing");
    }));
});

describe("a backup on a busy disk", () => {
  it("is whole through short reads and writes", () =>
    withMemoryStore({}, async (store, disk, session) => {
      const count = await spreadTransfers(store, seededRandom(3));
      const target = new MemoryDisk();
      disk.before = () => 700;
      target.before = () => 300;
      await backUp(session, disk, target);
      await checkWhole(target.afterPowerLoss().openStore(), [count]);
    }));

  it("outlasts compactions before and after it has opened the files", () =>
    withMemoryStore({}, async (store, disk, session) => {
      const random = seededRandom(1);
      const count = await spreadTransfers(store, random);
      await checkpoint(store);
      const replaced = dataFilesOf(disk);
      let compaction;
      disk.before = (operation, name) => {
        if (operation !== "close" || name !== "store.manifest") return;
        disk.before = () => undefined;
        compaction = store.compact();
        // Fills memstores until those files are merged away, with no turn of the event loop.
        while (replaced.some((name) => disk.names.has(name))) {
          transfer(store, 0, random, "x".repeat(20_000));
          session.step();
        }
      };
      const target = new MemoryDisk();
      await backUp(session, disk, target, () => {
        transfer(store, 0, random);
        return store.compact();
      });
      assert(compaction !== undefined);
      await compaction;
      await checkWhole(target.afterPowerLoss().openStore(), [count]);
    }));
});

describe("a backup that is cut short", () => {
  it("leaves no part of a store after a kill or a loss of power before any operation", () =>
    withMemoryStore({}, async (store, disk, session) => {
      const random = seededRandom(2);
      const count = await spreadTransfers(store, random);
      const target = new MemoryDisk();
      const crashes = [];
      target.before = (operation) => {
        if (!CHANGES.includes(operation)) return;
        const losses = [() => false, () => true, () => random() < 0.5];
        crashes.push(target.afterKill(), ...losses.map((keeps) => target.afterPowerLoss(keeps)));
      };
      await backUp(session, disk, target, () => transfer(store, 1, random));
      assert(crashes.length > 40);
      for (const left of crashes) await checkDisk(left, [count]);
      await checkWhole(target.afterPowerLoss().openStore(), [count]);
    }));

  it("is undone, and harms nothing, if any operation on either disk fails", async () => {
    let failures = 0;
    let isReached = true;
    for (let index = 0; isReached; index++) {
      await withMemoryStore({}, async (store, disk, session) => {
        const random = seededRandom(index);
        const count = await spreadTransfers(store, random);
        const target = new MemoryDisk();
        let operations = 0;
        disk.before = target.before = () => {
          if (operations++ === index) throw diskError("EIO");
        };
        const error = await backUp(session, disk, target).catch((error) => error);
        isReached = operations > index;
        disk.before = target.before = () => undefined;
        if (error !== undefined) {
          failures++;
          assertEquals(error.code, "EIO", error.stack);
          assertEquals([dataFilesOf(target), target.names.has("store.manifest")], [[], false]);
          await checkDisk(target.afterPowerLoss(), [count]);
          // On a real disk a draft goes with the claim.
          target.names.delete("store.manifest.new");
          await backUp(session, disk, target);
        }
        await checkWhole(target.afterPowerLoss().openStore(), [count]);
        await checkWhole(disk.afterPowerLoss().openStore(), [count]);
        await store.close();
        assertEquals([disk.openCount, target.openCount], [0, 0]);
      });
    }
    assert(failures > 25);
  });

  it("keeps the total of two workers' transfers when their process is killed", () =>
    withFolder(async (folder) => {
      const random = seededRandom(4);
      for (let kill = 0; kill < KILLS; kill++) {
        await withFolder(async (backups) => {
          const child = startScript(CHILD, folder, backups);
          const returned = [];
          const isHeard = (worker) => returned.some((name) => JSON.parse(name)[0] === worker);
          try {
            while (!isHeard(0) || !isHeard(1)) returned.push(await child.line());
            await new Promise((resolve) => setTimeout(resolve, 100 * random()));
          } finally {
            await child.kill();
          }
          for (let line; (line = await child.line()) !== undefined;) returned.push(line);
          for (const name of readdirSync(backups)) {
            const counts = JSON.parse(name).slice(1);
            const open = () => Store.open(join(backups, name), SMALL);
            if (returned.includes(name)) await checkWhole(open(), counts);
            else await checkRemains(readdirSync(join(backups, name)), open, counts);
          }
          await checkWhole(Store.open(folder, SMALL), JSON.parse(returned.at(-1)).slice(1));
        });
      }
    }));
});
