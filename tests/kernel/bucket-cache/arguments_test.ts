import { EventEmitter } from "node:events";
import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../mod.ts";

type Loose = Record<string, (...args: unknown[]) => unknown>;

function filled() {
  const cache = BucketCache.create({ capacity: 2 ** 20 });
  cache.set("ash", 1);
  cache.set("oak", 2);
  return cache;
}

describe("another library's arguments to a cache", () => {
  const CALLS: [method: string, args: unknown[], advice: string][] = [
    ["clear", [{ prefix: "a" }], "deleteRange"],
    ["clear", [{ gte: "b" }], "deleteRange"],
    ["get", ["oak", { allowStale: true }], "{ ttl }"],
    ["get", ["oak", () => {}], "no callback"],
    ["has", ["oak", { updateAgeOnHas: true }], "{ ttl }"],
    ["read", ["oak", () => {}, { allowStale: true }], "{ ttl }"],
    ["acquire", ["oak", { valueEncoding: "utf8" }], "codecs"],
    ["delete", ["oak", { sync: true }], "store"],
    ["deleteRange", [{}, { limit: 1 }], "deleteRange(range)"],
    ["set", ["oak", 3, 1000, () => {}], "no callback"],
    ["set", ["oak", 3, 1000, "NX"], "fetch"],
    ["set", ["oak", 3, { EX: 60 }], "use ttl"],
    ["set", ["oak", 3, "EX", 60], "must be an object"],
  ];

  it("are refused with advice, and change nothing", () => {
    const cache = filled();
    for (const [method, args, advice] of CALLS) {
      assertThrows(() => (cache as unknown as Loose)[method](...args), TypeError, advice);
    }
    assertEquals([...cache].sort(), [["ash", 1], ["oak", 2]]);
  });

  it("are harmless when an array or an event passes them by the way", () => {
    const cache = filled();
    assertEquals(["ash", "elm"].map(cache.get, cache), [1, undefined]);
    assertEquals(["ash", "elm"].filter(cache.has, cache), ["ash"]);
    new Set(["ash"]).forEach(cache.delete, cache);
    assertEquals([...cache.keys()], ["oak"]);
    new EventEmitter().on("deploy", cache.clear.bind(cache)).emit("deploy", { version: 2 });
    assertEquals(cache.size, 0);
  });
});
