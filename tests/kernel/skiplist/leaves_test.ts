// What works a leaf at a time: inserts of rising keys, and the deletion of a range.
import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError, ReentrancyError, SkipListMap } from "../../../mod.ts";
import { coreOf } from "../../../src/kernel/skiplist/skip_list_map.ts";
import { simulate } from "../../harness/mod.ts";
import { checkAtRest, levelsOf } from "./inspect.ts";
import { tinyMap } from "./tiny.ts";

const keyOf = (id: number) => String(id).padStart(3, "0");

function mapOfIds(count: number): SkipListMap<string, number> {
  const map = tinyMap<string, number>();
  for (let id = 0; id < count; id++) map.set(keyOf(id), id);
  return map;
}

describe("an insert after one into the last leaf", () => {
  it("finds its own leaf if its key is lower", () => {
    const map = mapOfIds(20);
    map.set("000a", 1);
    assertEquals(map.get("000a"), 1);
    map.verify();
  });

  it("finds its own leaf if that one's memory now holds another", () => {
    for (let count = 1; count < 30; count++) {
      // The other attachment makes the leaf, so that it is its own heap that reuses the memory.
      const other = mapOfIds(0);
      const map = SkipListMap.attach(other.handle).set(keyOf(0), 0);
      for (let id = 1; id <= count; id++) {
        other.set(keyOf(id), id);
        other.stats();
      }
      map.set("999", 999);
      assertEquals(map.last(), ["999", 999]);
      map.verify();
    }
  });

  it("finds its own leaf if that one is about to be freed as it looks", () => {
    for (let count = 5; count < 16; count++) {
      simulate({}, (run) => {
        const map = mapOfIds(0);
        const { handle } = map;
        const { epochs } = coreOf(SkipListMap.attach(handle)).attachment.cells;
        const worker = run.worker("riser", () => SkipListMap.attach(handle));
        worker.call("set", (own) => void own.set(keyOf(0), 0));
        for (let id = 1; id < 5; id++) map.set(keyOf(id), id);
        // A straggler lets the epoch take only the first of the two steps that free the leaf.
        epochs.enter();
        map.stats();
        epochs.leave();
        worker.enqueue("set", (own) => void own.set("999", 999));
        // It loads the epoch to enter it, and again to compare.
        worker.runThrough({ kind: "load", word: epochs.epochWord });
        worker.runThrough({ kind: "load", word: epochs.epochWord });
        map.stats();
        for (let id = 5; id <= count; id++) map.set(keyOf(id), id);
        run.finish();
        assertEquals(map.get("999"), 999);
        map.verify();
      });
    }
  });
});

describe("the deletion of a range", () => {
  it("merges the leaves that it empties, in either direction and up to a limit", () => {
    for (const reverse of [false, true]) {
      const map = mapOfIds(200);
      assertEquals(map.deleteRange({ reverse, limit: 198 }), 198);
      assertEquals([...map.values()], reverse ? [0, 1] : [198, 199]);
      assertEquals(levelsOf(map)[0].length, 1);
      checkAtRest(map);
    }
  });

  it("stops at a value that another attachment is writing, and names that attachment", () => {
    const map = mapOfIds(8);
    const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
    map.write("005", () => {
      assertEquals(assertThrows(() => other.clear(), LockTimeoutError).owner, map.owner);
    });
    assertEquals([...map.values()], [5, 6, 7]);
    checkAtRest(map);
  });

  it("leaves a value open that its own caller is writing", () => {
    const map = mapOfIds(8);
    const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
    map.write("005", () => {
      assertThrows(() => map.clear(), ReentrancyError);
      assertThrows(() => other.get("005"), LockTimeoutError);
    });
    checkAtRest(map);
  });

  it("refuses the key whose update calls it", () => {
    const map = mapOfIds(8);
    assertThrows(() => map.update("005", () => void map.clear()), ReentrancyError);
    assertEquals([...map.values()], [5, 6, 7]);
  });
});
