import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Memory } from "../../../src/base/memory/memory.ts";
import { createRegion, Layout, openRegion } from "../../../src/base/memory/region.ts";
import { Scratch } from "../../../src/base/memory/scratch.ts";

const LENGTHS = [0, 1, 3, 4, 7, 8, 127, 128, 129, 191, 192, 193, 4095, 4096, 4097];

function patterned() {
  const bytes = new Uint8Array(8192).map((_, i) => 1 + i * 7 % 251);
  const memory = new Memory(new SharedArrayBuffer(bytes.length));
  memory.copyIn(0, bytes);
  return { memory, bytes };
}

describe("a copy", () => {
  it("is unshared, aligned, and untouched by later copies and writes", () => {
    const { memory, bytes } = patterned();
    const copies = LENGTHS.flatMap((length) =>
      [0, 1, 2, 3, 4, 8].map((start) => ({ start, length, copy: memory.copy(start, length) }))
    );
    memory.fill(0, bytes.length, 0);
    for (const { start, length, copy } of copies) {
      assertEquals(copy, bytes.slice(start, start + length));
      assert(copy.buffer instanceof ArrayBuffer && copy.byteOffset % 8 === 0);
    }
  });

  it("can still be made after the buffer of an earlier one was transferred", () => {
    const { memory, bytes } = patterned();
    for (const length of LENGTHS) {
      const copy = memory.copy(8, length);
      assertEquals(structuredClone(copy, { transfer: [copy.buffer] }), bytes.slice(8, 8 + length));
    }
  });

  it("goes through a scratch and back, and changes no byte beside it", () => {
    const { memory, bytes } = patterned();
    for (const length of LENGTHS) {
      for (const [start, kept] of [[0, 0], [4, 8], [1, 0], [8, 3]]) {
        const scratch = new Scratch(), target = new Memory(new ArrayBuffer(8192));
        scratch.bytes.fill(0xee);
        scratch.length = kept;
        memory.copyToScratch(start, length, scratch);
        target.copyFromScratch(12, scratch.length, scratch);
        const expected = new Uint8Array(8192).fill(0xee, 12, 12 + kept);
        expected.set(bytes.subarray(start, start + length), 12 + kept);
        assertEquals(target.copy(0, 8192), expected);
      }
    }
  });
});

describe("a scratch", () => {
  it("keeps its bytes as it grows, pads them, and gives a large buffer back", () => {
    const scratch = new Scratch(), expected = new Uint8Array(300_000).map((_, i) => i % 251);
    for (const byte of expected.subarray(0, 1000)) scratch.push(byte);
    scratch.append(expected.subarray(1000));
    scratch.length -= 8;
    scratch.pad();
    assertEquals(scratch.bytes.slice(0, expected.length), expected.fill(0, -8));
    scratch.trim();
    assert(scratch.length === 0 && scratch.bytes.length < 1000);
  });
});

describe("a wait", () => {
  it("ends at once if the word has changed, and times out if it never does", () => {
    const memory = new Memory(new SharedArrayBuffer(8));
    assert(memory.poll(0, 1, Infinity) && memory.sleep(0, 1, Infinity));
    assertFalse(memory.poll(0, 0, 2) || memory.sleep(0, 0, 2));
  });

  it("watches both halves of a pair", () => {
    const memory = new Memory(new SharedArrayBuffer(16));
    memory.swapPair(2, 0n, 1n << 32n);
    assert(memory.pollPair(2, 0n, Infinity));
    assertFalse(memory.pollPair(2, 1n << 32n, 2));
    assertFalse(new Memory(new ArrayBuffer(8)).pollPair(0, 0n, Infinity));
  });

  it("times out at once in unshared memory, where nobody could end it", () => {
    const memory = new Memory(new ArrayBuffer(8));
    assertFalse(memory.poll(0, 0, Infinity) || memory.sleep(0, 0, Infinity));
  });

  it("can leave the event loop free to wake it", async () => {
    const memory = new Memory(new SharedArrayBuffer(8));
    const woken = memory.sleepAsync(0, 0, 2 ** 30).then(() => memory.load(0));
    memory.store(0, 1);
    memory.notify(0);
    assertEquals(await woken, 1);
  });
});

describe("a region", () => {
  const create = (shared?: boolean) => createRegion("Tree", 1024, { rings: 3 }, shared);

  it("is found again from a clone of its handle", () => {
    const { memory, handle } = create();
    const opened = openRegion("Tree", structuredClone(handle));
    memory.store(20, 7);
    assertEquals([opened.memory.load(20), opened.settings], [7, { rings: 3 }]);
  });

  it("refuses anything but its own kind of handle, whole", () => {
    const { handle } = create();
    const refusals: [unknown, string][] = [
      [undefined, "expected its `handle`"],
      [handle.buffer, "expected its `handle`"],
      [createRegion("Shrub", 1024, {}).handle, "handle of a Shrub"],
      [createRegion("Ash", 1024, {}).handle, "handle of an Ash"],
      [JSON.parse(JSON.stringify(handle)), "lost its memory"],
      [{ ...handle, buffer: new ArrayBuffer(1024) }, "lost its memory"],
      [{ ...handle, buffer: new SharedArrayBuffer(1024) }, "altered"],
      [{ ...handle, buffer: new SharedArrayBuffer(3) }, "altered"],
      [{ ...handle, settings: '{"rings":4}' }, "altered"],
    ];
    for (const [wrong, cause] of refusals) {
      assertThrows(() => openRegion("Tree", wrong as never), TypeError, cause);
    }
  });

  it("opens unshared memory in the same thread, but will not let it be cloned", () => {
    const { memory, handle } = create(false);
    assertFalse(memory.shared);
    assert(openRegion("Tree", openRegion("Tree", handle).handle).memory.buffer === memory.buffer);
    assertThrows(() => structuredClone(handle), Error, "Cannot share this Tree");
  });

  it("falls back to unshared memory where SharedArrayBuffer is missing or an alias", () => {
    const real = globalThis.SharedArrayBuffer;
    try {
      for (const standIn of [undefined, ArrayBuffer]) {
        globalThis.SharedArrayBuffer = standIn as never;
        assertFalse(create().memory.shared);
        assertThrows(() => create(true), TypeError, "no SharedArrayBuffer");
      }
    } finally {
      globalThis.SharedArrayBuffer = real;
    }
  });

  it("is laid out with each part on its own cache lines", () => {
    const layout = new Layout();
    assertEquals([1, 16, 17, 1].map((words) => layout.take(words)), [16, 32, 48, 80]);
  });
});
