import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs } from "../../../mod.ts";
import { checkpoint, idle, MemoryDisk, withMemoryStore } from "./memory_disk.ts";
import { storeOf } from "../../../src/storage/store/store.ts";

const OPTIONS = { values: codecs.string, memstoreBytes: 2 ** 23 };
const LARGE = "x".repeat(100_000);
const COUNT = 20;

/** One file, in which the large values are 1% of the cells and 97% of the bytes. */
async function fill(store) {
  for (let i = 0; i < 100 * COUNT; i++) store.set(`key ${i}`, i % 100 === 0 ? LARGE : "small");
  await store.compact();
}

const largeKeys = Array.from({ length: COUNT }, (_, i) => `key ${100 * i}`);

describe("the space of a store's dead values", () => {
  const changes = {
    "deleted": [(store, key) => store.delete(key), 0.1],
    "replaced by small ones": [(store, key) => store.set(key, "small"), 0.1],
    "replaced by large ones": [(store, key) => store.set(key, LARGE), 1.1],
  };
  for (const [how, [change, share]] of Object.entries(changes)) {
    it(`comes back by itself once large ones are ${how}`, () =>
      withMemoryStore(OPTIONS, async (store) => {
        await fill(store);
        const fullBytes = store.stats().fileBytes;
        for (const key of largeKeys) change(store, key);
        const expected = [...store];
        await checkpoint(store);
        await idle(store, ({ fileBytes }) => fileBytes < share * fullBytes);
        assertEquals([...store], expected);
      }));
  }

  it("comes back after a reopening, which knows only the files", async () => {
    const disk = new MemoryDisk();
    const before = await disk.openStore(OPTIONS);
    await fill(before);
    const fullBytes = before.stats().fileBytes;
    for (const key of largeKeys.filter((_, i) => i % 2 === 0)) before.delete(key);
    await before.close();
    const after = await disk.openStore(OPTIONS);
    try {
      await idle(after, ({ fileBytes }) => fileBytes < 0.6 * fullBytes);
    } finally {
      await after.close();
    }
  });

  it("is not worth a rewrite of large values, however many small ones are deleted", async () => {
    const session = await new MemoryDisk().openSession(OPTIONS);
    const store = storeOf(session);
    try {
      await fill(store);
      const { bytesCompacted } = store.stats();
      for (let i = 0; i < 100 * COUNT; i++) if (i % 100 !== 0) store.delete(`key ${i}`);
      await session.request("checkpoint");
      while (session.step());
      assert(store.stats().bytesCompacted - bytesCompacted < LARGE.length);
    } finally {
      await store.close();
    }
  });
});
