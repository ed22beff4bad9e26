import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers/promises";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { codecs } from "../../../mod.ts";
import { seededRandom } from "../../harness/random.ts";
import { cellsInRange } from "../hfile/support.ts";
import { checkpoint, dataFilesOf, idle, MemoryDisk, withMemoryStore } from "./memory_disk.ts";

const BYTES = { keys: codecs.bytes, values: codecs.bytes };
const anyKey = fc.array(fc.constantFrom(0, 1, 0xff), { maxLength: 5 }).map((bytes) =>
  Uint8Array.from(bytes)
);
const anyValue = fc.tuple(fc.constantFrom(0, 1, 3, 700, 5000, 100_000), fc.nat(255))
  .map(([length, byte]) => new Uint8Array(length).fill(byte));
const anyRange = fc.record(
  {
    gte: anyKey,
    gt: anyKey,
    lte: anyKey,
    lt: anyKey,
    prefix: anyKey,
    reverse: fc.boolean(),
    limit: fc.nat(9),
  },
  { requiredKeys: [] },
);
const anyStep = fc.record({
  kind: fc.constantFrom(
    "set",
    "set",
    "set",
    "delete",
    "delete",
    "update",
    "get",
    "range",
    "flush",
    "checkpoint",
    "checkpoint",
    "transaction",
    "rare",
  ),
  rare: fc.constantFrom("compact", "reopen", "crash"),
  key: anyKey,
  value: anyValue,
  range: fc.oneof(
    anyRange,
    fc.record({ reverse: fc.boolean() }),
    fc.record({ gt: anyKey, reverse: fc.boolean() }),
  ),
});

function entriesOf(model, range) {
  const cells = [...model.values()].sort((a, b) => Buffer.compare(a.row, b.row));
  return cellsInRange(cells, range).map(({ row, value }) => [row, value]);
}

async function runSteps(steps, compression) {
  let disk = new MemoryDisk();
  const model = new Map(), options = { ...BYTES, compression };
  let store = await disk.openStore(options);
  try {
    for (const { kind, rare, key, value, range } of steps) {
      const known = model.get(`${key}`)?.value,
        next = kind === "update" && known?.length % 2 ? undefined : value;
      if (kind === "set") store.set(key, value);
      else if (kind === "delete") assertEquals(store.delete(key), model.delete(`${key}`));
      else if (kind === "update") {
        store.update(key, (current) => (assertEquals(current, known), next));
      } else if (kind === "get") {
        assertEquals([store.get(key), store.has(key)], [known, known !== undefined]);
      } else if (kind === "range") assertEquals([...store.entries(range)], entriesOf(model, range));
      else if (kind === "transaction") {
        store.transaction((tx) => {
          assertEquals([tx.get(key), tx.delete(key)], [known, known !== undefined]);
          assertEquals([tx.has(key), tx.set(key, value).get(key)], [false, value]);
        });
      } else if (kind === "flush") await store.flush();
      else if (kind === "checkpoint") await checkpoint(store);
      else if (rare === "compact") await store.compact();
      else {
        if (rare === "crash") await store.flush();
        const left = rare === "crash" ? disk.afterPowerLoss() : disk;
        await store.close();
        disk = left;
        store = await disk.openStore(options);
      }
      if (!["set", "update", "transaction"].includes(kind)) continue;
      if (next === undefined) model.delete(`${key}`);
      else model.set(`${key}`, { row: key, value });
    }
    assertEquals([...store], entriesOf(model, {}));
  } finally {
    await store.close();
  }
}

const keyOf = (i) => `key ${String(i).padStart(5, "0")}`;

/** Spreads keys over three files and the memstore, each with older values under it. */
async function fillLayers(store, count) {
  for (const stride of [1, 2, 3, 5]) {
    await checkpoint(store);
    for (let i = 0; i < count; i += stride) store.set(keyOf(i), stride);
  }
  for (let i = 0; i < count; i += 7) store.delete(keyOf(i));
  return Array.from(
    { length: count },
    (_, i) => [keyOf(i), [5, 3, 2, 1].find((stride) => i % stride === 0)],
  )
    .filter((_, i) => i % 7 !== 0);
}

describe("a store", () => {
  it("behaves as a sorted map, through flushes, compactions and reopenings", () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(anyStep, { maxLength: 100, size: "max" }),
        fc.constantFrom("none", "none", "snappy"),
        runSteps,
      ),
      { seed: 1, numRuns: 40 },
    ));
});

describe("a store's iteration", () => {
  it("shows an iterator the same entries, whatever is flushed or compacted under it", async () => {
    for (const reverse of [false, true]) {
      await withMemoryStore({}, async (store) => {
        const expected = await fillLayers(store, 3000), seen = [];
        for (const entry of store.entries({ reverse })) {
          if (seen.push(entry) % 300 !== 0) continue;
          // The second flush empties the map that the iterator was reading.
          await checkpoint(store.set(...entry));
          if (seen.length % 900 === 0) await store.compact();
        }
        assertEquals(seen, reverse ? expected.reverse() : expected);
      });
    }
  });

  it("shows an iterator its own attachment's changes, as a Map does", () =>
    withMemoryStore({}, async (store) => {
      await checkpoint(store.set("a", 1).set("b", 2).set("c", 3).set("e", 5));
      const seen = [];
      for (const [key, value] of store) {
        seen.push(key + value);
        if (key === "a") store.delete("b");
        if (key === "c") store.set("d", 4).set("a", 0);
        if (key === "d") store.set("e", 6);
      }
      assertEquals(seen, ["a1", "c3", "d4", "e6"]);
    }));

  it("keeps tuples and the longest keys in order across layers", async () => {
    await withMemoryStore({ keys: codecs.tuple(codecs.string, codecs.number) }, async (store) => {
      await checkpoint(store.set(["a\0b", 2], "old").set(["a\0b", -1], 1).set(["a", 9], 0));
      store.set(["a\0b", 2], 2);
      assertEquals([...store.entries({ prefix: ["a\0b"], reverse: true })], [[["a\0b", 2], 2], [[
        "a\0b",
        -1,
      ], 1]]);
    });
    await withMemoryStore({}, async (store) => {
      const keys = [..."abcdef"].map((letter) => letter.padStart(32_767, "k"));
      for (const [i, key] of keys.entries()) {
        await (store.set(key, i), i % 2 === 0 && checkpoint(store));
      }
      assertEquals([[...store.values({ gt: keys[1], lte: keys[5] })], store.get(keys[2])], [[
        2,
        3,
        4,
        5,
      ], 2]);
    });
  });
});

describe("a store's compaction", () => {
  it("keeps few files, however many flushes there are and whatever their sizes", () =>
    withMemoryStore({ values: codecs.string }, async (store, disk) => {
      const random = seededRandom(1);
      let most = 0;
      for (let i = 0; i < 120; i++) {
        await checkpoint(store.set(keyOf(i), "x".repeat(100_000 ** random())));
        most = Math.max(most, dataFilesOf(disk).length);
      }
      assert(most <= 25 && store.stats().compactions > 0, `It had ${most} files`);
      await idle(store, ({ files }) => files <= 10);
      assertEquals([...store.keys()].length, 120);
    }));

  it("drops what is dead: on request, and by itself once much is deleted", () =>
    withMemoryStore({}, async (store, disk) => {
      const expected = await fillLayers(store, 1000);
      await store.compact();
      const manifest = JSON.parse(disk.names.get("store.manifest").bytes.toString());
      assertEquals(manifest.files.map(({ cells, deletes }) => [cells, deletes]), [[
        expected.length,
        0,
      ]]);
      for (const key of store.keys()) store.delete(key);
      await checkpoint(store);
      await idle(store, () => dataFilesOf(disk).length === 0);
      assertEquals([...store], []);
    }));
});

describe("a merge of some of a store's files", () => {
  it("keeps a delete for as long as an older file has its key", () =>
    withMemoryStore({ values: codecs.string }, async (store) => {
      for (let i = 0; i < 100; i++) store.set(keyOf(i), "x".repeat(1000));
      await checkpoint(store);
      for (let i = 0; i < 4; i++) await (store.delete(keyOf(i)), checkpoint(store));
      await idle(store, ({ compactions }) => compactions > 0);
      assertEquals([store.stats().files, [...store.keys({ limit: 1 })]], [2, [keyOf(4)]]);
    }));

  it("interrupts another only if it is the shorter, so that none is starved", async () => {
    for (const [laterBytes, isFirstDone] of [[10, false], [100_000, true]]) {
      await withMemoryStore({ values: codecs.string }, (store, disk, session) => {
        const { control } = session.layers;
        let next = 0;
        // Nothing here yields, so maintenance takes no steps but these.
        for (const valueBytes of [100_000, laterBytes]) {
          for (let file = 0; file < 4; file++) {
            for (let i = 0; i < 3; i++) store.set(keyOf(next++), "x".repeat(valueBytes));
            control.freeze(session.layers.active);
            session.step();
          }
          session.step();
        }
        const isGone = !dataFilesOf(disk).includes("store-00000001.hfile");
        assertEquals([store.stats().compactions, isGone], [1, isFirstDone]);
      });
    }
  });

  it("flushes during a long compaction, and the flush stays the newer", () =>
    withMemoryStore({ values: codecs.string }, async (store, disk) => {
      for (let i = 0; i < 50; i++) store.set(keyOf(i), "x".repeat(100_000));
      await store.compact();
      await checkpoint(store.set(keyOf(49), "old"));
      const compactions = store.stats().compactions, compaction = store.compact();
      while (dataFilesOf(disk).length < 3) await setImmediate();
      await checkpoint(store.set(keyOf(49), "new"));
      assertEquals(store.stats().compactions, compactions);
      await compaction;
      assertEquals([store.get(keyOf(49)), store.stats().files], ["new", 2]);
    }));
});
