import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { runInNewContext } from "node:vm";
import { codecs, SkipListMap } from "../../../mod.ts";
import { Extent } from "../../../src/base/views/extent.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { ReadView, WriteView } from "../../../src/base/views/view.ts";

const SIZES = Object.entries({
  Int8: 1,
  Uint8: 1,
  Int16: 2,
  Uint16: 2,
  Float16: 2,
  Int32: 4,
  Uint32: 4,
  Float32: 4,
  Float64: 8,
  BigInt64: 8,
  BigUint64: 8,
}).filter(([type]) => `get${type}` in DataView.prototype);
const GUARD = 0xee;

function call(target: object, method: string, ...args: unknown[]) {
  return Reflect.apply(Reflect.get(target, method), target, args);
}

/** A zeroed view over segments of these lengths, each in its own memory between guard bytes. */
function viewOver(lengths: number[]) {
  const segments = lengths.map((length, i) => {
    const memory = new Memory(new SharedArrayBuffer(64)), start = 1 + i % 8;
    memory.fill(0, 64, GUARD);
    memory.fill(start, length, 0);
    return { memory, start, length };
  });
  const extent = new Extent(segments[0].memory);
  extent.aimAtSegments(segments);
  const areGuardsWhole = () =>
    segments.every(({ memory, start, length }) =>
      memory.findOther(0, start, GUARD) < 0 &&
      memory.findOther(start + length, 64 - start - length, GUARD) < 0
    );
  return { extent, view: new WriteView(extent), areGuardsWhole };
}

const segmentLengths = fc.array(fc.nat(12), { minLength: 1, maxLength: 6 });

describe("a view", () => {
  it("reads and writes as a DataView does, however its bytes are cut up", () => {
    const access = fc.record({
      type: fc.constantFrom(...SIZES),
      offset: fc.integer({ min: -1, max: 40 }),
      value: fc.integer(),
      isLittle: fc.boolean(),
      isWrite: fc.boolean(),
    });
    const accesses = fc.array(access, { maxLength: 30, size: "max" });
    const property = fc.property(segmentLengths, accesses, (lengths, accesses) => {
      const { view, areGuardsWhole } = viewOver(lengths);
      const model = new DataView(new ArrayBuffer(lengths.reduce((a, b) => a + b)));
      for (const { type: [type, size], offset, value, isLittle, isWrite } of accesses) {
        const written = type.startsWith("Big") ? BigInt(value) ** 3n : value / 3;
        const run = (target: object) =>
          isWrite
            ? call(target, `set${type}`, offset, written, isLittle)
            : call(target, `get${type}`, offset, isLittle);
        if (offset >= 0 && offset + size <= model.byteLength) assertEquals(run(view), run(model));
        else assertThrows(() => run(view), RangeError);
      }
      assertEquals(view.byteLength, model.byteLength);
      assertEquals(view.bytes(), new Uint8Array(model.buffer));
      assert(areGuardsWhole());
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it("copies any part in and out, or refuses it whole", () => {
    const sources = fc.uint8Array({ min: 1, maxLength: 20 });
    const property = fc.property(segmentLengths, fc.nat(20), sources, (lengths, offset, source) => {
      const { view, areGuardsWhole } = viewOver(lengths), model = new Uint8Array(view.byteLength);
      const end = offset + source.length;
      if (end <= model.length) {
        if (offset % 2 === 0) view.setBytes(offset, source);
        else view.setBytes(source, offset);
        model.set(source, offset);
        assertEquals(view.bytes(offset, end), source);
      } else {
        assertThrows(() => view.setBytes(offset, source), RangeError);
        assertThrows(() => view.bytes(offset, end), RangeError);
      }
      assertEquals(view.bytes(), model);
      assert(view.bytes().buffer instanceof ArrayBuffer && areGuardsWhole());
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it("refuses an offset that is not a whole number within it", () => {
    for (const lengths of [[16], [8, 8]]) {
      const { view } = viewOver(lengths);
      for (const offset of [-1, 0.5, NaN, Infinity, 2 ** 32, "1", null, undefined] as number[]) {
        assertThrows(() => view.getUint8(offset), RangeError);
        assertThrows(() => view.setUint8(offset, 1), RangeError);
      }
      assertThrows(() => view.bytes(3, 2), RangeError);
      assertThrows(() => view.setBytes(0, [1] as never), TypeError);
      assertThrows(() => view.setBigInt64(4, 1 as never), TypeError);
      assertEquals(view.bytes(), new Uint8Array(16));
    }
  });

  it("exposes its memory only when that is one piece", () => {
    const { view } = viewOver([4]);
    view.unsafeBytes()[3] = 7;
    assertEquals([view.unsafeBytes().length, view.getUint32(0)], [4, 7]);
    assertThrows(() => viewOver([2, 2]).view.unsafeBytes(), RangeError, "2 pieces");
  });

  it("throws from every member once it has ended", () => {
    for (const lengths of [[0], [16], [8, 8]]) {
      const { view, extent } = viewOver(lengths);
      extent.end("its time is up");
      const uses = [
        () => view.byteLength,
        () => view.bytes(),
        () => view.unsafeBytes(),
        () => view.setBytes(new Uint8Array(0)),
        ...SIZES.flatMap(([type]) =>
          ["get", "set"].map((verb) => () => call(view, verb + type, 0))
        ),
      ];
      for (const use of uses) assertThrows(use, TypeError, "its time is up");
    }
  });

  it("has no setters unless it is writable", () => {
    const view = new ReadView(viewOver([8]).extent);
    assertEquals(["Bytes", ...SIZES.map(([type]) => type)].filter((t) => `set${t}` in view), []);
  });
});

describe("setBytes", () => {
  it("takes another realm's Uint8Array", () => {
    const map = SkipListMap.create({ capacity: 2 ** 20, values: codecs.bytes });
    map.set("oak", new Uint8Array(3));
    map.write("oak", (view) => view.setBytes(1, runInNewContext("Uint8Array.of(7, 8)")));
    assertEquals(map.get("oak"), Uint8Array.of(0, 7, 8));
  });
});
