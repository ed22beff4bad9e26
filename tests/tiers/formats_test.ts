// What format version 1 wrote must stay readable. The fixtures are never written again.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { decodeEntry, encodeEntry } from "../../src/tiers/entry.ts";
import { encodeNotice } from "../../src/tiers/redis/notices.ts";
import { FileTier } from "../../tiers.ts";
import { withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { bytesOf } from "./support.ts";

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);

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

  it("reads and writes the same bytes for an entry in Redis or KV, and for a notice", () =>
    withCaches(async (make) => {
      const stored = JSON.parse(readFileSync(fixture("remote_v1.json"), "utf8")),
        key = bytesOf("oak");
      for (const hex of [stored.redis.value, stored.kv.value]) {
        const bytes = Buffer.from(hex, "hex"), entry = decodeEntry(key, bytes);
        const tier = { name: "fixture", get: () => entry, write() {}, clear() {} };
        assertEquals(await make(newMemory(), [tier]).get("oak"), "Quercus 🌳");
        assertEquals(encodeEntry(key, entry, Buffer.alloc(bytes.length, 1)), bytes);
        assertEquals(decodeEntry(bytesOf("elm"), bytes), undefined);
      }
      const notice = Buffer.from(stored.redis.notice, "hex");
      assertEquals(encodeNotice(notice.toString("latin1", 1, 17), [key]), notice);
    }));
});
