import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { BufferPool } from "../../../src/base/buffers/buffer_pool.ts";
import { SegmentedBuffer } from "../../../src/base/buffers/segmented_buffer.ts";
import { CorruptionError } from "../../../src/base/errors/errors.ts";

const small = (options = {}) => BufferPool.create({ capacity: 256, bufferBytes: 64, ...options });

describe("BufferPool", () => {
  it("serves small requests and those of an empty pool from the heap, and counts them", () => {
    const pool = small();
    const buffers = [7, 129, 100, 64, 20].map((size) => pool.allocate(size));
    assertEquals(buffers.map((buffer) => buffer.pooled), [false, true, false, true, false]);
    assertEquals(buffers[1].unsafeSegments().map((piece) => piece.length), [64, 64, 1]);
    assertEquals(pool.stats(), {
      capacityBytes: 256,
      usedBytes: 256,
      usedBuffers: 4,
      freeBuffers: 0,
      pooledAllocations: 2,
      pooledBytes: 193,
      heapAllocations: 3,
      heapBytes: 127,
      heapShare: 127 / 320,
    });
  });

  it("finds a buffer that another attachment returned to the empty pool", () => {
    const pool = small(), other = BufferPool.attach(structuredClone(pool.handle));
    const all = other.allocate(256);
    assertEquals([pool.allocate(64).pooled, pool.allocate(64).pooled], [false, false]);
    all.release();
    assert(pool.allocate(256).pooled);
  });

  it("throws on a second release, and on any use after the last", () => {
    const pool = small();
    for (const size of [0, 4, 64, 200]) {
      const buffer = pool.allocate(size).retain(), part = buffer.subarray(0, size / 2);
      assertEquals([buffer.release(), buffer.byteLength, buffer.release()], [false, size, true]);
      const uses = [
        () => buffer.release(),
        () => buffer.retain(),
        () => buffer.getUint8(0),
        () => buffer.setUint8(0, 1),
        () => buffer.bytes(),
        () => buffer.fill(0),
        () => buffer.unsafeBytes(),
        () => buffer.handle,
        () => part.getUint8(0),
        () => SegmentedBuffer.from([]).compare(part),
      ];
      for (const use of uses) assertThrows(use, TypeError, "released");
      buffer[Symbol.dispose]();
    }
    assertEquals(pool.stats().usedBuffers, 0);
  });

  it("lends a buffer through its handle until it is released", () => {
    const pool = small(), buffer = pool.allocate(100), handle = structuredClone(buffer.handle);
    const borrowed = SegmentedBuffer.attach(handle);
    borrowed.setUint32(62, 9);
    assertEquals(buffer.getUint32(62), 9);
    buffer.release();
    pool.allocate(256);
    assertThrows(() => borrowed.getUint8(0), TypeError, "released");
    assertThrows(() => SegmentedBuffer.attach(handle), TypeError, "released");
  });

  it("never gives one byte to two holders", () => {
    const step = fc.tuple(fc.nat(1), fc.nat(200), fc.boolean());
    fc.assert(
      fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
        const first = small({ capacity: 512, debug: true });
        const pools = [first, BufferPool.attach(first.handle)], held = [];
        for (const [mark, [who, size, frees]] of steps.entries()) {
          if (frees && held.length > 0) held.splice(size % held.length, 1)[0][0].release();
          else held.push([pools[who].allocate(size).fill(mark), mark]);
          for (const [buffer, byte] of held) assert(buffer.bytes().every((b) => b === byte));
        }
        for (const [buffer] of held) buffer.release();
        first.verify();
        assertEquals(first.stats().freeBuffers, 8);
      }),
      { seed: 7, numRuns: 60 },
    );
  });

  it("takes back the buffers of an attachment that is closed or recovered", () => {
    const pool = small(), dead = BufferPool.attach(pool.handle, { owner: "dead" });
    const closed = BufferPool.attach(pool.handle);
    const buffers = [dead.allocate(128), closed.allocate(128)];
    pool.recover("dead");
    closed.close();
    assert(pool.allocate(256).pooled);
    for (const buffer of buffers) assertThrows(() => buffer.release(), TypeError, "released");
    assertThrows(() => closed.allocate(1), TypeError, "closed");
    dead.close();
    assertEquals(pool.stats().usedBuffers, 4);
  });

  it("marks released memory in debug mode, and finds a write to it", () => {
    const pool = small({ debug: true, capacity: 64 }), buffer = pool.allocate(64);
    const raw = buffer.unsafeBytes();
    assertEquals(raw[5], 0xcd);
    buffer.release();
    assertEquals(raw[5], 0xdd);
    raw[5] = 1;
    assertThrows(() => pool.verify(), CorruptionError, "Byte 5");
    assertThrows(() => pool.allocate(64), CorruptionError, "after release");
    assert(pool.allocate(64).pooled);
  });

  it("reports where a leaked buffer was allocated", () => {
    const pool = small({ debug: true });
    pool.allocate(64).release();
    pool.allocate(100);
    assertEquals(pool.leaks().length, 1);
    assertStringIncludes(pool.leaks()[0], "buffer_pool_test");
    assertThrows(() => pool.close(), CorruptionError, "100 bytes, allocated");
    assertThrows(() => small().leaks(), TypeError, "debug");
  });

  it("works unshared, and refuses wrong arguments", () => {
    const pool = small({ shared: false });
    assert(pool.allocate(64).unsafeBytes().buffer instanceof ArrayBuffer);
    assertThrows(() => pool.allocate(1.5), RangeError, "size");
    assertThrows(() => pool.allocate("8"), TypeError, "size");
    assertThrows(() => small({ bufferBytes: 60 }), RangeError, "multiple of 8");
    assertThrows(() => small({ capacity: 8 }), RangeError, "capacity");
    assertThrows(() => small({ size: 8 }), TypeError, '"size"');
  });
});
