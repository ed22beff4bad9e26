// An exception at each access of a map's or a cache's call, and again in the cleanup after it.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, SkipListMap } from "../../mod.ts";
import { coreOf } from "../../src/kernel/bucket-cache/bucket_cache.ts";
import { everyException, OVERFLOW, statesOf } from "../harness/mod.ts";
import * as cacheCalls from "../kernel/bucket-cache/interleavings/history.ts";
import * as cacheChecks from "../kernel/bucket-cache/interleavings/inspect.ts";
import * as cacheScenes from "../kernel/bucket-cache/interleavings/scenes.ts";
import * as mapCalls from "../kernel/skiplist/history.ts";
import * as mapChecks from "../kernel/skiplist/inspect.ts";
import * as mapScenes from "../kernel/skiplist/scenes.ts";
import { EXCEPTIONS, IS_LONG, rewinder } from "./support.ts";

const { amountOf, valueOf } = mapCalls;
const VICTIM = { owner: "victim", lockTimeoutMs: 0 };

/** Whichever call comes next must clean up. They take turns. */
const NEXT_CALLS = [
  (victim) => victim.has("a"),
  (victim) => victim.verify(),
  (victim) => victim.size,
  (victim) => victim.close(),
  (victim) => victim.stats(),
  (victim) => victim.recover("nobody"),
  (victim) => victim.keys().next(),
];

/** The other scenes make the same kinds of step at greater length: the longer mode has them. */
const EVERYDAY_SCENES = [
  ...["get", "read", "scan", "acquire", "an append", "an update", "a write that inserts"],
  ...["a delete", "a compaction", "a merge of leaves", "an eviction", "a segment's return"],
];

function isTried({ name }): boolean {
  return IS_LONG || EVERYDAY_SCENES.includes(name);
}

function checkWhole(contents, before, after, mayBeTorn?: string): void {
  for (const key of new Set([...before.keys(), ...contents.keys()])) {
    const whole = [before.get(key), after.get(key)];
    assert(key === mayBeTorn || whole.includes(contents.get(key)), `${key} is half changed.`);
  }
}

describe("an exception at any access of a map", () => {
  for (const { name, past, firstBytes, call } of mapScenes.SCENES.filter(isTried)) {
    it(`leaves ${name} whole or undone, and nothing held after the next call`, () => {
      const map = mapScenes.mapAfter(past, firstBytes);
      const rewind = rewinder(map.handle.buffer);
      const before = mapCalls.contentsOf(map);
      mapCalls.perform(map, call);
      const after = mapCalls.contentsOf(map);
      const isInPlace = call.kind === "write" || call.kind === "upsert";
      let turn = 0;
      everyException(EXCEPTIONS, (strike) => {
        rewind();
        mapChecks.forgetLastLeaf(map);
        const victim = SkipListMap.attach(map.handle, VICTIM);
        strike(() => mapCalls.perform(victim, call));
        const next = NEXT_CALLS[turn++ % NEXT_CALLS.length];
        next(victim);
        mapChecks.checkAtRest(map);
        if (isInPlace) map.set(call.key, valueOf(after.get(call.key)!));
        checkWhole(mapCalls.contentsOf(map), before, after);
        if (next === NEXT_CALLS[3]) return;
        victim.set(call.key, valueOf(7));
        assertEquals(amountOf(map.get(call.key)), 7);
        map.verify();
      });
    });
  }
});

describe("an exception in a nested call of a map", () => {
  const OUTER_CALLS = {
    read: (map, inner) => map.read("a", () => inner()),
    write: (map, inner) => map.write("a", () => inner()),
    update: (map, inner) => map.update("a", (old) => (inner(), old)),
    scan: (map, inner) => map.scan({}, (key) => void (key.getUint8(0) === 97 && inner())),
  };
  for (const [name, outer] of Object.entries(OUTER_CALLS)) {
    it(`lets ${name} go on when its callback catches that of an inner call`, () => {
      const map = mapScenes.mapAfter("abc");
      const rewind = rewinder(map.handle.buffer);
      everyException(EXCEPTIONS, (strike) => {
        rewind();
        const victim = SkipListMap.attach(map.handle, VICTIM);
        outer(victim, () => void strike(() => victim.set("b", valueOf(7))));
        mapChecks.checkAtRest(map);
        assertEquals([...map.keys()], ["a", "b", "c"]);
        assertEquals(amountOf(map.get("a")), 97);
      });
    });
  }

  it("keeps the lock of an outer write, when an inner call on its key fails", () => {
    const map = mapScenes.mapAfter("a");
    const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
    const refused = (call) => {
      try {
        call();
      } catch (error) {
        if (error === OVERFLOW) throw error;
        return error.name;
      }
    };
    everyException({}, (strike) => {
      map.write("a", () => {
        strike(() => refused(() => map.delete("a")));
        map.has("a");
        assertEquals(refused(() => other.get("a")), "LockTimeoutError");
      });
      mapChecks.checkAtRest(map);
    });
  });

  it("lets a set go on when its codec catches that of an inner call", () => {
    let inner = () => {};
    const encode = (value) => (inner(), value);
    const values = { id: "nesting", encode, decode: (bytes) => bytes };
    const map = SkipListMap.create({ capacity: 2 ** 20, values });
    everyException(EXCEPTIONS, (strike) => {
      inner = () => {
        inner = () => {};
        strike(() => map.set("inner", valueOf(1)));
      };
      map.set("outer", valueOf(2));
      assertEquals(amountOf(map.get("outer")), 2);
      map.verify();
      map.clear();
      map.stats();
    });
  });
});

describe("an exception in a map's recovery", () => {
  it("leaves a recovery to be tried again, by anyone, and reports the open value", () => {
    const map = mapScenes.mapAfter("ab");
    const { buffer } = map.handle;
    const dead = SkipListMap.attach(map.handle, { owner: "dead" });
    const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
    const states = statesOf(buffer, () => dead.write("a", (view) => view.setInt32(0, 1)), {
      after: ({ kind }) => kind === "writing",
    });
    everyException(EXCEPTIONS, (strike) => {
      new Uint8Array(buffer).set(states[1]);
      const victim = SkipListMap.attach(map.handle, VICTIM);
      const reported: string[] = [];
      strike(() => reported.push(...victim.recover("dead").interrupted));
      victim.has("b");
      reported.push(...other.recover("dead").interrupted, ...victim.recover("dead").interrupted);
      assertEquals([...new Set(reported)], ["a"]);
      mapChecks.checkAtRest(map);
    });
  });
});

/** A fetch's steps, a release and `close` have tests of their own below. */
const CACHE_SCENES = cacheScenes.SCENES.filter(({ lead, call }) =>
  [...lead, call].every(({ kind }) => !["claim", "reopen", "release"].includes(kind))
);

describe("an exception at any access of a cache", () => {
  const attach = (cache) =>
    cacheChecks.stopClock(BucketCache.attach(coreOf(cache).handle, VICTIM), cacheScenes.NOW_MS);

  for (const { name, past, lead, call, does } of CACHE_SCENES.filter(isTried)) {
    it(`leaves ${name} whole or undone, and nothing held after the next call`, () => {
      const cache = cacheScenes.cacheAfter(past);
      const rewind = rewinder(coreOf(cache).handle.buffer);
      const before = cacheCalls.contentsOf(cache);
      for (const each of [...lead, call]) {
        if (each.kind !== "acquire") new cacheCalls.Client(cache).perform(each);
      }
      const after = cacheCalls.contentsOf(cache);
      let turn = 0;
      everyException(EXCEPTIONS, (strike) => {
        rewind();
        const victim = attach(cache);
        const leases = lead.map(({ key }) => victim.acquire(key));
        strike(() => {
          if (call.kind === "acquire") leases.push(victim.acquire(call.key));
          else new cacheCalls.Client(victim).perform(call);
        });
        const next = NEXT_CALLS[turn++ % NEXT_CALLS.length];
        next(victim);
        for (const lease of leases) lease!.release();
        cacheChecks.checkLimits(cache);
        cacheChecks.checkAtRest(cache);
        checkWhole(
          cacheCalls.contentsOf(cache),
          before,
          after,
          does.includes("evicts") && call.key,
        );
        if (next === NEXT_CALLS[3]) return;
        assert(victim.set("z", valueOf(7)));
        assertEquals(amountOf(cache.get("z")), 7);
        cache.verify();
      });
    });
  }

  it("ends a lease whose release it cuts short, and frees its place once", () => {
    const cache = cacheChecks.smallCache();
    cache.set("a", valueOf(1));
    everyException({}, (strike) => {
      const lease = cache.acquire("a")!;
      strike(() => lease.release());
      cacheChecks.checkAtRest(cache);
      lease[Symbol.dispose]();
      const leases = [cache.acquire("a")!, cache.acquire("a")!];
      leases[0].release();
      assertEquals(cache.stats().pinned, 1);
      leases[1].release();
    });
  });

  it("leaves no load without a fetch", async () => {
    const checks: (() => Promise<void>)[] = [];
    const failingLoader = () => {
      throw new Error("The origin is down.");
    };
    everyException(EXCEPTIONS, (strike) => {
      const cache = cacheChecks.smallCache();
      let outcome;
      strike(() => outcome = cache.fetch("a", failingLoader).catch(() => "failed"));
      checks.push(async () => {
        assertEquals(await outcome, "failed");
        cacheChecks.checkAtRest(cache);
      });
    });
    for (const check of checks) await check();
  });

  it("finishes a close that it cuts short", () => {
    const cache = cacheScenes.cacheAfter([cacheScenes.call("set", "a")]);
    everyException({ stride: IS_LONG ? 1 : 8 }, (strike) => {
      const victim = attach(cache);
      victim.acquire("a");
      new cacheCalls.Client(victim).perform(cacheScenes.call("claim", "b"));
      strike(() => victim.close());
      victim.close();
      cacheChecks.checkAtRest(cache);
    });
  });
});
