import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { scramble } from "../../../bench/harness/workload.ts";
import { CapacityError, codecs, SkipListMap } from "../../../mod.ts";

const MIB = 2 ** 20;

const bytesMap = (capacity = MIB) => SkipListMap.create({ capacity, values: codecs.bytes });
type BytesMap = ReturnType<typeof bytesMap>;

function patterned(length: number) {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i += 61) bytes[i] = i % 251 + 1;
  return bytes;
}

const scattered = (i: number) => scramble(i).toString(16);

/** Inserts until the map is full, and returns how many went in. */
function fill(map: BytesMap, valueBytes: number, keyOf = scattered) {
  const value = new Uint8Array(valueBytes);
  let count = 0;
  assertThrows(() => {
    for (;; count++) map.set(keyOf(count), value);
  }, CapacityError);
  return count;
}

describe("bad input", () => {
  function assertRefused(type: new () => Error, calls: (map: BytesMap) => (() => unknown)[]) {
    const map = bytesMap().set("oak", patterned(9)), { usedBytes } = map.stats();
    for (const call of calls(map)) assertThrows(call, type);
    assertEquals([[...map], map.stats().usedBytes], [[["oak", patterned(9)]], usedBytes]);
    map.verify();
  }

  const withKey = (key: never) => (map: BytesMap) => [
    ...(["get", "has", "delete", "floor", "ceiling", "lower", "higher"] as const)
      .map((method) => () => map[method](key)),
    () => map.set(key, patterned(1)),
    () => map.setIfAbsent(key, patterned(1)),
    () => map.update(key, () => patterned(1)),
    () => map.read(key, () => {}),
    () => map.write(key, () => {}, { orInsert: patterned(1) }),
  ];
  const withValue = (value: never) => (map: BytesMap) => [
    ...["oak", "elm"].flatMap((key) => [
      () => map.set(key, value),
      () => map.update(key, () => value),
    ]),
    () => map.setIfAbsent("elm", value),
    () => map.write("elm", () => {}, { orInsert: value }),
  ];

  it("of the wrong type is a TypeError, and changes nothing", () => {
    for (const key of [1, null, undefined, ["oak"], "\ud800"]) {
      assertRefused(TypeError, withKey(key as never));
    }
    for (const value of ["text", null, [1]]) assertRefused(TypeError, withValue(value as never));
    assertRefused(TypeError, (map) => [
      () => map.set("oak", undefined as never),
      () => map.write("elm", () => {}, { orinsert: patterned(1) } as never),
    ]);
  });

  it("of too great a size is a RangeError, and changes nothing", () => {
    for (const key of ["x".repeat(32_768), "é".repeat(16_384)]) {
      assertRefused(RangeError, withKey(key as never));
    }
    assertRefused(RangeError, withValue(new Uint8Array(MIB / 4 + 1) as never));
  });

  it("in a range is refused at once, and deletes nothing", () => {
    for (const range of [null, "oak", { start: "a" }, { gte: 1 }, { reverse: "yes" }] as never[]) {
      assertRefused(TypeError, (map) => [
        () => map.entries(range),
        () => map.keys(range),
        () => map.scan(range, () => {}),
        () => map.deleteRange(range),
      ]);
    }
    assertRefused(TypeError, (map) => [() => map.deleteRange(undefined as never)]);
    assertRefused(RangeError, (map) => [() => map.deleteRange({ limit: -1 })]);
  });
});

describe("the largest and smallest entries", () => {
  it("include an empty key and an empty value", () => {
    const map = bytesMap().set("\0", patterned(1)).set("", patterned(0));
    assertEquals([map.first(), map.lower("")], [["", patterned(0)], undefined]);
    assertEquals(map.read("", (view) => view.byteLength), 0);
    assertEquals([...map.keys({ reverse: true })], ["\0", ""]);
  });

  it("include the longest key with the largest value, in the smallest map", () => {
    const map = bytesMap(), key = "k".repeat(32_767), value = patterned(MIB / 4);
    for (let i = 0; i < 10; i++) map.set(key, value.fill(i, 0, 1));
    assertEquals([...map], [[key, value]]);
    assertEquals([map.higher(key), map.floor(key)?.[0]], [undefined, key]);
    map.verify();
  });

  it("include many longest keys that differ only at the end", () => {
    const map = bytesMap(32 * MIB), keyOf = (i: number) => "k".repeat(32_764) + (100 + i);
    for (let i = 0; i < 200; i++) map.set(keyOf(i * 77 % 200), patterned(i));
    const ends = [...map.keys({ gt: keyOf(9), reverse: true })].map((key) => Number(key.slice(-3)));
    assertEquals(ends, Array.from({ length: 190 }, (_, i) => 299 - i));
    map.verify();
  });

  it("include values of every size up to a quarter of the capacity", () => {
    const map = bytesMap(16 * MIB);
    for (let size = 8; size <= 4 * MIB; size *= 2) {
      for (const length of [size - 17, size - 8, size - 1, size].filter((n) => n > 0)) {
        const value = patterned(length);
        map.set("oak", value);
        map.write("oak", (view) => view.setUint8(length - 1, value[length - 1] = 7));
        assertEquals(map.get("oak"), value);
      }
    }
    map.verify();
  });

  it("can be read and written anywhere through a view, though they span blocks", () => {
    const map = SkipListMap.create({ capacity: MIB, values: codecs.string });
    const text = "é🌳x".repeat(MIB / 4 / 7), bytes = codecs.string.encode(text);
    const model = new DataView(bytes.buffer);
    map.set("oak", text).scan({}, (_key, view) => {
      for (let at = 0; at + 4 <= bytes.length; at += 3) {
        if (view.getUint32(at) !== model.getUint32(at)) throw new Error(`Wrong at byte ${at}.`);
      }
    });
    assertEquals([...map.values()], [text]);
    map.write("oak", (view) => view.setBytes(bytes.fill(0x61)));
    assertEquals(map.update("oak", (old) => old + "b"), "a".repeat(bytes.length) + "b");
    map.verify();
  });
});

describe("a full map", () => {
  it("refuses more, is unchanged by that, and can still be read and written in place", () => {
    const map = bytesMap(), count = fill(map, 100), before = map.stats().usedBytes;
    const large = patterned(200_000), present = scattered(0);
    for (let i = 0; i < 20; i++) {
      assertThrows(() => map.set("new", large), CapacityError);
      assertThrows(() => map.set(present, large), CapacityError);
      assertThrows(() => map.update(present, () => large), CapacityError);
      assertThrows(() => map.write("new", () => {}, { orInsert: large }), CapacityError);
    }
    assertFalse(map.setIfAbsent(present, large));
    assert(map.write(present, (view) => view.setUint8(0, 1), { orInsert: large }));
    assertEquals([map.size, [...map].length, map.get(present)?.length], [count, count, 100]);
    assert(map.stats().usedBytes <= before && before <= MIB);
    map.verify();
  });

  it("takes back an entry that was just deleted, from any attachment", () => {
    for (const valueBytes of [0, 100, 5000, 100_000]) {
      const map = bytesMap(), other = SkipListMap.attach(map.handle), count = fill(map, valueBytes);
      for (let i = 0; i < Math.min(count, 300); i++) {
        assert(map.delete(scattered(i)));
        (i % 2 === 0 ? map : other).set(scattered(i), new Uint8Array(valueBytes));
      }
      assertEquals(map.size, count);
      map.verify();
    }
  });

  it("has room for new keys once a tenth of its keys are deleted", () => {
    for (const keyOf of [scattered, (i: number) => String(1e6 + i)]) {
      const map = bytesMap(), count = fill(map, 100, keyOf);
      for (let i = 0; i < count; i += 10) map.delete(keyOf(i));
      const added = fill(map, 100, (i) => keyOf(count + i));
      assert(added > count / 40, `${added} went in after ${count / 10} were deleted`);
      map.verify();
    }
  });

  it("gives all its memory to entries of another size once it is cleared", () => {
    const map = bytesMap(2 * MIB), other = SkipListMap.attach(map.handle);
    for (const valueBytes of [8, 3000, 100, MIB / 2, 500]) {
      const count = fill(map, valueBytes), fresh = fill(bytesMap(2 * MIB), valueBytes);
      assert(
        count >= 0.9 * fresh,
        `${count} of ${valueBytes} bytes fit, against ${fresh} at first`,
      );
      other.clear();
    }
    map.verify();
  });
});

describe("a map whose keys come and go", () => {
  it("never fills, though a million pass through 1 MiB", () => {
    const map = SkipListMap.create({ capacity: MIB, keys: codecs.number, values: codecs.number });
    for (let i = 0; i < 1_000_000; i++) map.set(i, i).delete(i - 100);
    assertEquals([map.size, map.first()], [100, [999_900, 999_900]]);
    map.verify();
  });

  it("never fills, though one key in each hundred stays", () => {
    const map = SkipListMap.create({ capacity: MIB, keys: codecs.number, values: codecs.number });
    for (let i = 0; i < 200_000; i++) {
      map.set(-i, i);
      if (i % 100 !== 0) map.delete(1000 - i);
    }
    assertEquals(map.size, 1000 + 199_000 / 100);
    map.verify();
  });
});
