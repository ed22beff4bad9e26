import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Allocator } from "../../../src/kernel/allocator/allocator.ts";
import { Block } from "../../../src/kernel/block/block.ts";
import {
  CapacityError,
  CorruptionError,
  ReentrancyError,
} from "../../../src/base/errors/errors.ts";
import { SkipListMap } from "../../../src/kernel/skiplist/skip_list_map.ts";
import { checkProperty } from "../../harness/mod.ts";
import { padded, tinyAllocator, unless } from "./tiny.ts";

const MIB = 2 ** 20;

function fill(allocator: Allocator, size: number): number[] {
  const refs = [];
  for (let ref; (ref = unless(CapacityError, () => allocator.allocate(size)));) refs.push(ref);
  return refs;
}

/** The byte at an offset from an allocation's start, in bounds or not. */
function poke({ buffer, byteOffset }: Uint8Array, offset: number): void {
  new Uint8Array(buffer)[byteOffset + offset] ^= 1;
}

describe("an Allocator", () => {
  it("acts as a plain model does, from any attachment", () => {
    const command = fc.tuple(
      fc.constantFrom("allocate", "allocate", "allocate", "free", "free", "again", "wild"),
      fc.nat(1),
      fc.oneof(fc.integer({ min: 1, max: 24 }), fc.integer({ min: 1, max: 700 })),
    );
    const commands = fc.array(command, { maxLength: 80, size: "max" });
    const inputs = fc.tuple(fc.integer({ min: 1, max: 256 }), fc.boolean(), commands);
    checkProperty(inputs, 150, ([units, debug, commands]) => {
      const first = tinyAllocator(8 * units, debug), both = [first, Allocator.attach(first.handle)];
      const model = new Map<number, Uint8Array>(), freed: number[] = [];
      const usedBytes = () => [...model.values()].reduce((sum, b) => sum + padded(b.length), 0);
      commands.forEach(([name, who, n], step) => {
        const allocator = both[who], chosen = [...model.keys()][n % model.size] ?? 1;
        if (name === "allocate" && usedBytes() + n > 8 * units) {
          assertThrows(() => allocator.allocate(n), CapacityError);
        } else if (name === "allocate") {
          const ref = allocator.allocate(n);
          assert(!model.has(ref) && !freed.includes(ref) && ref === (ref | 0));
          model.set(ref, new Uint8Array(n).fill(step));
          allocator.unsafeBytes(ref).fill(step);
        } else if (name === "free" && model.delete(chosen)) {
          allocator.free(chosen);
          freed.push(chosen);
        } else {
          const ref = name === "wild" ? chosen + n % 12 : freed[n % freed.length] ?? 2;
          if (model.has(ref)) return;
          assertThrows(() => allocator.free(ref), RangeError, "already freed, or was never");
          assertThrows(() => allocator.unsafeBytes(ref), RangeError);
          assertEquals(allocator.read(ref, () => true), undefined);
        }
        const expected = { allocations: model.size, usedBytes: usedBytes() };
        assertEquals(allocator.stats(), { ...expected, capacityBytes: 8 * units });
        allocator.verify();
      });
      for (const [ref, bytes] of model) assertEquals(first.unsafeBytes(ref).slice(), bytes);
    });
  });

  it("gives exactly its capacity at one size, and then at any other", () => {
    for (const capacity of [8, 64, 1000, 65536]) {
      const allocator = Allocator.create({ capacity });
      for (const size of [8, 100, 1, capacity, 5000, 9]) {
        const refs = fill(allocator, size);
        assertEquals(refs.length, Math.floor(capacity / padded(size)));
        for (const ref of refs) allocator.free(ref);
      }
      allocator.verify();
    }
  });

  it("gives a whole block, and refuses one byte more at once", () => {
    const allocator = Allocator.create({ capacity: 9 * MIB });
    assertThrows(() => allocator.allocate(2 * MIB + 1), CapacityError, "at most 2 MiB at a time");
    for (const [size, count] of [[2 * MIB, 4], [MIB + 256, 8]]) {
      const refs = fill(allocator, size);
      assertEquals(refs.map((ref) => allocator.unsafeBytes(ref).length), Array(count).fill(size));
      for (const ref of refs) allocator.free(ref);
    }
  });

  it("is not fooled by a user's bytes that look like an allocation", () => {
    const allocator = Allocator.create({ capacity: 4096 }), ref = allocator.allocate(256);
    const { buffer, byteOffset } = allocator.unsafeBytes(ref);
    const words = new Int32Array(buffer, byteOffset, 64);
    for (let unit = 1; unit < 32; unit++) words.set([ref + unit, 8], 2 * (unit - 1));
    for (let unit = 1; unit < 32; unit++) {
      assertThrows(() => allocator.free(ref + unit), RangeError);
    }
    allocator.verify();
  });

  it("refuses a second free after the memory has gone to another allocation", () => {
    const allocator = Allocator.create({ capacity: MIB, debug: true }), old = allocator.allocate(8);
    const { byteOffset } = allocator.unsafeBytes(old);
    allocator.free(old);
    for (let i = 0; i < 4000; i++) {
      const ref = allocator.allocate(8);
      assertEquals(allocator.unsafeBytes(ref).byteOffset, byteOffset);
      assertEquals(allocator.read(old, () => true), undefined);
      if (i === 0) assertThrows(() => allocator.free(old), RangeError);
      allocator.free(ref);
    }
  });

  it("keeps references below 2³¹ as their tags wrap", () => {
    const allocator = Allocator.create(), seen = new Set<number>();
    for (let i = 0; i < 3000; i++) {
      const ref = allocator.allocate(8);
      assert(ref > 0 && ref < 2 ** 31);
      seen.add(ref >> 28);
      allocator.free(ref);
    }
    assertEquals(seen.size, 8);
  });

  it("keeps what a callback reads, though it is freed and all else is reused", () => {
    const allocator = Allocator.create({ capacity: 1024, owner: "reader" });
    const other = Allocator.attach(allocator.handle), ref = other.allocate(100);
    other.unsafeBytes(ref).fill(7);
    const view = allocator.read(ref, (view) => {
      other.free(ref);
      for (let round = 0; round < 8; round++) {
        for (const ref of fill(other, 100)) other.unsafeBytes(ref).fill(9), other.free(ref);
      }
      assertEquals(view.bytes(), new Uint8Array(100).fill(7));
      assertThrows(() => allocator.close(), ReentrancyError);
      return view;
    })!;
    assertThrows(() => view.getUint8(0), TypeError, "its callback has returned");
    allocator.verify();
  });

  it("names a reader that holds all the freed memory", () => {
    const reader = Allocator.create({ capacity: 4096, owner: "slow" });
    const writer = Allocator.attach(reader.handle);
    const hoard = (): unknown => {
      const ref = writer.allocate(4096);
      return reader.read(ref, () => (writer.free(ref), hoard()));
    };
    assertThrows(hoard, CapacityError, 'Freed allocations are still held by "slow"');
    assertEquals(fill(writer, 4096).length, 1);
  });

  it("holds nothing after a callback that throws, nests too deeply or returns a promise", () => {
    const allocator = Allocator.create({ capacity: 64 }), ref = allocator.allocate(8);
    const nest = (): unknown => allocator.read(ref, nest);
    assertThrows(nest, ReentrancyError);
    assertThrows(() => allocator.read(ref, (view) => view.getUint8(8)), RangeError);
    assertThrows(() => allocator.read(ref, () => Promise.resolve()), TypeError, "promise");
    allocator.close();
    assertThrows(() => allocator.allocate(8), TypeError, "closed");
    assertThrows(() => allocator.free(ref), TypeError, "closed");
    Allocator.attach(allocator.handle).free(ref);
  });

  it("refuses bad arguments, and changes nothing", () => {
    const allocator = Allocator.create({ capacity: 64, shared: false });
    const methods = [allocator.allocate, allocator.free, allocator.unsafeBytes];
    for (const method of methods.map((method) => method.bind(allocator))) {
      for (const bad of [0, -8, 1.5, NaN, Infinity]) assertThrows(() => method(bad), RangeError);
      for (const bad of ["8", null, 8n]) assertThrows(() => method(bad as never), TypeError);
    }
    for (const capacity of [0, 7, 2 ** 32 + 1, NaN]) {
      assertThrows(() => Allocator.create({ capacity }), RangeError, "capacity");
    }
    assertThrows(() => Allocator.create({ size: 8 } as never), TypeError, "size");
    assertThrows(() => Allocator.attach(Block.create({ capacity: 8 }).handle as never), TypeError);
    assertEquals(fill(allocator, 64).length, 1);
  });
});

describe("debug mode", () => {
  const start = (size: number) => {
    const allocator = Allocator.create({ capacity: 1024, debug: true });
    const [, ref] = [8, size, 8].map((size) => allocator.allocate(size));
    return { allocator, ref, bytes: allocator.unsafeBytes(ref) };
  };

  it("names a write past the end, at any size, on verify and on free", () => {
    for (let size = 1; size <= 24; size++) {
      const { allocator, ref, bytes } = start(size);
      assert(bytes.every((byte) => byte === 0xaa));
      bytes.fill(0);
      allocator.verify();
      poke(bytes, size + size % 8);
      assertThrows(() => allocator.verify(), CorruptionError, "past the end");
      assertThrows(() => allocator.free(ref), CorruptionError, "past the end");
    }
  });

  it("names a write after free, to any byte, on verify and on reuse", () => {
    for (let offset = 0; offset < 21; offset++) {
      const { allocator, ref, bytes } = start(21);
      allocator.free(ref);
      poke(bytes, offset);
      assertThrows(() => allocator.verify(), CorruptionError, "write after free");
      assertThrows(() => allocator.allocate(21), CorruptionError, "write after free");
    }
  });

  it("names a write before the start", () => {
    for (const offset of [-4, -8]) {
      const { allocator, bytes } = start(16);
      poke(bytes, offset);
      assertThrows(() => allocator.verify(), CorruptionError, "before the start");
    }
  });

  it("names a write to a value that was just deleted from a map", () => {
    const map = SkipListMap.create({ capacity: MIB, debug: true }).set("oak", "acorn");
    const bytes = map.read("oak", (view) => view.unsafeBytes())!;
    map.delete("oak");
    poke(bytes, 0);
    assertThrows(() => map.verify(), CorruptionError, "write after free");
  });
});
