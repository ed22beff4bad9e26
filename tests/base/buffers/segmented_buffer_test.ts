import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { SegmentedBuffer } from "../../../src/base/buffers/segmented_buffer.ts";

const SEED = { seed: 7, numRuns: 300 };
const pieces = fc.array(fc.uint8Array({ maxLength: 7 }), { maxLength: 8 });
const flatten = (arrays) => Uint8Array.from(arrays.flatMap((array) => [...array]));
const rangeIn = (length, a, b) => [a % (length + 1), b % (length + 1)].sort((x, y) => x - y);

describe("SegmentedBuffer", () => {
  it("reads and writes every type at every offset as a DataView does", () => {
    const values = {
      Int8: -5,
      Uint8: 250,
      Int16: -300,
      Uint16: 65_000,
      Int32: -70_000,
      Uint32: 4e9,
      Float32: 1.5,
      Float64: Math.PI,
      BigInt64: -(2n ** 60n) - 3n,
      BigUint64: 2n ** 63n + 5n,
    };
    for (const segmentBytes of [1, 3, 8, 24]) {
      const buffer = SegmentedBuffer.create({ capacity: 24, segmentBytes });
      const flat = new Uint8Array(24), model = new DataView(flat.buffer);
      for (const [type, value] of Object.entries(values)) {
        for (let at = 0; at <= 16; at++) {
          for (const view of [buffer, model]) view[`set${type}`](at, value, at % 2 === 0);
          assertEquals(buffer.bytes(), flat);
          assertEquals(buffer[`get${type}`](at), model[`get${type}`](at));
        }
      }
    }
  });

  it("fills and takes sub-views across boundaries", () => {
    fc.assert(
      fc.property(pieces, fc.nat(), fc.nat(), (arrays, a, b) => {
        const flat = flatten(arrays), buffer = SegmentedBuffer.from(arrays.map((x) => x.slice()));
        const [start, end] = rangeIn(flat.length, a, b), part = buffer.subarray(start, end);
        assertEquals(part.bytes(), flat.slice(start, end));
        assertEquals(flatten(part.unsafeSegments()), flat.slice(start, end));
        part.fill(9);
        assertEquals(buffer.bytes(), flat.fill(9, start, end));
      }),
      SEED,
    );
  });

  it("copies within itself as copyWithin does, even through another attachment", () => {
    const numbers = fc.array(fc.nat(), { minLength: 3, maxLength: 3 });
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 9 }), numbers, (segmentBytes, [a, b, c]) => {
        const flat = Uint8Array.from({ length: 30 }, (_, i) => i);
        const buffer = SegmentedBuffer.create({ capacity: 30, segmentBytes });
        buffer.setBytes(flat);
        const [start, end] = rangeIn(30, a, b), to = c % (31 - (end - start));
        const twin = SegmentedBuffer.attach(structuredClone(buffer.handle));
        assertEquals(buffer.copy(twin, to, start, end), end - start);
        assertEquals(buffer.bytes(), flat.copyWithin(to, start, end));
      }),
      SEED,
    );
  });

  it("copies to and from an array that it lies over", () => {
    const flat = Uint8Array.of(1, 2, 3, 4);
    const swapped = SegmentedBuffer.from([flat.subarray(2), flat.subarray(0, 2)]);
    swapped.copy(flat);
    assertEquals(flat, Uint8Array.of(3, 4, 1, 2));
    swapped.setBytes(flat);
    assertEquals(swapped.bytes(), Uint8Array.of(3, 4, 1, 2));
  });

  it("compares by bytes, however either side is cut", () => {
    const bits = fc.array(fc.uint8Array({ maxLength: 3, max: 1 }), { maxLength: 4 });
    fc.assert(
      fc.property(bits, bits, (left, right) => {
        const [a, b] = [flatten(left).join(""), flatten(right).join("")];
        const expected = a < b ? -1 : a > b ? 1 : 0, buffer = SegmentedBuffer.from(left);
        assertEquals(buffer.compare(SegmentedBuffer.from(right)), expected);
        assertEquals(buffer.compare(flatten(right)), expected);
      }),
      SEED,
    );
  });

  it("refuses a range outside it, and changes nothing", () => {
    const buffer = SegmentedBuffer.create({ capacity: 8, segmentBytes: 3 });
    const calls = [
      () => buffer.getUint32(5),
      () => buffer.setUint32(5, 1),
      () => buffer.setBytes(6, Uint8Array.of(1, 1, 1)),
      () => buffer.fill(1, 4, 9),
      () => buffer.fill(256),
      () => buffer.subarray(-1),
      () => buffer.subarray(5, 4),
      () => buffer.subarray(2, 6).getUint8(4),
      () => SegmentedBuffer.from([Uint8Array.of(1, 1)]).copy(buffer, 7),
      () => buffer.unsafeBytes(),
    ];
    for (const call of calls) assertThrows(call, RangeError);
    assertEquals(buffer.bytes(), new Uint8Array(8));
  });

  it("names what is wrong with an argument", () => {
    assert(SegmentedBuffer.from([]) instanceof SegmentedBuffer);
    assertThrows(() => SegmentedBuffer.from([[1]]), TypeError, "Each segment");
    assertThrows(() => SegmentedBuffer.from(), TypeError, "The segments");
    assertThrows(() => SegmentedBuffer.create({ capacity: -1 }), RangeError, "capacity");
    assertThrows(() => SegmentedBuffer.create({ size: 1 }), TypeError, '"size"');
    assertThrows(() => SegmentedBuffer.attach({}), TypeError, "handle");
    assertThrows(() => SegmentedBuffer.from([]).handle, TypeError, "Cannot share");
    assertThrows(() => SegmentedBuffer.from([]).compare("a"), TypeError, "compared");
  });
});
