import { assert, assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  type Codec,
  codecs,
  LockTimeoutError,
  ReentrancyError,
  SkipListMap,
  type View,
  type WritableView,
} from "../../../mod.ts";
import { tinyMap } from "./tiny.ts";

type Counts = SkipListMap<string, number>;

function trees() {
  const map: Counts = tinyMap({ values: codecs.number, debug: true });
  map.set("ash", 1).set("elm", 2).set("oak", 3);
  return { map, other: SkipListMap.attach(map.handle, { lockTimeoutMs: 0 }) };
}

/** Each calls `body` from a callback, once, while it is at the key "elm". */
const HOSTS: Record<string, (map: Counts, body: (view?: View) => unknown) => unknown> = {
  read: (map, body) => map.read("elm", body),
  write: (map, body) => map.write("elm", body),
  scan: (map, body) => map.scan({ gte: "elm", limit: 1 }, (_key, value) => body(value) as void),
  update(map, body) {
    let calls = 0;
    return map.update("elm", (n) => (calls++ === 0 ? body() as number : undefined) ?? n);
  },
};

/** Throws if a lock or pin is still held, or if memory can no longer be reclaimed. */
function assertNothingHeld(other: Counts) {
  other.write("elm", () => {});
  for (let i = 0; i < other.stats().capacityBytes / 1000; i++) {
    other.set("x".repeat(1000), i).delete("x".repeat(1000));
  }
  other.verify();
}

describe("a callback", () => {
  for (const [name, host] of Object.entries(HOSTS)) {
    it(`of ${name} that throws leaves the map unchanged, and nothing held`, () => {
      const { map, other } = trees(), error = new Error("from the callback");
      const thrown = assertThrows(() =>
        host(map, () => {
          throw error;
        })
      );
      assertStrictEquals(thrown, error);
      assertEquals([...other.values()], [1, 2, 3]);
      assertNothingHeld(other);
    });

    it(`of ${name} that returns a promise is a TypeError`, () => {
      const { map, other } = trees();
      for (const body of [() => Promise.reject(new Error("late")), () => ({ then() {} })]) {
        assertThrows(() => host(map, body), TypeError, "promise");
      }
      assertEquals([...other.values()], [1, 2, 3]);
      assertNothingHeld(other);
    });
  }

  it("must be a function, even if it would not be called", () => {
    const { map } = trees(), wrong = 1 as never;
    assertThrows(() => map.read("absent", wrong), TypeError);
    assertThrows(() => map.write("absent", wrong, { orInsert: 1 }), TypeError);
    assertThrows(() => map.update("absent", wrong), TypeError);
    assertThrows(() => map.scan({ limit: 0 }, wrong), TypeError);
    assertThrows(() => map.forEach(wrong), TypeError);
    assertEquals(map.size, 3);
  });

  it("of forEach gets the value, the key, the map and its `this`, as with Map", () => {
    const { map } = trees(), calls: unknown[][] = [];
    map.forEach(function (this: unknown, value, key, owner) {
      calls.push([this, value, key, owner === map]);
    }, "self");
    assertEquals(calls[2], ["self", 3, "oak", true]);
  });

  it("of write keeps what it wrote before it threw", () => {
    const { map, other } = trees();
    const cutShort = (view: WritableView) => {
      view.setFloat64(0, 9);
      view.getUint8(8);
    };
    assertThrows(() => map.write("elm", cutShort), RangeError);
    assertEquals(other.get("elm"), 9);
  });

  it("of update runs again if another attachment got in first", () => {
    const rivals: [string, (other: Counts) => unknown, number][] = [
      ["elm", (other) => other.set("elm", 10), 11],
      ["elm", (other) => other.write("elm", (view) => view.setFloat64(0, 20)), 21],
      ["elm", (other) => other.delete("elm"), 1],
      ["fir", (other) => other.set("fir", 30), 31],
    ];
    for (const [key, rival, expected] of rivals) {
      const { map, other } = trees();
      let calls = 0;
      const result = map.update(key, (n = 0) => {
        if (calls++ === 0) rival(other);
        return n + 1;
      });
      assertEquals([result, map.get(key), calls], [expected, expected, 2]);
    }
  });
});

describe("a callback that calls its own attachment", () => {
  const calls: Record<string, (map: Counts, key: string) => unknown> = {
    get: (map, key) => map.get(key),
    has: (map, key) => map.has(key),
    read: (map, key) => map.read(key, (view) => view.getFloat64(0)),
    set: (map, key) => map.set(key, 7).size,
    setIfAbsent: (map, key) => map.setIfAbsent(key, 7),
    update: (map, key) => map.update(key, (n = 0) => n + 10),
    write: (map, key) => map.write(key, (view) => view.setFloat64(0, 7), { orInsert: 0 }),
    delete: (map, key) => map.delete(key),
    floor: (map, key) => map.floor(key),
    entries: (map, key) => [...map.entries({ gte: key })],
    scan: (map, key) => map.scan({ lte: key, reverse: true }, () => {}),
    deleteRange: (map, key) => map.deleteRange({ prefix: key }),
    churn(map, key) {
      for (let i = 0; i < 300; i++) map.set(key + i % 40, i);
      return map.deleteRange({ gt: key, prefix: key });
    },
  };

  for (const [name, host] of Object.entries(HOSTS)) {
    it(`from ${name} gets the usual result, or ReentrancyError and no change`, () => {
      for (const [callName, call] of Object.entries(calls)) {
        for (const key of ["elm", "oak", "fir"]) {
          const { map } = trees(), twin = trees().map, where = `${callName}("${key}")`;
          host(map, (view) => {
            try {
              const result = call(map, key);
              assertEquals(result, call(twin, key), where);
            } catch (error) {
              if (!(error instanceof ReentrancyError)) throw error;
            }
            if (view !== undefined) assertEquals(view.getFloat64(0), 2, where);
          });
          assertEquals([...map], [...twin], where);
          map.verify();
        }
      }
    });
  }

  it("from update, always changing the same key, does not loop for ever", () => {
    const { map } = trees();
    let rounds = 0;
    try {
      map.update("elm", (n = 0) => {
        assert(++rounds < 10_000, "It is still looping");
        map.set("elm", n + 1);
        return 0;
      });
    } catch (error) {
      if (!(error instanceof ReentrancyError)) throw error;
    }
    map.verify();
  });

  it("to any depth works or throws ReentrancyError, and each view keeps its value", () => {
    const { map, other } = trees();
    for (let i = 0; i < 100; i++) map.set(`key ${i}`, i);
    for (const method of ["read", "write"] as const) {
      const descend = (depth: number): unknown =>
        depth < 100 && map[method](`key ${depth}`, (view) => {
          try {
            descend(depth + 1);
          } catch (error) {
            if (!(error instanceof ReentrancyError)) throw error;
          }
          assertEquals(view.getFloat64(0), depth);
        });
      descend(0);
    }
    assertNothingHeld(other);
  });

  it("to close it either does, or throws ReentrancyError, and leaves nothing held", () => {
    for (const host of Object.values(HOSTS)) {
      const { map, other } = trees();
      try {
        host(map, () => map.close());
      } catch (error) {
        assert(error instanceof ReentrancyError || /is closed/.test(String(error)), String(error));
      }
      assertNothingHeld(other);
    }
  });

  it("from a codec or toJSON mixes up no key or value", () => {
    let meddle = () => {};
    const meddling: Codec<string> = {
      id: "meddling",
      encode: (text) => (meddle(), codecs.string.encode(text)),
      decode: (bytes) => (meddle(), codecs.string.decode(bytes)),
    };
    const pair = codecs.tuple(codecs.string, meddling, codecs.json);
    const json = { toJSON: () => (meddle(), "c") };
    const map = tinyMap({ keys: pair, values: pair });
    const inner: [string, string, unknown] = ["the inner key", "is longer", 0];
    meddle = () => {
      const outer = meddle;
      meddle = () => {};
      try {
        assertEquals(map.set(inner, inner).get(inner), inner);
      } catch (error) {
        if (!(error instanceof ReentrancyError)) throw error;
      }
      meddle = outer;
    };
    const key: [string, string, unknown] = ["k", "l", "m"];
    map.set(key, ["a", "b", json]);
    assertEquals(map.get(key), ["a", "b", "c"]);
    assertEquals(map.update(key, (value) => [value![1], "d", json]), ["b", "d", json]);
    assertEquals(map.ceiling(key), [key, ["b", "d", "c"]]);
    assertEquals([...map.entries({ gte: key, lte: key })], [[key, ["b", "d", "c"]]]);
    map.verify();
  });
});

describe("a view", () => {
  it("throws once its callback has ended, even inside a later callback", () => {
    for (const name of ["read", "write", "scan"]) {
      const { map } = trees();
      let kept: View;
      const useLate = () => {
        assertThrows(() => kept.getUint8(0), TypeError, "Cannot use this view");
        assertThrows(() => kept.bytes(), TypeError, "Cannot use this view");
      };
      HOSTS[name](map, (view) => void (kept = view!));
      useLate();
      for (const host of Object.values(HOSTS)) host(map, useLate);
      assertThrows(() => HOSTS[name](map, (view) => (kept = view!).getUint8(8)), RangeError);
      useLate();
    }
  });

  it("of a scan is reused, and the key's shows the key's bytes", () => {
    const { map } = trees(), views = new Set<View>(), keys: string[] = [];
    map.scan({}, (key, value) => {
      views.add(key).add(value);
      keys.push(new TextDecoder().decode(key.bytes()));
      assertThrows(() => key.getUint8(3), RangeError);
    });
    assertEquals([views.size, keys], [2, ["ash", "elm", "oak"]]);
    for (const view of views) assertThrows(() => view.byteLength, TypeError);
  });

  it("holds still while another attachment replaces, deletes or writes its value", () => {
    for (const name of ["read", "scan"]) {
      const { map, other } = trees();
      const rivals = [
        () => other.write("elm", (view) => view.setFloat64(0, 9)),
        () => other.update("elm", () => 8),
        () => other.set("elm", 7),
        () => other.delete("elm"),
        ...Array.from({ length: 500 }, (_, i) => () => other.set(`el${i % 9}`, i)),
      ];
      HOSTS[name](map, (view) => {
        for (const rival of rivals) {
          try {
            rival();
          } catch (error) {
            assertEquals((error as LockTimeoutError).owner, map.owner, String(error));
          }
          assertEquals(view!.getFloat64(0), 2);
        }
      });
      map.verify();
    }
  });

  it("that is being written keeps others from that value, but from no other", () => {
    const { map, other } = trees();
    map.write("elm", () => {
      const uses = [() => other.get("elm"), () => [...other], () => other.write("elm", () => {})];
      for (const use of uses) assertEquals(assertThrows(use, LockTimeoutError).owner, map.owner);
      for (let i = 0; i < 50; i++) other.set(`elm ${i}`, i);
      assertEquals([other.get("ash"), other.deleteRange({ prefix: "elm " })], [1, 50]);
    });
    assertNothingHeld(other);
  });
});
