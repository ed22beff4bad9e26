// An exception can come in place of any access to shared memory, and the worker lives on.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { idOf, isAlive } from "../../../src/storage/tiers/cache/shared/owner_ids.ts";
import { internalsOf } from "../../../src/kernel/bucket-cache/byte_access.ts";
import { OVERFLOW } from "../../harness/exceptions.ts";
import { simulate } from "../../harness/mod.ts";
import { newMemory, withCaches } from "./caches.ts";
import { bytesOf, MapTier } from "./support.ts";

const ATOMIC_ACCESSES = ["load", "store", "swap", "add", "loadPair"];

/**
 * Runs `body`, background work included, while the atomic accesses from the `first` on throw, up to
 * `count` of them. False if it did not get that far.
 */
async function strike(first, count, body) {
  const originals = ATOMIC_ACCESSES.map((name) => [name, Memory.prototype[name]]);
  let accesses = 0;
  for (const [name, original] of originals) {
    Memory.prototype[name] = function (...args) {
      const index = accesses++;
      if (index >= first && index < first + count) throw OVERFLOW;
      return original.apply(this, args);
    };
  }
  try {
    await body();
  } catch (error) {
    if (error !== OVERFLOW) throw error;
  } finally {
    Object.assign(Memory.prototype, Object.fromEntries(originals));
  }
  return accesses > first;
}

/** Two workers' caches over two tiers. "oak" is "old" in memory and in both tiers. */
async function newScene(make) {
  const memory = newMemory({ lockTimeoutMs: 1000 });
  const [upper, lower] = [new MapTier(), new MapTier()];
  const second = BucketCache.attach(memory.handle, { lockTimeoutMs: 1000 });
  const sibling = make(second, [new MapTier(upper.entries), new MapTier(lower.entries)]);
  const cache = make(memory, [upper, lower]);
  await cache.set("oak", "old");
  await cache.flush();
  return { memory, upper, lower, cache, sibling };
}

/** The levels agree on one of the `allowed` values, and nothing is held or hidden. */
async function checkSound({ memory, upper, lower, cache, sibling }, allowed) {
  upper.isDown = false;
  await cache.flush();
  const copies = [memory.get("oak"), upper.peek("oak"), lower.peek("oak")];
  const values = new Set(copies.filter((value) => value !== undefined));
  assert(values.size <= 1 && allowed.includes([...values][0]), JSON.stringify(copies));
  await sibling.set("oak", "last");
  await sibling.flush();
  memory.clear();
  assertEquals([await sibling.get("oak"), await cache.get("oak")], ["last", "last"]);
  assertEquals(sibling.stats().tiers[0].hits, 1);
  assertEquals(cache.stats().queue.usedBytes, 0);
  memory.verify();
}

const CALLS = {
  "set": { allowed: ["old", "new"], call: ({ cache }) => cache.set("oak", "new") },
  "delete": { allowed: ["old", undefined], call: ({ cache }) => cache.delete("oak") },
  "a set that a tier misses": {
    allowed: ["old", "new"],
    prepare: ({ upper }) => upper.isDown = true,
    call: ({ cache }) => cache.set("oak", "new"),
  },
  "a promotion": {
    allowed: ["old"],
    prepare({ memory, upper }) {
      memory.clear();
      upper.clear();
    },
    call: ({ cache }) => cache.get("oak"),
  },
  "another machine's change": {
    allowed: [undefined],
    prepare: ({ lower }) => lower.clear(),
    call: ({ lower }) => lower.watcher.changed([bytesOf("oak")]),
  },
};

describe("a TieredCache that an exception cuts short", () => {
  for (const [name, { allowed, prepare, call }] of Object.entries(CALLS)) {
    it(`stays sound, at any point of ${name} and of its cleanup`, async () => {
      for (const count of [1, Infinity]) {
        let isReached = true;
        for (let first = 0; isReached; first++) {
          await withCaches(async (make) => {
            const scene = await newScene(make);
            prepare?.(scene);
            isReached = await strike(first, count, async () => {
              await call(scene);
              await scene.cache.flush();
            });
            await checkSound(scene, allowed).catch((cause) => {
              throw new Error(`With ${count} exceptions from access ${first}.`, { cause });
            });
          });
        }
      }
    });
  }

  it("stays sound after real stack overflows", () =>
    withCaches(async (make) => {
      const scene = await newScene(make);
      const calls = [];
      // On the way back from the deepest frame, so that each call has a little more stack.
      function descend() {
        try {
          descend();
        } catch {
          // This is the bottom.
        }
        // Not `push`, which could overflow, and leave a rejection unhandled.
        if (calls.length < 1000) calls[calls.length] = scene.cache.set("oak", "new");
      }
      descend();
      await Promise.allSettled(calls);
      await checkSound(scene, ["old", "new"]);
    }));
});

describe("a worker's id", () => {
  it("is read with no data race while that worker closes", () => {
    simulate({}, (run) => {
      const { handle } = newMemory();
      const leaver = run.worker("leaver", () => BucketCache.attach(handle));
      const reader = run.worker("reader", () => internalsOf(BucketCache.attach(handle)).owner);
      const id = leaver.call("idOf", (memory) => idOf(internalsOf(memory).owner));
      reader.enqueue("isAlive", (owner) => assert(isAlive(owner, id)));
      run.finish();
      leaver.enqueue("close", (memory) => memory.close());
      run.finish();
      reader.enqueue("isAlive", (owner) => assert(!isAlive(owner, id)));
      run.finish();
    });
  });
});
