import { EventEmitter } from "node:events";
import { runInNewContext } from "node:vm";
import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { SkipListMap } from "../../../mod.ts";

const ENTRIES = [["a1", 1], ["a2", 2], ["b1", 3]];

function filled() {
  return SkipListMap.create({ capacity: 2 ** 20 }).set("a1", 1).set("a2", 2).set("b1", 3);
}

/** Calls a method as JavaScript would, with no regard for its type. */
function call(map: SkipListMap, method: keyof SkipListMap, ...args: unknown[]): unknown {
  return Reflect.apply(map[method] as () => unknown, map, args);
}

const REFUSED: [method: keyof SkipListMap, args: unknown[], advice: string][] = [
  ["clear", [{ prefix: "a" }], "deleteRange"],
  ["clear", [{ gte: "a", lt: "b" }], "deleteRange"],
  ["clear", [{ limit: 0 }], "deleteRange"],
  ["clear", [{ start: "b" }], "deleteRange"],
  ["clear", [Object.assign(Object.create(null), { prefix: "" })], "deleteRange"],
  ["clear", [runInNewContext("({ prefix: 'a' })")], "deleteRange"],
  ["delete", ["a1", { prefix: true }], "deleteRange"],
  ["delete", ["a1", { sync: true }], "the store"],
  ["delete", ["a1", () => {}], "no callback"],
  ["set", ["a1", 9, { ttl: 1000 }], "BucketCache"],
  ["set", ["a1", 9, { expireIn: 1000 }], "BucketCache"],
  ["set", ["a1", 9, "EX", 10], "BucketCache"],
  ["set", ["a1", 9, { noOverwrite: true }], "setIfAbsent"],
  ["set", ["a1", 9, { tll: 1000 }], 'no option "tll"'],
  ["set", ["a1", 9, () => {}], "no callback"],
  ["setIfAbsent", ["c", 9, { ttl: 1000 }], "BucketCache"],
  ["update", ["a1", () => 9, { ttl: 1000 }], "BucketCache"],
  ["write", ["a1", () => {}, { ttl: 1000 }], "orInsert"],
  ["get", ["a1", { valueEncoding: "utf8" }], "codecs"],
  ["get", ["a1", () => {}], "no callback"],
  ["has", ["a1", { updateAgeOnHas: true }], "BucketCache"],
  ["read", ["a1", () => {}, { snapshot: {} }], "latest state"],
  ["first", [{ prefix: "b" }], "entries(range)"],
  ["last", [{ lt: "b" }], "entries(range)"],
  ["floor", ["b", { prefix: "b" }], "entries(range)"],
  ["ceiling", ["a3", { lt: "b" }], "entries(range)"],
  ["lower", ["b", { prefix: "b" }], "entries(range)"],
  ["higher", ["a2", { prefix: "a" }], "entries(range)"],
  ["entries", [{ prefix: "a" }, { limit: 1 }], "first argument"],
  ["keys", [{}, { reverse: true }], "first argument"],
  ["values", [{}, () => {}], "no callback"],
  ["scan", [{}, () => {}, { limit: 1 }], "first argument"],
  ["deleteRange", [{ prefix: "a" }, { limit: 1 }], "first argument"],
];

describe("an argument that another library would obey", () => {
  it("is refused with what to use instead, and changes nothing", () => {
    const map = filled();
    for (const [method, args, advice] of REFUSED) {
      assertThrows(() => call(map, method, ...args), TypeError, advice, `${method}: ${advice}`);
      assertEquals([...map], ENTRIES);
    }
  });
});

describe("a stray argument", () => {
  it("is harmless from forEach and map", () => {
    const map = filled();
    assertEquals(["a1", "b1"].map(map.get, map), [1, 3]);
    assertEquals(["a1", "c"].filter(map.has, map), ["a1"]);
    ["a1"].forEach(map.delete, map);
    new Set(["a2"]).forEach(map.delete, map);
    new Map([[4, "c"]]).forEach(map.set, map);
    SkipListMap.create({ capacity: 2 ** 20 }).set("five", "d").forEach(map.set as never, map);
    assertEquals([...map], [["b1", 3], ["c", 4], ["d", "five"]]);
  });

  it("is harmless from an event, a signal or a timer", () => {
    const payloads = [new Event("tick"), "SIGTERM", 16.7, null, {}, { id: 7, ttl: 1 }, () => {}];
    for (const payload of payloads) {
      const map = filled();
      const emitter = new EventEmitter();
      emitter.on("expired", map.delete.bind(map)).emit("expired", "a1", { id: 7 });
      assertEquals(map.size, 2);
      emitter.on("end", map.clear.bind(map)).emit("end", payload);
      assertEquals(map.size, 0);
      emitter.on("exit", map.close.bind(map)).emit("exit", payload);
      assertThrows(() => map.size, Error, "closed");
    }
  });

  it("is harmless from Keyv, which passes a ttl and a namespace", () => {
    const map = filled();
    call(map, "set", "c", 4, 1000);
    assertEquals(map.get("c"), 4);
    call(map, "clear", "keyv");
    assertEquals(map.size, 0);
  });

  it("is harmless if it asks for nothing", () => {
    const map = filled();
    for (const options of [undefined, {}, { ttl: undefined }, { sync: false }]) {
      call(map, "set", "c", 4, options);
      assertEquals(call(map, "get", "c", options), 4);
      assertEquals(call(map, "delete", "c", options), true);
    }
  });

  it("is not invited: a test runner passes `done` to a hook that declares a parameter", () => {
    assertEquals(filled().clear.length, 0);
  });
});
