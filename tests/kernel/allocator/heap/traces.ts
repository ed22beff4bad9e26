// Traces of the heaps of an `Allocator`. Workers allocate many sizes, free what any of them has
// allocated, and die, and a medic recovers them. A worker is known by its slot's number.
import { Allocator, CapacityError, LockTimeoutError } from "../../../../mod.ts";
import * as format from "../../../../src/kernel/allocator/heap/cell_format.ts";
import type { Access, Facts, Simulation, Subject, Trace } from "../../../harness/mod.ts";
import { once, stay } from "../../../harness/mod.ts";
import { attachCells, wordsOf } from "../words.ts";

/** The last but one removes in bulk, as a map does, and the last is the medic. */
const WORKERS = [1, 2, 3, 4, 5];
const [REMOVER, MEDIC] = WORKERS.slice(-2);
const CALLS = 7;
const REMOVALS = 2;
/** Three blocks of 64 units, so each size has a class of its own, and a quick list holds 8. */
const CAPACITY_BYTES = 480;
const BLOCKS = 3;
const BLOCK_UNITS = 63;
const QUICK_LIST_UNITS = 8;
/** The reserve is empty, and no part of the spec. */
const HEAPS = [1, 2, 3, 4, 5];
const RECORD_HEAPS = [3, 5];
const SIZES_UNITS = [3, 3, 3, 4, 4, 7, 18, 30];
/** A cell's header and prefix, rounded up. */
const OVERHEAD_BYTES = 16;
// Where a heap has its units in use and its marked blocks, and the pool its words.
const [USED, MARKED_BLOCKS] = [1, 2];
const [FIRST_FREE, TOUCHED, TAKEN] = [1, 2, 3];

/** What the code has shown of one attachment's call. */
interface Caller {
  readonly w: number;
  /** The units that its `allocate` asks for. */
  units?: number;
  /** Why it will next try for a heap's latch, or has it. */
  purpose: "allocate" | "free" | "flush" | "sweep";
  heap?: number;
  /** Whether the spec has it holding that latch, and whether it has a change that is not kept. */
  isLatched?: boolean;
  isChanging?: boolean;
  /** The first cell whose header it has read since its last change. */
  cell?: number;
  allocated?: number;
  /** For the medic: the worker that it has yet to settle. */
  dead?: number;
}

class HeapTrace {
  readonly #handle: Allocator["handle"];
  readonly #at: ReturnType<typeof wordsOf>;
  readonly #callers = new Map(
    WORKERS.map((w): [number, Caller] => [w, { w, purpose: "allocate" }]),
  );
  /** The references that nobody has begun to free. */
  readonly #live: number[] = [];

  constructor(readonly run: Simulation, readonly trace: Trace) {
    const creator = Allocator.create({ capacity: CAPACITY_BYTES });
    this.#handle = creator.handle;
    creator.close();
    this.#at = wordsOf(this.#handle);
    run.label(this.#at.heaps.pool.latchWord, "the pool's latch");
    for (const h of HEAPS) run.label(this.#at.heaps.all[h].latchWord, `the latch of heap ${h}`);
  }

  record(): void {
    const { run, trace } = this, handle = this.#handle, { heaps, memory } = this.#at;
    const attach = (w: number) =>
      run.worker(`${w}`, () => Allocator.attach(handle, { owner: `${w}` }));
    for (const w of WORKERS.slice(0, -2)) {
      const worker = attach(w);
      for (let i = 0; i < CALLS; i++) {
        const units = trace.pick(SIZES_UNITS);
        worker.enqueue(
          `allocate ${units} units`,
          (own) => this.#allocate(w, (size) => own.allocate(size), units),
        );
        if (trace.random() < 0.7) {
          worker.enqueue("free", (own) => this.#free(w, (r) => own.free(r)));
        }
      }
    }
    const remover = run.worker(`${REMOVER}`, () => attachCells(handle, { owner: `${REMOVER}` }));
    for (let i = 0; i < REMOVALS; i++) remover.enqueue("remove", (own) => this.#removeInBulk(own));
    const medic = attach(MEDIC);
    run.stops = (access) => this.#isStop(access, this.#callers.get(+access.worker)!);
    run.onAccess = (access) => this.#translate(access, this.#callers.get(+access.worker)!);
    run.onCrash = ({ name }) => {
      trace.step([`Crash(${name})`, stay(`call[${name}].latches = {}`)]);
      medic.enqueue(`recover(${name})`, (own) => {
        once(() => this.#callers.get(MEDIC)!.dead = Number(name));
        own.recover(name);
      });
    };
    const latches = [heaps.pool, ...HEAPS.map((h) => heaps.all[h])];
    trace.observe(() => ({
      [`[w \\in Workers |-> call[w].latches]`]: WORKERS.map((w) => {
        return new Set([...latches.keys()].filter((h) => memory.load(latches[h].latchWord) === w));
      }),
    }));
    trace.play({
      crash: 0.06,
      timeout: 0.05,
      stops: 8,
      mayCrash: ({ name }) => +name !== MEDIC && this.#callers.get(+name)!.isChanging === true,
    });
    for (const h of HEAPS) trace.expect(this.#heapFacts(h));
  }

  /** A worker is held at each latch and count, and now and then in the middle of a change. */
  #isStop(access: Access, caller: Caller): boolean {
    const { word, atomic, writes } = access, { heaps, slots } = this.#at;
    if (caller.dead !== undefined || caller.heap !== undefined && !caller.isLatched) return false;
    if (!atomic) return writes && caller.isChanging === true && this.trace.random() < 0.04;
    return word >= heaps.pool.latchWord || slots.locate(word)?.part === "limbo";
  }

  #translate(access: Access, caller: Caller): void {
    const { kind, word, args, result } = access, { trace } = this, { w } = caller;
    const { heaps, slots, isInCell } = this.#at, place = slots.locate(word);
    const heapAt = (offset: number) => HEAPS.find((h) => heaps.all[h].latchWord + offset === word);
    const isLength = place?.part === "journal" && place.index === 0 && kind === "set";
    if (!slots.isBookkeeping(trace, access) && word >= heaps.pool.latchWord) {
      this.#checkKind(access, heapAt(0) !== undefined || word === heaps.pool.latchWord);
    }
    if (caller.dead !== undefined) {
      if (place?.part === "claim" && caller.isChanging) this.#settle(caller);
      else if (isLength) caller.isChanging = true;
    } else if (heapAt(0) !== undefined) {
      this.#onHeapLatch(access, caller, heapAt(0)!);
    } else if (word === heaps.pool.latchWord) {
      const outcome = slots.onLatch(trace, access, w);
      const action = { took: "LatchPool", missed: "MissPool", freed: "UnlatchPool", waits: "" };
      if (caller.heap !== undefined && action[outcome]) trace.step(`${action[outcome]}(${w})`);
    } else if (caller.heap === undefined) {
      // A look without the latch tells it whether to flush a heap, or to sweep it.
      if (kind === "load" && heapAt(MARKED_BLOCKS)) caller.purpose = result ? "sweep" : "allocate";
      else if (kind === "load" && this.#isQuickFlag(word)) {
        caller.purpose = result ? "flush" : "allocate";
      }
    } else if (isLength) {
      if (args[1] === 0) this.#keep(caller);
      else this.#beginChange(caller);
    } else if (word === heaps.pool.latchWord + TAKEN && kind !== "get") {
      trace.step(kind === "load" ? `CountBlocks(${w})` : [`Take(${w})`, `Give(${w})`]);
    } else if (heapAt(USED) !== undefined && access.writes) {
      if (kind !== "store") trace.refuse(access, "others load this word");
      trace.step([`Carve(${w})`, `Join(${w})`, stay(`At(${w}, "keep")`)]);
    } else if (place?.part === "fresh" && kind === "set") {
      caller.allocated = args[1] as number;
    } else if (kind === "get" && isInCell(word) && word % 2 === 1) {
      caller.cell ??= (word + 1) / 2;
    }
  }

  /** Only a latch is swapped or polled, and the heaps' own words are written only under one. */
  #checkKind(access: Access, isLatch: boolean): void {
    const { heap, dead } = this.#callers.get(+access.worker)!;
    if (isLatch) return;
    if (access.atomic && !/^(load|store)$/.test(access.kind)) this.trace.refuse(access);
    if (access.writes && !this.#at.isInCell(access.word) && (heap ?? dead) === undefined) {
      this.trace.refuse(access, "no heap is latched");
    }
  }

  #isQuickFlag(word: number): boolean {
    const { heaps, isInCell } = this.#at;
    return word > heaps.all.at(-1)!.latchWord + MARKED_BLOCKS && !isInCell(word);
  }

  #onHeapLatch(access: Access, caller: Caller, h: number): void {
    const { trace } = this, { w } = caller, { slots } = this.#at;
    const outcome = slots.onLatch(trace, access, w);
    if (slots.latches(w).some((word) => slots.locate(word)?.part === "limbo")) {
      caller.purpose = "free";
    }
    const isAttempt = `\\E c \\in Attempts(${w}) : c.h = ${h} /\\ c.size = ${caller.units}`;
    if (outcome === "took") {
      Object.assign(caller, { heap: h, cell: undefined, isLatched: caller.purpose === "allocate" });
      if (!caller.isLatched) return;
      trace.step(
        `LatchToAllocate(${w}) /\\ call'[${w}].h = ${h} /\\ call'[${w}].size = ${caller.units}`,
      );
    } else if (outcome === "freed") {
      if (caller.isLatched) trace.step(`UnlatchHeap(${w})`, this.#heapFacts(h));
      Object.assign(caller, { heap: undefined, isLatched: false, purpose: "allocate" });
    } else if (outcome === "missed" && access.args[2] === 0) {
      const next = `call'[${w}] = Idle \\/ (call'[${w}].h = ${
        h % HEAPS.length + 1
      } /\\ call'[${w}].size = ${caller.units})`;
      if (caller.purpose === "allocate") {
        trace.step(`PassOver(${w}) /\\ (${isAttempt}) /\\ (${next})`);
      }
      caller.purpose = "allocate";
    }
  }

  /** The spec frees one cell in each holding of a latch, and the code as many as it has. */
  #beginChange(caller: Caller): void {
    const { trace } = this, { w, heap, purpose } = caller;
    if (caller.isChanging) return;
    caller.isChanging = true;
    if (purpose === "allocate") return;
    if (caller.isLatched) trace.unobservedStep(`UnlatchHeap(${w})`);
    caller.isLatched = true;
    const action = { free: "LatchToFree", flush: "LatchToFlush", sweep: "LatchToSweep" }[purpose];
    const cell = purpose === "free"
      ? ` /\\ call'[${w}].cell.at = ${this.#placeOf(caller.cell!)}`
      : "";
    trace.step(`${action}(${w}) /\\ call'[${w}].h = ${heap}${cell}`);
  }

  #keep(caller: Caller): void {
    const { trace } = this, { w, heap, purpose, allocated } = caller;
    const ends = ["Reuse", "Park", "Mark", "ListCell"].map((action) => `${action}(${w})`);
    trace.step([...ends, stay(`At(${w}, "keep")`)]);
    if (purpose === "allocate") trace.expect({ [`call[${w}].cell.at`]: this.#placeOf(allocated!) });
    const hasPool = this.#at.memory.load(this.#at.heaps.pool.latchWord) === w;
    trace.step(`Keep(${w})`, { ...this.#heapFacts(heap!), ...hasPool && this.#poolFacts() });
    Object.assign(caller, { isChanging: false, cell: undefined });
  }

  /** The medic has undone the journal, and released the latches. */
  #settle(medic: Caller): void {
    const { trace } = this, w = medic.dead!, { heap } = this.#callers.get(w)!;
    const isPoolFree = this.#at.memory.load(this.#at.heaps.pool.latchWord) === 0;
    trace.unobservedStep(`Undo(${w})`);
    trace.step(`Recover(${w})`, { ...this.#heapFacts(heap!), ...isPoolFree && this.#poolFacts() });
    Object.assign(medic, { dead: undefined, isChanging: false });
  }

  #placeOf(ref: number): number {
    return ref - this.#at.heaps.firstBlockUnit;
  }

  #poolFacts(): Facts {
    const { memory, heaps: { pool: { latchWord } } } = this.#at, blocks = [];
    let link = memory.load(latchWord + FIRST_FREE);
    for (; link > 0 && blocks.length <= BLOCKS; link = -memory.load(latchWord + 16 + link - 1)) {
      blocks.push(link - 1);
    }
    for (let block = memory.load(latchWord + TOUCHED); block < BLOCKS; block++) blocks.push(block);
    return { pool: blocks };
  }

  /** Reads a heap twice: cell by cell through its blocks, and along its lists. */
  #heapFacts(h: number): Facts {
    const { memory, heaps } = this.#at, heap = heaps.all[h], quick = heaps.quickLists[h];
    const header = (ref: number) => memory.load(format.headerWord(ref));
    const cell = (ref: number) => ({ at: this.#placeOf(ref), size: heap.sizeOf(ref) });
    const lists = (first: (size: number) => number) =>
      Array.from({ length: BLOCK_UNITS }, (_, i) => {
        const refs: number[] = [];
        for (let ref = first(i + 1); ref !== 0; ref = memory.load(format.nextFreeWord(ref))) {
          if (refs.push(ref) > BLOCKS * BLOCK_UNITS) throw new Error(`Heap ${h} has a loop.`);
        }
        return refs;
      }).flat();
    const all: number[] = [];
    for (let block = 0; block < BLOCKS; block++) {
      if (heaps.pool.holderOf(block) !== h) continue;
      for (let ref = heaps.firstUnitOf(block) + 1; heap.sizeOf(ref) > 0; ref += heap.sizeOf(ref)) {
        const isFree = (header(ref) & format.FREE) !== 0, size = heap.sizeOf(ref);
        const isTagged = (header(ref + size) & format.AFTER_FREE) !== 0;
        if (isFree !== isTagged || isFree && memory.load(format.lastWord(ref, size)) !== size) {
          throw new Error(`The cell at ${this.#placeOf(ref)} has a wrong boundary tag.`);
        }
        all.push(ref);
      }
    }
    const parked = lists((size) => quick?.first(size) ?? 0);
    const where = (test: (ref: number) => unknown) => new Set(all.filter(test).map(cell));
    const taken = all.filter((ref) => !(header(ref) & format.FREE));
    const units = taken.reduce((sum, ref) => sum + heap.sizeOf(ref), 0);
    if (units !== heap.usedUnits()) throw new Error(`Heap ${h} miscounts its ${units} units.`);
    const isHidden = parked.length > 0 && !quick!.mayHaveCells() ||
      all.some((ref) => header(ref) & format.MARKED) && heap.marked.firstBlock() === 0;
    if (isHidden) throw new Error(`Heap ${h} has cells that no flush or sweep would find.`);
    return {
      [`Elements(heap[${h}].free)`]: where((ref) => header(ref) & format.FREE),
      // A free cell of one unit is in no list.
      [`Fits(${h}, 2)`]: lists((size) => heap.firstCell(size)).map(cell),
      [`heap[${h}].parked`]: parked.map(cell),
      [`heap[${h}].marked`]: where((ref) => header(ref) & format.MARKED),
      [`heap[${h}].used`]: where((ref) =>
        !(header(ref) & (format.FREE | format.MARKED)) && !parked.includes(ref)
      ),
    };
  }

  #allocate(w: number, allocate: (sizeBytes: number) => number, units: number): void {
    const caller = this.#callers.get(w)!;
    once(() => caller.units = units);
    try {
      const ref = allocate(format.UNIT_BYTES * units - OVERHEAD_BYTES);
      once(() => {
        if (ref === 0) return;
        if (this.#at.cellOf(ref) !== caller.allocated) throw new Error(`${ref} is another cell.`);
        this.#live.push(ref);
      });
    } catch (error) {
      if (!(error instanceof CapacityError || error instanceof LockTimeoutError)) throw error;
    }
    once(() => this.trace.step(stay(`At(${w}, "idle")`)));
  }

  /** Allocates a few cells, and frees as many as a map's `clear` does. */
  #removeInBulk({ cells, table }: ReturnType<typeof attachCells>): void {
    const within = <T>(call: () => T) => {
      try {
        return cells.owner.within(call);
      } finally {
        if (cells.isBusy) cells.abandon();
      }
    };
    for (const units of [7, 4, 7]) {
      this.#allocate(REMOVER, (sizeBytes) => within(() => table.allocate(sizeBytes)), units);
    }
    for (let i = 0; i < 5; i++) {
      this.#free(REMOVER, (ref) => within(() => (table.free(ref), cells.collectInBulk())));
    }
    cells.collect();
  }

  #free(w: number, free: (ref: number) => void): void {
    const live = this.#live;
    const ref = once(() => live.splice(Math.floor(this.trace.random() * live.length), 1)[0]);
    try {
      if (ref !== undefined) free(ref);
    } catch (error) {
      if (!(error instanceof LockTimeoutError)) throw error;
    }
    once(() => this.trace.step(stay(`At(${w}, "idle")`)));
  }
}

export default {
  spec: "Heap",
  model: "Blocks",
  constants: {
    Workers: `{${WORKERS}}`,
    HeapCount: HEAPS.length,
    BlockCount: BLOCKS,
    BlockUnits: BLOCK_UNITS,
    Sizes: `{${SIZES_UNITS}}`,
    // An allocation starts where its worker last found room.
    Homes: `{${HEAPS}}`,
    RecordHeaps: `{${RECORD_HEAPS}}`,
    QuickListUnits: QUICK_LIST_UNITS,
    InBulk: "BOOLEAN",
  },
  traces: 8,
  record: (run, trace) => new HeapTrace(run, trace).record(),
  mutants: [
    "a cell is not joined to the one before",
    "a header is changed outside the journal",
    "a block leaves the list of the marked after its first run",
  ],
  broken: [
    "a cell is not joined to the one before",
    "recovery gives back the block, but leaves its cells",
    "recovery leaves the pool as it is",
    "a parked cell is reused, and stays on its list",
    "a quick list takes every cell",
    "a sweep leaves the later cells of a run marked",
  ],
} satisfies Subject;
