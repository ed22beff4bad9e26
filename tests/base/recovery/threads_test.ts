import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { setTimeout as sleep } from "node:timers/promises";
import { runInNewContext } from "node:vm";
import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import {
  BucketCache,
  BufferPool,
  CapacityError,
  codecs,
  LockTimeoutError,
  SkipListMap,
} from "../../../mod.ts";
import { awaitOwners, blockFor, startDoomed, startVictim } from "./victims.ts";

const capacity = 2 ** 20;
/** No wait in these tests should end by its deadline, however loaded the machine. */
const lockTimeoutMs = 60_000;

const itWithWebWorkers = "Worker" in globalThis ? it : it.skip;

function newMap(options = {}) {
  const map = SkipListMap.create({
    capacity,
    values: codecs.number,
    owner: "main",
    lockTimeoutMs,
    ...options,
  });
  return map.set("oak", 1).set("elm", 1).set("read", 1);
}

/** The first result of `attempt`, which may fail until the runtime has destroyed a worker. */
function eventually(attempt) {
  for (let tries = 0; tries < 3000; tries++) {
    try {
      return attempt();
    } catch {
      blockFor(10);
    }
  }
  return attempt();
}

describe("a dead thread", () => {
  it("loses its place however it ends, though its parent's event loop never turns", async () => {
    const told: unknown[] = [];
    const map = newMap({ onRecover: (recovery) => told.push(recovery) });
    const ways = ["drain", "exit", "throw", "terminate"];
    for (const how of ways) {
      const victim = await startVictim("end", { handle: map.handle, how });
      assertEquals(map.owners(), ["main", how]);
      victim.goOn();
      if (how === "terminate") victim.kill();
      awaitOwners(map, ["main"]);
    }
    assertEquals(told, ways.map((owner) => ({ owner, interrupted: [] })));
    map.verify();
  });

  itWithWebWorkers("loses its place if it was a Web Worker", async () => {
    const map = newMap();
    for (const how of ["close", "throw", "terminate"]) {
      const worker = new Worker(new URL("./web_victim.ts", import.meta.url), { type: "module" });
      worker.onerror = (event) => event.preventDefault();
      worker.postMessage({ handle: map.handle, how });
      while (!map.has(how)) await sleep(2);
      if (how === "terminate") worker.terminate();
      while (map.owners().length > 1) await sleep(10);
    }
    map.verify();
  });

  it("is recovered by a wait on its lock, which tells onRecover before it returns", async () => {
    const told: unknown[] = [];
    const map = newMap({ onRecover: ({ owner }) => told.push([owner, map.get("elm")]) });
    await startDoomed("dieInRead", { handle: map.handle });
    assert(map.write("oak", (view) => view.setFloat64(0, 2)));
    assertEquals(told, [["victim", 1]]);
  });

  it("gives up its places when one is needed, and its name", async () => {
    const cache = BucketCache.create({ capacity, owner: "main" });
    const victim = await startVictim("takeEveryPlace", { handle: cache.handle, count: 135 });
    const { message } = assertThrows(() => BucketCache.attach(cache.handle), CapacityError);
    assertMatch(message, /recover\(owner\).*"main", "owner-.*owners\(\)/);
    victim.goOn();
    eventually(() => BucketCache.attach(cache.handle, { owner: "next" }));
    assertEquals(cache.owners(), ["main", "next"]);

    const map = newMap();
    await startDoomed("end", { handle: map.handle, how: "drain" });
    assertEquals(eventually(() => SkipListMap.attach(map.handle, { owner: "drain" })).size, 4);
  });

  it("keeps what it had open locked until recover, where there is no onRecover", async () => {
    const map = newMap();
    await startDoomed("dieInWrite", { handle: map.handle, keys: ["oak", "elm"] });
    assert(map.write("read", () => {}));
    const impatient = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
    const error = assertThrows(() => impatient.get("oak"), LockTimeoutError, 'recover("victim")');
    assertMatch(error.message, /has died/);
    assertEquals(map.owners(), ["main", "victim", impatient.owner]);
    assertEquals(map.recover(error.owner), { interrupted: ["oak", "elm"] });
    map.verify();
  });

  it("has what it had open repaired by onRecover, before the waiter reads it", async () => {
    const map = newMap();
    const onRecover = ({ interrupted }) => {
      reader.delete(interrupted[0]);
      map.delete(interrupted[1]);
    };
    const reader = SkipListMap.attach(map.handle, { lockTimeoutMs, onRecover });
    await startDoomed("dieInWrite", { handle: map.handle, keys: ["oak", "elm"] });
    assertEquals([reader.get("elm"), [...map.keys()]], [undefined, ["read"]]);
    map.verify();
  });

  it("is recovered though onRecover throws or rejects", async () => {
    const rejections = [Promise, runInNewContext("Promise")].map((P) => (error) => P.reject(error));
    for (const fail of [(error) => assert(false, error), ...rejections]) {
      const told: unknown[] = [];
      const onRecover = ({ interrupted }) => {
        told.push(interrupted);
        return fail("The callback's own failure.");
      };
      const map = newMap({ onRecover });
      await startDoomed("dieInWrite", { handle: map.handle, keys: ["oak"] });
      assertEquals([map.set("oak", 3).get("oak"), told], [3, [["oak"]]]);
      map.verify();
    }
  });

  it("lets a fetch that waits for its load go on, and loses its leases", async () => {
    const cache = BucketCache.create({ capacity });
    cache.set("leased", 1);
    const victim = await startVictim("dieLoading", { handle: cache.handle });
    const page = cache.fetch("page", () => "mine", { loadTimeoutMs: 60_000 });
    victim.goOn();
    assertEquals([await page, cache.stats().pinnedBy], ["mine", []]);
    cache.verify();
  });

  it("gives its buffers back when the pool runs out", async () => {
    const pool = BufferPool.create({ capacity: 4 * 4096, bufferBytes: 4096, owner: "main" });
    await startDoomed("takeEveryBuffer", { handle: pool.handle });
    eventually(() => {
      pool.allocate(4096).release();
      assertEquals(pool.stats().usedBuffers, 0);
    });
    assertEquals(pool.owners(), ["main"]);
  });

  it("may have made the structure", async () => {
    const { port1, port2 } = new MessageChannel();
    await startDoomed("createAndDie", { port: port2 });
    const map = SkipListMap.attach(receiveMessageOnPort(port1)!.message, { owner: "heir" });
    port1.close();
    awaitOwners(map, ["heir"]);
    assertEquals(map.get("oak"), 1);
  });

  it("may have died with a parent that never attached", async () => {
    const map = newMap();
    const parent = await startVictim("startChild", { handle: map.handle });
    assertEquals(map.owners(), ["main", "terminate"]);
    parent.goOn();
    parent.kill();
    awaitOwners(map, ["main"]);
  });
});

describe("a thread that can still run", () => {
  for (const isBusy of [false, true]) {
    it(`is never recovered while it is ${isBusy ? "busy" : "blocked"}`, async () => {
      const map = newMap({ onRecover() {} });
      const slow = await startVictim("finishWrite", { handle: map.handle, isBusy });
      // Deno's does not interrupt it, though it sends the `exit` event.
      if ("Deno" in globalThis) await slow.worker.terminate();
      const impatient = SkipListMap.attach(map.handle, { lockTimeoutMs: 0, onRecover() {} });
      // More probes than it has waiters.
      for (let i = 0; i < 1200; i++) assert(map.owners().includes("slow"));
      assertThrows(() => impatient.get("oak"), LockTimeoutError, "If that worker has stopped");
      slow.goOn();
      assertEquals(map.get("oak"), 2);
      awaitOwners(map, ["main", impatient.owner]);
    });
  }

  it("is never recovered in its exit hooks", async () => {
    const map = newMap();
    const victim = await startVictim("writeAtExit", { handle: map.handle });
    assertEquals(map.owners(), ["main", "last words"]);
    victim.goOn();
    awaitOwners(map, ["main"]);
    assertEquals(map.get("last words"), 1);
  });

  it("is not judged by another table than its region's", async () => {
    const map = newMap();
    const victim = await startVictim("end", { handle: map.handle, how: "drain" });
    const threads = { id: "another", buffer: new SharedArrayBuffer(12 * 1024) };
    const other = SkipListMap.attach({ ...map.handle, threads }, { owner: "other" });
    assertEquals(other.owners(), ["main", "drain", "other"]);
    victim.goOn();
    awaitOwners(map, ["main", "other"]);
  });
});

describe("onRecover", () => {
  it("must be a function, and a wrong one takes no place", () => {
    const map = newMap();
    const pool = BufferPool.create({ capacity, owner: "main" });
    const options = { onRecover: "log" as never };
    const calls = [
      () => SkipListMap.attach(map.handle, options),
      () => BucketCache.create({ capacity, ...options }),
      () => BufferPool.attach(pool.handle, options),
    ];
    for (const call of calls) assertThrows(call, TypeError, "onRecover must be a function");
    assertEquals([map.owners(), pool.owners()], [["main"], ["main"]]);
  });
});
