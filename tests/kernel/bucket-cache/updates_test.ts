import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, CapacityError, LockTimeoutError, ReentrancyError } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { OPTIMISTIC_TRIES } from "../../../src/kernel/record/updaters.ts";
import { type Access, everySchedule, once, simulate } from "../../harness/mod.ts";
import {
  blobs,
  deferred,
  MIB,
  NUMBERS,
  type Numbers,
  numbers,
  range,
  withClock,
} from "./support.ts";
import { tinyCache } from "./tiny.ts";

const addOne = (count = 0) => count + 1;

describe("a cache's update", () => {
  it("creates, replaces and deletes", () => {
    const cache = numbers();
    assertEquals([cache.update(1, addOne), cache.update(1, addOne), cache.get(1)], [1, 2, 2]);
    assertEquals([cache.update(1, () => undefined), cache.has(1)], [undefined, false]);
    assertEquals([cache.update(1, () => undefined), cache.size], [undefined, 0]);
  });

  it("keeps the deadline and the priority, unless it is given them", () => {
    withClock((clock) => {
      const cache = numbers({ ttl: 500 });
      cache.set(1, 1, { ttl: 100, priority: "memory" });
      clock.ms += 30;
      cache.update(1, addOne);
      cache.update(2, addOne);
      assertEquals([cache.remainingTtl(1), cache.remainingTtl(2)], [70, 500]);
      cache.update(1, addOne, { ttl: 10 });
      cache.update(2, addOne, { priority: "memory" });
      assertEquals([cache.remainingTtl(1), cache.stats().priorities.memory.entries], [10, 2]);
      clock.ms += 500;
      assertEquals(cache.size, 0);
    });
  });

  it("starts again if the entry was replaced, evicted or expired during its callback", () => {
    withClock((clock) => {
      const cache = numbers({ maxEntries: 1 });
      const other = BucketCache.attach(cache.handle);
      const meanwhile: [() => unknown, number | undefined][] = [
        [() => other.set(1, 50), 50],
        [() => other.increment(1), 8],
        [() => other.set(2, 0), undefined],
        [() => clock.ms += 100, undefined],
      ];
      for (const [happen, expected] of meanwhile) {
        cache.clear();
        cache.increment(1, 7, { ttl: 100 });
        const seen: unknown[] = [];
        cache.update(1, (count) => {
          if (seen.push(count) === 1) happen();
          return addOne(count);
        });
        assertEquals([seen, cache.get(1)], [[7, expected], addOne(expected)]);
      }
      cache.verify();
    });
  });

  it("changes nothing if its callback throws, is async, or changes the same key", () => {
    const cache = numbers();
    cache.increment(1);
    assertThrows(() => cache.update(1, () => JSON.parse("{")), SyntaxError);
    assertThrows(() => cache.update(1, (() => Promise.resolve(2)) as never), TypeError, "promise");
    assertThrows(() => cache.update(1, () => "two" as never), TypeError, "codecs.number");
    assertThrows(() => cache.update(1, 2 as never), TypeError, "callback");
    assertThrows(() => cache.update(1, addOne, { ttl: 0 }), RangeError, "ttl");
    assertThrows(() => cache.update(1, addOne, { tll: 1 } as never), TypeError, "of update");
    const changes = [
      () => cache.set(1, 5),
      () => cache.delete(1),
      () => cache.touch(1),
      () => cache.update(1, addOne),
      () => cache.clear(),
    ];
    for (const change of changes) {
      assertThrows(() => cache.update(1, () => Number(change())), ReentrancyError);
    }
    assertEquals(cache.update(1, (count) => count! + cache.increment(2) + cache.get(1)!), 3);
    cache.verify();
  });

  it("lets its callback call setIfAbsent on the same key, if that is present", () => {
    const cache = numbers();
    cache.set(1, 1);
    cache.update(1, (count) => {
      assertEquals(cache.setIfAbsent(1, 5), false);
      return addOne(count);
    });
    assertEquals(cache.get(1), 2);
  });

  it("gives up at its timeout if it can never win", () => {
    const other = numbers({ lockTimeoutMs: 1 });
    const cache = BucketCache.attach(other.handle, { lockTimeoutMs: 1 });
    assertThrows(() => cache.update(1, () => other.increment(1)), LockTimeoutError, "callback");
    cache.verify();
  });

  it("has other writers stand back once it keeps losing, but not for a dead worker", () => {
    for (const dies of [false, true]) {
      simulate({}, (run) => {
        const cache = numbers();
        const { handle } = cache;
        const slow = run.worker("slow", () => BucketCache.attach(handle));
        const quick = run.worker("quick", () => BucketCache.attach(handle));
        const inCallback = new Memory(new SharedArrayBuffer(4));
        const isInCallback = ({ memory }: Access) => memory === inCallback;
        slow.enqueue(
          "update",
          (own) => own.update(1, (count = 0) => inCallback.load(0) + 2 * count),
        );
        for (let tries = 0; tries < OPTIMISTIC_TRIES; tries++) {
          slow.runThrough(isInCallback);
          quick.call("increment", (own) => own.increment(1));
        }
        slow.runThrough(isInCallback);
        quick.enqueue("increment", (own) => own.increment(1));
        while (quick.isEnabled) quick.step();
        assert(quick.isBlocked);
        if (dies) slow.crash();
        run.finish();
        quick.call("set", (own) => own.set(1, own.get(1)!));
        const expected = dies ? [OPTIMISTIC_TRIES + 1, 1] : [2 * OPTIMISTIC_TRIES + 1, 0];
        assertEquals([cache.get(1), run.timeouts], expected);
      });
    }
  });

  it("throws if the new value is refused, and leaves the key absent", () => {
    const cache = blobs();
    cache.set(1, new Uint8Array(1));
    assertThrows(() => cache.update(1, () => new Uint8Array(MIB / 2)), CapacityError);
    assertEquals([cache.has(1), cache.stats().refusals], [false, 1]);
  });
});

describe("a cache's counter", () => {
  it("has a window that does not move, and then starts again", () => {
    withClock((clock) => {
      const cache = numbers();
      const counts = [1, 1, 0.5, 0.5, 1, 1].map((by) => {
        clock.ms += 25;
        return [cache.increment(1, by, { ttl: 100 }), cache.remainingTtl(1)];
      });
      assertEquals(counts, [[1, 100], [2, 75], [2.5, 50], [3, 25], [1, 100], [2, 75]]);
    });
  });

  it("gives a sum to the old window or the new, if one ends in the middle of it", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const cache = tinyCache(NUMBERS);
      const { handle } = cache;
      cache.increment(1, 10, 100);
      const [early, late] = ["early", "late"].map((name) =>
        run.worker(name, () => BucketCache.attach(handle))
      );
      const first = early.enqueue("increment", (own) => own.increment(1, 1, 100));
      const second = late.enqueue("increment", (own) => {
        once(() => run.clockMs += 100);
        return own.increment(1, 1, 100);
      });
      play();
      const sums = `${first.result} ${second.result} ${cache.get(1)}`;
      assert(["11 1 1", "1 2 2", "2 1 2"].includes(sums), sums);
    });
  });

  it("outlasts a flood of entries that are seen once, from its first use", () => {
    const cache = numbers({ maxEntries: 200 });
    for (let round = 0; round < 10; round++) {
      for (const key of range(1000 * (round + 1), 500)) cache.set(key, 0);
      assertEquals(cache.increment(1), round + 1);
    }
  });

  it("outlasts entries that are read, for as long as it is incremented", () => {
    const cache = numbers({ maxEntries: 50 });
    for (const count of range(1, 500)) {
      cache.set(count, 0);
      cache.get(count);
      assertEquals(cache.increment(0), count);
    }
  });

  it("leaves each lease on it as it was", () => {
    const cache = numbers();
    const leases = range(1, 3).map(() => cache.increment(1) && cache.acquire(1));
    cache.increment(1);
    assertEquals(leases.map((lease) => lease && lease.view.getFloat64(0)), [1, 2, 3]);
  });

  it("throws if there is no room for it", () => {
    const cache = numbers();
    cache.configure({ maxBytes: 1 });
    assertThrows(() => cache.increment(1), CapacityError);
    assertEquals([cache.setIfAbsent(1, 1), cache.size], [false, 0]);
  });
});

describe("setIfAbsent, peek, remainingTtl and touch", () => {
  it("take an expired entry for absent", () => {
    withClock((clock) => {
      const cache = numbers();
      assertEquals([cache.setIfAbsent(1, 1, 100), cache.setIfAbsent(1, 2)], [true, false]);
      clock.ms += 99;
      assertEquals([cache.peek(1), cache.remainingTtl(1)], [1, 1]);
      clock.ms += 1;
      assertEquals([cache.peek(1), cache.remainingTtl(1)], [undefined, undefined]);
      assertEquals([cache.touch(1, 100), cache.setIfAbsent(1, 3)], [false, true]);
      assertEquals([cache.peek(1), cache.remainingTtl(1)], [3, Infinity]);
    });
  });

  it("count no hit or miss, and only touch is a use", () => {
    const cache = numbers({ maxEntries: 100 });
    for (const key of range(100, 200)) cache.set(key, 0);
    for (const key of [1, 2]) cache.set(key, 0);
    for (const key of [1, 3]) cache.peek(key);
    cache.remainingTtl(1);
    cache.setIfAbsent(1, 0);
    cache.touch(2);
    for (const key of range(1000, 50)) cache.set(key, 0);
    const { hits, misses } = cache.stats();
    assertEquals([cache.has(1), cache.has(2), hits, misses], [false, true, 0, 0]);
  });

  it("touch moves an entry between lifetimes, with its value and priority", () => {
    withClock((clock) => {
      const cache = numbers({ ttl: 50 });
      cache.increment(1, 4, { ttl: Infinity, priority: "memory" });
      for (const ttl of [20, Infinity, undefined]) {
        clock.ms += 10;
        assertEquals([cache.touch(1, ttl), cache.remainingTtl(1)], [true, ttl ?? 50]);
      }
      assertThrows(() => cache.touch(1, 0), RangeError, "ttl");
      assertThrows(() => cache.touch(1, { ttl: 5 } as never), TypeError, "ttl");
      assertThrows(() => new Set([1]).forEach(cache.touch, cache), TypeError, "forEach");
      assertEquals([cache.increment(1), cache.stats().priorities.memory.entries], [5, 1]);
      clock.ms += 50;
      assertEquals(cache.size, 0);
    });
  });

  it("touch keeps the largest value in a full cache", () => {
    const cache = blobs();
    const value = new Uint8Array(MIB / 4).fill(9);
    for (const key of range(10, 2000)) cache.set(key, new Uint8Array(1000));
    assert(cache.set(1, value));
    assertEquals([cache.touch(1, 60_000), cache.get(1)?.length], [true, value.length]);
    cache.verify();
  });
});

describe("a load in flight", () => {
  const CALLS: [(cache: Numbers) => unknown, result: unknown, left: number | undefined][] = [
    [(cache) => cache.increment(1), 1, 1],
    [(cache) => cache.update(1, addOne), 1, 1],
    [(cache) => cache.update(1, () => undefined), undefined, undefined],
    [(cache) => cache.setIfAbsent(1, 2), true, 2],
    [(cache) => cache.touch(1), false, 99],
    [(cache) => cache.peek(1), undefined, 99],
    [(cache) => cache.remainingTtl(1), undefined, 99],
  ];

  it("is absent, and loses to a change", async () => {
    for (const [call, result, left] of CALLS) {
      const cache = numbers();
      const load = deferred<number>();
      const fetching = cache.fetch(1, () => load.promise);
      assertEquals(call(cache), result);
      load.resolve(99);
      assertEquals([await fetching, cache.get(1)], [99, left], `${call}`);
    }
  });
});
