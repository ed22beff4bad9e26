// What a cache reads and writes with no latch, beside each kind of change, under the race detector.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { inspect } from "node:util";
import { BucketCache } from "../../../../mod.ts";
import { EXTRA } from "../../../../src/base/owners/slots.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { LOADING, stateWord } from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { CHAINS } from "../../../../src/kernel/bucket-cache/index/groups.ts";
import { LEASES, LEASES_USED } from "../../../../src/kernel/bucket-cache/layout.ts";
import { contend } from "../../../harness/contend.ts";
import { everyException, everySchedule, simulate, type Simulation } from "../../../harness/mod.ts";
import { amountOf, valueOf } from "../../skiplist/history.ts";
import { range } from "../support.ts";
import { attachWorker, type Call, contentsOf, enqueue } from "./history.ts";
import { checkAtRest, hashOf, keyBytes, smallCache, type TestCache } from "./inspect.ts";
import { cacheAfter, call, NOW_MS, SCENES } from "./scenes.ts";

const sets = (keys: string) => [...keys].map((key) => call("set", key, { amount: 1 }));
const gets = (keys: string) => [...keys].map((key) => call("get", key));
const full = [call("configure", "", { limits: { maxEntries: 3 } }), ...sets("abc")];

const CHANGES: { name: string; past: Call[]; call: Call }[] = [
  ...SCENES.filter(({ name }) => /^(an eviction|the return of an evicted key|size)$/.test(name)),
  { name: "a turnover", past: [...full, ...sets("d")], call: call("set", "e") },
  { name: "a promotion", past: [...full, ...sets("d"), ...gets("d")], call: call("set", "e") },
  { name: "a return", past: [...full, ...sets("de")], call: call("set", "a") },
];

function attacher({ handle }: TestCache) {
  return (owner: string) => BucketCache.attach(handle, { owner });
}

/** Runs a change, and `look` after each number of its steps in turn. */
function everyLook(
  prepare: () => TestCache,
  change: Call | ((cache: TestCache) => unknown),
  look: (cache: TestCache) => unknown,
  check: (cache: TestCache, seen: unknown, result: unknown) => void = () => {},
): void {
  for (let steps = 0, isLast = false; !isLast; steps++) {
    simulate({}, (run) => {
      const cache = prepare();
      run.clockMs = NOW_MS;
      const writer = attachWorker(run, cache, "writer");
      const { reader } = contend(run, attacher(cache), { reader: look });
      if (typeof change === "object") enqueue(writer, change);
      else writer.enqueue("its change", ({ cache }) => change(cache));
      if (steps > 0) writer.step(steps);
      isLast = writer.isIdle;
      run.workers[1].advance(() => false);
      run.finish();
      check(cache, reader.result, writer.operations[0].result);
    });
  }
}

describe("a reader of every key of a cache", () => {
  for (const { name, past, call: change } of CHANGES) {
    it(`has no race with ${name}, and misses only what leaves`, () => {
      const look = (cache: TestCache) => {
        const seen = [..."abcde"].map((key) => [key, amountOf(cache.get(key))]);
        assert(cache.size <= 3);
        return seen;
      };
      const before = contentsOf(cacheAfter(past));
      const prepare = () => {
        const cache = cacheAfter(past);
        // The writer then has the driver's lane, as `Turnover` needs.
        if (name === "a turnover") attacher(cache)("idle");
        return cache;
      };
      everyLook(prepare, change, look, (cache, seen) => {
        const after = contentsOf(cache);
        assert(seen.filter(([, amount]) => amount !== undefined).length <= 3, "Over the limit.");
        for (const [key, amount] of seen) {
          assert([before.get(key), after.get(key)].includes(amount), `${key} was ${amount}.`);
        }
        checkAtRest(cache);
      });
    });
  }

  it("has no race with an entry's turning stale", () => {
    const prepare = () => {
      const cache = smallCache(), { attachment, keyOperations } = coreOf(cache);
      const options = { ttl: NOW_MS / 2, staleMs: NOW_MS };
      attachment.within(() => keyOperations.put(keyBytes("a"), valueOf(1), options));
      return cache;
    };
    everyLook(prepare, call("size"), (cache) => assert(cache.size <= 1));
  });
});

describe("a cache's stats", () => {
  for (const kind of ["read", "acquire", "set"] as const) {
    it(`have no race with ${kind}`, () => {
      everyLook(() => cacheAfter(full), call(kind, "b"), (cache) => cache.stats(), (_, stats) => {
        assert(stats.pinnedBy.every((name) => name === "writer") && stats.entries === 3);
      });
    });
  }
});

describe("a reader that goes by a larger table than there is", () => {
  /** Loads what such a reader might: the chains of the first four groups, and the wish for more. */
  function lookLate(cache: TestCache): number[] {
    const { attachment: { memory, cells: { epochs } }, entries: { table } } = coreOf(cache);
    table.wantsSegment();
    epochs.enter();
    const words = [0, 1, 2, 3].map((group) => table.loadGroup(group)).filter(Boolean);
    const refs = words.flatMap((word) => range(word, CHAINS).map((head) => memory.load(head)));
    epochs.leave();
    return refs;
  }

  const [split, growth, shrinkage] = ["a split", "a new segment", "a segment's return"]
    .map((wanted) => SCENES.find(({ name }) => name === wanted)!);
  const request = { name: "a request", past: growth.past.slice(0, -1), call: growth.past.at(-1)! };
  for (const scene of [split, request, growth, shrinkage]) {
    it(`has no race with ${scene.name}, and finds only references`, () => {
      everyLook(() => cacheAfter(scene.past, true), scene.call, lookLate, (cache, refs) => {
        const { table } = coreOf(attacher(cache)("newcomer")).entries;
        assert(refs.every((ref) => ref >= 0 && 8 * ref < cache.handle.buffer.byteLength));
        assertEquals(table.loadGroup(2) !== 0, scene === growth);
        assertEquals(table.wantsSegment(), scene === request);
      });
    });
  }
});

describe("a value that is freed, and its memory reused,", () => {
  const prepare = () => cacheAfter(sets("b"), true);
  const reuse = (
    cache: TestCache,
  ) => [cache.delete("b"), cache.stats(), cache.set("c", valueOf(2))];

  it("holds still for read", () => {
    everyLook(prepare, call("read", "b"), reuse, (_cache, _seen, amount) => {
      assert(amount === 1 || amount === undefined);
    });
  });

  it("holds still for update", () => {
    const update = (cache: TestCache) =>
      cache.update("b", (old) => valueOf((amountOf(old) ?? 5) + 1));
    everyLook(prepare, update, reuse, (_cache, _seen, value) => {
      assert([2, 6].includes(amountOf(value)));
    });
  });

  it("is never shown half gone", () => {
    everyLook(prepare, (cache) => inspect(cache), reuse, (_cache, _seen, text) => {
      assert(!/unreadable|bytes>/.test(text), text);
    });
  });
});

describe("a slot's leases", () => {
  const survey = (cache: TestCache) => [...coreOf(cache).leases.survey().values()];

  it("are surveyed with their sizes, and with no race, as they come and go", () => {
    const leaseTwice = (cache: TestCache) => {
      cache.acquire("a")!.release();
      cache.acquire("b");
      cache.close();
    };
    everyLook(() => cacheAfter(sets("ab")), leaseTwice, survey, (cache, sizes) => {
      const { memory, records, owner: { slots } } = coreOf(cache).attachment;
      const units = records.wholeUnits(1, 8), base = slots.base(2) + EXTRA;
      assert(sizes.length <= 1 && sizes.every((size) => size === units));
      assertEquals([LEASES_USED, LEASES].map((word) => memory.load(base + word)), [0, 0]);
    });
  });
});

describe("the loads of an owner that has left", () => {
  /** Slot 2 has two loads, and the driver one. */
  function withLoads() {
    const cache = smallCache(true, 4), leaver = attacher(cache)("leaver");
    for (const key of "ab") coreOf(leaver).loads.look(keyBytes(key));
    coreOf(cache).loads.look(keyBytes("c"));
    return cache;
  }
  const flag = (cache: TestCache) => (coreOf(cache).entries.orphans.flag(2), cache);
  const sweep = (cache: TestCache) => cache.size;
  const checkSwept = (cache: TestCache) =>
    assertEquals([cache.stats().loading, coreOf(cache).entries.orphans.isFlagged(2)], [1, false]);

  it("are swept, though the latch was taken as they were flagged", () => {
    everyLook(withLoads, (cache) => void flag(cache), sweep, checkSwept);
  });

  it("are swept while another worker frees them, and looks at their flag", () => {
    const collect = (cache: TestCache) => {
      const { attachment, entries } = coreOf(cache);
      attachment.within(() => attachment.cells.collectAll());
      entries.orphans.isFlagged(2);
    };
    everyLook(() => flag(withLoads()), sweep, collect, checkSwept);
  });

  it("are swept, though an exception cut the first sweep short", () => {
    everyException({ stride: 1000 }, (strike) => {
      const cache = flag(withLoads());
      strike(() => sweep(cache));
      checkSwept(cache);
    });
  });
});

describe("a worker that sleeps on a load", () => {
  for (const end of ["finish", "abandon"] as const) {
    it(`is woken by its ${end}`, () => {
      simulate({}, (run) => {
        const cache = smallCache(), loader = attachWorker(run, cache, "loader");
        enqueue(loader, call("claim", "a"));
        loader.finish();
        const { waiter } = contend(run, attacher(cache), {
          waiter(own) {
            const { attachment: { memory }, loads } = coreOf(own);
            return memory.sleep(stateWord(loads.look(keyBytes("a")).ref), LOADING, 50);
          },
        });
        run.workers[1].runUntil({ kind: "wake" });
        enqueue(loader, call(end, "a"));
        run.finish();
        assertEquals(waiter.result, true);
      });
    });
  }
});

type Core = ReturnType<typeof coreOf>;

/** Runs two workers' calls on the inner parts of one cache, under every schedule. */
function everyPair(
  calls: Record<string, (core: Core) => unknown>,
  check: (results: unknown[], core: Core, run: Simulation) => void,
  prepare: (core: Core, run: Simulation) => void = () => {},
): void {
  everySchedule({ preemptions: 1 }, (run, play) => {
    const cache = smallCache(false, 4), attach = attacher(cache);
    run.clockMs = 1000;
    prepare(coreOf(cache), run);
    const operations = contend(run, (name) => coreOf(attach(name)), calls);
    play();
    check(Object.values(operations).map(({ result }) => result), coreOf(cache), run);
  });
}

describe("a writer that stands back for an update", () => {
  it("has no race with that update's next request, and does not end it", () => {
    const [first, second] = ["a", "b"].map(hashOf);
    everyPair({
      update: ({ writer: { turns }, entries }) => {
        turns.request(first);
        turns.lockFor(first);
        entries.unlock();
        turns.request(second);
      },
      writer: ({ writer: { turns }, entries }) => (turns.lockFor(first), entries.unlock()),
    }, (_, { attachment: { memory }, entries }) => {
      assertEquals(memory.load(entries.words.turn), second | 1);
    });
  });
});

describe("the hints of loads", () => {
  const [HASH, TICKET] = [64, 9];
  const endings = {
    markCancelled: "wasCancelled",
    markFailed: "hasFailed",
    markUncached: "wasUncached",
  };

  for (const [mark, ask] of Object.entries(endings)) {
    it(`pass from ${mark} to ${ask} with no race`, () => {
      everyPair({
        loader: ({ loads: { hints } }) => hints[mark](TICKET),
        waiter: ({ loads: { hints } }) => hints[ask](TICKET),
      }, (_, { loads: { hints } }) => {
        for (const other of Object.values(endings)) {
          assertEquals(hints[other](TICKET), other === ask);
        }
      });
    });
  }

  it("count failures, and a success, with no race", () => {
    const fail = ({ loads: { hints } }) => (hints.isPaused(HASH), hints.noteFailure(HASH));
    const failTwice = (core) => [fail(core), fail(core)];
    everyPair(
      { a: fail, b: fail },
      (_, { loads }) => assert(loads.hints.isPaused(HASH)),
      failTwice,
    );
    everyPair(
      {
        success: ({ loads: { hints } }) => hints.noteSuccess(HASH),
        waiter: ({ loads: { hints } }) => hints.isPaused(HASH),
      },
      (_, { loads }) => assert(!loads.hints.isPaused(HASH)),
      (core, run) => (failTwice(core), run.clockMs = 0),
    );
  });

  it("let one of two callers run beside a load that is overdue, and none beside a new one", () => {
    const take = ({ loads: { hints } }) => hints.takeOverdue(HASH, TICKET, 500);
    for (const [started, takers] of [[TICKET, 1], [TICKET - 1, 0]]) {
      everyPair(
        { a: take, b: take },
        (results) => assertEquals(results.filter(Boolean).length, takers),
        ({ loads }) => loads.hints.noteStart(HASH, started),
      );
    }
  });
});

describe("a listener", () => {
  it("can ask again, with no race, while it is being alerted", () => {
    everyPair({
      listener: ({ entries: { versions: { alerts } } }) => (alerts.listen(), alerts.listen()),
      writer: ({ entries }) => entries.versions.alerts.alertListeners(),
    }, (_, { entries }) => assertEquals(entries.versions.alerts.sumHits(), 0));
  });
});

describe("a slot's beat", () => {
  it("is seen with no race, and never undoes the slot's flag", () => {
    everyPair({
      owner: ({ entries: { orphans } }) => orphans.setBeat(2, 400),
      other: ({ entries: { orphans } }) => [orphans.lastBeat(2), orphans.flag(2)][0],
    }, ([_, beatMs], { entries: { orphans } }) => {
      assert([400, undefined].includes(beatMs) && orphans.isFlagged(2));
    });
  });

  it("is the time that its owner last gave", () => {
    const { orphans } = coreOf(smallCache()).entries;
    assertEquals([400, undefined].map((ms) => (orphans.setBeat(1, ms), orphans.lastBeat(1))), [
      400,
      undefined,
    ]);
  });
});

describe("the count of failed refreshes", () => {
  it("loses none, and is read with no race", () => {
    const fail = (
      { entries: { counts } },
    ) => (counts.countRefreshFailure(), counts.loadRefreshFailures());
    everyPair({ a: fail, b: fail }, (results) => assertEquals(Math.max(...results), 2));
  });
});
