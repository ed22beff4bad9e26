// Slots, journals and adoption with no structure on top, so that every schedule is cheap to try.
import { assert, assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { createRegion, Layout, openRegion } from "../../../src/base/memory/region.ts";
import { attaching, attempts } from "../../../src/base/owners/attaching.ts";
import { Owner } from "../../../src/base/owners/owner.ts";
import { FIRST_PROBE_MS, LIFE, Slots } from "../../../src/base/owners/slots.ts";
import { contend } from "../../harness/contend.ts";
import { everySchedule, once, simulate } from "../../harness/mod.ts";
import { Lives, MAIN_THREAD } from "../recovery/lives.ts";

const [LATCH, VALUE, CLEANUPS] = [3000, 3001, 3002];

/** Its cleanup makes a plain write, so that two at once are a race. */
function region({ slotCount = 4, hasOpenValue = false } = {}) {
  const { handle } = createRegion("Block", 4 * (CLEANUPS + 2), {});
  const lives = new Lives().watch(handle);
  const cleanup = ({ memory }: Owner) => {
    memory.set(CLEANUPS, memory.get(CLEANUPS) + 1);
    return hasOpenValue ? { keys: () => ["oak"], release() {} } : undefined;
  };
  const attach = (name: string, options = {}) =>
    lives.as(name, () => {
      const { memory } = openRegion("Block", handle);
      const slots = new Slots(memory, new Layout(), slotCount);
      return new Owner(memory, slots, { owner: name, ...options }, { cleanup });
    });
  /** Adds an owner that has died, after doing this. */
  const addDead = (name = "victim", act = (_: Owner): unknown => 0) => {
    const owner = attach(name);
    act(owner);
    lives.end(name);
    return owner;
  };
  return { attach, addDead, lives };
}

/** Stops only where a slot changes hands. */
function atClaimOf({ slots, slot, base }: Owner) {
  return ({ word }) => word === slots.claimWord(slot) || word === base + LIFE;
}

const sweep = (owner: Owner) => owner.recoverDead();
const recover = (owner: Owner) => owner.recover("victim", () => {});

describe("a journal beside a reader", () => {
  const read = ({ memory }: Owner) => memory.load(VALUE);

  it("changes an atomic word, and undoes that, with no race", () => {
    const seen = new Set<unknown>();
    everySchedule({ preemptions: 2 }, (run, play) => {
      const write = ({ journal, slot }: Owner) => {
        journal.changeAtomic(VALUE, 1);
        journal.recover(slot);
      };
      const calls = contend(run, region().attach, { read, write });
      play();
      seen.add(calls.read.result);
    });
    assertEquals(seen, new Set([0, 1]));
  });
});

describe("a slot under every schedule", () => {
  it("has an id, and is claimed, until its owner closes", () => {
    const seen = new Set<string>();
    everySchedule({}, (run, play) => {
      const { look } = contend(run, region().attach, {
        close: (owner) => owner.close(),
        look: ({ slots }) => `${slots.ownerId(1) !== 0} ${slots.isClaimed(1)}`,
      });
      play();
      seen.add(look.result);
    });
    assertEquals(seen, new Set(["true true", "true false", "false false"]));
  });

  it("is never taken from a successor of another name, by a late recover", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { attach } = region();
      attach("victim");
      const watcher = attach("watcher");
      contend(run, attach, { late: recover, prompt: (owner) => (recover(owner), attach("heir")) });
      play();
      assertEquals(watcher.owners(), ["heir", "watcher", "late", "prompt"]);
    });
  });

  it("is never taken from a successor, by one that saw it reserved by the dead", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { attach, lives } = region();
      const watcher = attach("watcher");
      const heir = (owner: Owner) => (sweep(owner), attach("heir"));
      contend(run, attach, { late: sweep, prompt: heir });
      const victim = run.worker("victim", () => {});
      victim.enqueue("attach", () => attach("victim"));
      victim.runThrough({ kind: "swapPair" });
      victim.crash();
      lives.end("victim");
      play();
      assertEquals(watcher.owners(), ["watcher", "late", "prompt", "heir"]);
    });
  });

  it("may be given back while another is being recovered", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { attach } = region(), { slots } = attach("victim");
      contend(run, attach, { recover, close: (owner) => owner.close() });
      play();
      assertEquals(slots.names(), ["recover"]);
    });
  });
});

describe("a dead owner's slot", () => {
  it("is cleaned up once, though two find it", () => {
    everySchedule({ preemptions: 2 }, (run, play) => {
      const { attach, addDead } = region(), victim = addDead();
      run.stops = atClaimOf(victim);
      contend(run, attach, { a: sweep, b: sweep });
      play();
      assertEquals([victim.memory.get(CLEANUPS), victim.slots.names()], [1, ["a", "b"]]);
    });
  });

  it("is freed by the one that can be told, though another adopts it and hands it back", () => {
    everySchedule({ preemptions: 2 }, (run, play) => {
      const { attach, addDead } = region({ hasOpenValue: true }), victim = addDead();
      const told: unknown[] = [], onRecover = ({ owner }) => once(() => told.push(owner));
      run.stops = atClaimOf(victim);
      const attachEither = (name) => attach(name, name === "told" ? { onRecover } : {});
      contend(run, attachEither, { untold: sweep, told: sweep });
      play();
      assertEquals([told, victim.slots.names()], [["victim"], ["untold", "told"]]);
    });
  });

  it("is known to be freed by whoever waited for its adopter", () => {
    simulate({}, (run) => {
      const { attach, addDead } = region(), victim = addDead();
      const { waiter } = contend(run, attach, {
        adopter: sweep,
        waiter: ({ slots }) => slots.recovery!.awaitRecovery(victim.slot, "all", 1000),
      });
      run.workers[0].runThrough({ kind: "swapPair" });
      run.workers[1].runUntil({ kind: "pollPair" });
      run.workers[1].timeOut();
      run.workers[1].runUntil({ kind: "pollPair" });
      run.finish();
      assertEquals(waiter.result, true);
    });
  });

  it("is known to be dead until it is freed, with no race", () => {
    const seen = new Set<unknown>();
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { attach, addDead } = region(), victim = addDead();
      const { look } = contend(run, attach, {
        sweep,
        look: ({ slots }) => slots.recovery!.isDead(victim.slot),
      });
      play();
      seen.add(look.result);
    });
    assertEquals(seen, new Set([true, false]));
  });

  it("does not make a successor with no life seem dead", () => {
    const { attach, addDead } = region(), waiter = attach("waiter", { lockTimeoutMs: 0 });
    addDead();
    sweep(waiter);
    attach(MAIN_THREAD).latches.acquire(LATCH);
    const { message } = assertThrows(() => waiter.latches.acquire(LATCH), LockTimeoutError);
    assertStringIncludes(message, "If that worker has stopped for good");
  });

  it("is freed with no wait, though a recoverer that has died had seized it", () => {
    const { attach, addDead } = region(), finder = attach("finder", { lockTimeoutMs: 0 });
    const caller = addDead("caller");
    addDead();
    caller.slots.seize("victim", caller.slot, 0);
    assertEquals(finder.owners(), ["finder"]);
  });

  it("gives its name to a successor, while a live owner's name is refused", () => {
    const { attach, addDead } = region();
    addDead();
    attach("heir", { owner: "victim" });
    assertThrows(() => attach("rival", { owner: "victim" }), RangeError, "in use");
  });

  it("is swept before a 17th slot is first used, unless one is vacant", () => {
    for (const hasVacancy of [false, true]) {
      const { attach, lives } = region({ slotCount: 20 });
      const owners = Array.from({ length: 16 }, (_, i) => attach(`${i + 1}`));
      lives.end("3");
      if (hasVacancy) owners[8].close();
      assertEquals(attach("newcomer").slot, hasVacancy ? 9 : 3);
    }
  });
});

describe("a short wait for a latch", () => {
  it("begins again if it saw the holder let go, though that has taken the latch back", () => {
    simulate({}, (run) => {
      const { attach } = region();
      const holder = run.worker("holder", () => attach("holder"));
      const waiter = run.worker(
        "waiter",
        () => attach("waiter", { lockTimeoutMs: FIRST_PROBE_MS }),
      );
      const acquire = ({ latches }: Owner) => latches.acquire(LATCH);
      const release = ({ latches }: Owner) => latches.release();
      holder.call("acquire", acquire);
      const wait = waiter.enqueue("acquire", acquire);
      waiter.runUntil({ kind: "poll" });
      holder.call("release", release);
      waiter.take({ kind: "poll" });
      holder.call("acquire", acquire);
      waiter.runUntil({ kind: "poll" });
      holder.call("release", release);
      waiter.finish();
      assertEquals(wait.result, true);
    });
  });
});

describe("a wait that is out of time", () => {
  const waits = {
    latch: (owner: Owner) => owner.latches.acquire(LATCH),
    recovery: recover,
  };

  for (const [name, wait] of Object.entries(waits)) {
    it(`for a ${name} goes on if its dead holder can be recovered`, () => {
      const { attach, addDead } = region(), waiter = attach("waiter", { lockTimeoutMs: 0 });
      attach("victim");
      addDead("holder", ({ latches, slots, slot }) => {
        latches.acquire(LATCH);
        slots.seize("victim", slot, 0);
      });
      wait(waiter);
      assert(!waiter.slots.names().includes("holder"));
    });

    it(`for a ${name} looks once more, with no race`, () => {
      const outcomes = new Set<string>();
      everySchedule({ preemptions: 2, tolerate: [LockTimeoutError] }, (run, play) => {
        const { attach } = region(), { slots, slot } = attach("victim");
        const holder = run.worker("holder", () => attach("holder"));
        holder.call("hold", (owner) => {
          owner.latches.acquire(LATCH);
          owner.slots.seize("victim", owner.slot, 0);
        });
        holder.enqueue("let go", (owner) => (owner.latches.release(), owner.slots.release(slot)));
        run.stops = ({ word }) => word === LATCH || word === slots.claimWord(slot);
        const { waiter } = contend(run, (name) => attach(name, { lockTimeoutMs: 0 }), {
          waiter: wait,
        });
        play();
        outcomes.add(waiter.status);
      });
      assertEquals(outcomes, new Set(["returned", "threw"]));
    });
  }
});

describe("the slot of an attach that failed", () => {
  it("is not taken from its next owner when the cleanup runs again", () => {
    const { attach } = region();
    const { release } = attaching(() => (attach("failed"), attempts.running!.claimed!));
    release();
    const heir = attach("heir");
    release();
    assertEquals([heir.slot, heir.isOpen], [1, true]);
  });
});
