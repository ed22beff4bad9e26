import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { newMemory, withCaches } from "./caches.ts";
import { MapTier } from "./support.ts";

const SECOND = 1000;
const HOUR = 3600 * SECOND;

/** Runs `body` with clocks that it can move: both by `pass`, or the wall clock alone by `step`. */
async function withClocks(body) {
  const realWall = Date.now;
  const realMonotonic = performance.now.bind(performance);
  let passedMs = 0;
  let steppedMs = 0;
  Date.now = () => realWall() + passedMs + steppedMs;
  performance.now = () => realMonotonic() + passedMs;
  try {
    await withCaches((make) =>
      body({ make, pass: (ms) => passedMs += ms, step: (ms) => steppedMs += ms })
    );
  } finally {
    Date.now = realWall;
    delete performance.now;
  }
}

async function store(cache, key, value, ttl) {
  await cache.set(key, value, { ttl });
  await cache.flush();
}

/** A cache over two tiers, and another machine that shares the lower. */
function twoMachines(make) {
  const shared = Object.assign(new MapTier(), { maxStaleMs: 100 * SECOND });
  return [make(newMemory(), [new MapTier(), shared]), make(newMemory(), [shared])];
}

describe("a TieredCache's lifetimes", () => {
  it("run on through a suspend, and so does maxStaleMs", () =>
    withClocks(async ({ make, step }) => {
      const [cache, other] = twoMachines(make);
      await store(cache, "expiring", "old", 60 * SECOND);
      await store(cache, "replaced", "old");
      await store(other, "replaced", "new");
      step(8 * HOUR);
      assertEquals([await cache.get("expiring"), await cache.get("replaced")], [undefined, "new"]);
    }));

  for (const stepMs of [40 * SECOND, 8 * HOUR]) {
    it(`are not extended by a step back of ${stepMs} ms, nor is maxStaleMs`, () =>
      withClocks(async ({ make, step, pass }) => {
        const [cache, other] = twoMachines(make);
        await store(cache, "expiring", "old", 90 * SECOND);
        await store(cache, "replaced", "old");
        await store(other, "replaced", "new");
        step(-stepMs);
        assertEquals(await cache.get("expiring"), "old");
        pass(101 * SECOND);
        assertEquals(await cache.get("expiring"), undefined);
        assertEquals(await cache.get("replaced"), "new");
      }));

    it(`last as long as they should after a step back of ${stepMs} ms, and after another`, () =>
      withClocks(async ({ make, step, pass }) => {
        const memory = newMemory();
        const tier = new MapTier();
        const cache = make(memory, [tier]);
        await store(cache, "earlier", "", 24 * HOUR);
        step(-stepMs);
        pass(9 * HOUR);
        await store(cache, "oak", "tree", 120 * SECOND);
        // Other processes read the deadline by their own wall clocks.
        assert([...tier.entries.values()].at(-1).expiresAt <= Date.now() + 120 * SECOND);
        pass(90 * SECOND);
        memory.clear();
        assertEquals(await cache.get("oak"), "tree");
        step(-stepMs);
        pass(31 * SECOND);
        assertEquals(await cache.get("oak"), undefined);
      }));
  }

  it("do not begin again for an entry that had expired before a step back", () =>
    withClocks(async ({ make, step, pass }) => {
      const [cache, other] = twoMachines(make);
      await store(other, "oak", "tree", 60 * SECOND);
      pass(HOUR);
      step(-2 * HOUR);
      assertEquals(await cache.get("oak"), undefined);
    }));
});
