import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../../mod.ts";
import { deferred, numbers, range } from "../support.ts";

/** Fifty fetches of one key, spread over attachments, whose loads end when the test says. */
function crowd(attachments: number, options: object = {}) {
  const cache = numbers();
  const caches = range(0, attachments).map(() => BucketCache.attach(cache.handle));
  const loads: (ReturnType<typeof deferred<number>> & { abort(): void })[] = [];
  const fetches = range(0, 50).map((i) => {
    const controller = new AbortController();
    const loader = () => {
      loads.push({ ...deferred<number>(), abort: () => controller.abort("gave up") });
      return loads.at(-1)!.promise;
    };
    return caches[i % attachments].fetch(1, loader, { ...options, signal: controller.signal });
  });
  const settled: unknown[] = [];
  for (const fetch of fetches) fetch.catch((error) => error).then((end) => settled.push(end));
  let ended = 0;
  return {
    cache,
    loads,
    settled,
    /** Ends the loads that are running, once every waiter has looked. Returns how many. */
    async endRound(end: (load: typeof loads[0]) => void): Promise<number> {
      const running = loads.slice(ended);
      ended = loads.length;
      running.forEach(end);
      // Timers fire in order, so this outlasts a waiter's slice however slow the machine is.
      await sleep(0);
      await sleep(60);
      return running.length;
    },
  };
}

const DOWN = new Error("The database is down.");
const countOf = (all: unknown[], one: unknown) => all.filter((each) => each === one).length;

for (const attachments of [1, 4]) {
  describe(`fifty fetches of one key, in ${attachments} attachments,`, () => {
    it("all hear of an outage within three rounds of loads", async () => {
      const { cache, loads, settled, endRound } = crowd(attachments);
      for (const _ of range(0, 3)) await endRound((load) => load.reject(DOWN));
      assertEquals([countOf(settled, DOWN), loads.length], [50, attachments + 1]);
      assertEquals([cache.stats().loading, await cache.fetch(1, () => 7)], [0, 7]);
    });

    it("are served by a success that follows one failure", async () => {
      const { loads, settled, endRound } = crowd(attachments);
      await endRound((load) => load.reject(DOWN));
      await endRound((load) => load.resolve(7));
      assertEquals([countOf(settled, DOWN), countOf(settled, 7), loads.length], [1, 49, 2]);
    });

    it("take no abort for a failure, and go on with one load at a time", async () => {
      const { loads, settled, endRound } = crowd(attachments);
      for (const _ of range(0, 3)) await endRound((load) => load.abort());
      await endRound((load) => load.reject(DOWN));
      await endRound((load) => load.resolve(7));
      assertEquals([countOf(settled, "gave up"), countOf(settled, 7), loads.length], [3, 46, 5]);
    });

    it("all get a value that is not cached within two rounds of loads", async () => {
      const { loads, settled, endRound } = crowd(attachments, { ttl: () => 0 });
      for (const _ of range(0, 2)) await endRound((load) => load.resolve(7));
      assertEquals([countOf(settled, 7), loads.length], [50, attachments]);
    });

    it("never get the AbortError of another caller's loader", async () => {
      const { settled, endRound } = crowd(attachments);
      const aborted = new DOMException("Its own signal.", "AbortError");
      for (const _ of range(0, 2)) await endRound((load) => load.reject(aborted));
      assert(await endRound((load) => load.resolve(7)) > 1);
      assertEquals([countOf(settled, aborted), countOf(settled, 7)], [2, 48]);
    });
  });
}
