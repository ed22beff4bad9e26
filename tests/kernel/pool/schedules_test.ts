import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import type { Block } from "../../../src/kernel/block/block.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { BlockPool } from "../../../src/kernel/pool/block_pool.ts";
import {
  checkLinearizable,
  checkProperty,
  schedules,
  type SequentialModel,
  simulate,
  type Simulation,
} from "../../harness/mod.ts";

const BLOCKS = 3;
const KINDS = ["take", "release", "count", "reattach"] as const;
type Kind = typeof KINDS[number];

/** How many blocks each worker holds. */
const model: SequentialModel<number[], [Kind, number]> = {
  initial: [0, 0, 0],
  outcomes(held, [kind, who]) {
    const free = held.reduce((free, count) => free - count, BLOCKS);
    const change = (count: number, result: unknown) => [[held.with(who, count), result] as const];
    if (kind === "take") return change(held[who] + Math.min(free, 1), free > 0);
    if (kind === "release") return change(Math.max(0, held[who] - 1), held[who] > 0);
    return kind === "count" ? [[held, free]] : change(0, undefined);
  },
};

interface Holder {
  pool: BlockPool;
  blocks: Block[];
}

/** Each writes to the blocks that it holds, so that a second holder is a data race. */
const bodies: Record<Kind, (holder: Holder) => unknown> = {
  take({ pool, blocks }) {
    const block = pool.take();
    if (block === undefined) return false;
    assertEquals(block.allocate(8), 0, "A block that was taken is not empty.");
    blocks.push(block);
    scribble(block);
    return true;
  },
  release({ pool, blocks }) {
    const block = blocks.shift();
    if (block !== undefined) scribble(block), pool.release(block);
    return block !== undefined;
  },
  count: ({ pool }) => pool.freeBlocks,
  reattach(holder) {
    const { handle, owner } = holder.pool;
    holder.blocks.splice(0).forEach(scribble);
    holder.pool.close();
    holder.pool = BlockPool.attach(handle, { owner });
  },
};

function scribble(block: Block): void {
  const { buffer, byteOffset } = block.unsafeBytes(0, 8);
  new Memory(buffer).fill(byteOffset, 8, 1);
}

function start(run: Simulation, programs: Kind[][]): BlockPool {
  const pool = BlockPool.create({ capacity: 8 * BLOCKS, blockBytes: 8 });
  programs.forEach((kinds, who) => {
    const owner = "abc"[who];
    const worker = run.worker(owner, () => ({
      pool: BlockPool.attach(pool.handle, { owner }),
      blocks: [],
    }));
    for (const kind of kinds) worker.enqueue(kind, bodies[kind], [kind, who]);
  });
  return pool;
}

const program = fc.array(fc.constantFrom<Kind>("take", ...KINDS), { maxLength: 6, size: "max" });
const programs = fc.tuple(program, program, program);

describe("a pool under chosen schedules", () => {
  it("is linearizable, with one holder for each block", () => {
    const inputs = fc.record({ programs, schedule: schedules({ workers: 3, turns: 60 }) });
    checkProperty(inputs, 200, ({ programs, schedule }) =>
      simulate({}, (run) => {
        const pool = start(run, programs);
        run.play(schedule);
        checkLinearizable(run.history, model);
        pool.verify();
      }));
  });

  it("loses no block when workers die, and are recovered while the others run", () => {
    const schedule = schedules({ workers: 6, turns: 60, stops: 30, crashes: true });
    checkProperty(
      fc.record({ programs, schedule }),
      100,
      ({ programs, schedule }) =>
        simulate({ stops: "writes" }, (run) => {
          const pool = start(run, programs), unrecovered = new Map<string, string[]>();
          // A recoverer that dies is recovered first, and then whoever it was recovering.
          run.onCrash = ({ name }) => {
            const owner = `after ${name}`, dead = [name, ...unrecovered.get(name) ?? []];
            const worker = run.worker(owner, () => BlockPool.attach(pool.handle, { owner }));
            unrecovered.set(owner, dead);
            for (const name of dead) {
              worker.enqueue(`recover(${name})`, (pool) => pool.recover(name));
            }
          };
          run.play(schedule);
          pool.verify();
          for (const name of "abc") pool.recover(name);
          assertEquals(pool.freeBlocks, BLOCKS);
        }),
    );
  });
});
