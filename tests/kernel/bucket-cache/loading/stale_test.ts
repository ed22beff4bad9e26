import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { runInNewContext } from "node:vm";
import { BucketCache, type FetchOptions, formatPrometheus } from "../../../../mod.ts";
import { type Numbers, numbers, range, sortedKeys } from "../support.ts";
import { DOWN, Origin, outcomeOf, settle, throwDown, timed } from "./support.ts";

const REVALIDATE = { ttl: 100, staleWhileRevalidate: 1000 };
const IF_ERROR = { ttl: 100, staleIfError: 1000 };

/** Two attachments of a cache in which key 1 has the value 10, which has just expired. */
async function staleCache(clock: { ms: number }, options: object = REVALIDATE) {
  const cache = numbers();
  await cache.fetch(1, () => 10, options);
  clock.ms += 100;
  return { cache, other: BucketCache.attach(cache.handle), origin: new Origin<number>() };
}

/** Each change to key 1, and the value that it leaves. */
const CHANGES: [string, (cache: Numbers) => unknown, number | undefined][] = [
  ["delete", (cache) => cache.delete(1), undefined],
  ["clear", (cache) => cache.clear(), undefined],
  ["deleteRange", (cache) => cache.deleteRange({ gte: 1 }), undefined],
  ["set", (cache) => cache.set(1, 7), 7],
  ["setIfAbsent", (cache) => cache.setIfAbsent(1, 7), 7],
  ["increment", (cache) => cache.increment(1), 1],
  ["update", (cache) => cache.update(1, (old) => old ?? 7), 7],
];

describe("a ttl from the value", () => {
  it(
    "gives each value its own lifetime",
    timed(async () => {
      const cache = numbers({ ttl: 5 });
      for (const ms of [30, Infinity]) await cache.fetch(ms, () => ms, { ttl: (value) => value });
      assertEquals([cache.remainingTtl(30), cache.remainingTtl(Infinity)], [30, Infinity]);
    }),
  );

  it(
    "of 0 goes to every waiter, and drops the old value",
    timed(async (clock) => {
      const { cache, origin } = await staleCache(clock, IF_ERROR);
      const fetches = range(0, 5).map(() =>
        cache.fetch(1, origin.load, { ...IF_ERROR, ttl: () => 0 })
      );
      await origin.answer(11);
      assertEquals([await Promise.all(fetches), origin.calls.length], [[11, 11, 11, 11, 11], 1]);
      assertEquals(cache.stats().usedBytes, 0);
    }),
  );

  it(
    "that throws or is wrong is an error, which no old value hides",
    timed(async (clock) => {
      const { cache } = await staleCache(clock, IF_ERROR);
      const fetchWith = (ttl: unknown) => cache.fetch(1, () => 11, { ...IF_ERROR, ttl } as never);
      assertEquals(await outcomeOf(fetchWith(throwDown)), DOWN);
      for (const wrong of [() => -1, () => NaN]) {
        await assertRejects(() => fetchWith(wrong), RangeError, "The result of ttl");
      }
      const foreign = () => runInNewContext("Promise.reject(1)");
      for (const wrong of [() => "5", () => undefined, () => Promise.reject(DOWN), foreign]) {
        await assertRejects(() => fetchWith(wrong), TypeError, "The result of ttl");
      }
      assertEquals([await cache.fetch(1, throwDown, IF_ERROR), cache.stats().loading], [10, 0]);
    }),
  );
});

describe("a stale entry", () => {
  it(
    "is seen by fetch alone, and outlasts the calls that miss it",
    timed(async (clock) => {
      const { cache, origin } = await staleCache(clock);
      const seen = [cache.get(1), cache.peek(1), cache.read(1, () => 1), cache.acquire(1)];
      assertEquals([...seen, cache.remainingTtl(1)], range(0, 5).map(() => undefined));
      assertEquals([cache.has(1), cache.touch(1), cache.size, [...cache]], [false, false, 0, []]);
      assertEquals([cache.stats().entries, cache.stats().stale], [0, 1]);
      assertEquals(await cache.fetch(1, origin.load, REVALIDATE), 10);
      cache.verify();
    }),
  );

  it(
    "is taken within the shorter of the two calls' windows",
    timed(async (clock) => {
      const long = 604_800_000;
      for (const [stored, read] of [[long, 50], [50, long], [long, long], [Infinity, long]]) {
        const { cache } = await staleCache(clock, { ttl: 100, staleWhileRevalidate: stored });
        const fetch = () => outcomeOf(cache.fetch(1, throwDown, { staleIfError: read }));
        assertEquals(await outcomeOf(cache.fetch(1, throwDown)), DOWN);
        clock.ms += Math.min(stored, read) - 1;
        assertEquals(await fetch(), 10);
        clock.ms++;
        assertEquals([await fetch(), cache.stats().stale], [DOWN, stored > read ? 1 : 0]);
      }
    }),
  );

  it(
    "keeps its window through touch and update, and takes no more memory",
    timed(async (clock) => {
      const cache = numbers();
      cache.set(1, 10);
      const { usedBytes } = cache.stats();
      await cache.fetch(1, () => 10, { ...IF_ERROR, refresh: true });
      assertEquals(cache.stats().usedBytes, usedBytes);
      cache.touch(1, 300);
      cache.update(1, () => 11);
      clock.ms += 1299;
      assertEquals(await cache.fetch(1, throwDown, IF_ERROR), 11);
    }),
  );

  it(
    "counts towards the limits, and goes first unless it is in use",
    timed(async (clock) => {
      const cache = numbers({ maxEntries: 6 });
      for (const key of range(10, 3)) cache.set(key, 0);
      for (const key of range(1, 3)) await cache.fetch(key, () => key, IF_ERROR);
      clock.ms += 100;
      await cache.fetch(1, throwDown, IF_ERROR);
      for (const key of range(13, 2)) cache.set(key, 0);
      assertEquals([sortedKeys(cache), cache.stats().stale], [range(10, 5), 1]);
      for (const key of range(20, 30)) {
        assertEquals(await cache.fetch(1, throwDown, IF_ERROR), 1);
        cache.set(key, 0);
      }
      for (const key of range(50, 10)) cache.set(key, 0);
      assertEquals([cache.size, cache.stats().stale], [6, 0]);
      cache.verify();
    }),
  );

  for (const [name, change, left] of CHANGES) {
    it(
      `loses to ${name}, as its refresh does`,
      timed(async (clock) => {
        const { cache, other, origin } = await staleCache(clock);
        await cache.fetch(1, origin.load, REVALIDATE);
        change(other);
        await origin.answer(11);
        assertEquals([cache.get(1), cache.stats().stale, cache.stats().loading], [left, 0, 0]);
        cache.verify();
      }),
    );

    it(
      `loses to ${name} while a failing load is under way`,
      timed(async (clock) => {
        const { cache, other, origin } = await staleCache(clock, IF_ERROR);
        const fetching = outcomeOf(cache.fetch(1, origin.load, IF_ERROR));
        change(other);
        await origin.fail();
        assertEquals(await fetching, left ?? DOWN);
      }),
    );
  }
});

describe("staleWhileRevalidate", () => {
  it(
    "returns the old value at once, while one refresh runs",
    timed(async (clock) => {
      const { cache, other, origin } = await staleCache(clock);
      const controller = new AbortController();
      const options = { ...REVALIDATE, signal: controller.signal };
      for (const each of [cache, other, cache]) {
        assertEquals(await each.fetch(1, origin.load, options), 10);
      }
      const waiter = other.fetch(1, origin.load);
      controller.abort();
      await origin.answer(11);
      assertEquals([await waiter, cache.get(1), cache.remainingTtl(1)], [11, 11, 100]);
      assertEquals([
        origin.calls.map(({ signal }) => signal),
        cache.stats().hits,
      ], [[undefined], 4]);
      cache.verify();
    }),
  );

  it(
    "keeps its refresh when the window ends meanwhile",
    timed(async (clock) => {
      const { cache, other, origin } = await staleCache(clock);
      await cache.fetch(1, origin.load, REVALIDATE);
      clock.ms += 1000;
      assertEquals([cache.stats().stale, cache.stats().loading], [0, 1]);
      const waiter = other.fetch(1, origin.load, REVALIDATE);
      await origin.answer(11);
      assertEquals([await waiter, origin.calls.length], [11, 1]);
    }),
  );

  it(
    "counts failed refreshes, and spaces them out across attachments",
    timed(async (clock) => {
      const { cache, other } = await staleCache(clock);
      const startMs = clock.ms;
      const tries: number[] = [];
      const load = () => tries.push(clock.ms - startMs) && throwDown();
      for (let i = 0; i < 80; i++) {
        assertEquals(await [cache, other][i % 2].fetch(1, load, REVALIDATE), 10);
        await settle();
        clock.ms += 10;
      }
      assertEquals(tries, [0, 10, 110, 310, 710]);
      assert(/refresh_failures_total\S* 5\n/.test(formatPrometheus({ cache })));
    }),
  );

  it(
    "replaces a refresher that is gone, or overdue",
    timed(async (clock) => {
      const { cache, other, origin } = await staleCache(clock);
      const fetch = () => cache.fetch(1, origin.load, { ...REVALIDATE, loadTimeoutMs: 500 });
      await other.fetch(1, origin.load, REVALIDATE);
      cache.recover(other.owner);
      await fetch();
      clock.ms += 499;
      await fetch();
      assertEquals(origin.calls.length, 2);
      clock.ms++;
      assertEquals([await fetch(), await fetch(), origin.calls.length], [10, 10, 3]);
      await origin.answer(13);
      for (const { resolve } of origin.calls) resolve(0);
      await settle();
      assertEquals([cache.get(1), cache.stats().loading], [13, 0]);
    }),
  );
});

describe("staleIfError", () => {
  it(
    "gives every waiter the old value after one failed load",
    timed(async (clock) => {
      const { cache, other, origin } = await staleCache(clock, IF_ERROR);
      const fetches = [cache, cache, other, other].map((each) =>
        each.fetch(1, origin.load, IF_ERROR)
      );
      await origin.fail();
      assertEquals(await Promise.all(fetches), [10, 10, 10, 10]);
      assertEquals([origin.calls.length, cache.stats().refreshFailures], [1, 1]);
    }),
  );

  it(
    "does not hide an abort, after which a waiter loads",
    timed(async (clock) => {
      const { cache, origin } = await staleCache(clock, IF_ERROR);
      const controller = new AbortController();
      const first = outcomeOf(
        cache.fetch(1, origin.load, { ...IF_ERROR, signal: controller.signal }),
      );
      const second = cache.fetch(1, () => 11, IF_ERROR);
      controller.abort("gave up");
      assertEquals([await first, await second], ["gave up", 11]);
    }),
  );
});

describe("refresh", () => {
  it("loads on a hit, once, while others read the present value", async () => {
    const cache = numbers();
    const other = BucketCache.attach(cache.handle);
    const origin = new Origin<number>();
    cache.set(1, 10);
    const fetches = [cache, cache, other].map((each) =>
      each.fetch(1, origin.load, { refresh: true })
    );
    assertEquals([await other.fetch(1, throwDown), [...other], other.size], [10, [[1, 10]], 1]);
    cache.verify();
    await origin.answer(11);
    assertEquals([await Promise.all(fetches), origin.calls.length, cache.get(1)], [
      [11, 11, 11],
      1,
      11,
    ]);
  });

  it("that fails leaves the value, and a waiter loads", async () => {
    const cache = numbers();
    const origin = new Origin<number>();
    cache.set(1, 10);
    assertEquals(await cache.fetch(1, throwDown, { refresh: true, staleIfError: 1 }), 10);
    const first = outcomeOf(cache.fetch(1, origin.load, { refresh: true }));
    const second = BucketCache.attach(cache.handle).fetch(1, () => cache.get(1)! + 1, {
      refresh: true,
    });
    await origin.fail();
    assertEquals([await first, await second], [DOWN, 11]);
  });

  it("that is cancelled has a waiter load, and not take the present value", async () => {
    const cache = numbers();
    const controller = new AbortController();
    cache.set(1, 10);
    const first = outcomeOf(
      cache.fetch(1, new Origin<number>().load, { refresh: true, signal: controller.signal }),
    );
    const second = cache.fetch(1, () => 11, { refresh: true });
    controller.abort("gave up");
    assertEquals([await first, await second], ["gave up", 11]);
  });

  it("loses to an increment of a counter", async () => {
    const cache = numbers();
    const origin = new Origin<number>();
    cache.increment(1);
    cache.increment(1);
    const fetching = cache.fetch(1, origin.load, { refresh: true });
    cache.increment(1);
    await origin.answer(11);
    assertEquals([await fetching, cache.get(1)], [11, 3]);
  });
});

describe("a wrong option of fetch", () => {
  it("is named in its error, and changes nothing", async () => {
    const cache = numbers();
    const before = cache.stats();
    const wrong = [["refresh", 1, TypeError], ["ttl", "5", TypeError], ["ttl", 0, RangeError]];
    for (const name of ["staleIfError", "staleWhileRevalidate"]) {
      wrong.push([name, true as never, TypeError], [name, -1, RangeError], [name, NaN, RangeError]);
    }
    for (const [name, value, type] of wrong as [string, unknown, typeof TypeError][]) {
      await assertRejects(() => cache.fetch(1, throwDown, { [name]: value }), type, name);
    }
    assertEquals(cache.stats(), before);
  });
});

describe("the type FetchOptions", () => {
  it("has a number for its ttl, and so also serves for set", async () => {
    const cache = numbers();
    const options: FetchOptions = { ttl: 60_000 };
    cache.set(1, options.ttl ?? 0, options);
    assertEquals(await cache.fetch(1, throwDown, options), 60_000);
  });
});
