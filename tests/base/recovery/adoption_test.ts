// The protocol of spec/recovery/Adoption.tla, under the scheduler and the race detector.
import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs, LockTimeoutError, SkipListMap } from "../../../mod.ts";
import { everyCrash, everyException, everySchedule, once } from "../../harness/mod.ts";
import { tinyCache } from "../../kernel/bucket-cache/tiny.ts";
import { tinyMap } from "../../kernel/skiplist/tiny.ts";
import { Lives, MAIN_THREAD } from "./lives.ts";

/** Gives each attachment to a structure a life of its own, which ends when the test says so. */
function livesOf({ handle }) {
  const Structure = handle.kind === "SkipListMap" ? SkipListMap : BucketCache;
  const lives = new Lives().watch(handle);
  const attach = (name, options = {}) =>
    lives.as(
      name,
      () => (Structure as typeof SkipListMap).attach(handle, { owner: name, ...options }),
    );
  return { attach, end: (name) => lives.end(name) };
}

function smallMap(slotCount = 4) {
  const options = { capacity: 32 * 1024, values: codecs.number, owner: "creator" };
  const map = tinyMap(options, { slotCount }).set("oak", 0);
  const lives = livesOf(map);
  map.close();
  return lives;
}

/** Leaves "oak" open, for a dead "victim". */
function dieInWrite(run, lives) {
  const victim = run.worker("victim", () => lives.attach("victim"));
  victim.call("attach", () => {});
  victim.enqueue("write", (map) => map.write("oak", (view) => view.setFloat64(0, -1)));
  victim.runThrough({ kind: "swap" });
  victim.crash();
  lives.end("victim");
}

describe("recovery with no call", () => {
  it("undoes or finishes a change of a map, from its attach to its close", () => {
    const runs = everyCrash({ stops: "writes" }, (run, crash) => {
      const lives = smallMap(2);
      const survivor = lives.attach("survivor");
      const victim = run.worker("victim", () => ({}));
      victim.enqueue("attach, set, close", () => {
        const map = lives.attach("victim");
        map.set("oak", 1);
        map.close();
      });
      crash(victim);
      lives.end("victim");
      const successor = lives.attach("successor");
      assert([0, 1].includes(successor.get("oak")));
      assertEquals(survivor.owners(), ["survivor", "successor"]);
      survivor.verify();
    });
    assert(runs > 30);
  });

  it("ends a wait on whatever a cache's writer held, in the middle of the waiter's own write", () => {
    everyCrash({ stops: "writes" }, (run, crash) => {
      const lives = livesOf(tinyCache());
      const victim = run.worker("victim", () => lives.attach("victim"));
      victim.call("attach", () => {});
      victim.enqueue("set", (cache) => cache.set("oak", 1));
      crash(victim);
      lives.end("victim");
      const waiter = run.worker("waiter", () => lives.attach("waiter"));
      waiter.enqueue("set", (cache) => void cache.set("oak", 2));
      run.finish();
      assert(run.clockMs <= 1000);
      assertEquals(waiter.call("get", (cache) => cache.get("oak")), 2);
      waiter.call("close", (cache) => cache.close());
      lives.attach("checker").verify();
    });
  });

  it("tells somebody of a half-made value, wherever its first recoverer dies", () => {
    everyCrash({ stops: "writes" }, (run, crash) => {
      const lives = smallMap();
      const told: unknown[] = [];
      const onRecover = ({ interrupted }) => once(() => told.push(...interrupted));
      const first = run.worker("first", () => lives.attach("first", { onRecover }));
      const last = lives.attach("last", { onRecover });
      first.call("attach", () => {});
      dieInWrite(run, lives);
      first.enqueue("owners", (map) => map.owners());
      crash(first);
      lives.end("first");
      assertEquals(last.owners(), ["last"]);
      assertEquals(new Set(told), new Set(["oak"]));
      last.verify();
    });
  });

  it("finishes a call of recover that died", () => {
    everyCrash({ stops: "writes" }, (run, crash) => {
      const lives = smallMap();
      const last = lives.attach("last", { onRecover() {} });
      dieInWrite(run, lives);
      const caller = run.worker("caller", () => lives.attach("caller"));
      caller.call("attach", () => {});
      caller.enqueue("recover", (map) => map.recover("victim"));
      crash(caller);
      lives.end("caller");
      assertEquals(last.owners(), ["last"]);
      last.verify();
    });
  });

  it("leaves an open value to recover, which is the only one told, however they race", () => {
    everySchedule({ stops: "atomic", preemptions: 1 }, (run, play) => {
      const lives = smallMap();
      dieInWrite(run, lives);
      const [finder, caller] = ["finder", "caller"].map((name) => {
        const worker = run.worker(name, () => lives.attach(name));
        worker.call("attach", () => {});
        return worker;
      });
      finder.enqueue("owners", (map) => map.owners());
      const call = caller.enqueue("recover", (map) => map.recover("victim"));
      play();
      run.finish();
      assertEquals(call.result, { interrupted: ["oak"] });
    });
  });

  it("never reaches a successor in the dead one's slot, with or without a life", () => {
    for (const successor of ["mortal", MAIN_THREAD]) {
      everySchedule({ stops: "atomic", preemptions: 1 }, (run, play) => {
        const lives = smallMap();
        lives.attach("victim");
        lives.end("victim");
        const [finder, caller] = ["finder", "caller"].map((name) => {
          const worker = run.worker(name, () => lives.attach(name));
          worker.call("attach", () => {});
          return worker;
        });
        finder.enqueue("owners", (map) => map.owners());
        caller.enqueue("recover, attach", (map) => {
          map.recover("victim");
          lives.attach(successor, { owner: "victim" });
        });
        play();
        run.finish();
        assert(lives.attach("checker").owners().includes("victim"));
      });
    }
  });

  it("can be cut short by an exception at any access, and is then done again", () => {
    everyException({ stride: 40 }, (strike) => {
      const lives = smallMap();
      const finder = lives.attach("finder");
      const other = lives.attach("other", { lockTimeoutMs: 0 });
      lives.attach("victim");
      lives.end("victim");
      strike(() => finder.owners());
      finder.has("oak");
      assertEquals(other.owners(), ["finder", "other"]);
      other.verify();
    });
  });

  it("takes no timeout for a proof", () => {
    const lives = smallMap();
    const waiter = lives.attach("waiter", { lockTimeoutMs: 0, onRecover() {} });
    lives.attach("slow").write("oak", () => {
      assertThrows(() => waiter.get("oak"), LockTimeoutError, 'recover("slow")');
    });
  });
});
