import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, CorruptionError, SkipListMap } from "../../mod.ts";
import { RECORD } from "../../src/kernel/allocator/heap/striped_heaps.ts";
import { FRESH } from "../../src/base/owners/slots.ts";
import { tinyCache } from "../kernel/bucket-cache/tiny.ts";
import { tinyMap } from "../kernel/skiplist/tiny.ts";
import { attachmentOf, CREATORS, MIB, scatteredKey, type Structure } from "./support.ts";

/** A value's own memory, and the byte after it, kept beyond its callback. */
function leak(structure: Structure, key: string): Uint8Array {
  return structure.read(key, (view) => {
    const { buffer, byteOffset, length } = view.unsafeBytes();
    return new Uint8Array(buffer, byteOffset, length + 1);
  })!;
}

for (const [kind, create] of CREATORS) {
  describe(`a ${kind} in debug mode`, () => {
    it("names a write one byte past the end of a value of any length", () => {
      for (const length of [0, 1, 2, 3, 4, 5, 6, 7, 8, 100, 4096, 20_000]) {
        const structure = create({ capacity: MIB, debug: true });
        structure.set("oak", new Uint8Array(length));
        structure.verify();
        leak(structure, "oak")[length] = 1;
        assertThrows(() => structure.verify(), CorruptionError, "past the end");
        assertThrows(() => structure.delete("oak"), CorruptionError, "past the end");
      }
    });

    it("names a write to any byte of a value that was deleted or replaced", () => {
      for (let at = 0; at < 44; at++) {
        const structure = create({ capacity: MIB, debug: true });
        for (const key of ["ash", "oak", "yew"]) structure.set(key, new Uint8Array(44));
        const bytes = leak(structure, "oak");
        if (at % 2 === 0) structure.delete("oak");
        else structure.set("oak", new Uint8Array(500));
        bytes[at] ^= 0x55;
        assertThrows(() => structure.verify(), CorruptionError, "after free");
      }
    });

    it("names a write after free as soon as that memory is wanted again", () => {
      const structure = create({ capacity: MIB, debug: true });
      structure.set("oak", new Uint8Array(100));
      const bytes = leak(structure, "oak");
      structure.delete("oak");
      bytes[50] = 1;
      assertThrows(() => structure.set("ash", new Uint8Array(100)), CorruptionError, "after free");
    });
  });

  describe(`verify, on a ${kind},`, () => {
    it("finds a cell that nothing refers to", () => {
      const structure = create({ capacity: MIB });
      const { cells, memory, owner } = attachmentOf(structure);
      cells.allocate(RECORD, 24);
      structure.verify();
      memory.set(owner.base + FRESH, cells.freshCount = 0);
      assertThrows(() => structure.verify(), CorruptionError, "leaked");
    });

    it("finds a flipped bit in any word of its cells, unless all still works", () => {
      const options = { capacity: 32 * 1024, values: codecs.bytes, lockTimeoutMs: 0 };
      const structure = kind === "map" ? tinyMap(options) : tinyCache(options);
      for (let i = 0; i < 24; i++) structure.set(scatteredKey(i), new Uint8Array(4).fill(1));
      for (let i = 0; i < 24; i += 4) structure.delete(scatteredKey(i));
      structure.set("chained", new Uint8Array(5000));
      const { cells, memory } = attachmentOf(structure);
      const words = new Int32Array(memory.buffer), intact = words.slice();
      let found = 0;
      for (let word = 2 * cells.heaps.reserveUnit; word < words.length; word++) {
        const isInUse = intact[word] !== 0 || intact[word - 1] !== 0;
        for (const bit of isInUse ? [0, 8, 19, 24, 31] : []) {
          words[word] ^= 1 << bit;
          try {
            if (isCorrupt(structure)) found++;
            else checkWorks(structure, 19);
          } catch (cause) {
            throw new Error(`With bit ${bit} of word ${word} flipped: ${cause}`, { cause });
          }
          words.set(intact);
        }
      }
      assert(found > 500, `It found only ${found}.`);
    });
  });
}

describe("verify, while a value is being written,", () => {
  it("names the writer, unless that is its own attachment", () => {
    const map = SkipListMap.create({ capacity: MIB, owner: "writer" }).set("oak", 1);
    const other = SkipListMap.attach(map.handle);
    assert(map.write("oak", () => {
      map.verify();
      assertThrows(() => other.verify(), CorruptionError, '"writer" holds a value');
    }));
    other.verify();
  });
});

function isCorrupt(structure: Structure): boolean {
  try {
    structure.verify();
    return false;
  } catch (error) {
    if (error instanceof CorruptionError) return true;
    throw error;
  }
}

/** There is no checksum, so a value's bytes may have changed. */
function checkWorks(structure: Structure, size: number): void {
  const keys = [...structure.keys()];
  assertEquals([keys.length, structure.size], [size, size]);
  for (const key of keys) assert(structure.get(key) !== undefined && structure.delete(key));
  structure.verify();
}
