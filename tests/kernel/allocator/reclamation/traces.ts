// Traces of reclamation in an `Allocator`. The spec's link is the one allocation that the workers
// share: a writer allocates its heir and frees it, and a reader reads it. The heaps have traces of
// their own, so nobody is held inside one. A worker is known by its slot's number.
import { Allocator, CapacityError, LockTimeoutError } from "../../../../mod.ts";
import { REF_MASK } from "../../../../src/kernel/allocator/heap/cell_format.ts";
import { EPOCH, FRESH, LIMBO, PINS } from "../../../../src/base/owners/slots.ts";
import type { Access, Facts, Simulation, Subject, Trace } from "../../../harness/mod.ts";
import { once, stay } from "../../../harness/mod.ts";
import type { SlotWord } from "../../slot_words.ts";
import { attachCells, wordsOf } from "../words.ts";

const WRITERS = [1, 2, 3, 4];
/** These search inside epochs, as a map's readers do. */
const SEARCHERS = [5, 6];
const WORKERS = [...WRITERS, ...SEARCHERS];
const MEDIC = WORKERS.length + 1;
const CALLS = 5;
const CELLS = 12;
/** A quarter of a block, so that a worker collects after each `free`. The blocks hold nine. */
const SIZE_BYTES = 128;
const CAPACITY_BYTES = 480;
const EPOCHS = 1000;
const NONE = -1;

/** What the code has shown of one attachment's call. */
interface Caller {
  /** The spec's worker: for the medic, the dead one. */
  w: number;
  /** Its last atomic access to the epoch, or to a slot's. */
  after?: "advance" | "announcement";
  isSearching?: boolean;
  /** It has latched a limbo: to retire a cell, to collect, or only to find it empty. */
  limbo?: "exchange" | "discard" | "collect" | "empty";
  /** It has a fresh cell, and is looking for a limbo. */
  isSeeking?: boolean;
  /** The reference that it has been given and has not linked, and the one that it is freeing. */
  heir?: number;
  freeing?: number;
  isRecovering?: boolean;
}

class ReclaimTrace {
  readonly #handle: Allocator["handle"];
  readonly #at: ReturnType<typeof wordsOf>;
  readonly #callers = new Map<string, Caller>();
  /** The spec's name for each cell, in the order in which they were first seen. */
  readonly #cells: number[] = [];
  /** By worker: the cell that it has allocated, until that is linked or retired. */
  readonly #fresh = new Map<number, number>();
  readonly #firstEpoch: number;
  #link: number;

  constructor(readonly run: Simulation, readonly trace: Trace) {
    const creator = Allocator.create({ capacity: CAPACITY_BYTES });
    this.#handle = creator.handle;
    this.#link = creator.allocate(SIZE_BYTES);
    creator.close();
    this.#at = wordsOf(this.#handle);
    // Some traces cross a carry of the epoch, its sign bit, or its wrap.
    this.#firstEpoch = trace.pick([0, 2 ** 8, 2 ** 16, 2 ** 31, 2 ** 32]) - 6 | 0;
    this.#at.memory.store(this.#at.epoch, this.#firstEpoch);
    run.label(this.#at.epoch, "epoch");
  }

  record(): void {
    const { run, trace } = this, handle = this.#handle;
    for (const w of WORKERS) {
      const owner = `${w}`, caller: Caller = { w };
      this.#callers.set(owner, caller);
      if (WRITERS.includes(w)) {
        const worker = run.worker(owner, () => Allocator.attach(handle, { owner }));
        for (let i = 0; i < CALLS; i++) {
          if (trace.random() < 0.4) worker.enqueue("read", (own) => this.#read(own, caller));
          worker.enqueue("replace", (own) => this.#replace(own, caller));
        }
      } else {
        const worker = run.worker(owner, () => attachCells(handle, { owner }).cells);
        for (let i = 0; i < CALLS; i++) {
          worker.enqueue("search", (own) => this.#search(own, caller));
        }
      }
    }
    const medic = run.worker("medic", () => Allocator.attach(handle, { owner: "medic" }));
    run.stops = (access) => this.#isStop(access, this.#callers.get(access.worker)!);
    run.onAccess = (access) => this.#translate(access, this.#callers.get(access.worker)!);
    run.onCrash = ({ name }) => {
      trace.step([`Crash(${name})`, stay(`At(${name}, "idle")`)]);
      medic.enqueue(`recover(${name})`, (own) => {
        once(() => this.#callers.set("medic", { w: Number(name), isRecovering: true }));
        own.recover(name);
        once(() => this.#end(this.#callers.get("medic")!));
      });
    };
    trace.observe(() => this.#observe());
    // Long stays in an epoch use up the memory, so that writers wait. Short ones let pins matter.
    const [insideEpoch, crash] = trace.pick([[0.97, 0], [0.6, 0.02], [0.6, 0.15]]);
    const isAimedAtCommits = crash > 0.1 && trace.random() < 0.5;
    trace.play({
      crash: isAimedAtCommits ? 0.4 : crash,
      timeout: 0.03,
      stops: 30,
      linger: ({ name }) => {
        const holds = (word: number) => name !== "medic" && this.#at.slots.load(+name, word) !== 0;
        return holds(EPOCH) ? insideEpoch : holds(PINS) ? 0.98 : 0;
      },
      // A reference that `allocate` has returned is its user's to free, not the medic's.
      mayCrash: ({ name }) => {
        if (name === "medic") return false;
        const caller = this.#callers.get(name)!;
        if (isAimedAtCommits) return caller.limbo === "exchange";
        if (this.#isAllocating(caller) || caller.limbo === "exchange") return true;
        const isPinning = this.#at.slots.load(+name, PINS) !== 0;
        return isPinning || caller.heir === undefined && trace.random() < 0.1;
      },
    });
  }

  #name(cell: number): number {
    if (cell === 0) return NONE;
    if (!this.#cells.includes(cell)) this.#cells.push(cell);
    return this.#cells.indexOf(cell) + 1;
  }

  #observe(): Facts {
    const { memory, slots, epoch, cellOf } = this.#at;
    const count = (value: number) => (value - this.#firstEpoch | 0) >> 1;
    const list = (first: number): number[] => {
      const cell = first & REF_MASK;
      return cell === 0 ? [] : [this.#name(cell), ...list(memory.load(2 * cell))];
    };
    const facts: Facts = {
      link: this.#name(cellOf(this.#link)),
      epoch: count(memory.load(epoch)),
      pin: WORKERS.map((w) => this.#name(slots.load(w, PINS))),
      announced: WORKERS.map((w) => slots.load(w, EPOCH) ? count(slots.load(w, EPOCH)) : NONE),
    };
    for (let slot = 1; slot <= MEDIC; slot++) {
      const [open, sealed, at] = [1, 2, 3].map((index) => slots.load(slot, LIMBO + index));
      facts[`limbo[${slot}]`] = {
        open: list(open),
        sealed: list(sealed),
        at: list(sealed).length > 0 ? count(at) : NONE,
      };
    }
    return facts;
  }

  /** It has a fresh cell that `allocate` has yet to return. It is then held at the table's latches. */
  #isAllocating({ w, heir }: Caller): boolean {
    return this.#fresh.has(w) && heir === undefined;
  }

  /** The accesses of one action of the spec are made together. */
  #isStop(access: Access, caller: Caller): boolean {
    const { kind, word, atomic } = access, at = this.#at, place = at.slots.locate(word);
    if (caller.isRecovering) return place?.part === "fresh" && place.index === 0 && kind === "get";
    if (!atomic || caller.isSeeking || caller.limbo === "empty") return false;
    if (caller.limbo === "discard") return false;
    if (caller.limbo === "exchange") return at.isBits(word) || at.isInCell(word);
    const triesForTable = kind === "swap" && access.args[1] === 0 && word < at.epoch && !place;
    if (this.#isAllocating(caller)) return triesForTable;
    if (word === at.epoch) return kind !== "load" || caller.after !== "announcement";
    if (place?.part === "pins" || place?.part === "limbo") return place.index === 0;
    return at.isBits(word) || word === 0 || place?.part === "epoch";
  }

  #translate(access: Access, caller: Caller): void {
    const { kind, word, args } = access, { trace } = this, { w } = caller, at = this.#at;
    const place = at.slots.locate(word), after = caller.after;
    if (access.atomic && place?.part !== "used") caller.after = undefined;
    if (caller.isRecovering) {
      this.#onRecovery(access, caller, place);
    } else if (word === at.epoch) {
      this.#onEpoch(access, caller, after);
    } else if (place?.part === "epoch") {
      this.#onAnnouncement(access, caller, place.slot);
    } else if (place?.part === "pins") {
      this.#onPin(access, caller, place);
    } else if (place?.part === "limbo" && place.index === 0) {
      this.#onLimboLatch(access, caller, place.slot);
    } else if (place?.part === "limbo") {
      if (caller.limbo === undefined) trace.refuse(access, "the limbo is not latched");
    } else if (place?.part === "fresh" && kind === "set" && args[1] !== 0) {
      this.#fresh.set(w, args[1] as number);
      trace.step(`Allocate(${w}) /\\ fresh'[${w}] = ${this.#name(args[1] as number)}`);
    } else if (at.isBits(word) && kind === "store" && caller.limbo === "exchange") {
      this.#exchange(w);
      trace.step(`Exchange(${w})`);
    } else if (at.isBits(word) && kind === "load" && at.slots.load(w, PINS) !== 0) {
      trace.step(`Validate(${w})`);
    } else if (at.isInCell(word) && access.writes && caller.limbo === "exchange") {
      trace.expect({ [`call[${w}].pc`]: "retire" });
      if (kind !== "store") trace.refuse(access, "a reader may be loading this word");
    } else if (place !== undefined && place.part !== "fresh") {
      if (!at.slots.isBookkeeping(trace, access)) trace.refuse(access);
    }
  }

  #exchange(w: number): void {
    const caller = this.#callers.get(`${w}`)!;
    if (caller.heir === undefined) return;
    this.#link = caller.heir;
    caller.heir = undefined;
    this.#fresh.delete(w);
  }

  #onEpoch(access: Access, caller: Caller, after: Caller["after"]): void {
    const { trace } = this, { w } = caller;
    if (access.kind === "swap") {
      caller.after = "advance";
      trace.step(`Advance(${w})`);
    } else if (access.kind !== "load") {
      trace.refuse(access);
    } else if (caller.isSearching) {
      trace.step(`LoadEpoch(${w})`);
    } else if (caller.limbo === "collect") {
      trace.unobservedStep([`HasPassed(${w})`, `Seal(${w})`, `Reseal(${w})`]);
    } else if (after === "announcement") {
      // It tells a straggler from one that is ahead.
      trace.step([`GiveUp(${w})`, stay(`At(${w}, "await") \\/ call[${w}].slot = 0`)]);
    } else {
      trace.step([`BeginPass(${w})`, ...after === "advance" ? [stay(`At(${w}, "idle")`)] : []]);
    }
  }

  #onAnnouncement(access: Access, caller: Caller, slot: number): void {
    const { kind, args, result } = access, { trace } = this, { w } = caller;
    const isAt = `call[${w}].slot = ${slot}`;
    if (kind === "store" && slot === w) {
      trace.step(args[1] === 0 ? `Leave(${w})` : `Enter(${w})`);
    } else if (kind === "load" && slot !== MEDIC) {
      const current = this.#at.memory.load(this.#at.epoch) | 1;
      if (result !== 0) caller.after = "announcement";
      trace.step(`CheckSlot(${w}) /\\ ${isAt}`, {
        [`announced[${slot}] = epoch`]: result === current,
      });
    } else if (kind === "poll") {
      trace.step(`${result ? "Await" : "GiveUp"}(${w}) /\\ ${isAt}`);
    } else if (kind !== "load") {
      trace.refuse(access);
    }
  }

  #onPin(access: Access, { w }: Caller, { slot, index }: SlotWord): void {
    const { kind, args } = access, { trace } = this;
    if (kind === "store" && slot === w) {
      trace.step(args[1] === 0 ? `Unpin(${w})` : `Pin(${w})`);
    } else if (kind !== "load") {
      trace.refuse(access);
    } else if (index === 0 && slot !== MEDIC) {
      trace.step(`SurveyPin(${w}) /\\ call[${w}].slot = ${slot}`);
      // It frees the cells before its next stop, where the limbo is compared.
      if (slot === 1) trace.unobservedStep(`Drain(${w})`);
    }
  }

  #onLimboLatch(access: Access, caller: Caller, slot: number): void {
    const { trace } = this, { w } = caller, { slots, cellOf } = this.#at;
    const outcome = slots.onLatch(trace, access, access.worker === "medic" ? MEDIC : w);
    const isRetiring = this.#fresh.has(w);
    caller.isSeeking = isRetiring && outcome === "waits";
    if (outcome === "took" && isRetiring) {
      const isOwn = caller.freeing === undefined || cellOf(caller.freeing) === this.#fresh.get(w);
      caller.limbo = isOwn ? "discard" : "exchange";
      if (!isOwn) trace.step(`Arm(${w})`, { [`call[${w}].latch`]: slot });
    } else if (outcome === "took") {
      const isEmpty =
        ((slots.load(slot, LIMBO + 1) | slots.load(slot, LIMBO + 2)) & REF_MASK) === 0;
      caller.limbo = isEmpty ? "empty" : "collect";
      trace.step(isEmpty ? stay(`At(${w}, "idle")`) : `Latch(${w}, ${slot})`);
    } else if (outcome === "freed") {
      const action = { exchange: "Retire", discard: "Discard", collect: "Unlatch", empty: "" };
      if (caller.limbo !== "empty") trace.step(`${action[caller.limbo!]}(${w})`);
      if (caller.limbo === "discard") this.#fresh.delete(w);
      if (caller.limbo === "discard") caller.heir = undefined;
      caller.limbo = undefined;
    } else if (outcome === "missed") {
      trace.expect({ [`IsLatched(${slot})`]: true });
    }
  }

  /** The medic has one stop, between the spec's two steps. Then it collects, as the dead one. */
  #onRecovery(access: Access, caller: Caller, place: SlotWord | undefined): void {
    const { kind, word } = access, { trace } = this, { w } = caller;
    const orIdle = (action: string) => [`${action}(${w})`, stay(`At(${w}, "idle")`)];
    this.#at.slots.isBookkeeping(trace, access);
    if (place?.slot === w && place.part === "journal" && place.index === 0 && kind === "get") {
      trace.unobservedStep(orIdle("Settle"));
    } else if (this.#at.isBits(word) && this.#callers.get(`${w}`)!.limbo === "exchange") {
      this.#exchange(w);
    } else if (place?.slot === w && place.part === "epoch" && kind === "store") {
      caller.isRecovering = false;
      this.#callers.get(`${w}`)!.freeing = undefined;
      this.#fresh.delete(w);
      trace.step(orIdle("Recover"), { [`fresh[${w}]`]: this.#name(this.#at.slots.load(w, FRESH)) });
    }
  }

  #end({ w }: Caller): void {
    this.trace.step(stay(`At(${w}, "idle")`));
  }

  #read(own: Allocator, caller: Caller): void {
    const { trace } = this, { w } = caller;
    const ref = once(() => (trace.step(`Glimpse(${w})`), this.#link));
    // The pin's cell is named by the reference, whose tag may be out of date.
    const wasRead = own.read(ref, () => {
      once(() => trace.expect({ [`call[${w}].pc`]: "pinned" }));
      return true;
    });
    once(() => {
      if (!wasRead && ref === this.#link) throw new Error(`${w} could not read what is linked.`);
      this.#end(caller);
    });
  }

  #replace(own: Allocator, caller: Caller): void {
    const free = (ref: () => number) => own.free(once(() => caller.freeing = ref()));
    try {
      const heir = own.allocate(SIZE_BYTES);
      // The spec has one exchange at a time, as under a structure's latch.
      const isOwn = once(() => {
        caller.heir = heir;
        return [...this.#callers.values()].some((other) => other.freeing !== undefined);
      });
      this.#untilDone(() => free(() => isOwn ? heir : this.#link));
    } catch (error) {
      if (!(error instanceof CapacityError || error instanceof LockTimeoutError)) throw error;
    }
    once(() => {
      caller.freeing = undefined;
      this.#end(caller);
    });
  }

  #untilDone(call: () => void): void {
    while (true) {
      try {
        return call();
      } catch (error) {
        if (!(error instanceof LockTimeoutError)) throw error;
      }
    }
  }

  #search({ epochs, pins, owner }: ReturnType<typeof attachCells>["cells"], caller: Caller): void {
    const { trace } = this, { w } = caller;
    const isPinning = once(() => (caller.isSearching = true, trace.random() < 0.5));
    epochs.enter();
    // A stop, which stands for the load of the link.
    owner.memory.load(0);
    const cell = once(() => (trace.step(`Follow(${w})`), this.#at.cellOf(this.#link)));
    if (isPinning) pins.push(cell);
    epochs.leave();
    if (isPinning) pins.pop();
    once(() => this.#end(caller));
  }
}

export default {
  spec: "Reclaim",
  model: "Crashes",
  constants: {
    Writers: `{${WRITERS}}`,
    Readers: `{${WORKERS}}`,
    Collectors: `{${WORKERS}}`,
    Mortal: `{${WORKERS}}`,
    Cells: `1 .. ${CELLS}`,
    InOrder: `[i \\in 1 .. ${CELLS} |-> i]`,
    Offered: "Elements(free)",
    None: NONE,
    Epochs: EPOCHS,
  },
  isDeterministic: true,
  traces: 12,
  record: (run, trace) => new ReclaimTrace(run, trace).record(),
  mutants: [
    "one epoch's wait is taken to be enough",
    "freeing without waiting for the epoch",
    "epochs are compared as if they never wrapped",
    "pins are not surveyed",
    "a plain store for a pin",
    "recovery forgets the fresh cells",
  ],
  broken: [
    "one epoch's wait is taken to be enough",
    "recovery does not finish an armed commit",
    "recovery leaves the dead worker's pin",
  ],
} satisfies Subject;
