import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, CapacityError, codecs, LockTimeoutError, SkipListMap } from "../../mod.ts";
import { attach, attachmentOf, churn, CREATORS, MIB } from "./support.ts";

const QUARTER = MIB / 4;

for (const [kind, create] of CREATORS) {
  describe(`what holds a ${kind}'s memory`, () => {
    it("is, for a stalled reader, only the value that it reads", () => {
      const structure = create({ capacity: MIB, lockTimeoutMs: 0 }), reader = attach(structure);
      structure.set("held", new Uint8Array(1000).fill(1));
      reader.read("held", (view) => {
        structure.delete("held");
        churn(structure);
        assertEquals(view.bytes(), new Uint8Array(1000).fill(1));
      });
      structure.verify();
    });

    it("is nothing, for abandoned iterators and idle attachments", () => {
      const structure = create({ capacity: MIB, lockTimeoutMs: 0 });
      for (let i = 0; i < 100; i++) {
        const idle = attach(structure);
        for (let j = 0; j < 4; j++) idle.set(`${i} ${j}`, new Uint8Array(1000));
        assert(idle.entries().next().value);
      }
      structure.clear();
      churn(structure);
      structure.clear();
      for (const key of "abc") assert(structure.set(key, new Uint8Array(QUARTER)));
      assertEquals(structure.size, 3);
    });

    it("is named, if it stalled in the middle of a search, until it is recovered", () => {
      const structure = create({ capacity: MIB, lockTimeoutMs: 5 });
      attachmentOf(attach(structure, { owner: "stalled" })).cells.epochs.enter();
      assertEquals(assertThrows(() => churn(structure), LockTimeoutError).owner, "stalled");
      structure.recover("stalled");
      churn(structure);
      structure.verify();
    });

    it("cannot be more attachments than it has room for, and one more is told so", () => {
      for (const [capacity, most] of [[MIB, 136], [16 * MIB, 254]]) {
        const structure = create({ capacity });
        const others = Array.from({ length: most - 1 }, () => attach(structure));
        assertThrows(() => attach(structure), CapacityError, `all ${most} attachments are in use`);
        for (const other of others) assert(other.set(other.owner, new Uint8Array(8)));
        others[0].close();
        structure.recover(others[1].owner);
        assertEquals([attach(structure).size, attach(structure).size], [most - 1, most - 1]);
        assertThrows(() => attach(structure), CapacityError);
        structure.verify();
      }
    });
  });
}

describe("readers that hold all the memory", () => {
  it("are named by a map's CapacityError", () => {
    const map = SkipListMap.create({ capacity: MIB, values: codecs.bytes });
    const value = new Uint8Array(QUARTER), readers = ["a", "b", "c"];
    const stall = ([owner, ...rest]: string[]): void => {
      if (owner !== undefined) {
        map.set("key", value);
        return attach(map, { owner }).read("key", () => (map.delete("key"), stall(rest)));
      }
      const { message } = assertThrows(() => map.set("key", value), CapacityError);
      for (const reader of readers) assertStringIncludes(message, `"${reader}"`);
    };
    stall(readers);
    map.set("key", value);
  });

  it("leave a map's scan holding one entry and its leaf", () => {
    const map = SkipListMap.create({ capacity: MIB, values: codecs.bytes, lockTimeoutMs: 0 });
    for (let i = 0; i < 400; i++) map.set(`old ${i}`, new Uint8Array(2000));
    const visits = attach(map).scan({}, () => {
      map.clear();
      churn(map);
      return false;
    });
    assertEquals(visits, 1);
    map.verify();
  });

  it("make a cache refuse, and are named by its stats, until they let go or are recovered", () => {
    const cache = BucketCache.create({ capacity: MIB, values: codecs.bytes });
    const holder = attach(cache, { owner: "holder" }), value = new Uint8Array(QUARTER);
    for (const key of "abc") assert(cache.set(key, value) && holder.acquire(key));
    assertEquals(cache.set("d", value), false);
    const { pinned, pinnedBy, refusals } = cache.stats();
    assertEquals([pinned, pinnedBy, refusals], [3, ["holder"], 1]);
    cache.recover("holder");
    assert(cache.set("d", value));
    const reader = attach(cache, { owner: "reader" });
    assertEquals(reader.read("d", () => cache.stats().pinnedBy), ["reader"]);
    assertEquals(cache.stats().pinnedBy, []);
    cache.verify();
  });
});
