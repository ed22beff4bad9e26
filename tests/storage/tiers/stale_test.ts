import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  DOWN,
  Origin,
  outcomeOf,
  settle,
  throwDown,
  timed,
} from "../../kernel/bucket-cache/loading/support.ts";
import { newMemory, withCaches } from "./caches.ts";
import { bytesOf, MapTier } from "./support.ts";

const REVALIDATE = { ttl: 100, staleWhileRevalidate: 1000 };
const IF_ERROR = { ttl: 100, staleIfError: 1000 };

/** A test on a cache whose "oak" has just expired. `restart` gives another, with an empty memory. */
function withStale(options, body) {
  return timed((clock) =>
    withCaches(async (make) => {
      const tier = new MapTier();
      const restart = () => make(newMemory(), [tier]);
      const cache = restart();
      await cache.fetch("oak", () => "old", options);
      await cache.flush();
      clock.ms += 100;
      await body({ cache, tier, restart, clock, origin: new Origin() });
    })
  );
}

describe("a TieredCache's stale value", () => {
  for (const place of ["memory", "a tier"]) {
    it(
      `in ${place} is served while one refresh runs`,
      withStale(REVALIDATE, async (given) => {
        const { origin, restart } = given;
        const cache = place === "memory" ? given.cache : restart();
        assertEquals(await cache.get("oak"), undefined);
        const fetches = [1, 2, 3].map(() => cache.fetch("oak", origin.load, REVALIDATE));
        assertEquals(await Promise.all(fetches), ["old", "old", "old"]);
        await origin.answer("new");
        await cache.flush();
        assertEquals([origin.calls.length, await cache.get("oak")], [1, "new"]);
        assertEquals(await restart().get("oak"), "new");
      }),
    );
  }

  it(
    "in a tier hides failures, for the reader's window",
    withStale({ ttl: 100, staleIfError: 9e6 }, async ({ restart, clock }) => {
      // Longer ago than any new memory's clock has run.
      clock.ms += 8e6;
      const fetch = (staleIfError) =>
        outcomeOf(restart().fetch("oak", throwDown, { staleIfError }));
      assertEquals([await fetch(8e6 + 1), await fetch(8e6), await fetch(0)], ["old", DOWN, DOWN]);
      clock.ms += 1e6;
      assertEquals(await fetch(Infinity), DOWN);
    }),
  );

  it(
    "gives way to a value that another machine has loaded",
    withStale(REVALIDATE, async ({ cache, restart }) => {
      const elsewhere = restart();
      await elsewhere.set("oak", "new");
      await elsewhere.flush();
      assertEquals(await cache.fetch("oak", throwDown, REVALIDATE), "old");
      await settle();
      assertEquals([await cache.get("oak"), cache.stats().memory.refreshFailures], ["new", 0]);
    }),
  );

  const changes = {
    "a delete": ({ cache }) => cache.delete("oak"),
    "a clear": ({ cache }) => cache.clear(),
    "a tier's notice": ({ tier }) => {
      tier.entries.clear();
      tier.watcher.changed([bytesOf("oak")]);
    },
  };
  for (const [name, change] of Object.entries(changes)) {
    it(
      `loses to ${name}, as its refresh does`,
      withStale(REVALIDATE, async (given) => {
        const { cache, tier, origin } = given;
        await cache.fetch("oak", origin.load, REVALIDATE);
        await settle();
        await change(given);
        await origin.answer("new");
        await cache.flush();
        assertEquals([
          await outcomeOf(cache.fetch("oak", throwDown, REVALIDATE)),
          tier.entries.size,
        ], [DOWN, 0]);
      }),
    );

    it(
      `loses to ${name} during a failing load`,
      withStale(IF_ERROR, async (given) => {
        const fetching = outcomeOf(given.cache.fetch("oak", given.origin.load, IF_ERROR));
        await settle();
        await change(given);
        await given.origin.fail();
        assertEquals(await fetching, DOWN);
      }),
    );
  }

  it(
    "is dropped everywhere by a ttl of 0",
    withStale(IF_ERROR, async ({ cache, tier, origin }) => {
      const fetches = [1, 2].map(() => cache.fetch("oak", origin.load, { ttl: () => 0 }));
      await origin.answer("new");
      assertEquals([await Promise.all(fetches), origin.calls.length], [["new", "new"], 1]);
      await cache.flush();
      assertEquals([tier.entries.size, cache.stats().memory.usedBytes], [0, 0]);
    }),
  );

  it(
    "stays in memory no longer than a tier's maxStaleMs",
    withStale(IF_ERROR, async ({ tier, restart, clock }) => {
      tier.maxStaleMs = 300;
      const cache = restart();
      assertEquals(await cache.fetch("oak", throwDown, IF_ERROR), "old");
      tier.entries.clear();
      clock.ms += 300;
      assertEquals(await outcomeOf(cache.fetch("oak", throwDown, IF_ERROR)), DOWN);
    }),
  );

  it(
    "is read as it was first stored",
    timed((clock) =>
      withCaches(async (make) => {
        // "old", and then the time 2⁴² as a float64.
        const value = Uint8Array.of(111, 108, 100, 0, 0, 0, 0, 0, 0, 0x90, 0x42);
        const entry = { value, expiresAt: Infinity, tag: 889002592 };
        const cache = make(newMemory(), [new MapTier(new Map([[bytesOf("oak").join(), entry]]))]);
        clock.ms += 2 ** 42 - 1 - Date.now();
        assertEquals(await cache.get("oak"), "old");
        clock.ms++;
        assertEquals([await cache.get("oak"), await cache.fetch("oak", throwDown, IF_ERROR)], [
          undefined,
          "old",
        ]);
      })
    ),
  );
});

describe("a TieredCache's refresh", () => {
  it(
    "passes over the tiers, and outlasts a read that promotes",
    withStale({}, async ({ restart, origin }) => {
      const cache = restart();
      const fetching = cache.fetch("oak", origin.load, {
        refresh: true,
        ttl: (text) => text.length,
      });
      assertEquals(await cache.get("oak"), "old");
      await origin.answer("new");
      await cache.flush();
      assertEquals([await fetching, await restart().get("oak")], ["new", "new"]);
    }),
  );
});
