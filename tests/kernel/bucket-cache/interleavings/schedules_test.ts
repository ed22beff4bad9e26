import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { type CacheLimits, LockTimeoutError } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { STEPS_PER_HOLD } from "../../../../src/kernel/bucket-cache/entries/linked_entries.ts";
import { RESHAPES } from "../../../../src/kernel/bucket-cache/index/hash_table.ts";
import {
  checkProperty,
  everySchedule,
  once,
  schedules,
  simulate,
  type Simulation,
  type SimWorker,
} from "../../../harness/mod.ts";
import { valueOf } from "../../skiplist/history.ts";
import {
  attachWorker,
  type Call,
  checkHistory,
  type Client,
  contentsOf,
  enqueue,
  TOO_LARGE_BYTES,
} from "./history.ts";
import {
  chainedKeys,
  checkAtRest,
  checkLimits,
  linkedRecords,
  smallCache,
  stopClock,
  type TestCache,
} from "./inspect.ts";
import { call, effectsOf } from "./scenes.ts";

/** One chain, so that every search meets every change. */
const KEYS = chainedKeys(2, 4);
const TTL_MS = 10;

const steps = fc.record({
  kind: fc.oneof(
    { weight: 5, arbitrary: fc.constantFrom("set", "set", "delete") },
    { weight: 4, arbitrary: fc.constantFrom("get", "has", "read", "acquire", "fetch", "fetch") },
    { weight: 2, arbitrary: fc.constantFrom("entries", "clear", "deleteRange", "configure") },
    { weight: 1, arbitrary: fc.constantFrom("size", "stats", "reopen", "tick", "tick") },
  ),
  key: fc.constantFrom(...KEYS),
  bytes: fc.constantFrom<number[]>(8, 8, 8, 8, 60, 60, 300, TOO_LARGE_BYTES),
  options: fc.constantFrom<Call["options"][]>({}, {}, { ttl: TTL_MS }, { priority: "memory" }),
  limits: fc.constantFrom<CacheLimits[]>({ maxEntries: 2 }, { maxEntries: 9 }, { maxBytes: 250 }),
  /** How many of its worker's steps a lease or a load outlasts. */
  span: fc.nat(2),
});

function runs(workers: number, faults: { crashes?: boolean; timeouts?: boolean } = {}) {
  const program = fc.array(steps, { minLength: 1, maxLength: 4 });
  return fc.record({
    /** Debug mode frees at once, and overwrites what it frees. */
    debug: fc.boolean(),
    maxEntries: fc.constantFrom(Infinity, Infinity, 2, 5),
    /** Five records split the table, and three merge it. The others are in other chains. */
    others: fc.constantFrom(0, 0, 0, 2, 10),
    filled: fc.shuffledSubarray(KEYS, { minLength: 3 }),
    thinned: fc.subarray(KEYS, { maxLength: 2 }),
    programs: fc.array(program, { minLength: workers, maxLength: workers }),
    schedule: schedules({ workers, turns: 24, stops: 40, ...faults }),
  });
}
type Input = ReturnType<typeof runs> extends fc.Arbitrary<infer T> ? T : never;

function prefill(
  { debug, maxEntries, others, filled, thinned }: Omit<Input, "programs" | "schedule">,
): TestCache {
  const cache = smallCache(debug);
  cache.configure({ maxEntries });
  for (let i = 0; i < others; i++) cache.set(`other ${i}`, valueOf(-i));
  filled.forEach((key, i) => cache.set(key, valueOf(i + 1)));
  for (const key of thinned) cache.delete(key);
  return cache;
}

function enqueueTick(run: Simulation, worker: SimWorker<Client>): void {
  worker.enqueue("tick", () => once(() => void (run.clockMs += TTL_MS)), call("tick"));
}

/** Each call stores an amount of its own. Every lease is released, and every load is ended. */
function enqueueAll(run: Simulation, cache: TestCache, { programs }: Input): void {
  programs.forEach((program, index) => {
    const worker = attachWorker(run, cache, "abc"[index]), due: Call[][] = [];
    program.forEach(({ kind, span, ...rest }, i) => {
      const call = {
        ...rest,
        kind: kind === "fetch" ? "claim" : kind,
        amount: 100 + 10 * index + i,
      };
      if (kind === "tick") enqueueTick(run, worker);
      else enqueue(worker, call as Call);
      const ends = {
        acquire: ["release"],
        fetch: span === 2 ? ["abandon"] : ["finish", "abandon"],
      };
      for (const end of ends[kind as keyof typeof ends] ?? []) {
        (due[Math.min(i + span, program.length - 1)] ??= []).push({ ...call, kind: end } as Call);
      }
      for (const end of due[i] ?? []) enqueue(worker, end);
    });
  });
}

/** Plays what is queued, checking the limits whenever the latch is let go, and then the history. */
function play(run: Simulation, cache: TestCache, go: () => void, isCramped = false): void {
  const { latch } = coreOf(cache).entries.words, evicted = effectsOf(cache).evicts;
  const before = contentsOf(cache);
  run.onAccess = ({ kind, word, args, writes }) => {
    if (kind === "swap" && word === latch && writes && args[2] === 0) checkLimits(cache);
  };
  go();
  stopClock(cache, run.clockMs);
  // A worker whose call timed out may not have ended its load.
  if (run.timeouts > 0) { for (const { name } of run.workers.toReversed()) cache.recover(name); }
  checkAtRest(cache);
  isCramped ||= run.history.some(({ name }) => name.includes("maxBytes"));
  const evictions = effectsOf(cache).evicts - evicted;
  checkHistory(run, before, contentsOf(cache), { evictions, isCramped });
}

/** Adds to `reached` what a run's calls returned, and what they did to the cache. */
function playRandom(
  run: Simulation,
  cache: TestCache,
  input: Input,
  reached: Set<string>,
  isCramped = false,
): void {
  const before = Object.values(effectsOf(cache));
  enqueueAll(run, cache, input);
  play(run, cache, () => run.play(input.schedule), isCramped);
  Object.entries(effectsOf(cache)).forEach(([effect, n], i) =>
    n > before[i] && reached.add(effect)
  );
  for (const { input, result } of run.history) reached.add(`${(input as Call)?.kind}: ${result}`);
}

function checkReached(reached: Set<string>, ...wanted: string[]): void {
  assertEquals(wanted.filter((name) => !reached.has(name)), [], "The runs missed some cases.");
}

describe("a cache under random calls and schedules", () => {
  for (const workers of [2, 3]) {
    it(`serves the latest set, keeps leases still and limits held, with ${workers} workers`, () => {
      const reached = new Set<string>();
      checkProperty(runs(workers), 200, (input) =>
        simulate({}, (run) => {
          playRandom(run, prefill(input), input, reached);
          assertEquals(run.timeouts, 0);
        }));
      checkReached(reached, "evicts", "refuses", "splits", "merges", "finish: true");
    });
  }

  it("stays so when workers die anywhere, and waits time out", () => {
    let deaths = 0;
    const inputs = runs(3, { crashes: true, timeouts: true });
    checkProperty(inputs, 150, (input) =>
      simulate({ tolerate: [LockTimeoutError] }, (run) => {
        const cache = prefill(input);
        if (input.debug) run.stops = ({ atomic, kind }) => atomic || kind === "set";
        run.onCrash = ({ name, pending }) => {
          if (pending !== undefined) deaths++;
          // A recoverer may die too. Its own recovery then finishes its work.
          const names = run.workers.filter(({ crashed }) => crashed).map(({ name }) => name);
          attachWorker(run, cache, `${name}'`).enqueue(
            `recover(${names.reverse()})`,
            ({ cache }) => names.forEach((name) => cache.recover(name)),
          );
        };
        playRandom(run, cache, input, new Set());
      }));
    assert(deaths > 20, `Only ${deaths} workers died inside a call.`);
  });

  it("stays so when its memory is full, and in holes", () => {
    const reached = new Set<string>();
    checkProperty(runs(2), 40, (input) =>
      simulate({}, (run) => {
        const cache = prefill({ ...input, maxEntries: Infinity });
        for (let i = 0; effectsOf(cache).evicts === 0; i++) cache.set(`z${i}`, valueOf(0, 500));
        const programs = input.programs.map((program) =>
          program.map((step) => ({ ...step, bytes: step.bytes < 100 ? 30 * step.bytes : 5000 }))
        );
        playRandom(run, cache, { ...input, programs }, reached, true);
      }));
    checkReached(reached, "evicts", "set: true");
  });
});

/** Plays two workers' calls under every schedule with so many preemptions. */
function everyRace(
  { filled, thinned = [], preemptions = 1 }: {
    filled: string[];
    thinned?: string[];
    preemptions?: number;
  },
  programs: Call[][],
  check: (cache: TestCache, results: unknown[]) => void = () => {},
): void {
  const count = everySchedule({ preemptions }, (run, go) => {
    const cache = prefill({ debug: true, maxEntries: Infinity, others: 0, filled, thinned });
    const calls = programs.flatMap((program, index) => {
      const worker = attachWorker(run, cache, "abc"[index]);
      return program.map((call) => enqueue(worker, call));
    });
    play(run, cache, go);
    assert(effectsOf(cache).evicts === 0, "An entry was evicted with room to spare.");
    check(cache, calls.map(({ result }) => result));
  });
  assert(count > 10, `There were only ${count} schedules.`);
}

const [first, second, third, fourth, fifth] = KEYS;

describe("two inserts of one key in a cache", () => {
  it("both succeed, and leave one copy", () => {
    const inserts = [1, 2].map((amount) => [call("set", first, { amount })]);
    everyRace({ filled: [] }, inserts, (cache, results) => {
      assertEquals([results, linkedRecords(cache).length], [[true, true], 1]);
    });
  });
});

describe("two fetches of one key", () => {
  it("run one load between them", () => {
    const fetches = [1, 2].map((amount) =>
      (["claim", "finish"] as const).map((kind) => call(kind, first, { amount }))
    );
    everyRace({ filled: [] }, fetches, (_, results) => {
      assertEquals(results.filter((result) => result === "own load").length, 1);
    });
  });
});

describe("a load and a set of its key", () => {
  it("leave the value of the set", () => {
    const fetch = [call("claim", first), call("finish", first)];
    everyRace({ filled: [] }, [fetch, [call("set", first, { amount: 7 })]], (cache) => {
      assertEquals(contentsOf(cache).get(first), 7);
    });
  });
});

describe("a lease and the reuse of its value's memory", () => {
  it("never meet", () => {
    everyRace({ filled: [first] }, [
      [call("acquire", first), call("release")],
      [call("delete", first), call("stats"), call("set", second)],
    ]);
  });
});

describe("a search and a reshaping of the table", () => {
  const filled = [first, second, third, fourth];
  for (const kind of ["get", "entries"] as const) {
    it(`never hide a key from ${kind}`, () => {
      everyRace({ filled }, [[call(kind, fourth)], [call("set", fifth)]]);
      everyRace({ filled: [...filled, fifth], thinned: [fifth] }, [
        [call(kind, fourth)],
        [call("delete", third)],
      ]);
    });
  }

  it("never hide a key between a split and a merge", () => {
    simulate({}, (run) => {
      const cache = prefill({ debug: true, maxEntries: Infinity, others: 0, filled, thinned: [] });
      const { table, words } = coreOf(cache).entries;
      const [reader, writer] = ["a", "b"].map((name) => attachWorker(run, cache, name));
      const get = enqueue(reader, call("get", fourth));
      reader.runThrough({ kind: "load", word: words.directory });
      writer.call("set", (client) => client.perform(call("set", fifth)));
      assertEquals(table.groupCount, 2);
      reader.runUntil({ kind: "load", word: words.table + RESHAPES });
      for (const key of [fifth, first]) writer.call("delete", ({ cache }) => cache.delete(key));
      assertEquals(table.groupCount, 1);
      run.finish();
      assertEquals(get.result, 4, "The key was missed.");
    });
  });
});

describe("an entry with a lifetime", () => {
  it("is served to nobody once that has passed", () => {
    everySchedule({ preemptions: 1 }, (run, go) => {
      const cache = smallCache(), [a, b] = ["a", "b"].map((name) => attachWorker(run, cache, name));
      enqueue(a, call("set", first, { options: { ttl: TTL_MS } }));
      enqueueTick(run, b);
      enqueue(b, call("get", first));
      play(run, cache, go);
    });
  });
});

describe("the clocks of a cache's workers", () => {
  it("never say an earlier time than another has, however they are skewed", () => {
    everySchedule({ preemptions: 2 }, (run, go) => {
      const cache = smallCache();
      [0, 5, -5].forEach((skewMs, index) => {
        const worker = attachWorker(run, cache, "abc"[index]);
        worker.enqueue("now()", ({ cache }) => {
          const { attachment, entries } = coreOf(cache);
          attachment.memory.now = () => once(() => ++run.clockMs) + skewMs;
          return entries.clock.now();
        });
      });
      go();
      for (const { ended, result } of run.history) {
        const later = run.history.filter(({ began }) => began > ended);
        assert(later.every((other) => Number(other.result) >= Number(result)), "Time went back.");
      }
    });
  });
});

describe("a long configure", () => {
  it("lets others in, and they cannot undo its work", () => {
    simulate({}, (run) => {
      const cache = smallCache(), { latch } = coreOf(cache).entries.words;
      for (let i = 0; i < STEPS_PER_HOLD + 4; i++) cache.set(`${i}`, valueOf(i, 4));
      const [a, b] = ["a", "b"].map((name) => attachWorker(run, cache, name));
      run.stops = ({ word }) => word === latch;
      enqueue(a, call("configure", "", { limits: { maxEntries: 1 } }));
      a.runThrough(({ kind, args }) => kind === "swap" && args[2] === 0);
      const paused = cache.size;
      for (const key of KEYS) b.call("set", (client) => client.perform(call("set", key)));
      assert(paused > 1 && cache.size <= paused + 1, `It grew from ${paused} to ${cache.size}.`);
      run.finish();
      assertEquals(cache.size, 1);
      checkAtRest(cache);
    });
  });
});
