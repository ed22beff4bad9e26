import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { setImmediate } from "node:timers/promises";
import fc from "fast-check";
import { BucketCache, LockTimeoutError } from "../../../mod.ts";
import { FileTier, TieredCache } from "../../../tiers.ts";
import { withFolder } from "../disk/support.ts";
import { runWorkers } from "../../harness/workers.ts";
import { newMemory, withCaches } from "./caches.ts";
import { Gate, MapTier, range, until } from "./support.ts";
import { KEYS } from "./workers_jobs.ts";

const JOBS = new URL("workers_jobs.ts", import.meta.url);

/** Two caches over one memory and one `Map`, as two workers would have them. */
function twoCaches(make, options = {}) {
  const memory = newMemory({ owner: "first", ...options });
  const tiers = [new MapTier()];
  tiers.push(new MapTier(tiers[0].entries));
  const memories = [memory, BucketCache.attach(memory.handle, options)];
  return [
    memories,
    tiers,
    memories.map((each, i) => make(each, [tiers[i]], { timeoutMs: 10_000 })),
  ];
}

/** A tier whose calls take effect, and are answered, when the test says so. It may fail them. */
function steppedTier(entries, steps) {
  const tier = new MapTier(entries);
  const stepped = (method) => async (argument) => {
    const pause = () => steps.isFree ? false : new Promise((resolve) => steps.push(resolve));
    if (await pause()) throw new Error("The call was lost.");
    const result = await tier[method](argument);
    if (await pause()) throw new Error("The answer was lost.");
    return result;
  };
  return { name: "map", get: stepped("get"), write: stepped("write"), clear: stepped("clear") };
}

async function checkSchedule(make, actions) {
  const memory = newMemory(), maps = [new Map(), new Map()], steps = [], calls = [], wrong = [];
  const caches = [memory, BucketCache.attach(memory.handle)].map((each) =>
    make(each, maps.map((map) => steppedTier(map, steps)), { timeoutMs: Infinity })
  );
  // The queue is never full here, so a write takes effect in its call. Values count up.
  const latest = [undefined, undefined], floors = [0, 0];
  for (const [time, [action, who, key, choice]] of actions.entries()) {
    const cache = caches[who], floor = floors[key];
    if (action === "get") {
      calls.push(cache.get(`${key}`).then((found) => found < floor && wrong.push([time, found])));
    } else if (action === "evict") {
      memory.clear();
      if (choice % 2 === 0) maps[0].clear();
    } else if (action === "step" || action === "fail") {
      await setImmediate();
      steps.splice(choice % steps.length, 1)[0]?.(action === "fail");
      await setImmediate();
    } else {
      calls.push(
        cache[action](...{ set: [`${key}`, `${time}`], delete: [`${key}`], clear: [] }[action]),
      );
      for (const each of action === "clear" ? [0, 1] : [key]) {
        [latest[each], floors[each]] = [action === "set" ? `${time}` : undefined, time];
      }
    }
  }
  steps.isFree = true;
  for (const step of steps) step(false);
  await Promise.all([...calls, ...caches.map((cache) => cache.flush())]);
  for (const cache of caches) await cache.flush();
  assertEquals(wrong, []);
  for (const [key, value] of latest.entries()) {
    const held = [memory.get(`${key}`), ...maps.map((map) => new MapTier(map).peek(`${key}`))];
    assertEquals(held.filter((found) => found !== undefined && found !== value), []);
  }
}

describe("TieredCaches of several workers", () => {
  it("never serve an older value, in any order of the tiers' calls and failures", async () => {
    const weights = { set: 4, delete: 1, get: 5, evict: 3, step: 16, fail: 1 };
    const action = fc.oneof(
      ...Object.entries(weights).map(([name, n]) => ({
        arbitrary: fc.constant(name),
        weight: 2 * n,
      })),
      { arbitrary: fc.constant("clear"), weight: 1 },
    );
    const actions = fc.array(fc.tuple(action, fc.nat(1), fc.nat(1), fc.nat(7)), {
      maxLength: 90,
      size: "max",
    });
    await fc.assert(
      fc.asyncProperty(actions, (list) => withCaches((make) => checkSchedule(make, list))),
      { seed: 7, numRuns: 200 },
    );
  });

  it("store the later of two writes, though the earlier is slow", () =>
    withCaches(async (make) => {
      const [[memory], [slow], [first, second]] = twoCaches(make);
      const gate = slow.writeGate = new Gate();
      await first.set("oak", "earlier");
      await until("the write has begun", () => gate.arrivals > 0);
      await second.set("oak", "later");
      const flushed = second.flush();
      await setImmediate();
      gate.open();
      await Promise.all([flushed, first.flush()]);
      memory.clear();
      assertEquals(await first.get("oak"), "later");
    }));

  it("flush a deletion to the tier, though a later write waits in another queue", () =>
    withCaches(async (make) => {
      const [, [tier, slow], [first, second]] = twoCaches(make);
      await Promise.all([first.set("oak", "old"), first.flush()]);
      const gate = slow.writeGate = new Gate();
      await second.set("busy", "");
      await until("the second is busy", () => gate.arrivals > 0);
      await Promise.all([first.delete("oak"), second.set("oak", "later"), first.flush()]);
      assertEquals(tier.peek("oak"), undefined);
      gate.open();
    }));

  it("load a key once between them", () =>
    withCaches(async (make) => {
      const [, , caches] = twoCaches(make);
      let loads = 0;
      const loader = () => setImmediate().then(() => `${++loads}`);
      assertEquals(await Promise.all(caches.map((cache) => cache.fetch("oak", loader))), [
        "1",
        "1",
      ]);
    }));

  it("name a worker that stopped in a write, and never serve what it had replaced", () =>
    withCaches(async (make) => {
      const [memories, [stuck], [dead, cache]] = twoCaches(make, { lockTimeoutMs: 20 });
      await Promise.all([dead.set("deleted", "old"), dead.flush()]);
      const gate = stuck.writeGate = new Gate();
      await Promise.all([dead.set("oak", "a"), dead.delete("deleted")]);
      for (const i of range(60)) await dead.set(`lost ${i}`, "");
      await until("the write has begun", () => gate.arrivals > 0);
      await cache.set("oak", "b");
      assertEquals((await assertRejects(() => cache.flush(), LockTimeoutError)).owner, "first");
      memories[1].recover("first");
      await cache.flush();
      assertEquals([stuck.peek("oak"), await cache.get("deleted")], ["b", undefined]);
      // The tier is cleared once the dead worker's records are in the way.
      for (let i = 0; stuck.peek("deleted") && i < 100_000; i++) await cache.set(`${i}`, "");
      assertEquals([stuck.peek("deleted"), await cache.get("deleted")], [undefined, undefined]);
      gate.open();
    }));

  it("go on writing while one of them is stalled with a full queue", () =>
    withCaches(async (make) => {
      const [, [stalled, tier], [first, second]] = twoCaches(make);
      const gate = stalled.writeGate = new Gate();
      for (const i of range(1000)) first.set(`first ${i}`, "");
      for (const i of range(1000)) await second.set(`second ${i}`, "");
      await second.flush();
      assertEquals(tier.entries.size, 1000);
      gate.open();
    }));

  it("share a FileTier from real workers, each finding all that the others flushed", () =>
    withFolder(async (folder) => {
      const file = await FileTier.open(folder, { capacity: 2 ** 22 }), keys = 3000;
      const input = { memory: newMemory({ maxEntries: 50 }).handle, file: file.handle, keys };
      assertEquals(await runWorkers(JOBS, "exchange", 3, input), [keys, keys, keys]);
      await file.close();
    }));

  it("never read an older value from real workers, or after a restart", () =>
    withFolder(async (folder) => {
      const file = await FileTier.open(folder, { capacity: 2 ** 20 });
      const counts = new Int32Array(new SharedArrayBuffer(8 * KEYS));
      const memory = newMemory({ maxEntries: 4 }).handle;
      const input = { memory, file: file.handle, counts, steps: 8000 };
      const stats = await runWorkers(JOBS, "churn", 3, input);
      assert(stats.some(({ hits }) => hits > 0));
      assertEquals(stats.map(({ errors, damaged }) => errors + damaged), [0, 0, 0]);
      await file.close();
      const cache = new TieredCache(newMemory(), [await FileTier.open(folder)]);
      for (const key of range(KEYS)) {
        const count = counts[2 * key];
        assertEquals(await cache.get(`${key}`), count % 3 === 0 ? undefined : `${count}`);
      }
      await cache.close();
    }));
});
