// What format version 1 wrote must stay readable. The fixtures are never written again.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { crc32 } from "../../../src/storage/disk/checksum.ts";
import { decodeEntry, encodeEntry } from "../../../src/storage/tiers/entry.ts";
import { decodeNotice, encodeNotice } from "../../../src/storage/tiers/redis/notices.ts";
import { FileTier, KvTier, RedisTier } from "../../../tiers.ts";
import { withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { readSamples, SAMPLES, writeSamples } from "./format_samples.ts";
import { connect, hasRedisServer, startRedis } from "./redis_server.ts";
import { bytesOf, until } from "./support.ts";

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);
const parse = (name) => JSON.parse(readFileSync(fixture(name), "utf8"));
const fromHex = (hex) => Buffer.from(hex, "hex");
const unzip = (base64) => gunzipSync(Buffer.from(base64, "base64"));
const VALUES = SAMPLES.map(([, , value]) => value);

describe("format version 1", () => {
  it("opens a file tier's folder", () =>
    withFolder((folder) =>
      withCaches(async (make) => {
        copyFileSync(fixture("file_v1/tier.data"), join(folder, "tier.data"));
        const cache = make(newMemory(), [await FileTier.open(folder)]);
        const keys = ["oak", "in pieces", "replaced", "deleted", "expired"];
        assertEquals(await Promise.all(keys.map((key) => cache.get(key))), [
          "Quercus 🌳",
          "ash ".repeat(4100),
          "new",
          undefined,
          undefined,
        ]);
      })
    ));

  it("opens a file tier's entries that have stale windows", () =>
    withFolder((folder) =>
      withCaches(async (make) => {
        copyFileSync(fixture("file_v1_windows/tier.data"), join(folder, "tier.data"));
        const cache = make(newMemory(), [await FileTier.open(folder)]);
        const keys = ["plain", "live", "stale", "empty", "gone"];
        const live = await Promise.all(keys.map((key) => cache.get(key)));
        assertEquals(live, ["no window", "new", undefined, undefined, undefined]);
        const fetch = (key) =>
          cache.fetch(key, () => Promise.reject("down"), { staleIfError: Infinity }).catch(String);
        assertEquals(await Promise.all(keys.slice(2).map(fetch)), ["old 🌳", "", "down"]);
      })
    ));

  it("reads and writes the same bytes for an entry in Redis or KV, and for a notice", () =>
    withCaches(async (make) => {
      const stored = parse("remote_v1.json"), key = bytesOf("oak");
      for (const hex of [stored.redis.value, stored.kv.value]) {
        const bytes = Buffer.from(hex, "hex"), entry = decodeEntry(key, bytes);
        const tier = { name: "fixture", get: () => entry, write() {}, clear() {} };
        assertEquals(await make(newMemory(), [tier]).get("oak"), "Quercus 🌳");
        assertEquals(encodeEntry(key, entry, Buffer.alloc(bytes.length, 1)), bytes);
        assertEquals(decodeEntry(bytesOf("elm"), bytes), undefined);
      }
      const notice = Buffer.from(stored.redis.notice, "hex");
      assertEquals(encodeNotice({ origin: notice.toString("latin1", 1, 17) }, [key]), notice);
      assertEquals(decodeNotice(notice, "another"), { database: undefined, keys: [key] });
    }));

  it("names a notice's database only in the sender, which version 0.1.0 does not look into", () => {
    const plain = fromHex(parse("remote_v1.json").redis.notice);
    const named = fromHex(parse("notice_v1_database.json").notice);
    const origin = plain.toString("latin1", 1, 17);
    const keys = [bytesOf("oak")];
    assertEquals(encodeNotice({ origin, database: 3 }, keys), named);
    assertEquals([named[0], named.subarray(17)], [plain[0], plain.subarray(17)]);
    assertEquals(decodeNotice(named, "another"), { database: 3, keys });
    assertEquals(decodeNotice(named, origin), undefined);
  });

  it("takes an entry of a later version for a miss", () => {
    const bytes = fromHex(parse("remote_v1.json").redis.value);
    const read = (version) => {
      bytes.writeUInt16LE(version, 4);
      bytes.writeUInt32LE(crc32(bytes.subarray(4)), 0);
      return decodeEntry(bytesOf("oak"), bytes) !== undefined;
    };
    assertEquals([read(1), read(2)], [true, false]);
  });

  (hasRedisServer ? it : it.skip)(
    "reads and writes the same keys in Redis, for every codec",
    () =>
      withFolder(async (folder) => {
        const server = await startRedis(folder),
          { client, end } = await connect("ioredis", server.port);
        const rows = parse("redis_v1.json").map((
          row,
        ) => [fromHex(row.keyHex), unzip(row.valueGzip)]);
        await withCaches(async (make) => {
          for (const [key, value] of rows) await client.set(key, value);
          assertEquals(await readSamples(make, () => new RedisTier(client)), VALUES);
          await client.flushall();
          await writeSamples(make, () => new RedisTier(client));
          for (const [key, value] of rows) assertEquals(await client.getBuffer(key), value);
          assertEquals(await client.dbsize(), rows.length);

          const memory = newMemory(), cache = make(memory, [new RedisTier(client)]);
          await Promise.all([cache.set("oak", "a"), cache.set("elm", "b"), cache.flush()]);
          await client.publish("coppice:changes", fromHex(parse("remote_v1.json").redis.notice));
          await until("the notice arrives", () => !memory.has("oak"));
          assertEquals(memory.get("elm"), "b");
        }).finally(() => (end(), server.kill()));
      }),
  );

  (globalThis.Deno?.openKv ? it : it.skip)(
    "reads and writes the same keys in KV, for every codec",
    async () => {
      const kv = await Deno.openKv(":memory:");
      const rows = parse("kv_v1.json").map(({ prefix, isHashed, keyHex, piece, valueGzip }) => [
        [prefix, isHashed, new Uint8Array(fromHex(keyHex)), piece],
        new Uint8Array(unzip(valueGzip)),
      ]);
      await withCaches(async (make) => {
        for (const [key, value] of rows) await kv.set(key, value);
        assertEquals(await readSamples(make, () => new KvTier(kv)), VALUES);
        for (const [key] of rows) await kv.delete(key);
        await writeSamples(make, () => new KvTier(kv));
        const written = await Array.fromAsync(kv.list({ prefix: [] }));
        assertEquals(written.map(({ key, value }) => [key, value]), rows);
      }).finally(() => kv.close());
    },
  );
});
