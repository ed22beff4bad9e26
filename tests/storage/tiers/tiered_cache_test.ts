import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { codecs, ReentrancyError } from "../../../mod.ts";
import { FileTier, TieredCache } from "../../../tiers.ts";
import { withFolder } from "../disk/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { bytesOf, Gate, MapTier, range, until, valueOf } from "./support.ts";

describe("TieredCache", () => {
  it("tries each tier in turn, and promotes to memory and the tiers above", () =>
    withCaches(async (make) => {
      const [upper, middle, lower] = range(3).map(() => new MapTier());
      const writer = make(newMemory(), [middle]), memory = newMemory();
      await writer.set("oak", "tree");
      await writer.flush();
      const cache = make(memory, [upper, middle, lower]);
      assertEquals([await cache.get("oak"), await cache.get("elm")], ["tree", undefined]);
      await cache.flush();
      assertEquals([memory.get("oak"), upper.peek("oak"), lower.peek("oak")], [
        "tree",
        "tree",
        undefined,
      ]);
      const counts = cache.stats().tiers.map((tier) => [tier.hits, tier.misses, tier.bytesWritten]);
      assertEquals(counts, [[0, 2, 7], [1, 1, 0], [0, 1, 0]]);
    }));

  it("gives back what went in, for every codec, from a file after a restart", () =>
    withFolder(async (folder) => {
      const samples = [
        [codecs.string, ["", "\ufeffoak 🌳", "x".repeat(300_000)]],
        [codecs.json, [null, 0, false, { a: [1, "b"] }]],
        [codecs.bytes, [new Uint8Array(0), valueOf(1, 100), valueOf(2, 5000)]],
        [codecs.tuple(codecs.bigint, codecs.string), [[-(2n ** 70n), "a\0b"]]],
      ];
      for (const [values, list] of samples) {
        const open = async () =>
          new TieredCache(newMemory({ keys: codecs.number, values }), [
            await FileTier.open(folder, { capacity: 2 ** 22 }),
          ]);
        const before = await open();
        // The entries of the codec before this one are misses.
        assertEquals(await before.get(0), undefined);
        for (const [key, value] of list.entries()) await before.set(key, value);
        await before.close();
        const after = await open();
        assertEquals(await Promise.all(list.map((_, key) => after.get(key))), list);
        await after.close();
      }
    }));

  it("keeps its own copy of bytes that the caller then changes or transfers", () =>
    withCaches(async (make) => {
      const memory = newMemory({ values: codecs.bytes }), cache = make(memory, [new MapTier()]);
      const value = Uint8Array.of(1, 2), written = cache.set("oak", value);
      value.fill(9);
      await written;
      for (const _ of range(3)) {
        memory.clear();
        const found = await cache.get("oak");
        assertEquals(found, Uint8Array.of(1, 2));
        structuredClone(found.fill(9), { transfer: [found.buffer] });
        await cache.flush();
      }
    }));

  it("holds a lifetime in every tier, and does not renew it by promotion", () =>
    withCaches(async (make) => {
      const upper = new MapTier(), lower = new MapTier(), memory = newMemory();
      const writer = make(newMemory({ ttl: 300 }), [lower]), start = Date.now();
      await writer.set("default", "a");
      await writer.set("never", "b", { ttl: Infinity });
      await writer.flush();
      const { expiresAt } = [...lower.entries.values()][0];
      assert(expiresAt >= start + 300 && expiresAt <= Date.now() + 300);
      const cache = make(memory, [upper, lower]);
      await sleep(150);
      await cache.get("default");
      await cache.flush();
      await until("it has expired", () => Date.now() > expiresAt + 20);
      assertEquals([await cache.get("default"), await cache.get("never")], [undefined, "b"]);
    }));

  it("keeps a copy above a shared tier for maxStaleMs at most", () =>
    withCaches(async (make) => {
      const upper = new MapTier(), lower = Object.assign(new MapTier(), { maxStaleMs: 30 });
      const cache = make(newMemory(), [upper, lower]), other = make(newMemory(), [lower]);
      for (const [writer, value] of [[cache, "own"], [other, "first"], [other, "second"]]) {
        await writer.set("oak", value);
        await writer.flush();
        await sleep(40);
        assertEquals(await cache.get("oak"), value);
        await cache.flush();
      }
    }));

  it("serves a queued write that memory has lost, and never the value before it", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory(), cache = make(memory, [tier]);
      await Promise.all([cache.set("set", "old"), cache.set("deleted", "old"), cache.flush()]);
      const gate = tier.writeGate = new Gate();
      await Promise.all([cache.set("set", "new"), cache.delete("deleted")]);
      for (const _ of ["waiting", "being written"]) {
        memory.clear();
        assertEquals([await cache.get("set"), await cache.get("deleted")], ["new", undefined]);
        await until("the writer has begun", () => gate.arrivals > 0);
      }
      gate.open();
    }));

  it("neither promotes nor returns what a slow read found before a write", () =>
    withCaches(async (make) => {
      for (const next of ["new", undefined]) {
        const tier = new MapTier(), memory = newMemory(), cache = make(memory, [tier]);
        await Promise.all([cache.set("oak", "old"), cache.flush()]);
        memory.clear();
        tier.readGate = new Gate();
        const slow = cache.get("oak");
        await (next === undefined ? cache.delete("oak") : cache.set("oak", next));
        await cache.flush();
        tier.readGate.open();
        assertEquals([await slow, memory.get("oak")], [next, next]);
      }
    }));

  it("makes a writer wait while the queue is full, and keeps the writers' order", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), gate = tier.writeGate = new Gate();
      const cache = make(newMemory(), [tier], { queueBytes: 10_000, timeoutMs: Infinity });
      let done = 0;
      const sets = range(50).map((i) => cache.set(`${i % 25}`, `${i}`.padEnd(i < 25 ? 2000 : 2)));
      for (const set of sets) set.then(() => done++);
      await until("the writer has begun", () => gate.arrivals > 0);
      const { usedBytes, waits } = cache.stats().queue;
      assertEquals([done, waits, usedBytes <= 10_000], [4, 46, true]);
      gate.open();
      await cache.flush();
      assertEquals(range(25).map((i) => tier.peek(`${i}`)), range(25).map((i) => `${i + 25}`));
      assertEquals([done, cache.stats().queue.usedBytes], [50, 0]);
    }));

  it("keeps little memory alive for small writes that wait among many replaced ones", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), gate = tier.writeGate = new Gate(), large = valueOf(0, 4000);
      const memory = newMemory({ capacity: 2 ** 24, values: codecs.bytes });
      const cache = make(memory, [tier], { timeoutMs: Infinity });
      for (const i of range(200)) {
        await cache.set(`${i}`, valueOf(i, 10));
        for (const _ of range(16)) await cache.set("hot", large);
      }
      gate.open();
      await cache.flush();
      const held = new Set([...tier.entries.values()].map(({ value }) => value.buffer));
      assert([...held].reduce((sum, { byteLength }) => sum + byteLength, 0) < 2 ** 21);
      memory.clear();
      for (const i of range(200)) assertEquals(await cache.get(`${i}`), valueOf(i, 10));
    }));

  it("promotes the right bytes under a codec that reads the cache", () =>
    withFolder((folder) =>
      withCaches(async (make) => {
        const decode = (bytes) => (bytes[0] === 1 && cache.get("elm"), bytes[0]);
        const memory = newMemory({ values: { id: "n", encode: (n) => Uint8Array.of(n), decode } });
        const cache = make(memory, [await FileTier.open(folder)]);
        await Promise.all([cache.set("oak", 1), cache.set("elm", 2), cache.flush()]);
        memory.clear();
        assertEquals([await cache.get("oak"), await cache.get("oak")], [1, 1]);
      })
    ));

  it("gives a copy of a value that a tier holds in a Buffer", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory({ values: codecs.bytes });
      const cache = make(memory, [tier]);
      for (const size of [1, 192, 193, 4096, 4097]) {
        await Promise.all([cache.set("oak", valueOf(1, size)), cache.flush()]);
        for (const entry of tier.entries.values()) entry.value = Buffer.from(entry.value);
        for (const _ of range(2)) {
          memory.clear();
          const found = await cache.get("oak");
          assertEquals(found, valueOf(1, size));
          found.fill(0);
        }
      }
    }));

  it("ends a flush while others go on writing", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), cache = make(newMemory(), [tier]);
      let isFlushed = false;
      await cache.set("first", "a");
      cache.flush().then(() => isFlushed = true);
      for (let i = 0; !isFlushed; i++) await cache.set(`${i}`, "b");
      assertEquals(tier.peek("first"), "a");
    }));

  it("counts by tier what it wrote, and what it did not have to", () =>
    withCaches(async (make) => {
      const cache = make(newMemory({ maxEntries: 2 }), [new MapTier()]);
      for (const key of ["a", "b", "c", "d"]) await cache.set(key, "1234");
      await cache.delete("d");
      await cache.flush();
      const { memory, tiers: [tier], queue } = cache.stats();
      assertEquals([memory.bytesWritten, memory.evictions], [20, 2]);
      assertEquals([tier.writes, tier.bytesWritten], [3, 15]);
      assertEquals([queue.deletedBeforeWrite, queue.bytesWritten, queue.entries], [1, 15, 0]);
      assert(queue.writeMs > 0 && tier.writeMs > 0 && queue.meanQueuedMs > 0);
    }));

  it("clears memory, the tiers and the queue", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), cache = make(newMemory(), [tier]);
      await Promise.all([cache.set("stored", "a"), cache.flush()]);
      await cache.set("queued", "b");
      await Promise.all([cache.clear(), cache.set("later", "c")]);
      await cache.flush();
      const found = await Promise.all(["stored", "queued", "later"].map((key) => cache.get(key)));
      assertEquals([found, tier.entries.size], [[undefined, undefined, "c"], 1]);
    }));

  it("evicts its copies, and a queued promotion, when a shared tier says they changed", () =>
    withCaches(async (make) => {
      const upper = new MapTier(), lower = new MapTier();
      const other = make(newMemory(), [new MapTier(lower.entries)]);
      const cache = make(newMemory(), [upper, lower]);
      for (const keys of [[bytesOf("oak")], undefined]) {
        for (const isFlushed of [true, false]) {
          await Promise.all([other.set("oak", "old"), other.flush()]);
          assertEquals(await cache.get("oak"), "old");
          if (isFlushed) await cache.flush();
          lower.entries.clear();
          lower.watcher.changed(keys);
          assertEquals(await cache.get("oak"), undefined);
          await cache.flush();
          assertEquals(upper.entries.size, 0);
        }
      }
    }));

  it("evicts a copy that was on its way to a busy upper tier when the news came", () =>
    withCaches(async (make) => {
      for (const keys of [[bytesOf("oak")], undefined]) {
        for (const busyWith of ["clear", "get"]) {
          const upper = new MapTier(), lower = new MapTier(), gate = new Gate();
          const cache = make(newMemory(), [upper, lower], { retryMs: Infinity });
          if (busyWith === "clear") {
            lower.watcher.changed();
          } else {
            upper.isDown = true;
            await cache.get("elm");
            upper.isDown = false;
          }
          upper[busyWith] = (key) =>
            gate.pass().then(() => MapTier.prototype[busyWith].call(upper, key));
          await cache.set("oak", "old");
          await until("the shared tier has it", () => gate.arrivals > 0 && lower.peek("oak"));
          lower.entries.clear();
          lower.watcher.changed(keys);
          gate.open();
          await cache.flush();
          assertEquals([await cache.get("oak"), upper.peek("oak")], [undefined, undefined]);
        }
      }
    }));

  it("flushes and closes its tiers once, and then refuses calls", async () => {
    let closes = 0;
    const tier = Object.assign(new MapTier(), { close: () => void closes++ });
    const memory = newMemory(), cache = new TieredCache(memory, [tier]);
    cache.set("oak", "a");
    await Promise.all([cache.close(), cache.close()]);
    assertEquals([tier.peek("oak"), closes, memory.get("oak")], ["a", 1, "a"]);
    for (const method of ["get", "set", "delete", "fetch", "flush", "clear"]) {
      await assertRejects(() => cache[method]("oak", "b"), TypeError, "closed");
    }
  });

  it("refuses other libraries' options, and lets stray arguments pass", () =>
    withCaches(async (make) => {
      const cache = make(newMemory(), [new MapTier()]);
      await cache.set("oak", "a", 60_000);
      await assertRejects(() => cache.clear({ prefix: "e" }), TypeError, '"prefix"');
      await assertRejects(() => cache.delete("oak", { sync: true }), TypeError, "flush()");
      await assertRejects(() => cache.get("oak", { allowStale: true }), TypeError, "allowStale");
      await assertRejects(() => cache.get("oak", () => {}), TypeError, "callback");
      await assertRejects(() => cache.set("oak", "b", "EX", 60), TypeError, "options");
      await assertRejects(() => cache.set("oak", "b", {}, () => {}), TypeError, "callback");
      assertEquals(await Promise.all(["oak"].map(cache.get, cache)), ["a"]);
      await cache.clear(new Event("reset"));
      assertEquals(await cache.get("oak"), undefined);
    }));

  it("rejects bad input by its cause, and changes nothing", () =>
    withCaches(async (make) => {
      const memory = newMemory(), tier = new MapTier(), cache = make(memory, [tier]);
      await cache.set("oak", "a");
      await assertRejects(() => cache.set("oak", 1), TypeError, "string");
      await assertRejects(() => cache.set("oak", "b", { ttl: -1 }), RangeError, "ttl");
      await assertRejects(() => cache.set("oak", "b", { priority: "high" }), Error, "priority");
      await assertRejects(() => cache.set("oak", "b", { tll: 1 }), TypeError, '"tll"');
      await assertRejects(() => cache.get(1), TypeError, "string");
      await assertRejects(() => cache.delete("k".repeat(40_000)), RangeError, "32,767");
      await assertRejects(() => cache.fetch("elm", "b"), TypeError, "function");
      await cache.flush();
      assertEquals([await cache.get("oak"), tier.peek("oak")], ["a", "a"]);
      assertThrows(() => new TieredCache(new Map(), []), TypeError, "BucketCache");
      assertThrows(() => new TieredCache(memory, tier), TypeError, "array");
      assertThrows(() => new TieredCache(memory, [Promise.resolve(tier)]), TypeError, "await");
      assertThrows(() => new TieredCache(memory, [{}]), TypeError, "Each tier");
      assertThrows(() => new TieredCache(memory, [], { timeoutMs: 0 }), RangeError, "timeoutMs");
    }));
});

describe("TieredCache's fetch", () => {
  it("loads once for all callers, stores in every tier, and prefers a tier to the loader", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), memory = newMemory(), cache = make(memory, [tier]);
      let loads = 0;
      const loader = (key) => sleep(5).then(() => `${key} ${++loads}`);
      const values = await Promise.all(range(20).map(() => cache.fetch("oak", loader)));
      assertEquals(values, range(20).map(() => "oak 1"));
      await cache.flush();
      memory.clear();
      assertEquals([await cache.fetch("oak", loader), memory.get("oak")], ["oak 1", "oak 1"]);
    }));

  it("does not cache a failure, or a value that a set or delete overtook", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), cache = make(newMemory(), [tier]);
      await assertRejects(() => cache.fetch("oak", () => Promise.reject(new Error("no"))), Error);
      for (const next of [undefined, "set"]) {
        const loaded = await cache.fetch("oak", async () => {
          await (next === undefined ? cache.delete("oak") : cache.set("oak", next));
          await cache.flush();
          return "loaded";
        });
        await cache.flush();
        assertEquals([loaded, await cache.get("oak"), tier.peek("oak")], ["loaded", next, next]);
      }
    }));

  it("shares a failure among its waiters, after a few loads", () =>
    withCaches(async (make) => {
      const cache = make(newMemory(), [new MapTier()]);
      let loads = 0;
      const loader = () => sleep(2).then(() => Promise.reject(new Error(`Load ${++loads}.`)));
      const outcomes = await Promise.allSettled(range(50).map(() => cache.fetch("oak", loader)));
      assert(outcomes.every(({ status }) => status === "rejected"));
      assert(loads <= 5, `${loads} loads`);
    }));

  it("serves its waiters after one failure and then a success", () =>
    withCaches(async (make) => {
      const cache = make(newMemory(), [new MapTier()]);
      let loads = 0;
      const loader = () => sleep(2).then(() => ++loads === 1 ? JSON.parse("{") : "tree");
      const outcomes = await Promise.allSettled(range(20).map(() => cache.fetch("oak", loader)));
      assertEquals(outcomes.map(({ value }) => value), [undefined, ...range(19).map(() => "tree")]);
    }));

  it("refuses its own key inside a loader, and loads another", () =>
    withCaches(async (make) => {
      const cache = make(newMemory(), [new MapTier()]);
      const nested = (key) => cache.fetch("oak", () => cache.fetch(key, () => "inner"));
      await assertRejects(() => nested("oak"), ReentrancyError);
      assertEquals(await nested("elm"), "inner");
    }));

  it("caches a value that was loaded while many other keys were written", () =>
    withCaches(async (make) => {
      const tier = new MapTier(), cache = make(newMemory(), [tier]);
      await cache.fetch("oak", async () => {
        for (const i of range(2000)) await cache.set(`${i}`, "");
        return "loaded";
      });
      await cache.flush();
      assertEquals(tier.peek("oak"), "loaded");
    }));
});
