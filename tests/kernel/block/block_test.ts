import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Block } from "../../../src/kernel/block/block.ts";
import { Cursor } from "../../../src/kernel/block/cursor.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { checkProperty } from "../../harness/mod.ts";
import { runWorkers } from "../../harness/workers.ts";
import { checkRanges, type Range } from "./ranges.ts";

describe("Block", () => {
  it("leaves room for smaller requests after a refused one", () => {
    const block = Block.create({ capacity: 64 });
    assertEquals([48, 32, 8, 8].map((size) => block.allocate(size)), [0, undefined, 48, 56]);
  });

  it("refuses huge requests again and again, and its cursor does not move", () => {
    for (const used of [8, 64]) {
      const block = Block.create({ capacity: 64 });
      block.allocate(used);
      for (const size of [2 ** 30, 2 ** 32, 2 ** 35, Number.MAX_SAFE_INTEGER]) {
        for (let i = 0; i < 100; i++) assertEquals(block.allocate(size), undefined);
      }
      assertEquals(block.allocatedBytes, used);
    }
  });

  it("follows a plain counter, through any attachment, and keeps each range's bytes", () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 70 }), { maxLength: 20 });
    const inputs = fc.tuple(fc.integer({ min: 8, max: 300 }), fc.boolean(), sizes);
    checkProperty(inputs, 200, ([capacity, shared, sizes]) => {
      const block = Block.create({ capacity, shared }), ranges: Range[] = [];
      let used = 0;
      for (const size of sizes) {
        const other = Block.attach(block.handle), padded = Math.ceil(size / 8) * 8;
        const offset = other.allocate(size);
        assertEquals(offset, used + padded <= capacity ? used : undefined);
        if (offset === undefined) continue;
        used += padded;
        other.unsafeBytes(offset, size).fill(ranges.push({ offset, size }));
      }
      assertEquals(block.allocatedBytes, used);
      ranges.forEach(({ offset, size }, i) => {
        assertEquals([...block.unsafeBytes(offset, size)], Array(size).fill(i + 1));
      });
    });
  });

  it("counts past 4 GiB, up to 16", () => {
    const cursor = new Cursor(new Memory(new SharedArrayBuffer(8)), 0, 2 ** 34);
    const offsets = [2 ** 31, 2 ** 31, 2 ** 33, 2 ** 32, 1].map((size) => cursor.allocate(0, size));
    assertEquals(offsets, [0, 2 ** 31, 2 ** 32, 3 * 2 ** 32, undefined]);
    assertEquals(cursor.allocatedBytes(0), 2 ** 34);
  });

  it("refuses bad arguments, and changes nothing", () => {
    const block = Block.create({ capacity: 64 });
    block.allocate(8);
    for (const size of [0, -8, 1.5, NaN, Infinity]) {
      assertThrows(() => block.allocate(size), RangeError, "size must be");
    }
    assertThrows(() => block.allocate("8" as never), TypeError, "size must be a number");
    assertThrows(() => block.unsafeBytes(-1, 1), RangeError, "offset must be");
    assertThrows(() => block.unsafeBytes(4, 5), RangeError, "allocated only 8 bytes");
    assertEquals(block.allocatedBytes, 8);
    for (const capacity of [0, 7, 64.5, 2 ** 34 + 1]) {
      assertThrows(() => Block.create({ capacity }), RangeError, "capacity must be");
    }
    assertThrows(() => Block.create(undefined as never), TypeError, "must be an object");
    assertThrows(() => Block.create({ size: 64 } as never), TypeError, 'no property "size"');
  });

  it("refuses what is not its handle", () => {
    const { handle } = Block.create({ capacity: 64 });
    const altered = { ...handle, settings: handle.settings.replace("64", "640") };
    for (const wrong of [undefined, null, 7, {}, JSON.parse(JSON.stringify(handle)), altered]) {
      assertThrows(() => Block.attach(wrong), TypeError, "Cannot attach a Block");
    }
    const unshared = Block.create({ capacity: 64, shared: false });
    assertThrows(() => structuredClone(unshared.handle), Error, "Cannot share");
  });
});

describe("a block among real workers", () => {
  it("is used up exactly, with no overlap", async () => {
    const capacity = 2 ** 21, block = Block.create({ capacity });
    const jobs = new URL("./block_jobs.ts", import.meta.url);
    const ranges = await runWorkers<Range[]>(jobs, "fillBlock", 3, block.handle);
    checkRanges(ranges.flat(), capacity);
    assertEquals(ranges.flat().reduce((sum, { size }) => sum + size, 0), capacity);
    const bytes = block.unsafeBytes(0, capacity);
    ranges.forEach((own, index) => {
      assert(own.every(({ offset, size }) => bytes[offset + size - 1] === index + 1));
    });
  });
});
