import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Store } from "../../../store.ts";
import { withFolder } from "../disk/support.ts";
import { withReader } from "../hfile/support.ts";
import { KEPT_LOG, KEPT_STORES } from "./fixtures/stores.ts";

const HERE = { background: false, memstoreBytes: 2 ** 20, cacheBytes: 2 ** 20 };

/** What must not change while the version is 1. Sizes may, with the runtime's gzip. */
async function storedIn(folder) {
  const { format, version, keys, values } = JSON.parse(
    readFileSync(join(folder, "store.manifest"), "utf8"),
  );
  const cells = await withReader(join(folder, "store-00000001.hfile"), {}, (reader) => {
    reader.verify();
    return [...reader.cells()];
  });
  return { format, version, keys, values, cells };
}

/** The manifest's version and log, and that log's bytes, but for what depends on its random salt. */
function loggedIn(folder) {
  const { version, log } = JSON.parse(readFileSync(join(folder, "store.manifest"), "utf8"));
  const bytes = readFileSync(join(folder, "store-00000001.log"));
  const parts = [bytes.subarray(0, 12)];
  for (let at = 16; at < bytes.length && bytes.readUInt32BE(at) === at;) {
    const end = at + 16 + bytes.readUInt32BE(at + 4);
    parts.push(bytes.subarray(at, at + 12), bytes.subarray(at + 16, end));
    at = end;
  }
  return { version, fields: Object.keys(log), parts };
}

describe("a folder of format version 1", () => {
  for (const [name, { options, entries }] of Object.entries(KEPT_STORES)) {
    const kept = fileURLToPath(new URL(`fixtures/v1/${name}`, import.meta.url));

    it(`is still read and changed, with the codecs ${name}`, () =>
      withFolder(async (folder) => {
        cpSync(kept, folder, { recursive: true });
        const store = await Store.open(folder, { ...HERE, ...options });
        try {
          assertEquals([...store], entries);
          assertEquals(entries.map(([key]) => [key, store.get(key)]), entries);
          store.delete(entries[0][0]);
          await store.compact();
          assertEquals([...store], entries.slice(1));
        } finally {
          await store.close();
        }
      }));

    it(`is still written alike, with the codecs ${name}`, () =>
      withFolder(async (folder) => {
        const store = await Store.open(folder, { ...HERE, ...options, flushIntervalMs: 3_600_000 });
        for (const [key, value] of entries) store.set(key, value);
        await store.close();
        assertEquals(await storedIn(folder), await storedIn(kept));
      }));
  }
});

describe("a folder of format version 2, which a kill has left with a log", () => {
  const kept = fileURLToPath(new URL("fixtures/v2", import.meta.url));

  it("is still replayed", () =>
    withFolder(async (folder) => {
      cpSync(kept, folder, { recursive: true });
      const store = await Store.open(folder, HERE);
      const entries = [...store];
      await store.close();
      assertEquals(entries, [["", ""], ["elm", "é"], ["oak", "new"]]);
    }));

  it("is still written alike", () =>
    withFolder(async (folder) => {
      const options = { ...HERE, ...KEPT_LOG.options, flushIntervalMs: 3_600_000 };
      const store = await Store.open(folder, options);
      try {
        await KEPT_LOG.write(store);
        assertEquals(loggedIn(folder), loggedIn(kept));
      } finally {
        await store.close();
      }
    }));
});
