import { Buffer } from "node:buffer";
import { cpSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { runInNewContext } from "node:vm";
import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { structured } from "../../../codecs.ts";
import { BucketCache, codecs, SkipListMap } from "../../../mod.ts";
import { Store } from "../../../store.ts";
import { FileTier, TieredCache } from "../../../tiers.ts";
import { LOST } from "../../base/codec/lossy_values.ts";
import { assertOwnBuffers, transfer } from "../../base/codec/transfers.ts";
import { withFolder } from "../../storage/disk/support.ts";
import { V1_ENTRIES } from "./fixtures/values.ts";

const capacity = 2 ** 20;
const SMALL = { background: false, memstoreBytes: capacity, cacheBytes: capacity };
const roundTrip = (value) => structured.decode(structured.encode(value));
const nested = (depth) => depth === 0 ? 0 : new Map([[1, nested(depth - 1)]]);

describe("structured", () => {
  it("gives back any mix of what it keeps", () => {
    const values = fc.anything({
      stringUnit: fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code)),
      withBigInt: true,
      withMap: true,
      withSet: true,
      withSparseArray: true,
      withTypedArray: true,
      maxDepth: 3,
    });
    const dates = fc.date({ noInvalidDate: true });
    const property = fc.property(values, dates, (...pair) => assertEquals(roundTrip(pair), pair));
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it("keeps the order of properties and entries, the sign of zero, and an invalid Date", () => {
    assertEquals(Object.keys(roundTrip({ oak: 1, a: 2 })), ["oak", "a"]);
    assertEquals([...roundTrip(new Map([["oak", 1], ["a", 2]])).keys()], ["oak", "a"]);
    assert(Object.is(roundTrip([-0])[0], -0));
    assertEquals(roundTrip(new Date(NaN)).getTime(), NaN);
  });

  it("keeps an error's class or name, its cause and its properties", () => {
    const error = roundTrip(Object.assign(new TypeError("down", { cause: 1n }), { code: 7 }));
    assert(error instanceof TypeError);
    assertEquals([error.message, error.cause, { ...error }], ["down", 1n, { code: 7 }]);
    assertEquals(roundTrip(new DOMException("late", "TimeoutError")).name, "TimeoutError");
    assertEquals(roundTrip(new AggregateError([1, 2])).errors, [1, 2]);
  });

  it("takes a Buffer, part of a buffer, an instance, and another realm's values", () => {
    assertEquals(roundTrip(Buffer.from("oak")), Uint8Array.of(111, 97, 107));
    assertEquals(roundTrip(Int16Array.of(1, 2, 3).subarray(1, 2)), Int16Array.of(2));
    assertEquals(
      roundTrip(
        new (class {
          x = 1;
        })(),
      ),
      { x: 1 },
    );
    const foreign = runInNewContext("({ a: new Map([[new Date(1), [new Uint8Array(1)]]]) })");
    assertEquals(roundTrip(foreign), { a: new Map([[new Date(1), [new Uint8Array(1)]]]) });
  });

  it("keeps all that JSON's error sends to it, and refuses the rest at any depth", () => {
    for (const [name, make, remedy] of LOST) {
      const isKept = /structured|codecs\.(number|bigint)/.test(remedy) || /Uint8|bytes/.test(name);
      if (!isKept) assertThrows(() => structured.encode([{ a: make() }]), TypeError, remedy);
      else if (name !== "a boxed NaN") assertEquals(String(roundTrip(make())), String(make()));
    }
    const money = new (class Money {
      cents = 1;
      toJSON() {}
    })();
    for (const value of [() => {}, Symbol(), Object("oak"), money, new SharedArrayBuffer(1)]) {
      assertThrows(() => structured.encode(new Set([value])), TypeError, "would lose it");
    }
  });

  it("refuses a cycle, too deep a value and a transferred array, but not a repeat", () => {
    const cycle = new Map();
    assertThrows(() => structured.encode(cycle.set(1, [cycle])), TypeError, "circular");
    // As bytes, since Bun takes exponential time to compare nested Maps.
    assertEquals(structured.encode(roundTrip(nested(200))), structured.encode(nested(200)));
    assertThrows(() => structured.encode(nested(201)), RangeError, "200 deep");
    const bytes = Uint8Array.of(1);
    assertEquals(roundTrip([bytes, bytes]), [bytes, bytes]);
    transfer(bytes);
    assertThrows(() => structured.encode([bytes]), TypeError);
  });

  it("refuses bytes that are cut short or run on", () => {
    const bytes = structured.encode(V1_ENTRIES);
    for (let length = 0; length < bytes.length; length += 7) {
      assertThrows(() => structured.decode(bytes.subarray(0, length)), RangeError, "Cannot decode");
    }
    assertThrows(() => structured.decode(Uint8Array.of(...bytes, 0)), RangeError, "Cannot decode");
  });

  it("gives each array a buffer of its own", () => {
    const arrays = [Uint8Array.of(1), new Uint8Array(0), new Uint8Array(0), new Uint8Array(999)];
    const bytes = structured.encode(arrays);
    assertOwnBuffers([bytes, structured.decode(bytes), structured.decode(Buffer.from(bytes))], 9);
  });

  it("works through a handle, when it is named again", () => {
    for (const Structure of [SkipListMap, BucketCache]) {
      const created = Structure.create({ capacity, values: structured });
      const handle = structuredClone(created.handle);
      assertThrows(() => Structure.attach(handle), TypeError, "structured");
      const attached = Structure.attach(handle, { values: structured });
      for (const [key, value] of V1_ENTRIES) created.set(key, value);
      assertEquals(V1_ENTRIES.map(([key]) => [key, attached.get(key)]), V1_ENTRIES);
    }
  });

  it("works through a tier", () =>
    withFolder(async (folder) => {
      const memory = BucketCache.create({ capacity, maxEntries: 1, values: structured });
      const cache = new TieredCache(memory, [await FileTier.open(folder, { capacity: 2 ** 24 })]);
      for (const [key, value] of V1_ENTRIES) await cache.set(key, value);
      await cache.flush();
      for (const [key, value] of V1_ENTRIES) assertEquals(await cache.get(key), value);
      await cache.close();
    }));

  it("reads a store of version 1, and still writes the same bytes", () =>
    withFolder(async (folder) => {
      cpSync(fileURLToPath(new URL("fixtures/v1", import.meta.url)), folder, { recursive: true });
      await assertRejects(() => Store.open(folder, SMALL), TypeError, "structured/1");
      const store = await Store.open(folder, { ...SMALL, values: structured });
      assertEquals([...store], V1_ENTRIES);
      await store.close();
      const undecoded = { ...codecs.bytes, id: structured.id };
      const raw = await Store.open(folder, { ...SMALL, values: undecoded });
      assertEquals([...raw], V1_ENTRIES.map(([key, value]) => [key, structured.encode(value)]));
      await raw.close();
    }));
});
