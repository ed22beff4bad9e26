import { setTimeout } from "node:timers/promises";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs } from "../../../mod.ts";
import { Store } from "../../../store.ts";
import { withFolder } from "../disk/support.ts";
import { runWorkers } from "../../harness/workers.ts";
import { ROUNDS } from "./jobs.ts";

const SMALL = {
  memstoreBytes: 2 ** 20,
  cacheBytes: 2 ** 20,
  background: true,
  lockTimeoutMs: 60_000,
};

const JOBS = new URL("./jobs.ts", import.meta.url);

async function openOnceFree(folder) {
  for (const deadline = Date.now() + 60_000;; await setTimeout(50)) {
    try {
      return await Store.open(folder, { ...SMALL, background: false });
    } catch (error) {
      if (error.code !== "EBUSY" || Date.now() > deadline) throw error;
    }
  }
}

describe("a store with a thread of its own", () => {
  it("is read and written by several workers, while it flushes and compacts", () =>
    withFolder(async (folder) => {
      const store = await Store.open(folder, { ...SMALL, flushIntervalMs: 20 }), count = 3;
      for (let i = 0; i < ROUNDS; i += 10) store.set(`token ${i}`, true);
      const deleted = await runWorkers(
        JOBS,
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

  it("frees the folder when its opener is terminated, and never writes to it again", () =>
    withFolder(async (folder) => {
      const options = { ...SMALL, flushIntervalMs: 3_600_000, diskTimeoutMs: 300 };
      const [handle] = await runWorkers(JOBS, "abandon", 1, { folder, options });
      const next = await openOnceFree(folder);
      await next.set("flushed", true).flush();
      const stale = await Store.attach(handle);
      // Where the thread's end cannot be seen, its silence is all that tells.
      const { message } = await assertRejects(() => stale.close());
      assert(/has died|no progress/.test(message), message);
      await next.close();
      const last = await openOnceFree(folder), entries = [...last];
      await last.close();
      assertEquals(entries, [["flushed", true]]);
    }));

  it("frees the folder as soon as it is closed, or has refused to open it", () =>
    withFolder(async (folder) => {
      await (await Store.open(folder, SMALL)).close();
      const wrong = { ...SMALL, keys: codecs.number };
      await assertRejects(() => Store.open(folder, wrong), TypeError, "codecs.number");
      await (await Store.open(folder, { ...SMALL, background: false })).close();
    }));
});
