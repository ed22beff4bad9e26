import { assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { codecs } from "../../../mod.ts";
import { KvTier } from "../../../tiers.ts";
import { withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { checkRefusals } from "./refusals.ts";
import { bytesOf, put, range, valueOf } from "./support.ts";

const itWithKv = globalThis.Deno?.openKv ? it : it.skip;
const PIECE = 65_536;

function withKv(body) {
  return withFolder(async (folder) => {
    const kv = await Deno.openKv(join(folder, "kv"));
    try {
      await withCaches((make) => body(kv, make));
    } finally {
      kv.close();
    }
  });
}

const keysIn = async (kv) => (await Array.fromAsync(kv.list({ prefix: [] }))).map(({ key }) => key);
const read = async (tier, key) => (await tier.get(bytesOf(key)))?.value;

describe("KvTier", () => {
  itWithKv(
    "shares entries, and a copy elsewhere is stale for maxStaleMs at most",
    () =>
      withKv(async (kv, make) => {
        const [here, there] = range(2).map(() =>
          make(newMemory(), [new KvTier(kv, { maxStaleMs: 30 })])
        );
        for (const value of ["first", "second", undefined]) {
          await (value === undefined ? here.delete("oak") : here.set("oak", value));
          await here.flush();
          await sleep(40);
          assertEquals(await there.get("oak"), value);
        }
      }),
  );

  itWithKv(
    "cuts a value over KV's limit into pieces, and leaves none behind",
    () =>
      withKv(async (kv) => {
        const tier = new KvTier(kv), header = 24;
        const sizes = [PIECE - 1, 10 * PIECE, PIECE, PIECE + 1, 3 * PIECE, 2 * PIECE, header];
        for (const size of sizes) {
          await tier.write([put("oak", valueOf(size, size - header))]);
          assertEquals(await read(tier, "oak"), valueOf(size, size - header));
          assertEquals((await keysIn(kv)).length, Math.ceil(size / PIECE));
        }
        await tier.write([put("oak", valueOf(1, 3 * PIECE))]);
        await tier.write([put("oak", new Uint8Array(10 * PIECE))]);
        assertEquals([await keysIn(kv), tier.stats().refusals], [[], 1]);
      }),
  );

  itWithKv("takes keys over KV's limit, and batches over a commit's", () =>
    withKv(async (kv) => {
      const tier = new KvTier(kv, { prefix: "€".repeat(100) });
      const batches = [
        [0, 512, 513, 2048, 32_766, 32_767].map((n) => put("\0".repeat(n), valueOf(n, 9))),
        range(200).map((i) => put(`${i}`.padEnd(512, "\0"), valueOf(i, 9))),
        range(5).map((i) => put(`large ${i}`, valueOf(i, 600_000))),
      ];
      for (const batch of batches) {
        await tier.write(batch);
        for (const { key, entry } of batch) assertEquals(await tier.get(key), entry);
      }
      const other = new KvTier(kv, { prefix: "p" });
      await other.write(range(1100).map((i) => put(`${i}`, valueOf(i, 1))));
      await kv.set(["users", 1], "another's");
      await Promise.all([tier.clear(), other.clear()]);
      assertEquals(await keysIn(kv), [["users", 1]]);
    }));

  itWithKv(
    "does not serve an entry that KV is late to expire, or one that is damaged",
    () =>
      withKv(async (kv, make) => {
        const memory = newMemory({ values: codecs.number }), cache = make(memory, [new KvTier(kv)]);
        await cache.set("far", 1, { ttl: Number.MAX_VALUE });
        await cache.set("soon", 2, { ttl: 60_000.5 });
        await cache.flush();
        memory.clear();
        assertEquals([await cache.get("far"), await cache.get("soon")], [1, 2]);
        const tier = new KvTier(kv), key = ["coppice", false, bytesOf("late"), 0];
        const expiresAt = Date.now() + 150;
        await tier.write([put("late", valueOf(1, 9), expiresAt)]);
        // Written again with no expiry, it stays as one that KV has yet to remove.
        const { value } = await kv.get(key);
        await sleep(expiresAt + 5 - Date.now());
        for (const stored of [value, "text", new Uint8Array(3), valueOf(1, PIECE)]) {
          await kv.set(key, stored);
          assertEquals(await read(tier, "late"), undefined);
        }
      }),
  );

  itWithKv("gives misses once the database is closed", () =>
    withCaches(async (make) => {
      const kv = await Deno.openKv(":memory:"), cache = make(newMemory(), [new KvTier(kv)]);
      kv.close();
      assertEquals(await cache.fetch("oak", () => "a"), "a");
      assertEquals(cache.stats().tiers[0].state, "failing");
    }));

  itWithKv(
    "refuses a write that is not of bytes",
    () => withKv((kv) => checkRefusals(new KvTier(kv))),
  );

  it("names what is wrong with an argument", () => {
    assertThrows(() => new KvTier(Promise.resolve()), TypeError, "await Deno.openKv()");
    assertThrows(() => new KvTier({ atomic() {} }, { prefix: ["a"] }), TypeError, "prefix");
  });
});
