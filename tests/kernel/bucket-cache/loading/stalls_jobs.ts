// Only a worker's refresh can stall, so these run in one. Its clocks move with no turn of its event
// loop, as they do while a pool blocks it.
import { deepStrictEqual } from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";
import { BucketCache } from "../../../../mod.ts";
import { Origin, outcomeOf, settle, timed } from "./support.ts";

const REVALIDATE = { ttl: 1, staleWhileRevalidate: Infinity };

/** Runs `body` on a cache whose "oak" is stale, and whose refresh has been silent for a second. */
function withSilence(
  body: (cache: BucketCache, other: BucketCache, origin: Origin<string>) => Promise<void>,
): Promise<void> {
  return timed(async (clock) => {
    const cache = BucketCache.create({ capacity: 2 ** 20 });
    const origin = new Origin<string>();
    await cache.fetch("oak", () => "old", REVALIDATE);
    clock.ms++;
    await cache.fetch("oak", origin.load, REVALIDATE);
    clock.ms += 1000;
    await body(cache, BucketCache.attach(cache.handle), origin);
    cache.verify();
  })();
}

async function staleHitReplacesIt(): Promise<void> {
  await withSilence(async (cache, other, origin) => {
    const first = other.fetch("oak", origin.load, REVALIDATE);
    deepStrictEqual(await other.fetch("oak", origin.load, REVALIDATE), "old");
    origin.calls[0].resolve("outdated");
    deepStrictEqual(await Promise.race([first, settle()]), undefined);
    await origin.answer("new");
    deepStrictEqual([await first, cache.get("oak"), origin.calls.length], ["old", "new", 2]);
  });
}

async function replacerCanGiveUp(): Promise<void> {
  await withSilence(async (_, other, origin) => {
    const options = { ...REVALIDATE, loadTimeoutMs: 1 };
    deepStrictEqual(await other.fetch("oak", origin.load, options), "old");
    await origin.answer("new");
    deepStrictEqual(other.get("oak"), "new");
  });
  await withSilence(async (_, other, origin) => {
    const controller = new AbortController();
    const fetching = other.fetch("oak", origin.load, { ...REVALIDATE, signal: controller.signal });
    controller.abort("gave up");
    deepStrictEqual(await outcomeOf(fetching), "gave up");
  });
}

async function waitersShareOneLoad(): Promise<void> {
  await withSilence(async (cache, other, origin) => {
    const fetches = [cache, cache, other].map((each) => each.fetch("oak", origin.load));
    deepStrictEqual(origin.calls.length, 2);
    await origin.answer("new");
    deepStrictEqual(await Promise.all(fetches), ["new", "new", "new"]);
  });
}

async function slowOneIsLeftAlone(): Promise<void> {
  await withSilence(async (_, other, origin) => {
    // Timers fire in order, so this outlasts a beat.
    await sleep(250);
    deepStrictEqual(await other.fetch("oak", origin.load, REVALIDATE), "old");
    deepStrictEqual(origin.calls.length, 1);
  });
}

export async function meetSilence(): Promise<void> {
  await staleHitReplacesIt();
  await replacerCanGiveUp();
  await waitersShareOneLoad();
  await slowOneIsLeftAlone();
}
