// What the codecs refuse and return, in the structures that reach a disk.
import { join } from "node:path";
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { HFileReader, HFileWriter } from "../../hfile.ts";
import { BucketCache, codecs } from "../../mod.ts";
import { Store } from "../../store.ts";
import { FileTier, TieredCache } from "../../tiers.ts";
import { LOST } from "../base/codec/lossy_values.ts";
import { assertOwnBuffers, transfer } from "../base/codec/transfers.ts";
import { withFolder } from "./disk/support.ts";

const capacity = 2 ** 20;
const SMALL = { background: false, memstoreBytes: capacity, cacheBytes: capacity };
const OAK = Uint8Array.of(1, 2, 3);

/** Runs `body` on what `open` makes in a new folder, and closes that. */
function withOpen(open, body) {
  return withFolder(async (folder) => {
    const opened = await open(folder);
    try {
      await body(opened);
    } finally {
      await opened.close();
    }
  });
}

const store = (options) => (folder) => Store.open(folder, { ...SMALL, ...options });

const tiered = (memoryOptions, options = {}) => async (folder) => {
  const memory = BucketCache.create({ capacity, maxEntries: 1, ...memoryOptions });
  return new TieredCache(memory, [await FileTier.open(folder, { capacity: 2 ** 24 })], options);
};

const reader = (options) => async (folder) => {
  const writer = await HFileWriter.create(join(folder, "cells"), { compression: "gzip" });
  await writer.append({ row: OAK, value: OAK, tags: [{ type: 1, value: OAK }] }).close();
  return HFileReader.open(join(folder, "cells"), options);
};

function transferFromACache() {
  const cache = BucketCache.create({ capacity, values: codecs.bytes });
  cache.set("oak", OAK);
  transfer(cache.get("oak"));
}

describe("a value that JSON would lose", () => {
  it("is refused by a store, and at any depth under debug", () =>
    withOpen(store({ debug: true }), async (opened) => {
      const attached = await Store.attach(opened.set("oak", 1).handle);
      for (const [, make, remedy] of LOST) {
        assertThrows(() => opened.set("oak", make()), TypeError, remedy);
        assertThrows(() => attached.update("oak", () => [make()]), TypeError, remedy);
      }
      await attached.close();
      assertEquals([...opened], [["oak", 1]]);
    }));

  it("is refused by a tiered cache, and at any depth under debug", () =>
    withOpen(tiered({ debug: true }), async (cache) => {
      await cache.set("oak", 1);
      for (const [, make, remedy] of LOST) {
        await assertRejects(() => cache.set("oak", make()), TypeError, remedy);
        await assertRejects(() => cache.fetch("ash", () => [make()]), TypeError, remedy);
      }
      assertEquals([await cache.get("oak"), await cache.get("ash")], [1, undefined]);
    }));
});

describe("a byte array", () => {
  it("from a store outlives the transfer of a cache's", () =>
    withOpen(store({ values: codecs.bytes }), (opened) => {
      const held = opened.set("oak", OAK).get("oak");
      transferFromACache();
      assertEquals(held, OAK);
      transfer(held);
      assertThrows(() => opened.set("oak", held), TypeError, "transferred");
      assertEquals(opened.get("oak"), OAK);
    }));

  it("from a tier outlives the transfer of another cache's", () =>
    withOpen(tiered({ values: codecs.bytes }), async (cache) => {
      await cache.set("oak", OAK);
      await cache.set("ash", OAK);
      await cache.flush();
      const held = [await cache.get("oak"), await cache.get("ash")];
      transferFromACache();
      assertEquals(held, [OAK, OAK]);
      transfer(held[0]);
      await assertRejects(() => cache.set("oak", held[0]), TypeError, "transferred");
      assertEquals(await cache.get("oak"), OAK);
    }));

  it("that a tier transfers never makes the tier below serve an older value", () =>
    withFolder(async (folder) => {
      let transfers = false;
      const careless = {
        name: "careless",
        get: () => undefined,
        write: (changes) => void (transfers && transfer(changes[0].entry.value)),
        clear() {},
      };
      const memory = BucketCache.create({ capacity, values: codecs.bytes });
      const file = await FileTier.open(folder, { capacity: 2 ** 24 });
      const cache = new TieredCache(memory, [careless, file], { onEvent() {} });
      await cache.set("oak", Uint8Array.of(0));
      await cache.flush();
      transfers = true;
      await cache.set("oak", OAK);
      await cache.flush();
      transfers = false;
      memory.clear();
      assertEquals(await cache.get("oak") ?? OAK, OAK);
      await cache.set("ash", OAK);
      await cache.close();
      const reopened = await FileTier.open(folder, { capacity: 2 ** 24 });
      const kept = reopened.get(codecs.string.encode("oak"))?.value.slice();
      await reopened.close();
      assertEquals(kept ?? OAK, OAK);
    }));

  it("from an HFile, and the keys that its writer holds, outlive it too", () =>
    withFolder(async (folder) => {
      const path = join(folder, "cells");
      const writer = await HFileWriter.create(path);
      for (let i = 0; i < 5; i++) {
        writer.append({ row: Uint8Array.of(i), value: new Uint8Array(70_000) });
        transferFromACache();
      }
      const emptied = Uint8Array.of(9);
      transfer(emptied);
      assertThrows(() => writer.append({ row: Uint8Array.of(9), value: emptied }), TypeError);
      await writer.append({ row: Uint8Array.of(9), value: OAK }).close();
      const opened = await HFileReader.open(path);
      const [cell] = opened.get(Uint8Array.of(9));
      transferFromACache();
      opened.verify();
      await opened.close();
      assertEquals(cell.value, OAK);
    }));
});

describe("ownBuffers gives each array a buffer of its own", () => {
  it("in a store, from memory and from its files", () =>
    withOpen(
      store({ keys: codecs.bytes, values: codecs.bytes, ownBuffers: true }),
      async (opened) => {
        const attached = await Store.attach(opened.set(OAK, OAK).handle, { ownBuffers: true });
        const read = (from) => [from.get(OAK), ...from.keys(), ...from.values(), ...from];
        const unflushed = [read(opened), read(attached)];
        await opened.flush();
        assertOwnBuffers([unflushed, read(opened), read(attached)], 20);
        await attached.close();
      },
    ));

  for (const [where, inMemory, inTiers] of [["its memory", true, false], ["itself", false, true]]) {
    it(`in a tiered cache that has it on ${where}`, () =>
      withOpen(
        tiered({ values: codecs.bytes, ownBuffers: inMemory }, { ownBuffers: inTiers }),
        async (cache) => {
          const read = () => Promise.all(["oak", "ash", "ash"].map((key) => cache.get(key)));
          await Promise.all([cache.set("oak", OAK), cache.set("ash", OAK)]);
          const queued = await read();
          await cache.flush();
          assertOwnBuffers([queued, await read(), await cache.fetch("oak", () => OAK)], 7);
        },
      ));
  }

  it("in an HFile's reader", () =>
    withOpen(reader({ ownBuffers: true }), (opened) => {
      const [{ row, family, qualifier, value, tags }] = opened.cells();
      const info = [...opened.info.fileInfo.values()];
      assertOwnBuffers([row, family, qualifier, value, tags[0].value, info], 5 + info.length);
    }));
});
