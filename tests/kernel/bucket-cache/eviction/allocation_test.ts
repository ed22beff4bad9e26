import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { Client, contentsOf } from "../interleavings/history.ts";
import { checkAtRest, type TestCache } from "../interleavings/inspect.ts";
import { cacheAfter, call, effectsOf, NEW, type Scene, SCENES } from "../interleavings/scenes.ts";

/** Refuses the cache's allocations from one on, counting from 0, for so many. Returns a counter. */
function refuse(cache: TestCache, first: number, count: number): () => number {
  const { heaps } = coreOf(cache).attachment.cells, { allocate } = heaps;
  let asked = 0;
  heaps.allocate = (...args) =>
    asked++ >= first && asked <= first + count ? 0 : allocate.apply(heaps, args);
  return () => asked;
}

function play(scene: Scene, first: number, count: number) {
  const cache = cacheAfter(scene.past, true), client = new Client(cache);
  for (const call of scene.lead) client.perform(call);
  const before = contentsOf(cache), counted = effectsOf(cache), asked = refuse(cache, first, count);
  const result = client.perform(scene.call), effects = effectsOf(cache);
  for (const last of [call("release"), call("abandon", scene.call.key)]) client.perform(last);
  checkAtRest(cache);
  return {
    ...{ asked: asked(), result, before, after: contentsOf(cache) },
    evictions: effects.evicts - counted.evicts,
    refusals: effects.refuses - counted.refuses,
  };
}

/** The key has the new value, or none. Any other is as it was, unless it is a counted eviction. */
function check({ call: { kind, key } }: Scene, outcome: ReturnType<typeof play>): void {
  const { result, before, after, evictions, refusals } = outcome;
  if (kind === "set") assertEquals(refusals, result ? 0 : 1);
  if (result === true) assertEquals(after.get(key), NEW);
  if (refusals > 0) assert(result === false && !after.has(key), "A refusal left a stale value.");
  after.forEach((amount, other) => assert(other === key || amount === before.get(other)));
  const lost = [...before.keys()].filter((other) => other !== key && !after.has(other));
  assert(lost.length <= evictions, `${lost} went, in ${evictions} evictions.`);
}

describe("a cache whose allocations fail, each in turn", () => {
  const allocating = SCENES.filter(({ call }) => /^(set|claim|finish)$/.test(call.kind));

  it("needs none to read, lease, delete, clear or configure", () => {
    for (const scene of SCENES.filter((scene) => !allocating.includes(scene))) {
      if (scene.call.kind !== "reopen") assertEquals(play(scene, 0, Infinity).asked, 0, scene.name);
    }
  });

  for (const scene of allocating) {
    it(`refuses or makes room, and leaks nothing, in ${scene.name}`, () => {
      const whole = play(scene, 0, 0);
      for (let first = 0; first < whole.asked; first++) {
        const refused = play(scene, first, Infinity);
        check(scene, refused);
        assertEquals(refused.result, scene.call.kind === "claim" ? "no room" : false);
        // Memory that comes back at a later try is no failure, though entries may have paid for it.
        for (const count of [1, 3]) {
          const delayed = play(scene, first, count);
          check(scene, delayed);
          if (count === 1) assertEquals(delayed.result, whole.result);
        }
      }
    });
  }
});
