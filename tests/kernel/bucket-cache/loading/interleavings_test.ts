// The synchronous steps of `fetch` around an entry that is live or stale, among changes and deaths.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { BucketCache } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { Progress } from "../../../../src/kernel/bucket-cache/loading/call.ts";
import {
  checkLinearizable,
  checkProperty,
  everySchedule,
  type Operation,
  schedules,
  simulate,
  type Simulation,
  statesOf,
} from "../../../harness/mod.ts";
import { amountOf, valueOf } from "../../skiplist/history.ts";
import {
  chainedKeys,
  keyBytes,
  smallCache,
  stopClock,
  type TestCache,
} from "../interleavings/inspect.ts";

const [BEFORE, KEY, AFTER] = chainedKeys(3, 0);
const OLD = 1;
const WINDOW_MS = 1000;

const PROGRAMS = [
  ["claim", "finish"],
  ["claim", "abandon", "old"],
  ["claim", "drop"],
  ["refresh", "finish"],
  ["refresh", "abandon"],
  ["set"],
  ["delete"],
  ["get", "old"],
  ["keys"],
  ["size", "old"],
];

/** A step, and the amount that its program stores. */
type Input = { step: string; amount: number };

/** The key has the amount `OLD`, between two others in its chain. It is stale from time 0 on. */
function cacheWith(isStale: boolean): TestCache {
  const cache = smallCache();
  const { attachment, keyOperations } = coreOf(cache);
  for (const key of [BEFORE, AFTER]) cache.set(key, valueOf(0));
  const options = { ttl: isStale ? 0 : WINDOW_MS, staleMs: WINDOW_MS };
  attachment.within(() => keyOperations.put(keyBytes(KEY), valueOf(OLD), options));
  return cache;
}

class Client {
  readonly cache: TestCache;
  #ticket = 0;

  constructor(cache: TestCache) {
    this.cache = cache;
  }

  perform({ step, amount }: Input): unknown {
    const { cache } = this;
    const { loads } = coreOf(cache);
    const key = keyBytes(KEY);
    const ticket = this.#ticket;
    switch (step) {
      case "claim":
      case "refresh": {
        const found = loads.look(key, new Progress({ refresh: step === "refresh" }));
        this.#ticket = found.kind === "own load" ? found.ticket : 0;
        return found.kind === "value" ? amountOf(found.value) : found.kind;
      }
      case "finish":
        return ticket !== 0 && loads.finish(key, ticket, valueOf(amount), {});
      case "abandon":
        return loads.abandon(key, ticket);
      case "drop":
        return ticket === 0 ? undefined : loads.finishUncached(key, ticket);
      case "set":
        return cache.set(KEY, valueOf(amount));
      case "delete":
        return cache.delete(KEY);
      case "get":
        return amountOf(cache.get(KEY));
      case "old":
        return amountOf(loads.readWithin(key, WINDOW_MS)?.value);
      case "keys":
        return [...cache.keys()].filter((other) => other === KEY).length;
      default:
        return void cache.size;
    }
  }
}

/** A key's entry and its load, each known by its amount. */
type Held = { entry?: number; load?: number };

function outcomeOf(held: Held, { step, amount }: Input, isStale: boolean): [Held, unknown] {
  const live = isStale && held.entry === OLD ? undefined : held.entry;
  const isOwn = held.load === amount;
  const claimed: [Held, unknown] = held.load === undefined
    ? [{ ...held, load: amount }, "own load"]
    : [held, "other load"];
  const outcomes: Record<string, [Held, unknown]> = {
    claim: live === undefined ? claimed : [held, live],
    refresh: claimed,
    finish: isOwn ? [{ entry: amount }, true] : [held, false],
    abandon: [isOwn ? { entry: held.entry } : held, undefined],
    drop: [isOwn ? {} : held, undefined],
    set: [{ entry: amount }, true],
    delete: [{}, live !== undefined],
    get: [held, live],
    old: [held, held.entry],
    keys: [held, live === undefined ? 0 : 1],
    size: [held, undefined],
  };
  return outcomes[step];
}

function check(run: Simulation, isStale: boolean, programs: string[][], play: () => void): void {
  const cache = cacheWith(isStale);
  const { handle } = coreOf(cache);
  programs.forEach((steps, i) => {
    const worker = run.worker(
      `w${i}`,
      () => new Client(BucketCache.attach(handle, { owner: `w${i}` })),
    );
    for (const step of steps) {
      const input = { step, amount: 10 + i };
      worker.enqueue(step, (client) => client.perform(input), input);
    }
  });
  play();
  const moment = 2 * run.history.length;
  const input = { step: "old", amount: 0 };
  const last = { worker: "driver", name: "old", input, status: "returned", error: undefined };
  const result = new Client(cache).perform(input);
  const history = [...run.history, { ...last, result, began: moment, ended: moment + 1 }];
  checkLinearizable(history as Operation<Input>[], {
    initial: { entry: OLD } as Held,
    outcomes: (held, input) => [outcomeOf(held, input, isStale)],
  });
  cache.verify();
  assertEquals(cache.stats().loading, programs[0].at(-1) === "claim" ? 1 : 0);
}

describe("a load behind an entry", () => {
  it("is linearizable with any other calls", () => {
    const program = fc.constantFrom(...PROGRAMS);
    const runs = fc.tuple(
      fc.boolean(),
      fc.tuple(program, program, program),
      schedules({ workers: 3, turns: 24, stops: 40 }),
    );
    checkProperty(runs, 150, ([isStale, programs, schedule]) => {
      simulate({}, (run) =>
        check(run, isStale, programs, () => {
          run.play(schedule);
          run.finish();
        }));
    });
  });

  it("is begun by only one of two that find none", () => {
    everySchedule(
      { preemptions: 1 },
      (run, play) => check(run, true, [["claim"], ["claim"]], play),
    );
  });

  for (const rival of [["claim", "finish"], ["delete"], ["keys", "old"]]) {
    it(`is linearizable with ${rival.join(" and ")}, wherever either is preempted`, () => {
      const programs = [["claim", "finish"], rival];
      const count = everySchedule(
        { preemptions: 1 },
        (run, play) => check(run, true, programs, play),
      );
      assert(count > 10);
    });
  }
});

describe("a worker that dies at any access of a refresh, or of a change during one,", () => {
  const scenes = [
    { lead: [], step: "claim" },
    ...["finish", "abandon", "drop", "set", "delete"].map((step) => ({ lead: ["claim"], step })),
  ];
  for (const { lead, step } of scenes) {
    it(`leaves its ${step} whole or undone, and the key free to load`, () => {
      const survivor = cacheWith(true);
      const { handle } = coreOf(survivor);
      const victim = new Client(stopClock(BucketCache.attach(handle, { owner: "victim" }), 0));
      const perform = (step: string) => new Client(survivor).perform({ step, amount: 20 });
      for (const step of lead) victim.perform({ step, amount: 10 });
      const states = statesOf(handle.buffer, () => victim.perform({ step, amount: 10 }), {
        clockMs: 0,
      });
      const whole = [OLD, perform("old")];
      assert(states.length > 20);
      for (const state of states) {
        new Uint8Array(handle.buffer).set(state);
        const seen = perform("old");
        assert(whole.includes(seen));
        survivor.recover("victim");
        assert([seen, whole[1]].includes(perform("old")));
        survivor.verify();
        assertEquals([survivor.stats().loading, perform("refresh")], [0, "own load"]);
      }
    });
  }
});
