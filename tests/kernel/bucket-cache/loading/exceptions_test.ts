import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { everyException, OVERFLOW } from "../../../harness/exceptions.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { keyBytes, smallCache } from "../interleavings/inspect.ts";
import { outcomeOf, settle, throwDown } from "./support.ts";

describe("an exception at any access of a stale hit", () => {
  it("leaves the old value, and no load without a refresh", async () => {
    const old = Uint8Array.of(7);
    const checks: (() => Promise<void>)[] = [];
    everyException({ stride: 64 }, (strike) => {
      const cache = smallCache();
      const { attachment, keyOperations } = coreOf(cache);
      attachment.within(() => keyOperations.put(keyBytes("a"), old, { ttl: 0, staleMs: 1000 }));
      let outcome: Promise<unknown>;
      strike(() => outcome = outcomeOf(cache.fetch("a", throwDown, { staleWhileRevalidate: 9 })));
      checks.push(async () => {
        if (await outcome !== OVERFLOW) assertEquals([...await outcome as Uint8Array], [7]);
        assertEquals([cache.stats().stale, cache.stats().loading], [1, 0]);
        cache.verify();
      });
    });
    await settle();
    assert(checks.length > 100);
    for (const check of checks) await check();
  });
});
