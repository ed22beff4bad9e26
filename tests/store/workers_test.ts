import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Store } from "../../store.ts";
import { withFolder } from "../disk/support.ts";
import { runWorkers } from "../harness/workers.ts";
import { ROUNDS } from "./jobs.ts";

const SMALL = {
  memstoreBytes: 2 ** 20,
  cacheBytes: 2 ** 20,
  background: true,
  lockTimeoutMs: 60_000,
};

describe("a store with a thread of its own", () => {
  it("is read and written by several workers, while it flushes and compacts", () =>
    withFolder(async (folder) => {
      const store = await Store.open(folder, { ...SMALL, flushIntervalMs: 20 }), count = 3;
      for (let i = 0; i < ROUNDS; i += 10) store.set(`token ${i}`, true);
      const deleted = await runWorkers(
        new URL("./jobs.ts", import.meta.url),
        "work",
        count,
        store.handle,
      )
        .finally(() => store.compact());
      const { flushes, failures } = store.stats();
      await store.close();
      assert(flushes >= 6 && failures === 0, `${flushes} flushes, ${failures} failures`);
      assertEquals(deleted.reduce((sum, n) => sum + n), ROUNDS / 10);
      const again = await Store.open(folder, { ...SMALL, background: false });
      const found = [again.get("count"), [...again.keys({ prefix: "data" })].length];
      await again.close();
      assertEquals(found, [count * ROUNDS / 4, count * ROUNDS]);
    }));

  it("flushes for a writer that never yields: when it is full, and when a write is old", () =>
    withFolder(async (folder) => {
      const store = await Store.open(folder, { ...SMALL, flushIntervalMs: 50 });
      try {
        for (let i = 0; i < 400; i++) store.set(`key ${i}`, "x".repeat(20_000));
        const { bytesWritten, bytesFlushed, stalledWrites } = store.stats();
        assert(bytesWritten - bytesFlushed <= SMALL.memstoreBytes && stalledWrites > 0);
        for (const deadline = Date.now() + 60_000; store.stats().oldestUnflushedMs > 0;) {
          assert(Date.now() < deadline, "The last writes were never flushed");
        }
        assertEquals(store.stats().bytesFlushed, bytesWritten);
      } finally {
        await store.close();
      }
    }));
});
