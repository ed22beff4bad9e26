import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { BucketCache } from "../../mod.ts";
import { Store } from "../../store.ts";
import { FileTier, TieredCache } from "../../tiers.ts";
import { awaitOwners, startDoomed } from "../base/recovery/victims.ts";

const JOBS = new URL("./recovery_jobs.ts", import.meta.url).href;
const SMALL = { memstoreBytes: 2 ** 21, cacheBytes: 2 ** 20, flushIntervalMs: 86_400_000 };
const lockTimeoutMs = 60_000;

async function inFolder(body) {
  const folder = await mkdtemp(`${tmpdir()}/coppice-recovery-`);
  try {
    await body(folder);
  } finally {
    await rm(folder, { recursive: true });
  }
}

describe("a worker that dies in the middle of a write", () => {
  it("is recovered by a store's next writer, which is told", () =>
    inFolder(async (folder) => {
      const told: unknown[] = [];
      const onRecover = (recovery) => told.push([recovery, store.has("oak")]);
      const store = await Store.open(folder, { ...SMALL, owner: "main", lockTimeoutMs, onRecover });
      await startDoomed("dieInStore", { handle: store.handle }, JOBS);
      store.set("oak", 3);
      assertEquals(told, [[{ owner: "victim", interrupted: [] }, true]]);
      assertEquals([store.get("oak"), store.owners()], [3, ["main"]]);
      await store.close();
    }));

  it("gives up a transaction's lock, and nothing of that transaction is made", () =>
    inFolder(async (folder) => {
      const store = await Store.open(folder, { ...SMALL, background: false, lockTimeoutMs });
      await startDoomed("dieInTransaction", { handle: store.handle }, JOBS);
      assertEquals([...store.set("ash", 2)], [["ash", 2]]);
      await store.close();
    }));

  it("is recovered by a store's flush", () =>
    inFolder(async (folder) => {
      const store = await Store.open(folder, { ...SMALL, owner: "main", lockTimeoutMs });
      await startDoomed("dieInStore", { handle: store.handle }, JOBS);
      await store.close();
      const reopened = await Store.open(folder, SMALL);
      assert([1, 2].includes(reopened.get("oak") as number));
      await reopened.close();
    }));

  it("is recovered by a write to its file tier, through a TieredCache", () =>
    inFolder(async (folder) => {
      const told: string[] = [];
      const onRecover = ({ owner }) => told.push(owner);
      const options = { capacity: 2 ** 20, owner: "main", lockTimeoutMs, onRecover };
      const tier = await FileTier.open(folder, options);
      await startDoomed("dieInFileTier", { handle: tier.handle }, JOBS);
      const cache = new TieredCache(BucketCache.create({ capacity: 2 ** 20 }), [tier]);
      await cache.set("oak", 1);
      await cache.flush();
      assertEquals([told, tier.stats().entries], [["victim"], 1]);
      awaitOwners(tier, ["main"]);
      await cache.close();
      await tier.close();
    }));
});

describe("an onRecover that is no function", () => {
  it("is refused by a store and a file tier", () =>
    inFolder(async (folder) => {
      const options = { onRecover: 1 as never };
      await assertRejects(() => Store.open(folder, options), TypeError, "onRecover");
      await assertRejects(() => FileTier.open(folder, options), TypeError, "onRecover");
    }));
});
