import {
  copyFileSync,
  readdirSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CapacityError, codecs, CorruptionError, ReentrancyError } from "../../../mod.ts";
import { Store, UnsupportedFormatError } from "../../../store.ts";
import { withFolder } from "../disk/support.ts";
import { textOf, withReader } from "../hfile/support.ts";
import { withMemoryStore } from "./memory_disk.ts";

const HERE = { background: false, memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20 };
/** Written by the first release, and never to be written again. */
const KEPT = new URL("fixtures/first/", import.meta.url);
const flag = {
  id: "flag/1",
  encode: (on) => Uint8Array.of(Number(on)),
  decode: ([byte]) => byte === 1,
};

function withKeptFolder(body) {
  return withFolder((folder) => {
    for (const name of readdirSync(KEPT)) copyFileSync(new URL(name, KEPT), join(folder, name));
    return body(folder);
  });
}

async function entriesIn(folder, options) {
  const store = await Store.open(folder, { ...HERE, ...options });
  try {
    return [...store];
  } finally {
    await store.close();
  }
}

function edit(path, change) {
  writeFileSync(path, change(readFileSync(path, "utf8")));
}

describe("a store's folder", () => {
  it("is still read as the first release wrote it, with the codecs that it records", () =>
    withKeptFolder(async (folder) => {
      assertEquals(await entriesIn(folder), [[["ash", 1], "new"], [["oak", -2], ""], [
        ["yew", 3],
        "é",
      ]]);
    }));

  it("holds plain HFiles, and leaves other files alone", () =>
    withFolder(async (folder) => {
      writeFileSync(join(folder, "00000001.hfile"), "the user's");
      await (await Store.open(folder, { ...HERE, compression: "gzip" })).set("oak", [1]).close();
      await withReader(join(folder, "store-00000001.hfile"), {}, (reader) => {
        reader.verify();
        assertEquals([reader.info.compression, textOf(reader.get("oak")[0].value)], [
          "gzip",
          "[1]",
        ]);
      });
      assertEquals(readFileSync(join(folder, "00000001.hfile"), "utf8"), "the user's");
    }));

  it("is refused with other codecs, naming both, and a custom one must be passed again", () =>
    withFolder(async (folder) => {
      await (await Store.open(folder, { ...HERE, values: flag })).set("on", true).close();
      const wrongKeys = { values: flag, keys: codecs.bytes };
      await assertRejects(
        () => entriesIn(folder, wrongKeys),
        TypeError,
        "codecs.string: received codecs.bytes",
      );
      await assertRejects(
        () => entriesIn(folder, { values: { ...flag, id: "flag/2" } }),
        TypeError,
        "flag/2",
      );
      await assertRejects(() => entriesIn(folder), TypeError, "pass it again");
      assertEquals(await entriesIn(folder, { values: flag }), [["on", true]]);
    }));

  it("is refused with the cause, and left as it is, if it is newer or damaged", async () => {
    const manifest = (folder) => join(folder, "store.manifest"),
      first = (folder) => join(folder, "store-00000001.hfile");
    const cases = [
      [
        (f) => edit(manifest(f), (text) => text.replace('"version":1', '"version":3')),
        UnsupportedFormatError,
        "version 3",
      ],
      [
        (f) => edit(manifest(f), (text) => text.replace('"number":2', '"number":1')),
        CorruptionError,
        "checksum",
      ],
      [(f) => truncateSync(manifest(f), 20), CorruptionError, "not JSON"],
      [(f) => rmSync(manifest(f)), CorruptionError, "store.manifest is missing"],
      [(f) => rmSync(first(f)), CorruptionError, "00000001.hfile is missing"],
      [(f) => truncateSync(first(f), 100), CorruptionError, "truncated"],
      [
        (f) => copyFileSync(join(f, "store-00000002.hfile"), first(f)),
        CorruptionError,
        "00000001.hfile is not the file",
      ],
    ];
    const contentOf = (folder) =>
      readdirSync(folder).filter((name) => name.startsWith("store")).map((name) =>
        readFileSync(join(folder, name))
      );
    for (const [spoil, type, cause] of cases) {
      await withKeptFolder(async (folder) => {
        spoil(folder);
        const before = contentOf(folder);
        // A second time, since a refusal must not keep the claim.
        for (let i = 0; i < 2; i++) await assertRejects(() => entriesIn(folder), type, cause);
        assertEquals(contentOf(folder), before);
      });
    }
  });

  it("is not made for options that are wrong", () =>
    withFolder(async (folder) => {
      const open = (options) => () => Store.open(join(folder, "store"), options);
      await assertRejects(open({ memstoreBytes: 1000 }), RangeError, "memstoreBytes");
      await assertRejects(open({ cacheSize: 1 }), TypeError, "cacheSize");
      await assertRejects(open({ keys: "string" }), TypeError, "keys");
      await assertRejects(open({ flushIntervalMs: 0 }), RangeError, "flushIntervalMs");
      await assertRejects(open({ owner: "" }), RangeError, "owner");
      await assertRejects(open({ lockTimeoutMs: "1" }), TypeError, "lockTimeoutMs");
      assertEquals(readdirSync(folder), []);
      await assertRejects(() => Store.attach({}), TypeError, "handle");
    }));
});

describe("a store's calls", () => {
  it("refuse what is too large or of the wrong type, and change nothing", () =>
    withMemoryStore({ values: codecs.bytes }, async (store) => {
      const largest = new Uint8Array(2 ** 17 - 1).fill(1), key = "k".repeat(32_767);
      for (let i = 0; i < 5; i++) store.set(key, largest);
      assertThrows(() => store.set(key, new Uint8Array(2 ** 17)), RangeError, "memstoreBytes");
      assertThrows(() => store.set(`${key}k`, largest), RangeError, "A key");
      assertThrows(() => store.set(key, "text"), TypeError);
      assertThrows(() => store.entries({ start: "a" }), TypeError, "start");
      assertThrows(() => store.update(key, () => Promise.resolve(largest)), TypeError, "promise");
      await store.flush();
      assertEquals([...store], [[key, largest]]);
    }));

  it("refuse other libraries' options, and let stray arguments pass", () =>
    withMemoryStore({}, (store) => {
      assertThrows(() => store.set("oak", 1, { sync: true }), TypeError, "store.flush()");
      assertThrows(() => store.set("oak", 1, { ttl: 5 }), TypeError, "do not expire");
      assertThrows(() => store.set("oak", 1, () => {}), TypeError, "callback");
      assertThrows(() => store.update("oak", () => 1, { sync: true }), TypeError, "sync");
      assertEquals([...store.set("ash", 1, 5000).set("elm", 2, { sync: false }).keys()], [
        "ash",
        "elm",
      ]);
      assertThrows(() => store.delete("ash", { sync: true }), TypeError, "store.flush()");
      assertThrows(() => store.get("ash", { valueEncoding: "utf8" }), TypeError, "codecs");
      assertThrows(() => store.has("ash", { snapshot: {} }), TypeError, "snapshot");
      assertEquals(["ash", "elm"].map(store.get, store), [1, 2]);
      assertEquals(["ash", "yew"].map(store.delete, store), [true, false]);
    }));

  it("may be made in an update, but not on its key, nor in a codec", () =>
    withMemoryStore({}, (store) => {
      assertEquals(store.update("a", () => store.set("b", 2).get("b") - 1), 1);
      assertThrows(() => store.update("a", () => store.delete("a")), ReentrancyError);
      assertThrows(() => store.set("a", { toJSON: () => store.get("b") }), ReentrancyError);
      assertEquals([...store], [["a", 1], ["b", 2]]);
    }));

  it("are counted, by where each read was answered", () =>
    withMemoryStore({ values: codecs.string }, async (store) => {
      store.set("oak", "old").set("oak", "newer").get("oak");
      assert(store.stats().oldestUnflushedMs > 0);
      await store.flush();
      for (let i = 0; i < 3; i++) store.get("oak");
      const { flushMs, fileBytes, usedBytes, ...counts } = store.stats();
      assert(flushMs > 0 && fileBytes > 4096 && usedBytes > 0);
      assertEquals(counts, {
        ...{ bytesWritten: 14, bytesFlushed: 8, flushes: 1, bytesCompacted: 0, compactions: 0 },
        ...{ memoryReads: 1, diskReads: 1, cacheReads: 2, stalledWrites: 0, oldestUnflushedMs: 0 },
        ...{ files: 1, logBytes: 16, failures: 0, lastFailure: undefined, background: false },
        capacityBytes: 2 ** 21,
      });
    }));

  it("spare the disk for absent keys, even after many that were present", () =>
    withMemoryStore({}, async (store) => {
      for (let i = 0; i < 2000; i++) store.set(`key ${i}`, "x".repeat(200));
      await store.compact();
      for (let i = 0; i < 1000; i++) store.get("key 0");
      const before = store.stats().diskReads;
      for (let i = 0; i < 2000; i += 10) assertEquals(store.has(`key ${i}!`), false);
      const reads = store.stats().diskReads - before;
      assert(reads < 10, `${reads} of 200 absent keys were looked for on disk`);
    }));

  it("show the memory that writes and cached blocks take, which stays within the limits", () =>
    withMemoryStore({ values: codecs.string }, async (store) => {
      const value = "x".repeat(10_000), used = () => store.stats().usedBytes, empty = used();
      for (let i = 0; i < 20; i++) store.set(`key ${i}`, value);
      assert(used() >= empty + 200_000);
      for (let i = 20; i < 400; i++) store.set(`key ${i}`, value);
      await store.compact();
      assert(used() < empty + 100_000);
      assertEquals([...store.keys()].length, 400);
      assert(used() > 2 ** 19 && used() <= 2 ** 20, `The cache takes ${used()} bytes`);
    }));

  it("end for one attachment when it closes, and for all when the opener does", () =>
    withFolder(async (folder) => {
      const store = await Store.open(folder, HERE), others = [];
      await assertRejects(() => Store.open(folder), Error, "Store.attach");
      for (let i = 0; i < 126; i++) others.push((await Store.attach(store.handle)).set("last", i));
      await assertRejects(() => Store.attach(store.handle), CapacityError, "127");
      const [first, second] = others, keys = first.set("more", 0).keys();
      keys.next();
      await first.close();
      for (const call of [() => first.get("last"), () => keys.next()]) {
        assertThrows(call, TypeError, "closed");
      }
      assertEquals(store.stats().oldestUnflushedMs, 0);
      const { handle } = second.set("unflushed", 1);
      await Promise.all([store.compact(), store.close(), store.close()]);
      assertThrows(() => second.set("late", 1), TypeError, "closed");
      await assertRejects(() => second.flush(), TypeError, "closed");
      await assertRejects(() => Store.attach(handle), TypeError, "closed");
      await Promise.all(others.map((other) => other.close()));
      assertEquals(await entriesIn(folder), [["last", 125], ["more", 0], ["unflushed", 1]]);
    }));

  it("give up on maintenance that makes no progress", () =>
    withMemoryStore({ values: codecs.string, diskTimeoutMs: 1 }, async (store) => {
      // Maintenance runs in this thread, so it cannot while another attachment here blocks.
      const other = await Store.attach(store.handle);
      const error = assertThrows(() => {
        for (let i = 0; i < 20; i++) other.set(`key ${i}`, "x".repeat(100_000));
      });
      assertEquals(error.code, "ETIMEDOUT");
      await other.close().catch(() => {});
    }));
});
