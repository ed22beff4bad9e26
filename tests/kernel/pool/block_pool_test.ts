import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Block } from "../../../src/kernel/block/block.ts";
import { CapacityError, CorruptionError } from "../../../src/base/errors/errors.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { BlockPool } from "../../../src/kernel/pool/block_pool.ts";
import { checkProperty } from "../../harness/mod.ts";
import { runWorkers } from "../../harness/workers.ts";
import { wordsOf } from "./words.ts";

const tinyPool = (blocks: number, shared = true) =>
  BlockPool.create({ capacity: 64 * blocks, blockBytes: 64, shared });

describe("BlockPool", () => {
  it("hands out empty a block that went back full, and its old holder gets nothing", () => {
    const pool = tinyPool(1), old = pool.take()!, sent = Block.attach(structuredClone(old.handle));
    assertEquals([old.allocate(56), sent.allocate(8), pool.take()], [0, 56, undefined]);
    pool.release(sent);
    const block = pool.take()!;
    assertEquals([block.allocatedBytes, old.allocate(8), block.allocate(64)], [0, undefined, 0]);
    assertThrows(() => old.unsafeBytes(0, 8), TypeError, "gone back to its pool");
    assertThrows(() => pool.release(old), TypeError, "already gone back");
    assertEquals(pool.freeBlocks, 0);
  });

  it("follows a plain model through takes, releases, adoptions, closes and recoveries", () => {
    const kinds = fc.constantFrom("take", "take", "release", "adopt", "close", "recover");
    const commands = fc.array(fc.tuple(kinds, fc.nat(2), fc.nat(9)), {
      maxLength: 40,
      size: "max",
    });
    checkProperty(fc.tuple(fc.boolean(), commands), 100, ([shared, commands]) => {
      const first = tinyPool(3, shared),
        pools = [0, 1, 2].map(() => BlockPool.attach(first.handle));
      const grants: Block[] = [], holders = new Map<Block, number>();
      for (const [kind, who, which] of commands) {
        const pool = pools[who], block = grants.at(-1 - which % grants.length);
        if (kind === "take") {
          const taken = pool.take();
          assertEquals(taken !== undefined, holders.size < 3);
          taken?.unsafeBytes(taken.allocate(64)!, 64).fill(grants.push(taken));
          if (taken) holders.set(taken, who);
        } else if (kind === "close" || kind === "recover") {
          if (kind === "close") pool.close();
          else first.recover(pool.owner);
          assertThrows(() => pool.take(), TypeError, "Attach again");
          for (const [held, holder] of holders) if (holder === who) holders.delete(held);
          pools[who] = BlockPool.attach(first.handle, { owner: pool.owner });
        } else if (block && holders.has(block)) {
          pool[kind](block);
          if (kind === "adopt") holders.set(block, who);
          else holders.delete(block);
        } else if (block) assertThrows(() => pool[kind](block), TypeError, "already gone back");
        for (const held of holders.keys()) {
          assert(held.unsafeBytes(0, 64).every((byte) => byte === grants.indexOf(held) + 1));
        }
      }
      assertEquals(first.freeBlocks, 3 - holders.size);
      first.verify();
    });
  });

  it("works on as its generations and its count of departures wrap", () => {
    const pool = tinyPool(1), memory = new Memory(pool.handle.buffer), at = wordsOf(memory, 1);
    memory.store(at.cursor(0) + 1, -2);
    for (const word of [at.departed, at.swept]) memory.store(word, 2 ** 31 - 2);
    for (let i = 0; i < 4; i++) {
      const other = BlockPool.attach(pool.handle), block = other.take()!;
      assertEquals(block.allocate(8), 0);
      other[Symbol.dispose]();
      assertEquals([pool.freeBlocks, block.allocate(8)], [1, undefined]);
    }
    assertEquals([memory.load(at.cursor(0) + 1), memory.load(at.swept)], [2, 2 - 2 ** 31]);
  });

  it("chooses sizes that are left out", () => {
    const sizes = [{}, { capacity: 2 ** 20 }, { capacity: 100 }, { blockBytes: 8 }].map(
      (options) => {
        const { blockCount, blockBytes } = BlockPool.create(options);
        return [blockCount, blockBytes];
      },
    );
    assertEquals(sizes, [[128, 2 ** 21], [16, 2 ** 16], [12, 8], [2 ** 20, 8]]);
  });

  it("refuses bad arguments and foreign blocks, and changes nothing", () => {
    const pool = tinyPool(2), block = pool.take()!;
    for (const foreign of [tinyPool(2).take()!, Block.create({ capacity: 64 })]) {
      assertThrows(() => pool.release(foreign), TypeError, "not come from this pool");
    }
    assertThrows(() => pool.adopt(block.handle as never), TypeError, "must be a Block");
    const moved = { ...block.handle, settings: block.handle.settings.replace(":64,", ":128,") };
    assertThrows(() => Block.attach(moved), TypeError, "Cannot attach a Block");
    assertThrows(() => Block.attach(pool.handle as never), TypeError, "handle of a BlockPool");
    assertThrows(() => BlockPool.attach(block.handle as never), TypeError, "handle of a Block");
    assertThrows(() => structuredClone(tinyPool(1, false).take()!.handle), Error, "Cannot share");
    assertThrows(() => BlockPool.create({ blockBytes: 12 }), RangeError, "multiple of 8");
    assertThrows(() => BlockPool.create({ capacity: 8, blockBytes: 16 }), RangeError, "capacity");
    assertThrows(() => BlockPool.create({ capacity: null as never }), TypeError, "capacity");
    assertThrows(() => BlockPool.create({ blockSize: 8 } as never), TypeError, "blockBytes");
    assertEquals(pool.freeBlocks, 1);
  });

  it("has room for 128 attachments, and gets back what the last one held", () => {
    const pool = tinyPool(1),
      others = Array.from({ length: 127 }, () => BlockPool.attach(pool.handle));
    assertThrows(() => BlockPool.attach(pool.handle), CapacityError, "128 attachments");
    assert(others[126].take());
    others[126].close();
    assertEquals(pool.freeBlocks, 1);
  });

  it("finds damage to any word of its bookkeeping", () => {
    for (let index = 0; index < 7; index++) {
      const pool = tinyPool(4), memory = new Memory(pool.handle.buffer), at = wordsOf(memory, 4);
      for (const block of [pool.take()!, pool.take()!, pool.take()!].slice(1)) pool.release(block);
      pool.verify();
      memory.add([...at.guarded.slice(0, 6), at.cursor(1)][index], 1);
      assertThrows(() => pool.verify(), CorruptionError);
    }
  });
});

describe("a pool among real workers", () => {
  it("gives each block to one worker at a time, and loses none", async () => {
    const pool = BlockPool.create({ capacity: 2 * 512, blockBytes: 512 });
    const jobs = new URL("./pool_jobs.ts", import.meta.url);
    assertEquals(await runWorkers<number>(jobs, "churn", 3, pool.handle), [0, 0, 0]);
    assertEquals(pool.freeBlocks, 2);
    pool.verify();
  });
});
