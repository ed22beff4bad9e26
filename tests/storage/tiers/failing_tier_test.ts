import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs } from "../../../mod.ts";
import { newMemory, withCaches } from "./caches.ts";
import { Gate, MapTier, range, until } from "./support.ts";

const stateOf = (cache) => cache.stats().tiers[0].state;

async function store(cache, keys, value) {
  for (const key of keys) await cache.set(key, value);
  await cache.flush();
}

describe("a failing tier", () => {
  it("gives misses whether it throws, rejects, hangs or answers nonsense", () =>
    withCaches(async (make) => {
      const faults = [
        () => JSON.parse("{"),
        () => Promise.reject(new Error("down")),
        () => new Promise(() => {}),
        () => Promise.resolve("nonsense"),
      ];
      for (const fault of faults) {
        const broken = { name: "broken", get: fault, write: fault, clear: fault };
        const sound = new MapTier(), memory = newMemory();
        const cache = make(memory, [broken, sound], { timeoutMs: 20 });
        assertEquals(await cache.fetch("oak", () => "a"), "a");
        await cache.flush();
        memory.clear();
        assertEquals([await cache.get("oak"), await cache.get("elm")], ["a", undefined]);
      }
    }));

  it("gives a miss for bytes that are no value, and they are not promoted but replaced", () =>
    withCaches(async (make) => {
      const [upper, lower] = [new MapTier(), new MapTier()], events = [];
      const memory = newMemory({ values: codecs.json });
      const cache = make(memory, [upper, lower], {
        onEvent: ({ error }) => events.push(error.name),
      });
      async function spoil(...tiers) {
        await cache.flush();
        memory.clear();
        for (const { entries } of tiers) {
          for (const [key, entry] of entries) {
            entries.set(key, { ...entry, value: Uint8Array.of(1) });
          }
        }
      }
      await cache.set("oak", 1);
      await spoil(upper);
      assertEquals([await cache.get("oak"), events], [1, ["SyntaxError"]]);
      assertEquals(cache.stats().tiers.map(({ hits, misses }) => [hits, misses]), [[0, 1], [1, 0]]);
      await spoil(upper, lower);
      assertEquals([await cache.get("oak"), memory.has("oak")], [undefined, false]);
      assertEquals(await cache.fetch("oak", () => 2), 2);
      await cache.flush();
      assertEquals([upper.peek("oak"), lower.peek("oak")], ["2", "2"]);
    }));

  it("does not break the statistics", () =>
    withCaches((make) => {
      const tier = Object.assign(new MapTier(), { stats: () => JSON.parse("{") });
      const [{ name, errors }] = make(newMemory(), [tier]).stats().tiers;
      assertEquals([name, errors], ["map", 1]);
    }));

  it("is reported as out of date if the cache closes before it could delete", () =>
    withCaches(async (make) => {
      for (const isDown of [false, true]) {
        const tier = Object.assign(new MapTier(), { isDown }), events = [];
        const cache = make(newMemory(), [tier], { onEvent: ({ type }) => events.push(type) });
        await Promise.all([cache.delete("oak"), cache.close()]);
        assertEquals(events.includes("out of date"), isDown);
      }
    }));

  it("is set aside after the tolerated time, reported, left alone and tried again", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory(), events = [];
      const onEvent = ({ type }) => events.at(-1) === type || events.push(type);
      const cache = make(memory, [tier], { tolerateMs: 30, onEvent });
      await store(cache, ["kept", "deleted", "replaced"], "old");
      memory.clear();
      tier.isDown = true;
      assertEquals([await cache.get("kept"), stateOf(cache)], [undefined, "failing"]);
      await until("it is set aside", () => stateOf(cache) === "set aside");
      const { errors } = cache.stats().tiers[0];
      await cache.get("kept");
      assertEquals(cache.stats().tiers[0].errors, errors);
      await Promise.all([cache.delete("deleted"), cache.set("replaced", "new"), cache.flush()]);
      assertEquals(cache.stats().tiers[0].owedDeletes, 2);
      tier.isDown = false;
      await until("it is restored", () => stateOf(cache) === "ok");
      memory.clear();
      const found = await Promise.all(["kept", "deleted", "replaced"].map((key) => cache.get(key)));
      assertEquals(found, ["old", undefined, undefined]);
      assertEquals(events, ["error", "set aside", "error", "restored"]);
    }));

  it("hides what it missed from every worker, until that is deleted", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory();
      const cache = make(memory, [tier], { retryMs: Infinity });
      const sibling = make(BucketCache.attach(memory.handle), [new MapTier(tier.entries)]);
      await store(cache, ["kept", "deleted"], "old");
      tier.isDown = true;
      await Promise.all([cache.delete("deleted"), cache.flush()]);
      tier.isDown = false;
      memory.clear();
      assertEquals(tier.peek("deleted"), "old");
      for (const each of [cache, sibling]) assertEquals(await each.get("deleted"), undefined);
      await cache.flush();
      assertEquals([tier.peek("deleted"), await sibling.get("kept")], [undefined, "old"]);
    }));

  it("is cleared by the next cache, if the one whose write it missed has closed", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory(), cache = make(memory, [tier]);
      await store(cache, ["deleted"], "old");
      tier.isDown = true;
      await Promise.all([cache.delete("deleted"), cache.close()]);
      tier.isDown = false;
      const next = make(memory, [tier]);
      assertEquals(await next.get("deleted"), undefined);
      await until("it is cleared", () => tier.entries.size === 0);
      await store(next, ["oak"], "new");
      memory.clear();
      assertEquals(await next.get("oak"), "new");
    }));

  it("is cleared when it has missed more keys than are remembered", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), cache = make(newMemory(), [tier]);
      const keys = range(600).map((i) => `${i}`.padEnd(30_000));
      await store(cache, [keys[0], "other"], "old");
      tier.isDown = true;
      for (const key of keys) await cache.delete(key);
      await cache.flush();
      assert(cache.stats().tiers[0].owedDeletes < 100);
      tier.isDown = false;
      assertEquals(await cache.get(keys[0]), undefined);
      await cache.flush();
      assertEquals(tier.entries.size, 0);
    }));

  it("does not bring back a deleted entry by a write that lands after its timeout", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), cache = make(newMemory(), [tier], { timeoutMs: 10 });
      const gate = tier.writeGate = new Gate();
      await cache.set("oak", "late");
      await until("the write has begun", () => gate.arrivals > 0);
      tier.writeGate = undefined;
      await Promise.all([cache.delete("oak"), cache.flush()]);
      gate.open();
      await gate.pass();
      assertEquals([tier.peek("oak"), await cache.get("oak")], ["late", undefined]);
      await until("it is deleted again", () => tier.entries.size === 0);
    }));

  it("is not blamed for a blocked event loop", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory();
      const cache = make(memory, [tier], { timeoutMs: 40 });
      await store(cache, ["oak"], "a");
      memory.clear();
      tier.readGate = new Gate();
      const found = cache.get("oak");
      setTimeout(tier.readGate.open, 15);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120);
      assertEquals(await found, "a");
    }));
});
