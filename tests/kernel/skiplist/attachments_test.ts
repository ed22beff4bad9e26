import { assert, assertEquals, assertNotEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Block, CapacityError, codecs, SkipListMap } from "../../../mod.ts";
import { KINDS } from "../../base/codec/kinds.ts";

const MIB = 2 ** 20;

describe("creating a map", () => {
  it("gives string keys, JSON values and 256 MiB by default", () => {
    const map = SkipListMap.create().set("oak", { rings: [1, null] });
    assertEquals(map.get("oak"), { rings: [1, null] });
    assertEquals([map.stats().entries, map.stats().capacityBytes], [1, 256 * MIB]);
    assertEquals(Object.getPrototypeOf(map.stats()), Object.prototype);
  });

  it("never takes more memory than its capacity", () => {
    for (const capacity of [MIB, MIB + 1, 3 * MIB - 7, 10_000_000]) {
      const map = SkipListMap.create({ capacity }).set("oak", 1);
      assert(map.handle.buffer.byteLength <= capacity);
      assertEquals(map.stats().capacityBytes, capacity);
      map.verify();
    }
  });

  it("refuses options that are wrong or misspelt", () => {
    const create = (options: unknown) => () => SkipListMap.create(options as never);
    for (const capacity of [0, -1, MIB - 1, MIB + 0.5, NaN, Infinity, 2 ** 40]) {
      assertThrows(create({ capacity }), RangeError, "capacity");
    }
    const wrong = { capacity: "1 MiB", keys: "string", values: {}, debug: 1, shared: 0, owner: 1 };
    for (const [name, value] of Object.entries({ ...wrong, lockTimeoutMs: "1", size: MIB })) {
      assertThrows(create({ [name]: value }), TypeError, name);
    }
    for (const options of [null, MIB, [["oak", 1]]]) assertThrows(create(options), TypeError);
  });
});

describe("attaching", () => {
  it("takes built-in codecs from the handle", () => {
    const keys = codecs.tuple(codecs.bigint, codecs.bytes), key = [1n, Uint8Array.of(0)] as const;
    const map = SkipListMap.create({ capacity: MIB, keys, values: codecs.number });
    SkipListMap.attach(structuredClone(map.handle)).set([...key], -0);
    assertEquals([...map], [[[...key], -0]]);
  });

  it("needs a custom codec again, refuses a wrong one, and then holds no place", () => {
    const values = KINDS.custom.codec, owner = "second";
    const { handle } = SkipListMap.create({ capacity: MIB, values }).set("oak", 7);
    const wrongs = [{}, { values: codecs.number }, { values: { ...values, id: "descending/2" } }];
    for (const wrong of [...wrongs, { values, keys: codecs.bytes }, { values, capacity: MIB }]) {
      assertThrows(() => SkipListMap.attach(handle, { owner, ...wrong } as never), TypeError);
    }
    assertEquals(SkipListMap.attach(handle, { owner, values: { ...values } }).get("oak"), 7);
  });

  it("refuses a foreign handle", () => {
    const map = SkipListMap.create({ capacity: MIB });
    const foreign = [
      undefined,
      {},
      map,
      map.handle.buffer,
      Block.create({ capacity: 64 }).handle,
      JSON.parse(JSON.stringify(map.handle)),
      { ...map.handle, buffer: new SharedArrayBuffer(MIB) },
      { ...map.handle, buffer: SkipListMap.create({ capacity: 2 * MIB }).handle.buffer },
    ];
    for (const handle of foreign) assertThrows(() => SkipListMap.attach(handle), TypeError);
  });

  it("works on unshared memory in the same thread, whose handle cannot be sent", () => {
    const map = SkipListMap.create({ capacity: MIB, shared: false }).set("oak", 1);
    assertEquals(SkipListMap.attach(map.handle).get("oak"), 1);
    assert(map.read("oak", (view) => view.unsafeBytes().buffer instanceof ArrayBuffer));
    assertThrows(() => structuredClone(map.handle), Error, "shared: false");
  });

  it("gives each attachment its own name", () => {
    const { handle, owner } = SkipListMap.create({ capacity: MIB, owner: "first" });
    assertEquals(owner, "first");
    assertThrows(() => SkipListMap.attach(handle, { owner }), RangeError, "in use");
    assertNotEquals(SkipListMap.attach(handle).owner, SkipListMap.attach(handle).owner);
  });

  it("has room for 128 at once, all writing, in the smallest map", () => {
    const maps = [SkipListMap.create({ capacity: MIB })];
    assertThrows(() => {
      while (maps.length < 1000) maps.push(SkipListMap.attach(maps[0].handle));
    }, CapacityError);
    assert(maps.length >= 128);
    for (const length of [1, 30, 100, 300, 1000]) {
      maps.forEach((map, i) => map.set(`${i}/${length}`, "x".repeat(length)));
    }
    assertEquals([...maps[127].keys()].length, 5 * maps.length);
    maps.pop()!.close();
    SkipListMap.attach(maps[0].handle).verify();
  });

  it("and closing, again and again, uses nothing up", () => {
    const map = SkipListMap.create({ capacity: MIB });
    for (let i = 0; i < 2000; i++) {
      const visitor = SkipListMap.attach(map.handle, { owner: "visitor" });
      visitor.set(`key ${i}`, "x".repeat(i)).delete(`key ${i - 1}`);
      visitor.close();
    }
    assertEquals([map.size, ...map.keys()], [1, "key 1999"]);
    map.verify();
  });
});

describe("an attachment that has ended", () => {
  const endings: Record<string, (map: SkipListMap<string, unknown>) => unknown> = {
    closed: (map) => map.close(),
    disposed: (map) => map[Symbol.dispose](),
    recovered: (map) => {
      assertEquals(SkipListMap.attach(map.handle).recover(map.owner), { interrupted: [] });
    },
  };

  for (const [name, end] of Object.entries(endings)) {
    it(`by being ${name} throws from every call, and leaves its entries and its name`, () => {
      const map = SkipListMap.create({ capacity: MIB }), { handle, owner } = map;
      for (let i = 0; i < 2000; i++) map.set(`key ${i}`, i);
      const iterator = map.entries();
      iterator.next();
      end(map);
      const heir = SkipListMap.attach(handle, { owner }), nothing = () => {};
      const calls = {
        ...{ get: ["a"], has: ["a"], delete: ["a"], floor: ["a"], higher: ["a"], recover: ["a"] },
        ...{ set: ["a", 1], setIfAbsent: ["a", 1], deleteRange: [{}], scan: [{}, nothing] },
        ...{ read: ["a", nothing], write: ["a", nothing], update: ["a", nothing] },
        ...{ forEach: [nothing], clear: [], first: [], last: [], stats: [], verify: [] },
      };
      for (const [method, args] of Object.entries(calls)) {
        assertThrows(() => Reflect.apply(Reflect.get(map, method), map, args), TypeError, owner);
      }
      for (const use of [() => map.size, () => [...map], () => [...iterator]]) {
        assertThrows(use, TypeError, owner);
      }
      map.close();
      assertEquals([heir.size, heir.get("key 7")], [2000, 7]);
      heir.verify();
    });
  }

  it("need not be known for recover to return", () => {
    assertEquals(SkipListMap.create({ capacity: MIB }).recover("nobody"), { interrupted: [] });
  });
});
