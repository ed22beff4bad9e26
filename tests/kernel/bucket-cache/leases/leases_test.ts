import { setTimeout as sleep } from "node:timers/promises";
import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, CapacityError, type Lease } from "../../../../mod.ts";
import { type Blobs, blobs, MIB, numbers, patterned, range } from "../support.ts";

function churn(cache: Blobs) {
  for (const key of range(1000, 3000)) assert(cache.set(key, patterned(700, key)));
}

describe("a lease", () => {
  for (const length of [0, 700, 200_000]) {
    it(`on ${length} bytes outlasts a replacement, a delete, churn and an await`, async () => {
      const cache = blobs({ debug: true }), other = BucketCache.attach(cache.handle);
      cache.set(1, patterned(length, 1));
      const { usedBytes } = cache.stats(), lease = other.acquire(1)!;
      cache.set(1, patterned(length, 2));
      cache.delete(1);
      churn(cache);
      await sleep(0);
      cache.clear();
      assertEquals(lease.view.bytes(), patterned(length, 1));
      assertEquals([cache.stats().usedBytes, cache.stats().pinned], [usedBytes, 1]);
      cache.verify();
      lease.release();
      assertEquals([cache.stats().usedBytes, cache.stats().pinned], [0, 0]);
    });
  }

  it("keeps its memory until the last lease on the value ends", () => {
    const cache = blobs({ debug: true }), other = BucketCache.attach(cache.handle);
    cache.set(1, patterned(700, 1));
    const leases = [cache.acquire(1)!, other.acquire(1)!, cache.acquire(1)!];
    cache.delete(1);
    for (const lease of leases) {
      churn(cache);
      assertEquals([lease.view.bytes(), cache.stats().pinned], [patterned(700, 1), 1]);
      lease.release();
    }
    cache.clear();
    assertEquals(cache.stats().usedBytes, 0);
  });

  it("is released once: a second time is an error, which ends no later lease", () => {
    const cache = numbers();
    cache.set(1, 1.5);
    const first = cache.acquire(1)!;
    first.release();
    const second = cache.acquire(1)!;
    assertThrows(() => first.release(), TypeError, "twice");
    first[Symbol.dispose]();
    assertThrows(() => first.view.getFloat64(0), TypeError, "released");
    assertEquals([second.view.getFloat64(0), cache.stats().pinned], [1.5, 1]);
    second[Symbol.dispose]();
    assertEquals([cache.acquire(2), cache.stats().pinned], [undefined, 0]);
  });

  for (const [capacity, most] of [[MIB, 32], [16 * MIB, 256]]) {
    it(`is one of at most ${most} for an attachment to ${capacity / MIB} MiB`, () => {
      const cache = numbers({ capacity });
      cache.set(1, 1);
      const leases = range(0, most).map(() => cache.acquire(1)!);
      assertThrows(() => cache.acquire(1), CapacityError, `${most}`);
      assert(BucketCache.attach(cache.handle).acquire(1));
      leases[3].release();
      assert(cache.acquire(1));
    });
  }

  it("ends when its attachment is closed or recovered, and names it until then", () => {
    const cache = numbers({ owner: "reader" });
    const [closed, dead] = ["closed", "dead"].map((owner) =>
      BucketCache.attach(cache.handle, { owner })
    );
    cache.set(1, 1);
    const lease = closed.acquire(1)!;
    dead.acquire(1);
    assertEquals(cache.read(1, () => cache.stats().pinnedBy), ["closed", "dead", "reader"]);
    cache.delete(1);
    closed.close();
    assertThrows(() => lease.view.bytes(), TypeError, "closed");
    lease.release();
    assertEquals(cache.stats().pinnedBy, ["dead"]);
    cache.recover("dead");
    assertEquals([cache.stats().pinnedBy, cache.stats().usedBytes], [[], 0]);
  });
});

describe("when leases hold all the memory", () => {
  it("100,000 sets are refused, leak nothing and leave nothing stale, until a release", () => {
    const cache = blobs(), value = patterned(60_000, 7), leases: Lease[] = [];
    for (let key = 0; cache.set(key, value); key++) leases.push(cache.acquire(key)!);
    const { usedBytes, refusals } = cache.stats();
    assert(usedBytes > 0.7 * MIB);
    for (let i = 0; i < 100_000; i++) assertFalse(cache.set(i % 100, value));
    assertEquals([cache.stats().usedBytes, cache.stats().refusals], [
      usedBytes,
      refusals + 100_000,
    ]);
    assertEquals([cache.size, leases[0].view.bytes()], [0, value]);
    cache.verify();
    leases[0].release();
    assert(cache.set(1, value));
  });
});
