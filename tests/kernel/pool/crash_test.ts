import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Block } from "../../../src/kernel/block/block.ts";
import { LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { BlockPool } from "../../../src/kernel/pool/block_pool.ts";
import { type Access, everyCrash, simulate, type Simulation } from "../../harness/mod.ts";

type Work = (pool: BlockPool, blocks: { own: Block; lent: Block }) => unknown;

const OPERATIONS: Record<string, Work> = {
  "a take from the free list, and one of a new block": (pool) => [pool.take(), pool.take()],
  "a release of its own block": (pool, { own }) => pool.release(own),
  "a release of another's block": (pool, { lent }) => pool.release(lent),
  "an adoption": (pool, { lent }) => pool.adopt(lent),
  "a close": (pool) => pool.close(),
  "a sweep": (pool) => [pool.recover("idle"), pool.freeBlocks],
  "an attach": (pool) => [pool.close(), BlockPool.attach(pool.handle, { owner: "victim" }).take()],
};

/** Six blocks: two are the survivor's, one the victim's, one an idle owner's, and two are free. */
function start(run: Simulation, name: string) {
  const survivor = BlockPool.create({ capacity: 6 * 16, blockBytes: 16 });
  const kept = survivor.take()!, lent = survivor.take()!;
  BlockPool.attach(survivor.handle, { owner: "idle" }).take();
  const victim = run.worker("victim", () => {
    const pool = BlockPool.attach(survivor.handle, { owner: "victim" });
    return { pool, own: pool.take()! };
  });
  survivor.release(survivor.take()!);
  for (const block of [kept, lent]) block.allocate(8);
  victim.enqueue(
    name,
    ({ pool, own }) => OPERATIONS[name](pool, { own, lent: Block.attach(lent.handle) }),
  );
  return { survivor, victim, kept, lent };
}

/** The survivor has what it had, but for a block that was taken from it. All else is free. */
function checkRecovered({ survivor, kept, lent }: ReturnType<typeof start>): void {
  survivor.recover("idle");
  survivor.verify();
  assertEquals(kept.allocate(8), 8);
  const free = lent.allocate(8) === undefined ? 5 : 4;
  for (let i = 0; i < free; i++) assertEquals(survivor.take()?.allocatedBytes, 0);
  assertEquals(survivor.take(), undefined);
  BlockPool.attach(survivor.handle, { owner: "victim" });
}

/** A death before a read leaves what one before the next write does. */
const writes = ({ writes }: Access) => writes;

describe("a pool whose worker dies", () => {
  for (const name of Object.keys(OPERATIONS)) {
    it(`is whole after a death at any access of ${name}`, () => {
      const runs = everyCrash({}, (run, crash) => {
        const scene = start(run, name);
        crash(scene.victim);
        scene.survivor.recover("victim");
        scene.survivor.recover("victim");
        checkRecovered(scene);
      });
      assert(runs > 5);
    });
  }

  it("is whole after the recoverer dies too, wherever each of them did", () => {
    everyCrash({ stops: writes }, (run, crash) => {
      const scene = start(run, "a release of another's block"), { handle } = scene.survivor;
      const helper = run.worker("helper", () => BlockPool.attach(handle, { owner: "helper" }));
      crash(scene.victim);
      helper.enqueue("recover", (pool) => pool.recover("victim"));
      crash(helper);
      for (const name of ["helper", "victim"]) scene.survivor.recover(name);
      checkRecovered(scene);
    });
  });

  it("names a dead holder of its lock, and meanwhile lets others close and be recovered", () => {
    simulate({}, (run) => {
      const scene = start(run, "an adoption"), { survivor, victim } = scene;
      const other = BlockPool.attach(survivor.handle);
      other.take();
      victim.runThrough({ kind: "swap" });
      victim.crash();
      assertEquals(assertThrows(() => survivor.take(), LockTimeoutError).owner, "victim");
      other.close();
      survivor.recover("idle");
      assertEquals(run.clockMs, 10_000);
      survivor.recover("victim");
      checkRecovered(scene);
    });
  });
});
