// The public calls of TieredCache, under the scheduler and the race detector.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import {
  checkProperty,
  everyCrash,
  everySchedule,
  schedules,
  simulate,
} from "../../../harness/mod.ts";
import { bytesOf, range } from "../support.ts";
import { pauseOf } from "./event_loop.ts";
import { checkFresh } from "./freshness.ts";
import { SimulatedCaches } from "./simulated_caches.ts";

const KEYS = ["oak", "elm"];

/** Each key is "old" in the lower tier, and in the levels above it that are named. */
function oldScene(run, levels = ["memory", "upper"], tierNames?) {
  const caches = new SimulatedCaches(run, tierNames);
  for (const key of KEYS) caches.driver.call("set", key, "old");
  caches.driver.call("flush");
  if (!levels.includes("memory")) caches.memory.clear();
  if (!levels.includes("upper")) caches.servers[0].entries.clear();
  return caches;
}

/** "turn" lets a worker's background work take a step. "evict" makes room in memory. */
function enqueue(worker, method, key?) {
  const value = `${worker.name}${worker.operations.length}`;
  const args = { get: [key], set: [key, value], delete: [key] }[method] ?? [];
  return worker.enqueue(`${method}(${args})`, ({ call, loop, memory }) => {
    if (method === "turn") return loop.turn();
    if (method === "evict") return void memory.delete(key);
    return call(method, ...args);
  }, { method, key, value });
}

/** Ends the run, and shows that no level has a stale value, and that nothing is stuck or hidden. */
function checkSound(run, caches) {
  for (const server of caches.servers) server.fates = [];
  const checker = caches.worker("checker");
  const living = run.workers.filter((worker) => !worker.crashed);
  const readAll = () => {
    for (const key of KEYS) enqueue(checker, "get", key);
    run.finish();
  };
  run.stops = () => false;
  readAll();
  caches.memory.clear();
  readAll();
  for (const worker of living) {
    worker.enqueue("run out", ({ loop }) => loop.runOut());
    enqueue(worker, "flush");
  }
  run.finish();
  caches.memory.clear();
  caches.servers[0].entries.clear();
  readAll();
  checkFresh(run.history, "old");

  // A flush takes over one row of the list of stale tiers, and a worker can leave two.
  checker.enqueue("take over, set, flush", ({ call, memory }) => {
    memory.owners();
    for (const _ of range(2 * run.workers.length)) call("flush");
    for (const key of KEYS) call("set", key, "last");
    call("flush");
  });
  run.finish();
  for (const server of caches.servers) {
    caches.memory.clear();
    for (const key of KEYS) assertEquals(caches.driver.call("get", key), "last", "Stuck");
    assertEquals(KEYS.map((key) => server.valueOf(key)), ["last", "last"]);
    server.entries.clear();
  }
  caches.memory.verify();
}

describe("caches under random schedules", () => {
  const methods = ["get", "get", "get", "set", "set", "delete", "clear", "flush", "evict"];
  const method = fc.oneof(fc.constantFrom(...methods), fc.constantFrom("turn", ...methods));
  const key = fc.constantFrom("oak", "oak", "oak", "elm");
  const program = fc.array(fc.tuple(method, key), { minLength: 1, maxLength: 5, size: "max" });
  const fates = fc.array(fc.constantFrom("ok", "ok", "fails", "late"), { maxLength: 4 });

  it("give no stale value, and end with nothing stuck, through failures and deaths", () => {
    const inputs = fc.record({
      levels: fc.subarray(["memory", "upper"]),
      programs: fc.array(program, { minLength: 3, maxLength: 3 }),
      fates: fc.tuple(fates, fates),
      schedule: schedules({ workers: 3, stops: 30, turns: 24, crashes: true, timeouts: true }),
    });
    checkProperty(inputs, 100, ({ levels, programs, fates, schedule }) =>
      simulate({}, (run) => {
        const caches = oldScene(run, levels).stopOutsideMemory();
        caches.servers.forEach((server, index) => server.fates = [...fates[index]]);
        programs.forEach((program, index) => {
          const worker = caches.worker("abc"[index]);
          for (const [method, key] of [...program, ["flush"]]) enqueue(worker, method, key);
        });
        run.play(schedule);
        checkSound(run, caches);
      }));
  });
});

describe("a cache whose worker dies at any step", () => {
  const SCENES = {
    "a set": { calls: ["set"] },
    "a delete that a tier misses": { calls: ["delete"], fates: ["fails"] },
    "a promotion": { calls: ["get"], levels: [] },
    "a clear": { calls: ["set", "clear"] },
  };
  for (const [name, { calls, fates = [], levels }] of Object.entries(SCENES)) {
    it(`leaves nothing stale or stuck, in ${name}`, () => {
      everyCrash({}, (run, crash) => {
        const caches = oldScene(run, levels);
        run.stops = (access) => caches.isOfTiers(access) && isChange(access);
        caches.servers[1].fates = [...fates];
        const victim = caches.worker("victim");
        for (const method of [...calls, "flush"]) enqueue(victim, method, "oak");
        crash(victim);
        checkSound(run, caches);
      });
    });
  }

  it("has its records swept once they leave no room, and none of its keys come back", () => {
    const crowd = (first) => range(4).map((index) => `key ${first + index}`);
    everyCrash({}, (run, crash) => {
      const caches = oldScene(run);
      run.stops = (access) => caches.isOfTiers(access) && isChange(access);
      for (const [index, keys] of [KEYS, crowd(0), crowd(4), ["ash"]].entries()) {
        const dead = caches.worker(`dead ${index}`);
        for (const key of keys) enqueue(dead, "delete", key);
        dead.finish();
        dead.crash();
      }
      const sweeper = caches.worker("sweeper");
      sweeper.call("owners", ({ memory }) => memory.owners());
      enqueue(sweeper, "set", "yew");
      crash(sweeper);
      checkSound(run, caches);
    });
  });
});

describe("another machine's change", () => {
  for (const tierNames of [["upper", "lower"], ["upper", "middle", "lower"]]) {
    for (const keys of [[bytesOf("oak")], undefined]) {
      const news = keys ? "its key" : "all keys";
      it(`hides the older value once each worker has heard of ${news}, in ${tierNames}`, () => {
        everySchedule({ preemptions: 1 }, (run, play) => {
          const caches = oldScene(run, [], tierNames);
          run.stops = (access) => pauseOf(access)?.includes(" ") ?? false;
          const [quick, slow] = ["quick", "slow"].map((name) => caches.worker(name));
          const hear = ({ loop, tiers }) => loop.run(() => tiers.at(-1).watcher.changed(keys));
          // With two tiers it can find the older value only before the change.
          enqueue(slow, "get", "oak");
          if (tierNames.length === 2) slow.finish();
          caches.servers.at(-1).replace("oak", "new");
          enqueue(slow, "flush");
          quick.enqueue("hear", hear);
          enqueue(quick, "flush");
          play();
          slow.call("hear", hear);
          assertEquals(quick.call("get", ({ call }) => call("get", "oak") ?? "new"), "new");
        });
      });
    }
  }
});

describe("the list of stale tiers", () => {
  /** A cache that is closed while a tier misses a deletion. */
  function leave({ call }, server) {
    server.fates = Array(9).fill("fails");
    call("delete", "oak");
    call("close");
    server.fates = [];
  }

  it("does not fill up with caches that closed while a tier was down", () => {
    simulate({}, (run) => {
      const caches = oldScene(run);
      for (const _ of range(130)) leave(caches.open("", caches.memory), caches.servers[1]);
      checkSound(run, caches);
    });
  });

  it("keeps a tier hidden whose row another tier had when a reader looked at it", () => {
    simulate({}, (run) => {
      const caches = oldScene(run).stopOutsideMemory();
      const [upper, lower] = caches.servers;
      leave(caches.open("", caches.memory), upper);
      const slow = caches.worker("slow");
      enqueue(slow, "flush");
      slow.runUntil((access) => access.writes);
      caches.driver.call("flush");
      caches.driver.call("set", "oak", "old");
      caches.driver.call("flush");
      leave(caches.open("", caches.memory), lower);
      slow.advance((next) => pauseOf(next) === "change lower" || next === undefined);
      assertEquals(caches.driver.call("get", "oak"), undefined);
    });
  });
});

/** Between two of these, a worker's death leaves the same state. */
function isChange(access) {
  return access.writes || /^(change|setBytes|deleteBytes|clear)/.test(pauseOf(access) ?? "");
}
