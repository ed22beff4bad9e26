import { Buffer } from "node:buffer";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, CorruptionError } from "../../../mod.ts";
import { MAX_LOG_BYTES } from "../../../src/storage/store/log/format.ts";
import { Session } from "../../../src/storage/store/session.ts";
import { AS_WRITER, Control } from "../../../src/storage/store/shared/control.ts";
import { PAUSED } from "../../../src/storage/store/shared/status.ts";
import { storeOf } from "../../../src/storage/store/store.ts";
import { checkpoint, diskError, entriesAfter, withMemoryStore } from "./memory_disk.ts";

const LOG = "store-00000001.log";
const manifestOf = (disk) => JSON.parse(disk.names.get("store.manifest").bytes.toString());
const logsOf = (disk) => [...disk.names.keys()].filter((name) => name.endsWith(".log"));

/** The first flush starts the log. */
function withLog(options, body) {
  return withMemoryStore(options, async (store, disk, session) => {
    await store.set("first", "0").flush();
    await body(store, disk, session);
  });
}

/** Gives `body` a way to crash with a changed log of three records, and the ends of those. */
function withThreeRecords(body) {
  return withLog({}, async (store, disk) => {
    const ends = [];
    for (const key of ["a", "b", "c"]) {
      await store.set(key, 1).flush();
      ends.push(store.stats().logBytes);
    }
    await body((change) => {
      const left = disk.afterKill();
      const file = left.names.get(LOG);
      file.bytes = change(Buffer.from(file.bytes.subarray(0, ends[2] + 40)));
      return left;
    }, ends);
  });
}

const flipped = (at) => (bytes) => bytes.fill(bytes[at] ^ 0x10, at, at + 1);
const keysAfter = async (disk) => (await entriesAfter(disk)).map(([key]) => key);

describe("a flush through the log", () => {
  it("is one append and one sync, for all who wait", () =>
    withLog({}, async (store, disk, session) => {
      const other = storeOf(new Session(session.regions, {}, disk));
      const operations = [];
      disk.before = (operation, name) => void operations.push(`${operation} ${name}`);
      await Promise.all([other.set("a", 1).flush(), other.set("b", 2).flush(), store.flush()]);
      await store.flush();
      assertEquals(operations, [`write ${LOG}`, `sync ${LOG}`]);
      assertEquals(store.stats().oldestUnflushedMs, 0);
      assertEquals(await keysAfter(disk.afterPowerLoss()), ["a", "b", "first"]);
      await other.close();
    }));

  it("has format version 2 only while there is a log, which is once a flush was asked for", () =>
    withMemoryStore({}, async (store, disk) => {
      const state = () => [manifestOf(disk).version, logsOf(disk).length];
      await checkpoint(store.set("a", 1));
      assertEquals(state(), [1, 0]);
      await store.set("a", 2).flush();
      await store.set("a", 3).flush();
      await checkpoint(store);
      assertEquals(state(), [2, 1]);
      await store.close();
      assertEquals(state(), [1, 0]);
    }));

  it("gives way to a file for many keys, for many bytes, and when the log is at its limit", () =>
    withLog({ values: codecs.string, memstoreBytes: 2 ** 23 }, async (store) => {
      for (let i = 0; i < 300; i++) store.set(`${i}`.padEnd(500), "");
      await store.flush();
      for (const key of ["a", "b"]) store.set(key, "x".repeat(600_000));
      await store.flush();
      assertEquals([store.stats().files, store.stats().logBytes], [3, 16]);
      const sizes = [];
      for (let i = 0; i < 10; i++) {
        await store.set("a", "x".repeat(900_000)).flush();
        sizes.push(store.stats().logBytes);
      }
      assert(sizes[8] > MAX_LOG_BYTES - 900_000 && sizes[9] === 16, `${sizes}`);
    }));

  it("waits for a write that is running, with others let in, and not for a read", () =>
    withLog({ lockTimeoutMs: 1 }, async (store, disk, session) => {
      const slow = new Session(session.regions, { owner: "slow" }, disk);
      slow.layers.enter();
      await store.set("a", 1).flush();
      slow.layers.enter(AS_WRITER);
      await assertRejects(() => store.set("b", 2).flush(), Error, "slow");
      store.set("c", 3);
      slow.detach();
    }));

  it("keeps writes out while it reads the changes", () =>
    withLog({ diskTimeoutMs: 1 }, async (store, _disk, session) => {
      session.layers.control.addStatus(PAUSED);
      for (
        const write of [() => store.set("a", 1), () => store.transaction((tx) => tx.set("a", 1))]
      ) {
        await assertRejects(() => Promise.resolve().then(write), Error, "no progress");
      }
      session.layers.control.removeStatus(PAUSED);
    }));

  it("is not answered by an append for the memstore before its own", () =>
    withLog({}, async (store, disk, session) => {
      const { control } = session.layers;
      const other = storeOf(new Session(session.regions, {}, disk));
      let flushing;
      const { addStatus } = Control.prototype;
      // Maintenance has chosen to append, and is about to pause writes.
      Control.prototype.addStatus = function (bit) {
        Control.prototype.addStatus = addStatus;
        control.freeze(session.layers.active);
        flushing = other.set("b", 2).flush();
        this.addStatus(bit);
      };
      await store.set("a", 1).flush();
      await flushing;
      assertEquals(await keysAfter(disk.afterPowerLoss()), ["a", "b", "first"]);
      await other.close();
    }));

  it("never follows a failed sync, which may have dropped what it was to write", () =>
    withLog({}, async (store, disk) => {
      disk.before = (operation, name) => {
        if (operation !== "sync" || name !== LOG) return;
        disk.before = () => undefined;
        disk.names.get(LOG).bytes.fill(0, 16);
        throw diskError("EIO");
      };
      await assertRejects(() => store.set("a", 1).flush(), Error, "EIO");
      assert(store.stats().oldestUnflushedMs > 0);
      await store.set("b", 2).flush();
      await store.set("c", 3).flush();
      assertEquals(await keysAfter(disk.afterPowerLoss()), ["a", "b", "c", "first"]);
    }));

  it("leaves no record of a failed sync to be replayed over what is newer", () =>
    withLog({}, async (store, disk) => {
      disk.before = (operation, name) => {
        if (operation === "sync" && name === LOG) throw diskError("EIO");
      };
      await assertRejects(() => store.set("first", "1").flush(), Error, "EIO");
      await store.set("first", "2").flush();
      assertEquals(await entriesAfter(disk.afterKill()), [["first", "2"]]);
    }));

  it("lets a store close on a disk that has filled since", () =>
    withLog({}, async (store, disk) => {
      await store.set("a", 1).flush();
      disk.before = (operation) => {
        if (operation === "write") throw diskError("ENOSPC");
      };
      await store.close();
      assertEquals(await keysAfter(disk.afterPowerLoss()), ["a", "first"]);
    }));
});

describe("the replay of a log", () => {
  it("drops a last record that is cut, unwritten in part, or garbled", () =>
    withThreeRecords(async (crash, ends) => {
      for (let at = ends[1]; at < ends[2]; at += 3) {
        const tears = [
          (bytes) => bytes.subarray(0, at),
          (bytes) => bytes.fill(0, ends[1], at + 4),
          flipped(at),
        ];
        for (const tear of tears) assertEquals(await keysAfter(crash(tear)), ["a", "b", "first"]);
      }
    }));

  it("refuses damage to any byte before that, and changes nothing", () =>
    withThreeRecords(async (crash, ends) => {
      const changes = Array.from({ length: ends[1] }, (_, at) => flipped(at));
      changes.push((bytes) => bytes.subarray(0, 10), (bytes) => bytes.fill(0, 16, ends[1]));
      // A record is taken out, and the last one is moved up over it.
      changes.push((bytes) => bytes.copyWithin(16, ends[0], ends[1]));
      for (const change of changes) {
        const left = crash(change);
        left.before = (operation) => assert(/^(list|open|size|read|close)$/.test(operation));
        await assertRejects(() => left.openStore(), CorruptionError, `${LOG} is damaged`);
      }
      const left = crash((bytes) => bytes);
      left.names.delete(LOG);
      await assertRejects(() => left.openStore(), CorruptionError, `${LOG} is missing`);
    }));

  it("takes no record that a torn value holds for one of its own", () =>
    withLog({ values: codecs.string }, async (store, disk) => {
      await store.set("a", "\0\0\0\x29".padEnd(40, "\0")).flush();
      const left = disk.afterKill();
      const file = left.names.get(LOG);
      assertEquals(file.bytes.readUInt32BE(0x29), 0x29);
      file.bytes = Buffer.from(file.bytes).fill(0, 16, 32);
      assertEquals(await keysAfter(left), ["first"]);
    }));

  it("keeps each key's last write or delete, though the memstores are now too small for it", () =>
    withLog({ values: codecs.string, memstoreBytes: 2 ** 23 }, async (store, disk) => {
      for (const letter of "xy") await store.set("large", letter.repeat(600_000)).flush();
      store.delete("first");
      await store.set("", "").flush();
      assertEquals(store.stats().files, 1);
      assertEquals(await entriesAfter(disk.afterPowerLoss()), [...store]);
    }));

  it("needs no room on the disk, and the log stays until there is some", () =>
    withThreeRecords(async (crash) => {
      const left = crash((bytes) => bytes);
      left.before = (operation) => {
        if (operation === "write") throw diskError("ENOSPC");
      };
      assertEquals(await keysAfter(left), ["a", "b", "c", "first"]);
      const store = await left.openStore();
      await assertRejects(() => store.set("d", 1).flush(), Error, "ENOSPC");
      left.before = () => undefined;
      await store.flush();
      assertEquals(await keysAfter(left.afterPowerLoss()), ["a", "b", "c", "d", "first"]);
      await store.close();
    }));

  it("can be cut short by a crash before any operation", () =>
    withThreeRecords(async (crash) => {
      const left = crash((bytes) => bytes);
      const crashes = [];
      left.before = (operation) => {
        if (/^(list|open|size|read|close)$/.test(operation)) return;
        crashes.push(left.afterKill(), left.afterPowerLoss(), left.afterPowerLoss(() => true));
      };
      await entriesAfter(left);
      assertEquals([crashes.length > 20, logsOf(left)], [true, []]);
      for (const again of crashes) assertEquals(await keysAfter(again), ["a", "b", "c", "first"]);
    }));
});
