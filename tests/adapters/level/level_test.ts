import { Buffer } from "node:buffer";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CoppiceLevel } from "../../../level.ts";
import { Store } from "../../../store.ts";
import { withFolder } from "../../storage/disk/support.ts";

const OPTIONS = {
  memstoreBytes: 2 ** 20,
  cacheBytes: 2 ** 20,
  flushIntervalMs: 3_600_000,
  background: false,
};

function withLevel(body) {
  return withFolder(async (root) => {
    const db = new CoppiceLevel(join(root, "db"), OPTIONS);
    try {
      await db.open();
      await body(db, root);
    } finally {
      await db.close();
    }
  });
}

async function causeOfRefusal(folder, options) {
  const error = await assertRejects(() => new CoppiceLevel(folder, options).open());
  assertEquals(error.code, "LEVEL_DATABASE_NOT_OPEN");
  return error.cause;
}

const codeOf = async (operation) => (await assertRejects(operation)).code;

/** The keys that a kill would leave now. */
function keysOnDisk(db) {
  return withFolder(async (copy) => {
    const filter = (path) => !basename(path).startsWith("claim");
    cpSync(db.location, copy, { recursive: true, filter });
    const survivor = new CoppiceLevel(copy, OPTIONS);
    return await survivor.keys().all().finally(() => survivor.close());
  });
}

describe("CoppiceLevel", () => {
  it("makes none of a batch that has a bad key, or is too large", () =>
    withLevel(async (db) => {
      await db.put("ash", "old");
      const batch = () => db.batch().del("ash").put("elm", "new");
      const large = "x".repeat(70_000);
      await assertRejects(() => batch().put(large, "").write(), RangeError, "A key");
      const tooLarge = batch().put("a", large).put("b", large);
      await assertRejects(() => tooLarge.write(), RangeError, "memstoreBytes");
      assertEquals(await db.iterator().all(), [["ash", "old"]]);
    }));

  it("has each kind of write on disk when it resolves, with sync", () =>
    withLevel(async (db) => {
      const sync = { sync: true };
      const writes = [
        [() => db.put("a", "1"), []],
        [() => db.put("b", "1", sync), ["a", "b"]],
        [() => db.del("a", sync), ["b"]],
        [() => db.batch([{ type: "put", key: "c", value: "1" }], sync), ["b", "c"]],
        [() => db.batch().del("b").write(sync), ["c"]],
        [() => db.sublevel("s").put("d", "1", sync), ["!s!d", "c"]],
      ];
      for (const [write, keys] of writes) {
        await write();
        assertEquals(await keysOnDisk(db), keys);
      }
    }));

  it("keeps the empty key, an empty value and a leading U+FEFF, as bytes in a store", () =>
    withLevel(async (db) => {
      await db.batch().put("", "").put("\ufeffa", "\ufeffb").write();
      assertEquals([await db.get(""), await db.has("")], ["", true]);
      assertEquals(await db.iterator().all(), [["", ""], ["\ufeffa", "\ufeffb"]]);
      await db.close();
      const store = await Store.open(db.location, OPTIONS);
      const lengths = [...store].map((entry) => entry.map((bytes) => bytes.length));
      await store.close();
      assertEquals(lengths, [[0, 0], [4, 4]]);
    }));

  it("reads a range as it was given, though its buffers change later", () =>
    withLevel(async (db) => {
      await db.batch().put("a", "1").put("b", "2").put("c", "3").put("d", "4").write();
      const lt = Buffer.from("d");
      const target = Buffer.from("b");
      const values = db.values({ lt, keyEncoding: "buffer" });
      values.seek(target);
      lt.fill("z");
      target.fill("a");
      assertEquals(await values.all(), ["2", "3"]);
    }));

  it("refuses a folder that is locked, missing or LevelDB's, and makes nothing", () =>
    withLevel(async (db, root) => {
      assertEquals((await causeOfRefusal(db.location)).code, "LEVEL_LOCKED");
      await causeOfRefusal(join(root, "missing"), { createIfMissing: false });
      assertEquals(existsSync(join(root, "missing")), false);
      writeFileSync(join(root, "CURRENT"), "MANIFEST-000002\n");
      assertStringIncludes((await causeOfRefusal(root)).message, "LevelDB");
      assertEquals(readdirSync(root).sort(), ["CURRENT", "db"]);
      assertThrows(() => new CoppiceLevel(""), TypeError, "a path");
    }));

  it("reports damage by Level's code, and never as the end of a range", () =>
    withLevel(async (db) => {
      await db.put("oak", "tall");
      await db.close();
      const name = readdirSync(db.location).find((name) => name.endsWith(".hfile"));
      const bytes = readFileSync(join(db.location, name));
      bytes[bytes.indexOf("tall")] ^= 1;
      writeFileSync(join(db.location, name), bytes);
      await db.open();
      const iterator = db.iterator();
      for (const read of [() => db.get("oak"), () => iterator.next(), () => iterator.next()]) {
        assertEquals(await codeOf(read), "LEVEL_CORRUPTION");
      }
    }));

  it("reports a lost folder by Level's code, and can then be closed and opened", () =>
    withLevel(async (db) => {
      rmSync(db.location, { recursive: true });
      assertEquals(await codeOf(() => db.put("oak", "tall", { sync: true })), "LEVEL_IO_ERROR");
      assertEquals(await codeOf(() => db.close()), "LEVEL_DATABASE_NOT_CLOSED");
      assertEquals(await codeOf(() => db.get("oak")), "LEVEL_DATABASE_NOT_OPEN");
      await db.close();
      await db.open();
      assertEquals(await db.keys().all(), []);
    }));
});
