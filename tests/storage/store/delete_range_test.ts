import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ReentrancyError, SkipListMap } from "../../../mod.ts";
import { Session } from "../../../src/storage/store/session.ts";
import { checkpoint, entriesAfter, withMemoryStore } from "./memory_disk.ts";

const KEYS = ["", "a", "ab", "abc", "b", "ba", "c", "d"];
const RANGES = [
  {},
  { prefix: "a" },
  { gt: "a", lte: "ba" },
  { gte: "ab", lt: "c", reverse: true, limit: 2 },
  { limit: 3 },
  { limit: 0 },
  { gt: "c", lt: "a" },
];

describe("a store's deleteRange", () => {
  it("deletes and counts what the map's does, in files and in memory", () =>
    withMemoryStore({}, async (store, disk) => {
      for (const range of RANGES) {
        const map = SkipListMap.create({ capacity: 2 ** 20 });
        for (const key of KEYS) [map, store].forEach((each) => each.set(key, "old"));
        await checkpoint(store);
        for (const each of [map, store]) each.set("ab", "new").set("bb", "new").delete("b");
        assertEquals(store.deleteRange(range), map.deleteRange(range));
        assertEquals([...store], [...map]);
        await store.flush();
        assertEquals(await entriesAfter(disk.afterPowerLoss()), [...map]);
      }
    }));

  it("goes through a range of several memstores, in either direction", () =>
    withMemoryStore({}, (store) => {
      const keyOf = (i) => String(i).padStart(1000, "0");
      for (let i = 0; i < 3000; i++) store.set(keyOf(i), i);
      const { flushes } = store.stats();
      assertEquals(store.deleteRange({ gt: keyOf(0), limit: 1499 }), 1499);
      assertEquals(store.deleteRange({ gt: keyOf(1500), lt: keyOf(2999), reverse: true }), 1498);
      assert(store.stats().flushes >= flushes + 4);
      assertEquals([...store.values()], [0, 1500, 2999]);
    }));

  it("does not count a key that another worker deleted first", () =>
    withMemoryStore({}, async (store, disk, session) => {
      const other = new Session(session.regions, {}, disk);
      const { operations } = session.layers.owner;
      store.set("a", 1).set("b", 2).set("c", 3);
      // It runs after the first delete, when the range has read all three.
      operations.afterOutermost = () => {
        operations.afterOutermost = undefined;
        other.keyOperations.delete("b");
      };
      const count = store.deleteRange({});
      other.detach();
      assertEquals([count, [...store]], [2, []]);
      await store.flush();
    }));

  it("deletes a key whose codec would not encode it the same again", () => {
    const keys = { id: "lossy", encode: (n) => Uint8Array.of(n), decode: () => 0 };
    return withMemoryStore({ keys }, (store) => {
      assertEquals([store.set(1, 1).set(2, 2).deleteRange({}), [...store]], [2, []]);
    });
  });

  it("is seen by an iterator that is under way", () =>
    withMemoryStore({}, (store) => {
      const keys = store.set("a", 1).set("b", 2).set("c", 3).keys();
      keys.next();
      store.deleteRange({ prefix: "b" });
      assertEquals([...keys], ["c"]);
    }));

  it("refuses a bad range, a transaction and a key's own update, and changes nothing", () =>
    withMemoryStore({}, (store) => {
      store.set("a", 1);
      assertThrows(() => store.deleteRange(), TypeError, "range");
      assertThrows(() => store.deleteRange({ start: "b" }), TypeError, "start");
      assertThrows(() => store.deleteRange({}, { limit: 0 }), TypeError, "first argument");
      assertThrows(() => store.transaction(() => store.deleteRange({})), ReentrancyError);
      assertThrows(() => store.update("a", () => store.deleteRange({})), ReentrancyError);
      assertEquals([...store], [["a", 1]]);
    }));
});
