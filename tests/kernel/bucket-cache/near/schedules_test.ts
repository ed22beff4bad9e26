import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { BucketCache } from "../../../../mod.ts";
import { LAST_VERSION } from "../../../../src/kernel/bucket-cache/near/versions.ts";
import { EXCEPTIONS, rewinder } from "../../../faults/support.ts";
import {
  checkLinearizable,
  checkProperty,
  everyCrash,
  everyException,
  everySchedule,
  schedules,
  simulate,
  type Simulation,
} from "../../../harness/mod.ts";
import { tinyCache } from "../tiny.ts";
import { listenSoon, settle, STARTS, wordsOf } from "./support.ts";

type Cache = BucketCache<string, number>;
type Value = number | undefined;
type Start = keyof typeof STARTS;

const same = (value: Value) => value;
const gone = () => undefined;

/** What each call does, and what it makes of the key's value. Only the reads return anything. */
const CALLS: Record<string, [perform: (cache: Cache) => unknown, next: (value: Value) => Value]> = {
  get: [(cache) => cache.get("k"), same],
  peek: [(cache) => cache.peek("k"), same],
  listen: [(cache) => {
    listenSoon(cache, true);
    return cache.get("k");
  }, same],
  set: [(cache) => void cache.set("k", 20), () => 20],
  update: [(cache) => void cache.update("k", (n = 5) => 3 * n), (n = 5) => 3 * n],
  increment: [(cache) => void cache.increment("k"), (n = 0) => n + 1],
  delete: [(cache) => void cache.delete("k"), gone],
  neighbour: [(cache) => void cache.set("n", 0), same],
  evict: [(cache) => void cache.set("other", 0), gone],
};
const READS = ["get", "peek", "listen"];

/** All keys share one version, which the first change wraps. */
function create(maxEntries?: number): Cache {
  const cache = tinyCache<string, number>({ capacity: 32 * 1024, maxEntries }, { versionCount: 1 });
  const { memory, version } = wordsOf(cache);
  cache.set("n", 0);
  cache.set("k", 1);
  memory.store(version, LAST_VERSION - 1);
  return cache;
}

/** `add` starts a worker with `near`. `check` comes once all have finished. */
function scene(run: Simulation, maxEntries?: number) {
  const cache = create(maxEntries);
  const { handle } = cache;
  function add(owner: string, start: Start) {
    const worker = run.worker(owner, () => BucketCache.attach(handle, { owner, near: 2 }));
    worker.call(start, STARTS[start]);
    const enqueue = (...script: string[]) => {
      for (const name of script) worker.enqueue(name, CALLS[name][0], name);
    };
    return { worker, enqueue };
  }
  function check(): void {
    checkLinearizable(run.history, {
      initial: 1 as Value,
      outcomes: (value: Value, name: string) => [
        [CALLS[name][1](value), READS.includes(name) ? value : undefined] as const,
      ],
    });
    assertEquals(run.timeouts, 0);
    cache.verify();
  }
  return { cache, add, check };
}

describe("near reads", () => {
  for (const start of Object.keys(STARTS) as Start[]) {
    it(`are linearizable beside a set, from ${start}`, () => {
      everySchedule({ preemptions: 1 }, (run, play) => {
        const { add, check } = scene(run);
        const reader = add("reader", start);
        add("writer", start).enqueue("set", "get");
        reader.enqueue("get", "listen");
        play();
        reader.enqueue("get", "get");
        run.finish();
        check();
      });
    });
  }

  for (const change of ["set", "delete", "evict"]) {
    it(`agree with a search while a writer lies dead at any step of ${change}, and after`, () => {
      everyCrash({ stops: "writes" }, (run, crash) => {
        const { cache, add, check } = scene(run, change === "evict" ? 1 : undefined);
        const readers = [add("quiet", "quiet"), add("kept", "kept"), add("cold", "cold")];
        const writer = add("writer", "cold");
        const readAll = () => {
          const value = cache.peek("k");
          for (const { worker, enqueue } of readers) {
            enqueue("get", "get");
            worker.finish();
            assertEquals(worker.call("peek", CALLS.peek[0]), value);
          }
        };
        writer.enqueue(change);
        crash(writer.worker);
        readAll();
        cache.recover("writer");
        readAll();
        readers[2].enqueue("update");
        run.finish();
        readAll();
        check();
      });
    });
  }

  it("are linearizable beside any calls, on any schedule", () => {
    const { evict: _, ...calls } = CALLS;
    const call = fc.oneof(fc.constantFrom(...READS), fc.constantFrom(...Object.keys(calls)));
    const script = fc.record({
      start: fc.constantFrom<Start>("cold", "kept", "quiet"),
      names: fc.array(call, { minLength: 2, maxLength: 4 }),
    });
    const inputs = fc.tuple(fc.tuple(script, script, script), schedules({ workers: 3, stops: 20 }));
    checkProperty(inputs, 30, ([scripts, schedule]) => {
      simulate({}, (run) => {
        const { add, check } = scene(run);
        const members = scripts.map(({ start }, i) => add(`worker ${i}`, start));
        members.forEach(({ enqueue }, i) => enqueue(...scripts[i].names));
        run.play(schedule);
        for (const { enqueue } of members) enqueue("get");
        run.finish();
        check();
      });
    });
  });

  it("are never stale after an exception at any step, of theirs or of a set", () => {
    const cache = create();
    const rewind = rewinder(cache.handle.buffer);
    for (const start of Object.values(STARTS)) {
      for (const name of ["listen", "set"]) {
        everyException({ ...EXCEPTIONS, stride: name === "set" ? 1000 : 1 }, (strike) => {
          rewind();
          const [victim, other] = [1, 2].map(() =>
            BucketCache.attach(cache.handle, { near: 2, lockTimeoutMs: 0 })
          );
          start(victim);
          start(other);
          strike(() => CALLS[name][0](victim));
          assertEquals(victim.get("k"), other.get("k"));
          assertEquals(settle(other, "k"), victim.update("k", same));
          other.set("k", 7);
          assertEquals(settle(victim, "k"), 7);
          victim.verify();
        });
      }
    }
  });
});

describe("a near reader that sleeps", () => {
  it("does not go on serving an entry that was replaced just after it had found it", () => {
    simulate({}, (run) => {
      const { cache, add } = scene(run);
      const { worker, enqueue } = add("reader", "cold");
      enqueue("get");
      worker.runUntil({ kind: "load", word: wordsOf(cache).era });
      cache.set("k", 2);
      worker.finish();
      assertEquals(worker.call("get", CALLS.get[0]), 2);
    });
  });

  it("sees a change whose version has come round again", () => {
    const cache = create();
    const { memory, version } = wordsOf(cache);
    const near = BucketCache.attach(cache.handle, { near: 2 });
    STARTS.kept(near);
    cache.set("k", 2);
    // As a further 2²⁹ − 1 changes leave it.
    memory.store(version, LAST_VERSION - 1);
    assertEquals(near.get("k"), 2);
  });
});

describe("the count of quiet hits", () => {
  it("carries past 2³¹, and an alert is heard at the carry", () => {
    for (const hitsFirst of [0, 1, 2, 3, 4, 5]) {
      const cache = create();
      const { memory, quietHits } = wordsOf(cache);
      const near = BucketCache.attach(cache.handle, { near: 2 });
      memory.store(quietHits(2), -12);
      const before = cache.stats().hits;
      settle(near, "k");
      assert(memory.load(quietHits(2)) > -11, "No hit was quiet.");
      for (let i = 0; i < hitsFirst; i++) near.get("k");
      cache.set("k", 2);
      assertEquals([near.get("k"), cache.stats().hits - before], [2, 6 + hitsFirst]);
    }
  });
});
