import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  FREE,
  HEADER_BYTES,
  headerWord,
  MARKED,
  WHOLE,
} from "../../../../src/kernel/allocator/heap/cell_format.ts";
import { Heaps, RECORD } from "../../../../src/kernel/allocator/heap/striped_heaps.ts";
import { Layout, LINE_WORDS } from "../../../../src/base/memory/region.ts";
import { JOURNAL } from "../../../../src/base/owners/slots.ts";
import { type Access, actor, type Binding, replay, type Simulation } from "../../../harness/mod.ts";
import { type Rig, rig } from "../rig.ts";

interface Cell {
  at: number;
  size: number;
}

/** The variables of Heap.tla. */
interface State {
  heap: { free: Cell[]; used: Cell[]; parked: Cell[]; marked: Cell[] }[];
  pool: number[];
  call: Record<string, { pc: string; h: number; size: number; cell: Cell; latches: number[] }>;
}

/** As in HeapReplay.cfg, with the unit that is in no cell. */
const BLOCK_UNITS = 6;
/** By the spec's number for a heap: the code's. An allocation starts at the heap for records. */
const HEAP_NUMBERS = [0, 3, 1, 2];
const byPlace = (cells: Cell[]) => cells.toSorted((a, b) => a.at - b.at);

/** Heaps that have not yet learnt where there is room, and so start at their home. */
function newHeaps({ owner, cells }: Rig): Heaps {
  const layout = new Layout();
  layout.end = cells.epochs.epochWord + LINE_WORDS;
  return new Heaps(owner, layout, cells.heaps.geometry);
}

/** What Limbo does for each cell that it frees. */
function free(r: Rig, ref: number, word: number, isInBulk: boolean) {
  const { cells: { heaps, deallocator }, owner: { latches }, memory } = r;
  const home = heaps.homeOf(ref);
  assert(latches.acquireSoon(heaps.all[home].latchWord));
  memory.set(2 * ref, 0);
  deallocator.isInBulk = isInBulk;
  deallocator.free(home, ref, word);
  latches.release();
}

/** One change of a flush or of a sweep. A block of this size has room for only one run. */
function underLatch({ cells: { heaps }, owner: { latches } }: Rig, home: number, body: () => void) {
  assert(latches.acquireSoon(heaps.all[home].latchWord));
  body();
  latches.release();
}

function bind(run: Simulation, initial: State): Binding<State> {
  const attach = rig({ blockCount: 1, blockUnits: BLOCK_UNITS, quickListUnits: 2 });
  const { memory, linkWord, owner: { slots }, cells: { heaps } } = attach("driver");
  const names = Object.keys(initial.call), first = heaps.firstBlockUnit;
  const workers = new Map(names.map((name) => [name, run.worker(name, () => attach(name))]));
  const latchWords = [heaps.pool, ...HEAP_NUMBERS.slice(1).map((h) => heaps.all[h])].map((
    { latchWord },
  ) => latchWord);
  const links = [0, 1, 2].map((i) => linkWord + i);
  const linkOf = (ref: number) => links.find((word) => memory.get(word) === ref)!;
  const linksInUse = new Map<string, number>();
  const medics = new Map<string, ReturnType<typeof run.worker<Rig>>>();

  // Besides the atomic accesses, a worker is held where a change begins, grows a list, and is kept.
  const journalOffset = ({ word }: Access) =>
    (word - slots.base(1)) % (slots.base(2) - slots.base(1));
  const isInJournal = (access: Access, offset: number) =>
    access.kind === "set" && access.word < linkWord && journalOffset(access) === JOURNAL + offset;
  const isKeep = (access: Access) => isInJournal(access, 0) && access.args[1] === 0;
  const isCount = ({ kind, word }: Access) => kind === "store" && latchWords.includes(word - 1);
  const mayList = (access: Access) => {
    const { last } = workers.get(access.worker) ?? {};
    return last !== undefined && access.writes &&
      (isCount(last) || last.kind === "poll" && last.word === latchWords[0]);
  };
  run.stops = (access) =>
    access.atomic || isInJournal(access, 1) || isKeep(access) || mayList(access);

  function acting(before: State, after: State) {
    const name = actor(before, after, "call");
    return { name, worker: workers.get(name)!, was: before.call[name], now: after.call[name] };
  }

  /** Starts an allocation, if the worker is in none. */
  function allocating(before: State, after: State) {
    const { name, worker, now } = acting(before, after);
    if (!worker.isIdle) return worker;
    const others = names.filter((n) => n !== name && !workers.get(n)!.isIdle);
    const word =
      links.find((word) =>
        memory.get(word) === 0 && !others.some((n) => linksInUse.get(n) === word)
      ) ?? linkWord + 3 + names.indexOf(name);
    if (!links.includes(word)) links.push(word);
    linksInUse.set(name, word);
    const bytes = 8 * now.size - HEADER_BYTES;
    worker.enqueue("allocate", (r) => newHeaps(r).allocate(RECORD, bytes, WHOLE, word));
    return worker;
  }

  const swapAt = (latch: number) => ({ kind: "swap" as const, word: latchWords[latch] });
  const toKeep = (before: State, after: State) =>
    void acting(before, after).worker.runUntil(isKeep);
  function miss(worker: ReturnType<typeof allocating>) {
    assertEquals(worker.take({ kind: "swap" }).result, false);
    worker.take({ kind: "load" });
    assertEquals(worker.take({ kind: "poll" }).result, false);
  }

  /** A heap's cells, by its block's headers, its lists and the link words. */
  function cellsOf(h: number) {
    const heap = heaps.all[h],
      cell = (ref: number) => ({ at: ref - first, size: heap.sizeOf(ref) });
    const listed: Cell[] = [], scraps: Cell[] = [];
    for (let size = 2; size < BLOCK_UNITS; size++) {
      for (let ref = heap.firstCell(size); ref !== 0; ref = memory.get(2 * ref)) {
        listed.push(cell(ref));
      }
    }
    const parked: Cell[] = [];
    const marked: Cell[] = [];
    const needsSweep = heap.marked.firstBlock() !== 0;
    const quick = heaps.quickLists[h];
    for (
      let ref = quick?.first(2) ?? 0;
      ref !== 0;
      ref = memory.get(2 * ref)
    ) {
      parked.push(cell(ref));
    }
    const units = heap.usedUnits();
    const state = { listed, scraps, parked, marked, needsSweep, units };
    if (heaps.pool.holderOf(0) !== h) return { ...state, used: [] };
    for (let ref = first + 1; ref < first + BLOCK_UNITS; ref += heap.sizeOf(ref)) {
      if (heap.sizeOf(ref) === 1 && memory.get(headerWord(ref)) & FREE) scraps.push(cell(ref));
      if (memory.get(headerWord(ref)) & MARKED) marked.push(cell(ref));
    }
    const used = byPlace(links.map((word) => memory.get(word)).filter(Boolean).map(cell));
    return { ...state, used };
  }

  return {
    actions: {
      LatchToAllocate(before, after) {
        allocating(before, after).take(swapAt(acting(before, after).now.h));
      },
      PassOver: (before, after) => miss(allocating(before, after)),
      Reuse: toKeep,
      Carve: toKeep,
      CountBlocks: (before, after) => acting(before, after).worker.take({ kind: "load" }),
      Take: toKeep,
      LatchToFree(before, after) {
        const { name, worker, now } = acting(before, after);
        const ref = first + now.cell.at, word = linkOf(ref);
        linksInUse.set(name, word);
        worker.enqueue("free", (r) => free(r, ref, word, now.pc === "mark"));
        worker.take(swapAt(now.h));
      },
      Park: toKeep,
      LatchToFlush(before, after) {
        const { name, worker, now } = acting(before, after);
        linksInUse.delete(name);
        const home = HEAP_NUMBERS[now.h];
        worker.enqueue(
          "flush",
          (r) =>
            underLatch(r, home, () => r.cells.deallocator.joinFirstParked(home, now.cell.size)),
        );
        worker.take(swapAt(now.h));
      },
      Mark: toKeep,
      LatchToSweep(before, after) {
        const { name, worker, now } = acting(before, after);
        linksInUse.delete(name);
        const home = HEAP_NUMBERS[now.h];
        worker.enqueue(
          "sweep",
          (r) => underLatch(r, home, () => r.cells.deallocator.sweepFirstBlock(home)),
        );
        worker.take(swapAt(now.h));
      },
      Join(before, after) {
        const { worker, now } = acting(before, after);
        worker.runThrough(isCount);
        if (now.pc === "pool") worker.runUntil(swapAt(0));
      },
      ListCell: toKeep,
      Give: toKeep,
      LatchPool(before, after) {
        const { worker } = acting(before, after);
        worker.take(swapAt(0));
      },
      MissPool: (before, after) => miss(acting(before, after).worker),
      Keep: (before, after) => acting(before, after).worker.take(isKeep),
      UnlatchPool: (before, after) => acting(before, after).worker.take(swapAt(0)),
      UnlatchHeap(before, after) {
        const { worker, was } = acting(before, after);
        worker.take(swapAt(was.latches[0]));
      },
      Crash: (before, after) => acting(before, after).worker.crash(),
      Undo(before, after) {
        const { name } = acting(before, after);
        const medic = run.worker(`medic of ${name}`, () => attach(`medic of ${name}`));
        medic.enqueue("recover", (r) => (r.recover(name), r.owner.close()));
        medic.runUntil({ kind: "swap" });
        medics.set(name, medic);
      },
      Recover(before, after) {
        const { name } = acting(before, after);
        medics.get(name)!.finish();
        workers.set(name, run.worker(name, () => attach(name)));
      },
    },
    observe: () => ({
      heap: HEAP_NUMBERS.slice(1).map(cellsOf),
      freeBlocks: heaps.pool.freeCount(),
      latches: latchWords.map((word) => memory.load(word) && slots.name(memory.load(word))),
    }),
    project: ({ heap, pool, call }) => ({
      heap: heap.map(({ free, used, parked, marked }) => ({
        listed: free.filter(({ size }) => size > 1),
        scraps: byPlace(free.filter(({ size }) => size === 1)),
        parked,
        marked: byPlace(marked),
        needsSweep: marked.length > 0,
        used: byPlace(used),
        units: [...used, ...parked, ...marked].reduce((sum, { size }) => sum + size, 0),
      })),
      freeBlocks: pool.length,
      latches: latchWords.map((_, i) => names.find((w) => call[w].latches.includes(i)) ?? 0),
    }),
  };
}

describe("the heaps and their spec", () => {
  it("agree after every step of the kept behaviours", () => {
    assert(replay("allocator", "HeapReplay", {}, bind) > 1000);
  });
});
