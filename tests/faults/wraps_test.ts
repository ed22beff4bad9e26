// Each counter is put just short of its wrap, and the whole structure is then used across it.
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, SkipListMap } from "../../mod.ts";
import { VERSION_MASK } from "../../src/kernel/header-lock/header.ts";
import { TALLY } from "../../src/base/owners/slots.ts";
import { coreOf } from "../../src/kernel/skiplist/skip_list_map.ts";
import { attach, attachmentOf, churn, CREATORS, MIB, risingKey } from "./support.ts";

/** The last values of a word before it turns negative, and before it comes back to 0. */
const EDGES = [2 ** 31 - 1, -1];

for (const [kind, create] of CREATORS) {
  describe(`a ${kind}`, () => {
    it("reuses its memory, but for a value that is being read, as the epoch wraps", () => {
      for (const edge of EDGES) {
        const structure = create({ capacity: MIB, debug: true, lockTimeoutMs: 0 });
        const { cells: { epochs, deallocator }, memory } = attachmentOf(structure),
          first = edge - 41;
        memory.store(epochs.epochWord, first);
        deallocator.freedCount = edge - 40;
        structure.set("held", new Uint8Array(1000).fill(1));
        attach(structure).read("held", (view) => {
          structure.delete("held");
          churn(structure, 1000);
          assertEquals(view.bytes(), new Uint8Array(1000).fill(1));
        });
        assert((epochs.current() - edge | 0) > 0 && (deallocator.freedCount - edge | 0) > 0);
        structure.verify();
      }
    });

    it("ends each attachment that is recovered, as their slot's generation wraps", () => {
      const structure = create({ capacity: MIB });
      for (let i = 0; i < 600; i++) {
        const other = attach(structure, { owner: "same" });
        assert(other.set(risingKey(i), new Uint8Array(8)));
        structure.recover("same");
        assertThrows(() => other.size, TypeError, "was recovered");
      }
      assertEquals(structure.size, 600);
      structure.verify();
    });
  });
}

describe("a map", () => {
  it("keeps its size as one attachment's inserts and another's deletes wrap", () => {
    for (const edge of EDGES) {
      const map = SkipListMap.create({ capacity: MIB, values: codecs.bytes });
      const deleter = attach(map), value = new Uint8Array(8);
      // As if the one had made that many inserts, and the other as many deletes.
      for (const [by, count] of [[map, edge - 4], [deleter, 4 - edge]] as const) {
        const { memory, owner } = attachmentOf(by);
        memory.store(owner.base + TALLY, count | 0);
      }
      for (let i = 1; i <= 10; i++) assertEquals(map.set(risingKey(i), value).size, i);
      for (let i = 10; i > 0; i--) assertEquals(deleter.delete(risingKey(i)) && map.size, i - 1);
      map.verify();
    }
  });

  it("loses no write to an update that slept while the value's version went right round", () => {
    for (const edge of [0, ...EDGES]) {
      const map = SkipListMap.create({ capacity: MIB, values: codecs.number }).set("count", 0);
      const writer = SkipListMap.attach(map.handle), { memory, locks } = coreOf(map).attachment;
      // The value follows its record's header, its lengths and its key of up to 8 bytes.
      const headerWord = map.read("count", (view) => view.unsafeBytes().byteOffset / 4 - 4)!;
      memory.store(locks.wrapsWord, edge);
      map.update("count", (count) => {
        if (count !== 0) return count! + 1;
        // As if all but one of 2²¹ writes had been made.
        memory.store(headerWord, VERSION_MASK);
        writer.write("count", (view) => view.setFloat64(0, 100));
        assertEquals([memory.load(headerWord), locks.wraps()], [0, edge + 1 | 0]);
        return 1;
      });
      assertEquals(map.get("count"), 101);
      map.verify();
    }
  });

  it("shows an iterator its own attachment's changes, as their count wraps", () => {
    for (const edge of EDGES) {
      const map = SkipListMap.create({ capacity: MIB }), seen = [];
      for (const key of "abcdef") map.set(key, 0);
      coreOf(map).keyOperations.changes = edge - 1;
      for (const [key] of map) {
        seen.push(key);
        map.delete(String.fromCharCode(key.charCodeAt(0) + 1));
      }
      assertEquals(seen, ["a", "c", "e"]);
    }
  });
});
