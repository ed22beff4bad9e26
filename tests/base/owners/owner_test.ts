import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { CapacityError, LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import type { Owner } from "../../../src/base/owners/owner.ts";
import { runWorkers } from "../../harness/workers.ts";
import { attach, FREE, newBuffer, SLOTS } from "./owner_jobs.ts";

const jobs = new URL("./owner_jobs.ts", import.meta.url);
const DEATH = new Error("The worker died here.");

/** Runs `body` on a memory that stops for good after `writes` writes. True if it finished. */
function survives(writes: number, body: (Seam: typeof Memory) => void): boolean {
  class Mortal extends Memory {}
  for (const method of ["set", "store", "swap", "swapPair", "add"] as const) {
    Mortal.prototype[method] = function (this: Memory, ...args: unknown[]) {
      if (writes-- <= 0) throw DEATH;
      return Reflect.apply(Memory.prototype[method], this, args);
    };
  }
  try {
    body(Mortal);
    return true;
  } catch (error) {
    if (error !== DEATH) throw error;
    return false;
  }
}

const wordsOf = ({ memory }: Owner) => [0, 1, 2, 3].map((i) => memory.get(FREE + i));

describe("an owner's slot", () => {
  it("is its own until it closes, and then free for another", () => {
    const buffer = newBuffer();
    const owners = Array.from({ length: SLOTS }, () => attach(buffer, {}));
    assertEquals(owners.map(({ slot }) => slot), [1, 2, 3, 4]);
    assertThrows(() => attach(buffer, {}), CapacityError, "all 4 attachments");
    owners[1].close();
    const heir = attach(buffer, { owner: owners[1].name });
    owners[1].close();
    assert(heir.isOpen && heir.slot === 2);
    assertThrows(() => owners[1].checkOpen(), TypeError, "is closed");
  });

  it("keeps any well-formed name of up to 112 bytes, and no other", () => {
    const buffer = newBuffer();
    for (const name of ["x".repeat(112), "a", "🌳".repeat(28), "\ufeffa\0", "__proto__"]) {
      const owner = attach(buffer, { owner: name });
      assertEquals(owner.slots.name(owner.slot), name);
      assertThrows(() => attach(buffer, { owner: name }), RangeError, "in use");
      owner.close();
    }
    for (const owner of ["", "x".repeat(113), "é".repeat(57), "\ud800"]) {
      assertThrows(() => attach(buffer, { owner }), RangeError, "1 to 112 bytes");
    }
    assertThrows(() => attach(buffer, { owner: 7 as never }), TypeError);
    for (const lockTimeoutMs of [-1, NaN]) {
      assertThrows(() => attach(buffer, { lockTimeoutMs }), RangeError, "lockTimeoutMs");
    }
    assertEquals(attach(buffer, {}).slot, 1);
  });

  it("goes to just one of the workers that ask for the same name at once", async () => {
    const wins = await runWorkers<boolean[]>(jobs, "raceForName", 2, newBuffer());
    assertEquals(wins[0], wins[1].map((won) => !won));
  });

  it("is of no more use to an owner that was recovered, even once its name is back", () => {
    const buffer = newBuffer(), dead = attach(buffer, { owner: "w" }), other = attach(buffer, {});
    const released: number[] = [];
    for (const name of ["w", "w", "unknown"]) other.recover(name, (slot) => released.push(slot));
    assertEquals(released, [dead.slot]);
    const heir = attach(buffer, { owner: "w" });
    assertThrows(() => dead.checkOpen(), TypeError, "recovered");
    dead.close();
    assert(heir.isOpen);
    assertThrows(() => heir.recover("w", () => {}), RangeError, "close it instead");
  });
});

describe("a latch", () => {
  it("lets one worker in at a time", async () => {
    const buffer = newBuffer();
    await runWorkers(jobs, "countUnderLatch", 3, buffer);
    assertEquals(wordsOf(attach(buffer, {})), [0, 300_000, 0, 0]);
  });

  it("names its holder to whoever times out on it", () => {
    const buffer = newBuffer(), holder = attach(buffer, { owner: "holder" });
    const { latches } = attach(buffer, { lockTimeoutMs: 1 });
    holder.latches.acquire(FREE);
    assertFalse(latches.tryAcquire(FREE) || latches.acquireSoon(FREE));
    assertEquals(assertThrows(() => latches.acquire(FREE), LockTimeoutError).owner, "holder");
    holder.latches.releaseAll();
    assert(latches.acquire(FREE));
  });

  it("stays retired when it is released", () => {
    const { latches, memory } = attach(newBuffer(), {});
    latches.acquire(FREE);
    memory.store(FREE, -1);
    latches.release();
    assertFalse(latches.acquire(FREE) || latches.acquireSoon(FREE));
  });
});

describe("recovery", () => {
  const changes: Record<string, (owner: Owner) => void> = {
    "changes that can be undone"({ journal }) {
      journal.change(FREE + 1, 9);
      journal.changeAtomic(FREE + 2, 2);
      journal.change(FREE + 1, 1);
      journal.change(FREE + 3, 3);
      journal.keep();
    },
    "staged changes"({ journal }) {
      journal.stage(FREE + 1, 1);
      journal.stageAtomic(FREE + 2, 2);
      journal.stage(FREE + 3, 3);
      journal.commit();
    },
  };

  function crash(buffer: SharedArrayBuffer, writes: number, change: (owner: Owner) => void) {
    return survives(writes, (Seam) => {
      const owner = attach(buffer, { owner: "first" }, Seam);
      owner.latches.acquire(FREE);
      change(owner);
      owner.latches.release();
      owner.close();
    });
  }

  for (const [name, change] of Object.entries(changes)) {
    it(`leaves all or none of some ${name}, wherever their owner and its recoverer die`, () => {
      const outcomes = new Set<string>();
      for (let writes = 0, hasFinished = false; !hasFinished; writes++) {
        for (let more = 0, hasRecovered = false; !hasRecovered; more++) {
          const buffer = newBuffer(), last = attach(buffer, { lockTimeoutMs: 0 });
          hasFinished = crash(buffer, writes, change);
          const seenByReaders = wordsOf(last)[2];
          hasRecovered = survives(more, (Seam) => {
            attach(buffer, { owner: "second" }, Seam).recover("first", () => {});
          });
          for (const owner of ["second", "first"]) last.recover(owner, () => {});
          outcomes.add(String(wordsOf(last)));
          if (name === "staged changes") assert(wordsOf(last)[2] >= seenByReaders);
          for (const owner of ["first", "second", "third"]) attach(buffer, { owner });
        }
      }
      assertEquals([...outcomes], ["0,0,0,0", "0,1,2,3"]);
    });
  }

  it("leaves alone a latch that the dead owner tried for, but another holds", () => {
    for (let writes = 0, hasFinished = false; !hasFinished; writes++) {
      const buffer = newBuffer(), holder = attach(buffer, {});
      holder.latches.acquire(FREE);
      hasFinished = survives(writes, (Seam) => {
        attach(buffer, { owner: "rival" }, Seam).latches.tryAcquire(FREE);
      });
      holder.recover("rival", () => {});
      assertEquals(wordsOf(holder)[0], holder.slot);
    }
  });
});
