import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../mod.ts";
import { FileTier, TieredCache } from "../../../tiers.ts";

describe("a tiered cache over an attachment with near", () => {
  it("gives one frozen object from memory, after a load and after a read from a tier", async () => {
    const folder = await Deno.makeTempDir();
    const memory = BucketCache.create({ capacity: 2 ** 20, maxEntries: 1, near: 10 });
    const cache = new TieredCache(memory, [await FileTier.open(folder)]);
    try {
      const own = { name: "oak" };
      const loaded = await cache.fetch("a", () => own);
      assert(Object.isFrozen(loaded) && !Object.isFrozen(own));
      assertStrictEquals(await cache.get("a"), loaded);
      await cache.set("a", { name: "ash" });
      await cache.set("b", {});
      await cache.flush();
      const promoted = await cache.fetch("a", () => own);
      assertEquals(promoted, { name: "ash" });
      assertStrictEquals(await cache.get("a"), promoted);
    } finally {
      await cache.close();
      await Deno.remove(folder, { recursive: true });
    }
  });
});
