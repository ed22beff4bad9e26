import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import process from "node:process";
import { BucketCache, LockTimeoutError } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { type Access, checkProperty, schedules, simulate, statesOf } from "../../../harness/mod.ts";
import { attachWorker, type Call, Client, contentsOf } from "./history.ts";
import { checkAtRest, checkLimits, stopClock, type TestCache } from "./inspect.ts";
import { cacheAfter, call, effectsOf, NEW, NOW_MS, type Scene, SCENES } from "./scenes.ts";

/** The longer mode kills the recoverer in every scene, and runs each in debug mode too. */
const IS_LONG = Number(process.env.COPPICE_SECONDS) > 0;
const VICTIM_SLOT = 2;
/** Far more turns at the latch than any call here needs. */
const SPINNING_TURNS = 1000;

const isAtomic = ({ atomic }: Access) => atomic;

/** Runs `body`, which may time out if it names one of these. False if it did. */
function goesThrough(body: () => unknown, ...dead: string[]): boolean {
  try {
    body();
    return true;
  } catch (error) {
    if (error instanceof LockTimeoutError && dead.includes(error.owner)) return false;
    throw error;
  }
}

/** A worker's death at each point of one call. */
class Deaths {
  /** The survivor's attachment. It holds nothing between calls, so it outlasts a `restore`. */
  readonly cache: TestCache;
  readonly states: Uint8Array[];
  /** What the whole call did. */
  readonly effects: string[];
  readonly #call: Call;
  readonly #before: Map<string, number>;
  readonly #after: Map<string, number>;
  #turns = 0;

  constructor({ past, lead, call }: Scene, debug = false, after?: (write: Access) => boolean) {
    const creator = cacheAfter(past, debug), { handle } = coreOf(creator);
    creator.close();
    const cache = this.cache = this.attach("survivor", handle), { entries } = coreOf(cache);
    const victim = new Client(this.attach("victim")), { lock } = entries;
    entries.lock = () => {
      assert(this.#turns++ < SPINNING_TURNS, "The survivor spins, and would hang.");
      lock.call(entries);
    };
    for (const call of lead) victim.perform(call);
    const counted = effectsOf(cache);
    this.#call = call;
    this.#before = contentsOf(cache);
    this.states = statesOf(handle.buffer, () => victim.perform(call), { clockMs: NOW_MS, after });
    this.#after = contentsOf(cache);
    this.effects = Object.entries(effectsOf(cache))
      .flatMap(([effect, count]) =>
        count > counted[effect as keyof typeof counted] ? [effect] : []
      );
  }

  attach(owner: string, handle = coreOf(this.cache).handle): TestCache {
    return stopClock(BucketCache.attach(handle, { owner, lockTimeoutMs: 0 }), NOW_MS);
  }

  restore(state: Uint8Array): void {
    new Uint8Array(coreOf(this.cache).handle.buffer).set(state);
    this.#turns = 0;
  }

  each(body: (state: Uint8Array) => void): void {
    this.states.forEach((state, point) => {
      this.restore(state);
      try {
        body(state);
      } catch (cause) {
        throw new Error(`After a death at point ${point}: ${cause}`, { cause });
      }
    });
  }

  /** Reads never wait. Each key is as it was before the call or after, or else was evicted by it. */
  read(): Map<string, number> {
    const contents = contentsOf(this.cache), { key } = this.#call;
    for (const other of new Set([...this.#before.keys(), ...contents.keys()])) {
      const amount = contents.get(other), whole = [this.#before.get(other), this.#after.get(other)];
      const isEvicted = other === key && amount === undefined && this.effects.includes("evicts");
      assert(
        whole.includes(amount) || isEvicted,
        `${other} is ${amount}, and not one of ${whole}.`,
      );
    }
    return contents;
  }

  /** The survivor changes the cache around the dead. False if the latch was in the way. */
  carryOn(...dead: string[]): boolean {
    const client = new Client(this.cache), { key } = this.#call, own = { amount: 2 * NEW };
    const tries = (call: Call) => goesThrough(() => client.perform(call), ...dead);
    for (const kind of ["acquire", "release", "size"] as const) client.perform(call(kind, key));
    return goesThrough(() => this.fetch("b"), ...dead) && tries(call("set", "b", own)) &&
      tries(call("delete", "a")) && tries(call("stats"));
  }

  /** Looks for a key's value or load, and gives up the load if it gets it. */
  fetch(key: string): void {
    const client = new Client(this.cache);
    for (const kind of ["claim", "abandon"] as const) client.perform(call(kind, key));
  }

  /** After recovery. */
  check(): void {
    const { slots } = coreOf(this.cache).attachment.owner;
    assert(!slots.isClaimed(VICTIM_SLOT), "The victim still has its slot.");
    checkLimits(this.cache);
    checkAtRest(this.cache);
  }

  /** Recovers the victim, and checks that nothing that a reader has seen of its call is undone. */
  recover(): Map<string, number> {
    const seen = this.read();
    assertEquals(this.cache.recover("victim"), { interrupted: [] });
    const contents = this.read();
    for (const key of new Set([...this.#before.keys(), ...seen.keys()])) {
      const isUndone = seen.get(key) === this.#after.get(key) &&
        contents.get(key) !== seen.get(key);
      assert(!isUndone, `Recovery took back the change to ${key}.`);
    }
    return contents;
  }
}

describe("a worker that dies at any access of a cache", () => {
  for (const scene of SCENES) {
    it(`leaves ${scene.name} whole or undone, and loses nothing`, () => {
      for (const debug of IS_LONG ? [false, true] : [false]) {
        const deaths = new Deaths(scene, debug), { cache } = deaths;
        assertEquals(scene.does.filter((effect) => !deaths.effects.includes(effect)), []);
        deaths.each((state) => {
          deaths.recover();
          cache.recover("victim");
          deaths.check();

          deaths.restore(state);
          const hasWritten = deaths.carryOn("victim"), written = contentsOf(cache);
          cache.recover("victim");
          if (hasWritten) assertEquals(contentsOf(cache), written);
          deaths.check();
        });
      }
    });
  }

  it("leaves the merge that it owed to its recovery", () => {
    const { past } = SCENES.find(({ does }) => does.includes("returns a segment"))!;
    const cache = cacheAfter(past), { table } = coreOf(cache).entries;
    for (const key of [...cache.keys()]) {
      simulate({ races: false }, (run) => {
        const victim = attachWorker(run, cache, "victim");
        victim.enqueue("delete", ({ cache }) => cache.delete(key));
        victim.advance(() => !cache.has(key));
        victim.crash();
      });
      cache.recover("victim");
    }
    assertEquals([table.units(), cache.size], [0, 0]);
    cache.configure({ maxBytes: 1 });
    checkLimits(cache);
    checkAtRest(cache);
  });
});

/** The victim also holds a lease and a load, so that each step of a recovery has work to do. */
function burdened(scene: Scene): Scene {
  return {
    ...scene,
    lead: [call("acquire", "a"), call("claim", "loaded", { amount: 1 }), ...scene.lead],
  };
}

describe("the recovery of a cache", () => {
  for (const scene of SCENES.filter(({ name }) => IS_LONG || /^a (merge|claim)$/.test(name))) {
    it(`can itself die at any access, after ${scene.name}`, () => {
      const deaths = new Deaths(burdened(scene), false, IS_LONG ? undefined : isAtomic);
      const { cache } = deaths, { buffer } = coreOf(cache).handle;
      deaths.each((state) => {
        const contents = deaths.recover();
        deaths.restore(state);
        const recoverer = deaths.attach("second victim");
        for (const later of statesOf(buffer, () => recoverer.recover("victim"))) {
          deaths.restore(later);
          goesThrough(() => deaths.fetch("loaded"), "victim", "second victim");
          // Recoveries in the wrong order work, or else name the one that must come first.
          goesThrough(() => cache.recover("victim"), "second victim");
          cache.recover("second victim");
          cache.recover("victim");
          deaths.check();
          assertEquals(contentsOf(cache), contents);
        }
      });
    });
  }

  it("is done once when two workers try it at once", () => {
    const all = SCENES.filter(({ name }) => /^(a split|an eviction|a load that ends)$/.test(name))
      .map((scene) => new Deaths(burdened(scene)));
    const inputs = fc.record({
      scene: fc.nat(all.length - 1),
      point: fc.noBias(fc.nat(1000)),
      schedule: schedules({ workers: 2, turns: 12, stops: 10 }),
    });
    checkProperty(inputs, 100, ({ scene, point, schedule }) => {
      const deaths = all[scene], { cache, states } = deaths, state = states[point % states.length];
      deaths.restore(state);
      const contents = deaths.recover();
      deaths.restore(state);
      simulate({}, (run) => {
        run.clockMs = NOW_MS;
        for (const name of ["a", "b"]) {
          attachWorker(run, cache, name).enqueue("recover", ({ cache }) => cache.recover("victim"));
        }
        run.play(schedule);
      });
      deaths.check();
      assertEquals(contentsOf(cache), contents);
    });
  });
});
