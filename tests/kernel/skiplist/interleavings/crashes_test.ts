import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import process from "node:process";
import { type LockTimeoutError, SkipListMap } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import {
  checkProperty,
  type Operation,
  schedules,
  simulate,
  statesOf,
} from "../../../harness/mod.ts";
import {
  amountOf,
  attachWorker,
  type Call,
  checkHistory,
  contentsOf,
  effectOf,
  perform,
  recordCall,
  type TestMap,
  valueOf,
} from "../history.ts";
import { checkAtRest, forgetLastLeaf } from "../inspect.ts";
import { mapAfter, type Scene, SCENES } from "../scenes.ts";

/** The longer mode kills the recoverer in every scene. */
const IS_LONG = Number(process.env.COPPICE_SECONDS) > 0;
const KILLS_RECOVERER = ["a write that inserts", "a merge of leaves"];
const VICTIM_SLOT = 2;

function restore(map: TestMap, state: Uint8Array): void {
  new Uint8Array(map.handle.buffer).set(state);
  forgetLastLeaf(map);
}

/** A worker's death at each point of one call. */
class Deaths {
  /** The survivor's attachment. It holds nothing between calls, so it outlasts a `restore`. */
  readonly map: TestMap;
  readonly states: Uint8Array[];
  readonly #before: Map<string, number>;
  readonly #call: Call;

  constructor({ past, firstBytes, call }: Omit<Scene, "name">, body = perform, debug = false) {
    const creator = mapAfter(past, firstBytes, debug), { handle } = creator;
    creator.close();
    this.map = SkipListMap.attach(handle, { owner: "survivor", lockTimeoutMs: 0 });
    this.#before = contentsOf(this.map);
    this.#call = call;
    this.states = statesOf(handle.buffer, () => {
      const victim = SkipListMap.attach(handle, { owner: "victim" });
      body(victim, call);
      victim.close();
    });
    // Attaching and closing are the same in every scene, and have a test of their own.
    const isAttached = (state: Uint8Array) => (restore(this.map, state), this.#isAttached());
    if (body === perform) this.states = this.states.filter(isAttached);
  }

  each(body: (state: Uint8Array) => void): void {
    this.states.forEach((state, point) => {
      restore(this.map, state);
      try {
        body(state);
      } catch (cause) {
        throw new Error(`After a death at point ${point}: ${cause}`, { cause });
      }
    });
  }

  /** The survivor reads and changes the map around the dead worker. */
  carryOn(): Operation<Call>[] {
    const { key } = this.#call, keys = [...this.#before.keys()];
    const calls: Call[] = [
      { kind: "scan", key },
      { kind: "get", key },
      { kind: "entries", key, range: { reverse: true } },
      { kind: "update", key, amount: 2000 },
      { kind: "set", key: `${key}+`, amount: 1 },
      { kind: "set", key: "needs a block", amount: 1, bytes: 3000 },
      { kind: "write", key: keys[0], amount: 4000 },
      { kind: "delete", key: keys.at(-1)! },
      { kind: "scan", key },
    ];
    const history = calls.map((call, i) =>
      recordCall(call, 2 * i + 2, () => perform(this.map, call))
    );
    this.map.stats();
    for (const { error } of history) {
      if (error !== undefined) assertEquals((error as LockTimeoutError).owner, "victim");
    }
    return history;
  }

  /** Whether the victim has a value open, or else may be about to publish one that is. */
  isOpen(): boolean | "maybe" {
    const { kind, key } = this.#call;
    const { status, result } = recordCall(this.#call, 0, () => this.map.get(key));
    return status === "threw" || kind === "upsert" && result === undefined && "maybe";
  }

  /** After recovery: the call happened wholly or not at all, but for a write that was reported. */
  check(isInterrupted: boolean, history: Operation<Call>[] = []): void {
    const { map } = this, call = this.#call, held = this.#before.get(call.key);
    const whole = [held, effectOf(call, held)[0]];
    checkAtRest(map);
    if (isInterrupted) map.set(call.key, valueOf(whole[1]!));
    else if (history.length === 0) assert(whole.includes(amountOf(map.get(call.key))));
    const last = recordCall(call, 1, () => undefined);
    checkHistory([{ ...last, status: "running", ended: Infinity }, ...history], this.#before, map);
    assert(!this.#isAttached(), "The victim still has its slot.");
  }

  #isAttached(): boolean {
    return coreOf(this.map).attachment.owner.slots.isClaimed(VICTIM_SLOT);
  }
}

function checkRecovery(deaths: Deaths, key: string): void {
  const { map } = deaths;
  deaths.each((state) => {
    const isOpen = deaths.isOpen(), { interrupted } = map.recover("victim");
    if (isOpen !== "maybe") assertEquals(interrupted, isOpen ? [key] : []);
    assertEquals(map.recover("victim"), { interrupted: [] });
    deaths.check(interrupted.length > 0);

    restore(map, state);
    const history = deaths.carryOn();
    deaths.check(map.recover("victim").interrupted.length > 0, history);
  });
}

describe("a worker that dies at any access", () => {
  for (const scene of SCENES) {
    it(`leaves ${scene.name} whole or undone, and loses nothing`, () => {
      const deaths = new Deaths(scene);
      assert(deaths.states.length > 5);
      checkRecovery(deaths, scene.call.key);
    });
  }

  it("loses nothing while it attaches, frees deleted memory and closes", () => {
    const scene = { past: "abcdD", firstBytes: 6000, call: { kind: "delete", key: "a" } as Call };
    for (const debug of [false, true]) {
      const deaths = new Deaths(scene, (map, call) => {
        perform(map, call);
        assert(map.stats().usedBytes < 1000);
      }, debug);
      checkRecovery(deaths, "a");
    }
  });
});

describe("the recovery of a map", () => {
  for (const scene of SCENES.filter(({ name }) => IS_LONG || KILLS_RECOVERER.includes(name))) {
    it(`can itself die at any access, after ${scene.name}`, () => {
      const deaths = new Deaths(scene), { map } = deaths;
      deaths.each((state) => {
        const isInterrupted = map.recover("victim").interrupted.length > 0;
        restore(map, state);
        const recoverer = SkipListMap.attach(map.handle, { owner: "second victim" });
        for (const later of statesOf(map.handle.buffer, () => recoverer.recover("victim"))) {
          restore(map, later);
          // Recoveries in the wrong order work, or else name the one that must come first.
          const { error } = recordCall(scene.call, 0, () => map.recover("victim"));
          if (error !== undefined) assertEquals((error as LockTimeoutError).owner, "second victim");
          map.recover("second victim");
          map.recover("victim");
          deaths.check(isInterrupted);
        }
      });
    });
  }
});

describe("a recovery that two workers try at once", () => {
  it("is done once, and reported once", () => {
    const all = SCENES.filter(({ name }) => /write|split|merge/.test(name))
      .map((scene) => new Deaths(scene));
    const inputs = fc.record({
      scene: fc.nat(all.length - 1),
      point: fc.noBias(fc.nat(1000)),
      schedule: schedules({ workers: 2, turns: 12, stops: 10 }),
    });
    checkProperty(inputs, 150, ({ scene, point, schedule }) => {
      const deaths = all[scene], { map, states } = deaths, state = states[point % states.length];
      restore(map, state);
      const { interrupted } = map.recover("victim");
      restore(map, state);
      simulate({}, (run) => {
        const recoveries = ["a", "b"].map((name) =>
          attachWorker(run, map, name).enqueue("recover", (map) => map.recover("victim"))
        );
        run.play(schedule);
        assertEquals(recoveries.flatMap(({ result }) => result!.interrupted), interrupted);
      });
      deaths.check(interrupted.length > 0);
    });
  });
});
