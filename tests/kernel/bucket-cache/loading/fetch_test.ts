import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs, ReentrancyError } from "../../../../mod.ts";
import { blobs, deferred, MIB, type Numbers, numbers, patterned, range } from "../support.ts";

const never = (): Promise<number> => deferred<number>().promise;
const unwanted = (): never => {
  throw new Error("This loader must not run.");
};

const WAITERS = {
  "the same attachment": (cache: Numbers) => cache,
  "another attachment": (cache: Numbers) => BucketCache.attach(cache.handle),
};

for (const [where, attach] of Object.entries(WAITERS)) {
  describe(`a fetch that waits in ${where}`, () => {
    function loading(signal?: AbortSignal) {
      const cache = numbers(), load = deferred<number>();
      const first = cache.fetch(1, () => load.promise, { signal });
      return { cache, other: attach(cache), load, first };
    }

    it("gets the one loader's value, while the event loop runs", async () => {
      const { cache, other, load, first } = loading();
      const waiters = range(0, 20).map(() => other.fetch(1, unwanted));
      await sleep(5);
      assertEquals([cache.has(1), cache.size, [...cache], cache.stats().loading], [
        false,
        0,
        [],
        1,
      ]);
      load.resolve(7);
      assertEquals(new Set(await Promise.all([first, ...waiters])), new Set([7]));
      assertEquals([cache.get(1), cache.stats().loading], [7, 0]);
    });

    it("takes over from a loader that fails, whose caller alone gets the error", async () => {
      const { other, load, first } = loading();
      let loads = 0;
      const waiters = range(0, 5).map(() => other.fetch(1, () => sleep(1, ++loads)));
      load.reject(new RangeError("The database is down."));
      await assertRejects(() => first, RangeError, "database");
      assertEquals(await Promise.all(waiters), [1, 1, 1, 1, 1]);
    });

    it("loads for itself after loadTimeoutMs, and the late value is not cached", async () => {
      const { cache, other, load, first } = loading();
      assertEquals(await other.fetch(1, () => 8, { loadTimeoutMs: 5 }), 8);
      load.resolve(7);
      assertEquals([await first, cache.get(1)], [7, 8]);
    });

    it("gets the value of a set that overtakes the load", async () => {
      const { cache, other, load, first } = loading(), waiter = other.fetch(1, unwanted);
      other.set(1, 9);
      assertEquals(await waiter, 9);
      load.resolve(7);
      assertEquals([await first, cache.get(1)], [7, 9]);
    });

    it("can be aborted, which leaves the load alone", async () => {
      const { other, load, first } = loading(), abort = new AbortController();
      const waiter = other.fetch(1, unwanted, { signal: abort.signal });
      abort.abort(new RangeError("Gave up."));
      await assertRejects(() => waiter, RangeError, "Gave up");
      load.resolve(7);
      assertEquals([await first, other.get(1)], [7, 7]);
    });

    it("takes over from a loader that is aborted", async () => {
      const abort = new AbortController(), { other, first } = loading(abort.signal);
      const waiter = other.fetch(1, () => 8);
      abort.abort(new RangeError("Gave up."));
      await assertRejects(() => first, RangeError, "Gave up");
      assertEquals(await waiter, 8);
    });
  });
}

describe("fetch", () => {
  it("gives its loader the key and the signal, and its entry the options of set", async () => {
    const cache = numbers(), { signal } = new AbortController();
    const load = (key: number, given: { signal?: AbortSignal }) =>
      given.signal === signal ? -key : 0;
    assertEquals(await cache.fetch(3, load, { signal, priority: "memory" }), -3);
    assertEquals([await cache.fetch(3, unwanted), cache.stats().priorities.memory.entries], [
      -3,
      1,
    ]);
    await assertRejects(
      () => cache.fetch(4, unwanted, { signal: AbortSignal.abort(new URIError()) }),
      URIError,
    );
  });

  it("caches no failure, and leaves nothing behind", async () => {
    const cache = numbers();
    await assertRejects(() => cache.fetch(1, unwanted), Error, "must not run");
    await assertRejects(() => cache.fetch(1, () => "text" as never), TypeError);
    assertEquals([cache.stats().usedBytes, await cache.fetch(1, () => 7)], [0, 7]);
  });

  const REMOVALS = {
    delete: (cache: Numbers) => assert(!cache.delete(1)),
    deleteRange: (cache: Numbers) => assertEquals(cache.deleteRange({ lte: 1 }), 0),
    clear: (cache: Numbers) => cache.clear(),
  };
  for (const [name, remove] of Object.entries(REMOVALS)) {
    it(`returns its value but does not cache it, after a ${name} during the load`, async () => {
      const cache = numbers(),
        load = deferred<number>(),
        first = cache.fetch(1, () => load.promise);
      remove(BucketCache.attach(cache.handle));
      load.resolve(7);
      assertEquals([await first, cache.has(1), cache.stats().usedBytes], [7, false, 0]);
    });
  }

  it("returns a value that is too large to cache, to its own waiters too", async () => {
    const cache = blobs(), value = patterned(MIB, 1);
    const both = [cache.fetch(1, () => sleep(1, value)), cache.fetch(1, unwanted)];
    assertEquals([await Promise.all(both), cache.size], [[value, value], 0]);
  });

  it("gives each of its own waiters a copy, though the next load evicts the value", async () => {
    const cache = blobs({ maxEntries: 1 }), gate = deferred<void>();
    let loads = 0;
    const load = (key: number) => (loads++, gate.promise.then(() => patterned(8, key)));
    const keys = range(0, 60).map((i) => i % 20), fetches = keys.map((k) => cache.fetch(k, load));
    gate.resolve();
    const values = await Promise.all(fetches);
    assertEquals([loads, new Set(values).size], [20, 60]);
    assertEquals(values, keys.map((key) => patterned(8, key)));
  });

  it("rejects a waiter that cannot decode the value, and no other call", async () => {
    const cache = numbers({ values: { ...codecs.number, id: "broken", decode: unwanted } });
    const first = cache.fetch(1, () => sleep(1, 7));
    await assertRejects(() => cache.fetch(1, () => 8), Error, "must not run");
    assertEquals(await first, 7);
  });

  it("keeps its load through churn, with more loads in flight than maxEntries", async () => {
    const cache = numbers({ maxEntries: 3 }), gate = deferred<void>();
    const fetches = range(0, 500).map((key) =>
      cache.fetch(key, () => gate.promise.then(() => key))
    );
    for (const key of range(1000, 50)) cache.set(key, key);
    assertEquals([cache.size, cache.stats().loading], [3, 500]);
    cache.verify();
    gate.resolve();
    assertEquals([await Promise.all(fetches), cache.size], [range(0, 500), 3]);
    cache.verify();
  });

  for (const end of ["close", "recover"]) {
    it(`passes to a waiter on the ${end} of the loader's attachment`, async () => {
      const cache = numbers(), loader = BucketCache.attach(cache.handle);
      loader.fetch(1, never);
      const waiter = cache.fetch(1, () => 8, { loadTimeoutMs: Infinity });
      if (end === "close") loader.close();
      else cache.recover(loader.owner);
      assertEquals([await waiter, cache.get(1)], [8, 8]);
    });
  }
});

describe("a loader that calls its own cache", () => {
  it("can use other keys, and its set of its own key wins", async () => {
    const cache = numbers();
    const value = await cache.fetch(1, async () => {
      assertEquals([cache.get(1), await cache.fetch(2, () => 2), cache.set(1, 9)], [
        undefined,
        2,
        true,
      ]);
      return 7;
    });
    assertEquals([value, cache.get(1), cache.get(2)], [7, 9, 2]);
  });

  it("gets ReentrancyError for its own key at once", async () => {
    const cache = numbers();
    await assertRejects(() => cache.fetch(1, () => cache.fetch(1, unwanted)), ReentrancyError);
    assertEquals(cache.stats().loading, 0);
  });

  it("is cut off by loadTimeoutMs if it awaits its own key later", async () => {
    const cache = numbers();
    const value = await cache.fetch(1, async () => {
      await sleep(0);
      return 1 + await cache.fetch(1, () => 7, { loadTimeoutMs: 5 });
    });
    assertEquals([value, cache.get(1)], [8, 7]);
  });
});
