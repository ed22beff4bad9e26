// An exception at each access of `attach` and of the smaller structures' calls,
// and again in the cleanup after it.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  Allocator,
  Arena,
  Block,
  BlockPool,
  BucketCache,
  BufferPool,
  HeaderLock,
  SkipListMap,
} from "../../mod.ts";
import { everyException } from "../harness/mod.ts";
import { EXCEPTIONS } from "./support.ts";

const ATTACHABLE = [HeaderLock, BlockPool, Allocator, Arena, BufferPool, SkipListMap, BucketCache];
const IMPATIENT = { lockTimeoutMs: 0 };

describe("an exception at any access", () => {
  it("leaves a Block's allocation made or not", () => {
    everyException({}, (strike) => {
      const block = Block.create({ capacity: 16 });
      const returned = strike(() => block.allocate(8));
      assertEquals(block.allocatedBytes, returned ? 8 : 0);
    });
  });

  for (const Structure of ATTACHABLE) {
    it(`frees the name of a failed ${Structure.name}.attach`, () => {
      const { handle } = Structure.create(Structure === HeaderLock ? {} : { capacity: 2 ** 20 });
      everyException({}, (strike) => {
        let attached;
        strike(() => attached = Structure.attach(handle, { owner: "victim" }));
        attached ??= Structure.attach(handle, { owner: "victim" });
        attached.close();
      });
    });
  }

  it("leaves a HeaderLock free after the next call", () => {
    const lock = HeaderLock.create();
    const other = HeaderLock.attach(lock.handle, IMPATIENT);
    const calls = [() => lock.write(() => {}), () => lock.read(() => lock.read(() => {}))];
    for (const call of calls) {
      everyException({}, (strike) => {
        strike(call);
        assert(lock.version !== undefined);
        assert(other.write(() => {}));
      });
    }
  });

  it("loses no block of a BlockPool", () => {
    const pool = BlockPool.create({ capacity: 128, blockBytes: 64 });
    const other = BlockPool.attach(pool.handle, IMPATIENT);
    everyException({}, (strike) => {
      let block;
      strike(() => block = pool.take());
      pool.verify();
      assertEquals(other.freeBlocks, block === undefined ? 2 : 1);
      if (block !== undefined) pool.release(block);
    });
    everyException({}, (strike) => {
      const block = pool.take()!;
      strike(() => pool.release(block));
      pool.verify();
      const isStillHeld = block.allocate(8) !== undefined;
      if (isStillHeld) pool.release(block);
      assertEquals(other.freeBlocks, 2);
    });
  });

  it("loses no memory of an Allocator", () => {
    const allocator = Allocator.create({ capacity: 4096, debug: true });
    const other = Allocator.attach(allocator.handle, IMPATIENT);
    const check = (allocations) => {
      assertEquals(allocator.stats().allocations, allocations);
      other.verify();
    };
    everyException(EXCEPTIONS, (strike) => {
      let ref;
      strike(() => ref = allocator.allocate(100));
      check(ref === undefined ? 0 : 1);
      if (ref !== undefined) allocator.free(ref);
    });
    everyException(EXCEPTIONS, (strike) => {
      const ref = allocator.allocate(100);
      strike(() => allocator.read(ref, () => allocator.free(ref)));
      if (allocator.read(ref, () => true)) other.free(ref);
      check(0);
    });
  });

  it("leaves nobody inside an Arena, and lets its release finish", () => {
    const arena = Arena.create({ capacity: 128, blockBytes: 64 });
    const other = Arena.attach(arena.handle, IMPATIENT);
    everyException({}, (strike) => {
      let isInside = false;
      strike(() => {
        arena.allocate(40);
        arena.allocate(40);
        isInside = arena.enter();
        arena.release();
      });
      arena.verify();
      assertEquals(other.stats().readers, isInside ? [arena.owner] : []);
      if (isInside) arena.leave();
      other.release();
      assertEquals([arena.allocate(40), other.allocate(8), arena.allocate(40)], [0, 40, 64]);
      other.release();
    });
  });

  it("loses no buffer of a BufferPool", () => {
    const pool = BufferPool.create({ capacity: 128, bufferBytes: 64, debug: true });
    const other = BufferPool.attach(pool.handle);
    everyException({}, (strike) => {
      let buffer;
      strike(() => {
        buffer = pool.allocate(100);
        buffer.release();
      });
      pool.verify();
      buffer?.[Symbol.dispose]();
      assertEquals(pool.leaks(), []);
      const all = other.allocate(128);
      assert(all.pooled);
      all.release();
    });
  });
});
