import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { inspect } from "node:util";
import { BucketCache, codecs, SkipListMap } from "../../../mod.ts";

const capacity = 2 ** 20;
/** Runtimes differ in their quotes, and the bytes in use are the allocator's business. */
const shown = (value: unknown) =>
  inspect(value).replaceAll('"', "'").replace(/\[[\d,]+ bytes of/g, "[N bytes of");

describe("console.log of a map", () => {
  it("shows its size, its use and its entries", () => {
    const map = SkipListMap.create({ capacity }).set("oak", { age: 3 }).set("ash", 1);
    assertEquals(
      shown(map),
      "SkipListMap(2) [N bytes of 1 MiB] { 'ash' => 1, 'oak' => { age: 3 } }",
    );
    assertStringIncludes(inspect(map), `[${map.stats().usedBytes.toLocaleString("en-US")} bytes`);
    assertEquals(String(map), "[object SkipListMap]");
    map.clear();
    assertEquals(shown(map), "SkipListMap(0) [N bytes of 1 MiB] {}");
  });

  it("stops after ten entries, and leaves nothing held", () => {
    const map = SkipListMap.create({ capacity, keys: codecs.number, values: codecs.number });
    for (let i = 0; i < 2000; i++) map.set(i, i);
    const lines = shown(map).split("\n");
    assertEquals(lines.slice(-3), ["  9 => 9,", "  ... 1,990 more", "}"]);
    assertEquals(lines.length, 13);
    assert(SkipListMap.attach(map.handle, { lockTimeoutMs: 0 }).write(9, () => {}));
    map.verify();
  });

  it("gives only the length of a long key or value, and escapes control characters", () => {
    const map = SkipListMap.create({ capacity, values: codecs.string });
    map.set("a\n\x1b", "x".repeat(200_000)).set("k".repeat(300), "");
    assertMatch(shown(map), /'a\\n\\x1[bB]' => <200,000 bytes>,\s+<300 bytes> => ''/);
  });

  it("does not wait for a writer, be it another attachment or its own", () => {
    const map = SkipListMap.create({ capacity, lockTimeoutMs: Infinity }).set("a", 1).set("b", 2);
    for (const writer of [map, SkipListMap.attach(map.handle)]) {
      writer.write("a", () => {
        assertStringIncludes(shown(map), "{ 'a' => <being written>, 'b' => 2 }");
      });
    }
    map.verify();
  });

  it("does not throw on a codec that does, a closed map or the prototype", () => {
    const values = { ...codecs.string, id: "broken", decode: () => JSON.parse("") };
    const map = SkipListMap.create({ capacity, values }).set("a", "b");
    assertStringIncludes(shown(map), "{ 'a' => <unreadable> }");
    map.close();
    assertEquals(shown(map), "SkipListMap <closed>");
    assertEquals(shown(Object.create(SkipListMap.prototype)), "SkipListMap <unreadable>");
  });

  it("leaves out the entries where it is nested too deeply", () => {
    const map = SkipListMap.create({ capacity }).set("oak", 1);
    assertStringIncludes(shown([[[map]]]), "[ SkipListMap(1) [N bytes of 1 MiB] ]");
  });
});

describe("console.log of a cache", () => {
  it("shows its size, its use and its entries, and none is a hit", () => {
    const cache = BucketCache.create({ capacity });
    cache.set("oak", { age: 3 });
    assertEquals(shown(cache), "BucketCache(1) [N bytes of 1 MiB] { 'oak' => { age: 3 } }");
    for (let i = 0; i < 99; i++) cache.set(`ash ${i}`, i);
    assertEquals(shown(cache).split("\n").slice(11), ["  ... 90 more", "}"]);
    assertEquals([cache.stats().hits, cache.stats().pinned], [0, 0]);
    cache.verify();
    cache.close();
    assertEquals(shown(cache), "BucketCache <closed>");
  });

  it("leaves out a key that is still being loaded", async () => {
    const cache = BucketCache.create({ capacity });
    assertEquals(
      await cache.fetch("oak", () => shown(cache)),
      "BucketCache(0) [N bytes of 1 MiB] {}",
    );
  });
});
