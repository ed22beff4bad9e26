import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { Audit } from "../../../src/kernel/allocator/audit.ts";
import { CLASSES, classOf } from "../../../src/kernel/allocator/heap/cell_format.ts";
import {
  bookkeepingWords,
  MAX_BLOCK_BYTES,
  planGeometry,
} from "../../../src/kernel/allocator/heap/geometry.ts";
import { NODE, RECORD } from "../../../src/kernel/allocator/heap/striped_heaps.ts";
import { CorruptionError, LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { checkProperty, simulate } from "../../harness/mod.ts";
import { LINKS, type Rig, rig } from "./rig.ts";

const who = fc.nat(2), link = fc.nat(LINKS - 1);
const words = fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 300 }));
const commands = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: fc.tuple(fc.constant("put"), who, link, words, fc.nat(5)) },
    { weight: 3, arbitrary: fc.tuple(fc.constant("delete"), who, link) },
    fc.tuple(fc.constantFrom("pin", "unpin", "collect", "reattach", "mark"), who, link),
  ),
  { maxLength: 80, size: "max" },
);
const geometries = fc.record({
  blockCount: fc.integer({ min: 1, max: 5 }),
  blockUnits: fc.constantFrom(8, 24, 200),
  stripes: fc.integer({ min: 1, max: 2 }),
  quickListUnits: fc.constantFrom(0, 12, 200),
  debug: fc.boolean(),
});

const refAt = (r: Rig, link: number) => r.memory.load(r.linkWord + 2 * link);

describe("cells", () => {
  it("hold what a plain model does, keep what is pinned, and all come back", () => {
    checkProperty(fc.tuple(geometries, commands), 250, ([geometry, commands]) => {
      const attach = rig(geometry), rigs = [0, 1, 2].map((i) => attach(`w${i}`));
      const model = new Array(LINKS).fill(0), pinned = rigs.map((): [number, number][] => []);
      const unpin = (i: number) => pinned[i].pop() && rigs[i].cells.pins.pop();
      commands.forEach(([name, i, link, words, pieces], step) => {
        const r = rigs[i];
        if (name === "put" && r.put(link, step + 1, words!, Math.max(0, pieces! - 3))) {
          model[link] = step + 1;
        } else if (name === "delete") {
          r.delete(link);
          model[link] = 0;
        } else if (name === "pin" && model[link] !== 0 && pinned[i].length < 15) {
          r.cells.pins.push(refAt(r, link));
          pinned[i].push([refAt(r, link), model[link]]);
        } else if (name === "unpin") unpin(i);
        else if (name === "collect") r.cells.collectAll();
        else if (name === "mark") {
          r.deleteInBulk([link]);
          model[link] = 0;
        } else if (name === "reattach" && pinned[i].length === 0) {
          r.owner.close();
          rigs[i] = attach(`w${i}`);
        }
        assertEquals(rigs[0].audit(), model);
        for (const [ref, stamp] of pinned.flat()) assertEquals(rigs[0].stampOf(ref), stamp);
      });
      rigs.forEach((_, i) => pinned[i].slice().forEach(() => unpin(i)));
      rigs[0].checkAllComesBack();
    });
  });

  it("take back what an idle attachment retired, before they refuse", () => {
    const attach = rig({ blockCount: 1 }), idle = attach("idle"), busy = attach("busy");
    assert(idle.put(0, 1, 30));
    idle.exchange(0, 0);
    assert(busy.put(1, 2, 30));
  });

  it("name the owner whose pin or epoch keeps memory from coming back", () => {
    simulate({}, () => {
      const attach = rig({ blockCount: 1 }), slow = attach("slow"), busy = attach("busy");
      assert(busy.put(0, 1, 30));
      slow.cells.epochs.enter();
      slow.cells.pins.push(refAt(slow, 0));
      busy.delete(0);
      assertEquals(assertThrows(() => busy.put(0, 2, 30), LockTimeoutError).owner, "slow");
      slow.cells.epochs.leave();
      assertEquals(busy.put(0, 2, 30), false);
      assertEquals(busy.cells.describeHolders(), ' Deleted entries are still held by "slow".');
      slow.cells.pins.pop();
      assert(busy.put(0, 2, 30));
    });
  });

  it("wait for a reader, and no longer, on both sides of the epoch's wrap", () => {
    for (const first of [-6, -4, -2, 0, 2 ** 31 - 6, 2 ** 31 - 4, 2 ** 31 - 2]) {
      const attach = rig(), reader = attach("reader"), writer = attach("writer");
      const { heaps, epochs } = writer.cells;
      writer.memory.store(epochs.epochWord, first);
      writer.put(0, 1, 4);
      reader.cells.epochs.enter();
      writer.delete(0);
      for (let i = 0; i < 4; i++) writer.cells.collectAll();
      assert(heaps.usedBytes() > 0, `Freed under a reader, from epoch ${first}.`);
      reader.cells.epochs.leave();
      writer.cells.collectAll();
      assertEquals(heaps.usedBytes(), 0);
    }
  });

  it("come back however long ago their limbo was sealed", () => {
    for (const laterBy of [2 ** 31 - 2, 2 ** 31, 2 ** 32 - 2, 2 ** 32]) {
      const r = rig()("idle"), { epochs, limbo, heaps } = r.cells;
      r.put(0, 1, 4);
      r.exchange(0, 0);
      limbo.collect(r.owner.slot);
      r.memory.store(epochs.epochWord, epochs.current() + laterBy | 0);
      r.cells.collectAll();
      assertEquals(heaps.usedBytes(), 0);
    }
  });

  it("give an index the reserve when the blocks are full, and only half of it to grow", () => {
    const r = rig({ blockCount: 1, reserveUnits: 16 })("a"), { cells } = r;
    cells.heaps.format();
    assert(cells.allocate(RECORD, cells.heaps.maxPayloadBytes) !== 0);
    const isGiven = (isGrowth: boolean) => cells.allocateForIndex(NODE, 52, isGrowth) !== 0;
    assertEquals([true, true, false, false].map(isGiven), [true, false, true, false]);
    cells.abandon();
    r.checkAllComesBack();
  });

  it("find a cell that fits behind any number of smaller ones of its class", () => {
    const r = rig({ blockCount: 1, blockUnits: 1 + 71 + 100 * (64 + 2) + 2 })("a"), { cells } = r;
    const take = (units: number) => {
      let ref, round = 0;
      while ((ref = cells.allocate(RECORD, 8 * units - 4)) === 0 && cells.reclaim(round++));
      cells.stagePublished(ref === 0 ? 0 : 1);
      cells.commit();
      return ref;
    };
    const holes = [71, ...new Array(100).fill(64)].map((units) => [take(units), take(2)][0]);
    for (const ref of holes) {
      cells.stageRetired(ref, 0);
      cells.commit();
      cells.collectAll();
    }
    assertEquals(take(71), holes[0]);
  });

  // Other runtimes cannot reserve this much. Only a few pages of it are touched.
  ("Deno" in globalThis ? it : it.skip)("work at the end of 16 GiB, where words pass 2³¹", () => {
    const attach = rig({ reserveUnits: 2 ** 31 - 4096 }), r = attach("a"), dead = attach("dead");
    for (let stamp = 1; stamp < 50; stamp++) {
      assert(r.put(stamp % 3, stamp, 1 + stamp % 9, stamp % 2));
      assertEquals(r.read(stamp % 3, "pin"), stamp);
    }
    dead.cells.pins.push(refAt(dead, 1));
    assert(dead.cells.allocate(RECORD, 8) > 2 ** 30);
    for (const link of [0, 1, 2]) r.delete(link);
    r.cells.collectAll();
    assertEquals(r.stampOf(dead.cells.pins.at(dead.owner.slot, 0)), 49);
    r.recover("dead");
    r.cells.collectAll();
    assertEquals([r.cells.heaps.usedBytes(), r.cells.heaps.pool.freeCount()], [0, 3]);
  });

  it("are found by an audit if they leak, or are reached twice", () => {
    const r = rig()("a");
    r.put(0, 1, 4);
    r.memory.store(r.linkWord + 2, refAt(r, 0));
    assertThrows(() => r.audit(), CorruptionError, "has another");
    r.memory.fill(4 * r.linkWord, 16, 0);
    assertThrows(() => r.audit(), CorruptionError, "leaked");
  });
});

describe("cells that wait to be joined", () => {
  it("are reused only at their size, and with the new request's own slack", () => {
    const r = rig({ blockCount: 1, blockUnits: 400, quickListUnits: 100 })("a");
    const replace = (words: number) => {
      r.exchange(0, 0);
      r.cells.collect();
      r.put(0, 1, words);
      return refAt(r, 0);
    };
    // The cell after a free one, which its header must go on saying.
    const parked = replace(127);
    assertEquals(replace(126), parked);
    assertEquals(new Audit(r.cells).reach(parked), 8 + 4 * 126);
    assert(replace(129) !== parked);
    r.checkAllComesBack();
  });

  it("are few, and go to any size before a request is refused", () => {
    const attach = rig({ blockCount: 1, blockUnits: 33, quickListUnits: 12 });
    const idle = attach("idle");
    for (let link = 0; link < LINKS; link++) assert(idle.put(link, 1, 4));
    for (let link = 0; link < LINKS; link++) idle.exchange(link, 0);
    idle.cells.collect();
    assertEquals(idle.cells.heaps.usedBytes(), 8 * 12);
    assert(attach("busy").put(0, 2, 60));
  });

  it("are marked during a mass removal, and swept at its end or by whoever needs them", () => {
    for (const isAbandoned of [false, true]) {
      const attach = rig({ blockCount: 1, blockUnits: 33 });
      const r = attach("remover");
      const { cells } = r;
      for (let link = 0; link < LINKS; link++) assert(r.put(link, 1, 4));
      for (const link of [5, 0, 3, 6, 1, 7, 2, 4]) {
        cells.owner.journal.stageAtomic(r.linkWord + 2 * link, 0);
        cells.stageRetired(refAt(r, link), 1000);
        cells.commit();
        cells.collectInBulk();
      }
      assertEquals([cells.heaps.usedBytes(), cells.isCollectionDue], [8 * 32, true]);
      r.audit();
      if (isAbandoned) assert(attach("other").put(0, 2, 60));
      else cells.collect();
      assertEquals(cells.heaps.usedBytes(), isAbandoned ? 8 * 32 : 0);
      r.checkAllComesBack();
    }
  });
});

describe("a geometry", () => {
  it("fits its space with little left over, at any size", () => {
    const spaces = fc.integer({ min: 18, max: 33 })
      .chain((log) => fc.integer({ min: 2 ** log, max: 2 ** (log + 1) }));
    checkProperty(spaces, 500, (spaceBytes) => {
      const { blockCount, blockUnits, reserveUnits, stripes } = planGeometry(spaceBytes, false);
      const bytes = 4 * bookkeepingWords(blockCount, stripes) +
        8 * (reserveUnits + blockCount * blockUnits);
      assert(bytes <= spaceBytes && bytes > 0.995 * spaceBytes);
      assert(8 * blockUnits <= MAX_BLOCK_BYTES && classOf(blockUnits) < CLASSES);
    });
  });
});
