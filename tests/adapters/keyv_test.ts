import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import Keyv from "keyv";
import Keyv5 from "keyv-5";
import { BucketCache } from "../../mod.ts";

const capacity = 2 ** 20;

/** Keyv reports a store's errors as events, and goes on as if the key were absent. */
function keyvOver(store: BucketCache, namespace?: string): Keyv {
  const keyv = new Keyv({ store, namespace });
  keyv.on("error", (error: unknown) => errors.push(error));
  return keyv;
}
const errors: unknown[] = [];

function keyvTest(name: string, body: () => Promise<void>): void {
  it(name, async () => {
    await body();
    assertEquals(errors.splice(0), []);
  });
}

describe("a BucketCache as Keyv's store", () => {
  keyvTest("gives one attachment what another stored", async () => {
    const cache = BucketCache.create({ capacity });
    const writer = keyvOver(cache), reader = keyvOver(BucketCache.attach(cache.handle));
    for (const value of ["oak", "", 0, false, { ages: [1, null] }, Buffer.from([0, 255])]) {
      assertEquals([await writer.set("key", value), await reader.get("key")], [true, value]);
    }
    assertEquals([cache.size, await reader.has("key")], [1, true]);
    assertEquals([await reader.delete("key"), await writer.delete("key")], [true, false]);
    assertEquals(await writer.get("key"), undefined);
  });

  keyvTest("passes lifetimes on, so the cache frees an entry that is never read", async () => {
    const cache = BucketCache.create({ capacity }), keyv = keyvOver(cache);
    await keyv.set("brief", 1, 500);
    await keyv.set("lasting", 2, 3_600_000);
    await sleep(600);
    assertEquals([...cache.keys()], ["lasting"]);
    assertEquals(await keyv.getMany(["brief", "lasting"]), [undefined, 2]);
  });

  keyvTest("lists and clears one namespace, and leaves the others", async () => {
    const cache = BucketCache.create({ capacity });
    const oaks = keyvOver(cache, "oaks"), elms = keyvOver(cache, "elms");
    await oaks.setMany(Array.from({ length: 200 }, (_, i) => ({ key: `${i}`, value: i })));
    await elms.set("0", "elm");
    await oaks.clear();
    assertEquals([cache.size, await Array.fromAsync(elms.iterator())], [1, [["0", "elm"]]]);
  });

  keyvTest("stays within the cache's limit", async () => {
    const cache = BucketCache.create({ capacity, maxEntries: 10 }), keyv = keyvOver(cache);
    for (let i = 0; i < 100; i++) await keyv.set(`${i}`, i);
    assertEquals([cache.size, await keyv.get("99")], [10, 99]);
  });
});

describe("a BucketCache as Keyv 5's store", () => {
  const entriesOf = async (keyv) => (await Array.fromAsync(keyv.iterator())).sort();

  it("lists a namespace, without those whose names contain it or other code's entries", async () => {
    const cache = BucketCache.create({ capacity });
    const over = (namespace) => new Keyv5({ store: BucketCache.attach(cache.handle), namespace });
    const oak = over("oak"), oaks = over("oaks");
    cache.set("oak", "not JSON");
    await oak.set("a:1", 1);
    await oak.set("b", 2);
    await oaks.set("oak:c", 3);
    assertEquals(await entriesOf(oak), [["a:1", 1], ["b", 2]]);
    assertEquals(await entriesOf(oaks), [["oak:c", 3]]);
  });

  it("lists every entry for a Keyv with no namespace", async () => {
    const store = BucketCache.create({ capacity });
    const keyv = new Keyv5({ store, namespace: undefined, useKeyPrefix: false });
    await keyv.set("oak", 1);
    assertEquals(await entriesOf(keyv), [["oak", 1]]);
  });

  it("clears every namespace, as Keyv 5 does with a Map", async () => {
    for (const store of [new Map(), BucketCache.create({ capacity })]) {
      await new Keyv5({ store, namespace: "elms" }).set("0", 1);
      await new Keyv5({ store, namespace: "oaks" }).clear();
      assertEquals(store.size, 0);
    }
  });

  it("refuses the range that Level's iterator takes", () => {
    const cache = BucketCache.create({ capacity });
    assertThrows(() => cache.iterator({ gte: "oak" }), TypeError, "namespace");
  });
});
