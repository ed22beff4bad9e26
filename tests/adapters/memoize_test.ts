import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../mod.ts";

/** All that `memoize` of @std/cache asks of a cache. */
interface MemoizationCache<K, V> {
  has(key: K): boolean;
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
  delete(key: K): unknown;
}

/** What it stores for a function that returns. */
type Result = { kind: "ok"; value: number };

describe("a BucketCache as the cache of memoize", () => {
  function fibonacciOver(cache: MemoizationCache<string, Result>) {
    const computed: number[] = [];
    function fibonacci(n: number): number {
      const known = cache.get(String(n));
      if (known !== undefined) return known.value;
      const value = n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
      computed.push(n);
      cache.set(String(n), { kind: "ok", value });
      return value;
    }
    return { fibonacci, computed };
  }

  it("computes each result once for all attachments, until it is deleted", () => {
    const cache = BucketCache.create<string, Result>({ capacity: 2 ** 20 });
    const first = fibonacciOver(cache), second = fibonacciOver(BucketCache.attach(cache.handle));
    assertEquals([first.fibonacci(70), first.computed.length], [190_392_490_709_135, 71]);
    assertEquals([cache.delete("70"), cache.has("70"), cache.has("69")], [true, false, true]);
    assertEquals([second.fibonacci(71), second.computed], [308_061_521_170_129, [70, 71]]);
  });
});
