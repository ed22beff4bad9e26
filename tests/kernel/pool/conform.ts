// Traces of a `BlockPool`, for `deno task conform pool`. Workers take, adopt, release, count, close
// and die, and a medic, which may die too, recovers them. A worker is known by its slot's number.
import { Block, BlockPool, LockTimeoutError } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import type { Access, Facts, Simulation, SimWorker, Subject, Trace } from "../../harness/mod.ts";
import { once } from "../../harness/mod.ts";
import { SlotWords } from "../slot_words.ts";
import { wordsOf } from "./words.ts";

/** The pool's creator has slot 1, and the medic the one after these. */
const WORKERS = [2, 3, 4, 5, 6];
const BLOCKS = 4;
const CALLS = 22;
const DEATHS = 4;
const TAKEN = 3;

/** What the code has shown of the call, or the recovery, that a slot is in. */
interface Call {
  kind: "take" | "adopt" | "release" | "count" | "close" | "recover";
  grant?: number;
  hasLatched?: boolean;
  isSweeping?: boolean;
  /** It has begun the writes of one of the spec's decisions. */
  hasDecided?: boolean;
  /** A recovery has taken a step of the spec, and has taken `FreeLatch`. */
  hasBegun?: boolean;
  hasFreedLatch?: boolean;
  /** A recovery has put back the word of an entry whose change was never made. */
  hasSkipped?: boolean;
  /** The number of free blocks when it let go of the latch. */
  freeBlocks?: number;
}

class PoolTrace {
  readonly #creator = BlockPool.create({ capacity: 8 * BLOCKS, blockBytes: 8 });
  readonly #memory = new Memory(this.#creator.handle.buffer);
  readonly #at = wordsOf(this.#memory, BLOCKS);
  readonly #slots = new SlotWords(this.#memory, this.#at.slots);
  /** Where the counts of generations and departures start: some traces cross a carry, or the wrap. */
  readonly #start: number;
  readonly #calls = new Map<number, Call>();
  /** For each slot: how many entries of its journal are of words that it has gone on to change. */
  readonly #changes = new Map<number, number>();
  /** The handle of each grant whose `take` has returned, by the grant's number. */
  readonly #handles = new Map<number, Block["handle"]>();
  /** The slots that wait for the medic, or that it is recovering. */
  readonly #dead: number[] = [];
  #medic!: SimWorker<BlockPool>;
  #grants = 0;
  #callsLeft = CALLS;
  #deathsLeft = DEATHS;

  constructor(readonly run: Simulation, readonly trace: Trace) {
    const at = this.#at;
    this.#start = trace.pick([0, 2 ** 8 - 1, 2 ** 16 - 1, 2 ** 31 - 1, -1]);
    const generations = Array.from({ length: BLOCKS }, (_, block) => at.cursor(block) + 1);
    for (const word of [at.departed, at.swept, ...generations]) {
      this.#memory.store(word, this.#start);
    }
    run.label(at.latch, "latch");
    run.label(at.departed, "departed");
    run.label(at.swept, "swept");
    at.guarded.forEach((word, i) => run.label(word, `words[${i + 1}]`));
  }

  record(): void {
    const { run, trace } = this;
    WORKERS.forEach((w) => this.#attach(w));
    this.#attachMedic();
    run.stops = ({ word, atomic, writes }) => {
      const part = this.#slots.locate(word)?.part;
      return (atomic || writes) && part !== "claim" && part !== "used";
    };
    run.onAccess = (access) => {
      const w = access.worker === "medic" ? this.#dead[0] : Number(access.worker);
      this.#translate(access, w, this.#calls.get(w));
    };
    run.onCrash = (dead) => this.#bury(dead);
    trace.observe(() => this.#observe());
    trace.play({
      crash: 0.04,
      timeout: 0.02,
      stops: 16,
      mayCrash: (worker) =>
        this.#deathsLeft > 0 &&
        (worker !== this.#medic || this.#calls.get(this.#dead[0])?.hasBegun === true),
    });
  }

  #observe(): Facts {
    const at = this.#at, count = (word: number) => this.#memory.load(word) - this.#start | 0;
    const journal = (w: number) =>
      this.#slots.journal(w).slice(0, this.#changes.get(w) ?? 0)
        .map(([word, old]) => [at.guarded.indexOf(word) + 1, old]);
    return {
      "latch": this.#memory.load(at.latch),
      "words": at.guarded.map((word) => this.#memory.load(word)),
      "generation": Array.from({ length: BLOCKS }, (_, block) => count(at.cursor(block) + 1)),
      "<<departed, swept>>": [count(at.departed), count(at.swept)],
      "flag": new Map(WORKERS.map((w) => [w, this.#memory.load(at.flag(w)) !== 0])),
      "journal": new Map(WORKERS.map((w) => [w, journal(w)])),
    };
  }

  #translate(access: Access, w: number, call: Call | undefined): void {
    const { kind, word, args } = access, { trace } = this, at = this.#at;
    const place = this.#slots.locate(word);
    // Between calls a worker only attaches.
    if (call === undefined) return;
    if (place?.part === "journal" && place.index === 0 && kind === "set" && args[1] === 0) {
      if (place.slot === w) this.#clearJournal(w, call);
    } else if (place?.slot === w && kind === "swapPair" && !at.slots.isClaimed(w)) {
      trace.expect({ [`IsAt(${w}, "idle")`]: true });
    } else if (this.#slots.isBookkeeping(trace, access)) {
      return;
    } else if (word === at.latch) {
      this.#onLatch(access, w, call);
    } else if (at.guarded.includes(word)) {
      this.#onGuarded(access, w, call);
    } else if (word >= at.departed && word < at.latch) {
      this.#onDepartures(access, w, call);
    } else if (kind === "swapPair" && access.result) {
      this.#decide(w, call);
      trace.step(`Recycle(${w})`);
    } else if (kind === "loadPair") {
      // The traces of block count the loads of a cursor.
      trace.expect({ latch: w });
    } else {
      trace.refuse(access);
    }
  }

  #onLatch(access: Access, w: number, call: Call): void {
    const { trace } = this, outcome = this.#slots.onLatch(trace, access, w);
    const latch = `Latch(${w}, "${call.kind}", ${call.grant ?? 0})`;
    if (call.kind === "recover") {
      this.#freeLatch(w, call);
    } else if (outcome === "took") {
      call.hasLatched = true;
      trace.step(latch);
    } else if (outcome === "freed") {
      if (!call.hasDecided) trace.unobservedStep(`Refuse(${w})`);
      call.freeBlocks = BLOCKS - this.#memory.load(this.#at.guarded[TAKEN - 1]);
      trace.step(`Unlatch(${w})`);
    } else if (outcome === "missed") {
      trace.expect({ [`ENABLED ${latch}`]: false });
    }
  }

  #onGuarded(access: Access, w: number, call: Call): void {
    const { kind, word } = access, { trace } = this, target = this.#at.guarded.indexOf(word) + 1;
    if (call.kind === "recover" && kind === "store") {
      // A worker may die between an entry and its change. The spec has no such entry to undo.
      const isExtra = this.#slots.journal(w).length > (this.#changes.get(w) ?? 0);
      if (isExtra && !call.hasSkipped) call.hasSkipped = true;
      else this.#recoveryStep(call, `Undo(${w})`);
    } else if (kind === (target === TAKEN ? "store" : "set")) {
      this.#decide(w, call);
      trace.expect({ [`Due(${w}).target`]: target });
      this.#changes.set(w, (this.#changes.get(w) ?? 0) + 1);
      trace.step(`Change(${w})`);
    } else if (kind === "get" || kind === "load" && call.kind === "count") {
      trace.expect({ latch: w });
    } else {
      trace.refuse(access);
    }
  }

  #onDepartures(access: Access, w: number, call: Call): void {
    const { kind, word, args } = access, { trace } = this, at = this.#at;
    const flagged = word - at.flag(0);
    if (word === at.departed && kind === "load") {
      trace.step(`LoadDepartures(${w})`);
    } else if (word === at.departed && kind === "add") {
      trace.step(`CountDeparture(${w})`);
    } else if (word === at.swept && kind === "get") {
      trace.expect({ latch: w });
    } else if (word === at.swept && kind === "set") {
      call.isSweeping = false;
      trace.step(`EndSweep(${w})`);
    } else if (flagged < 1 || kind !== "load" && kind !== "store") {
      trace.refuse(access);
    } else if (!WORKERS.includes(flagged)) {
      trace.expect({ [`self[${w}].pc`]: "sweep" });
    } else if (kind === "load") {
      call.isSweeping = true;
      trace.expect({ [`Min(self[${w}].unread)`]: flagged });
      trace.step(`LoadFlag(${w})`);
    } else if (args[1] === 0) {
      trace.step(`LowerFlag(${w})`);
    } else {
      // A recovery does not touch a latch that the dead worker had not listed.
      if (call.kind === "recover" && !call.hasFreedLatch) trace.unobservedStep(`FreeLatch(${w})`);
      trace.step(`RaiseFlag(${w})`);
    }
  }

  /** A decision only reads what the latch guards, so it shows in its first write. */
  #decide(w: number, call: Call): void {
    if (call.hasDecided) return;
    call.hasDecided = true;
    this.trace.unobservedStep(["Reclaim", "Take", "Adopt", "Release"].map((a) => `${a}(${w})`));
  }

  #clearJournal(w: number, call: Call): void {
    const hadChanges = this.#changes.delete(w);
    if (call.kind === "recover") return this.#recoveryStep(call, `ClearJournal(${w})`);
    if (!hadChanges) return;
    this.trace.step(`Keep(${w})`);
    if (call.isSweeping) call.hasDecided = false;
    else if (call.kind === "take") call.grant = ++this.#grants;
  }

  #freeLatch(w: number, call: Call): void {
    call.hasFreedLatch = true;
    this.#recoveryStep(call, `FreeLatch(${w})`);
  }

  #recoveryStep(call: Call, action: string): void {
    call.hasBegun = true;
    this.trace.step(action);
  }

  /** Gives a slot a new owner, which makes some calls and then closes. */
  #attach(w: number): void {
    const owner = `${w}`;
    this.#calls.delete(w);
    const worker = this.run.worker(owner, () => BlockPool.attach(this.#creator.handle, { owner }));
    const count = Math.min(this.#callsLeft, this.trace.pick([2, 3, 5]));
    this.#callsLeft -= count;
    for (let i = 0; i < count; i++) {
      const kind = this.trace.pick(
        ["take", "take", "adopt", "release", "release", "count"] as const,
      );
      worker.enqueue(kind, (pool) => this.#call(w, pool, kind));
    }
    if (count === 0 || this.trace.random() < 0.4) return;
    worker.enqueue("close", (pool) => {
      once(() => {
        this.#calls.set(w, { kind: "close" });
        this.trace.step(`Close(${w})`);
      });
      pool.close();
      once(() => this.#succeed(w));
    });
  }

  #call(w: number, pool: BlockPool, wanted: Call["kind"]): void {
    const { kind, handle } = once(() => {
      const needsGrant = wanted === "adopt" || wanted === "release";
      const grant = needsGrant ? this.trace.pick([...this.#handles.keys()].slice(-5)) : undefined;
      const kind = needsGrant && grant === undefined ? "take" : wanted;
      this.#calls.set(w, { kind, grant });
      return { kind, handle: this.#handles.get(grant!)! };
    });
    let outcome: unknown;
    try {
      if (kind === "take") outcome = pool.take();
      else if (kind === "count") outcome = pool.freeBlocks;
      else outcome = pool[kind as "adopt" | "release"](Block.attach(handle)) ?? "done";
    } catch (error) {
      if (error instanceof LockTimeoutError) outcome = "timed out";
      else if (!(error instanceof TypeError && /gone back/.test(error.message))) throw error;
    }
    once(() => this.#checkOutcome(w, outcome));
  }

  /** `undefined` is a refusal. */
  #checkOutcome(w: number, outcome: unknown): void {
    const { kind, grant, hasLatched, hasDecided, freeBlocks } = this.#calls.get(w)!;
    this.trace.expect({ [`IsAt(${w}, "idle")`]: true });
    if (outcome instanceof Block && hasDecided) {
      const { cursorWord, generation } = JSON.parse(outcome.handle.settings);
      const cursors = Array.from({ length: BLOCKS }, (_, block) => this.#at.cursor(block));
      this.#handles.set(grant!, outcome.handle);
      return this.trace.expect({
        [`grants[${grant}].block`]: cursors.indexOf(cursorWord) + 1,
        [`grants[${grant}].generation`]: generation - this.#start | 0,
      });
    }
    const granted = kind === "count" ? freeBlocks : hasDecided ? "done" : undefined;
    const expected = hasLatched ? granted : "timed out";
    if (outcome !== expected) throw new Error(`${w}'s ${kind} gave ${outcome}, not ${expected}.`);
  }

  #succeed(w: number): void {
    this.trace.expect({ [`IsAt(${w}, "idle")`]: true });
    this.#attach(w);
  }

  #attachMedic(): void {
    const { handle } = this.#creator;
    this.#medic = this.run.worker("medic", () => BlockPool.attach(handle, { owner: "medic" }));
    this.#dead.forEach((w) => this.#enqueueRecovery(w));
  }

  #enqueueRecovery(w: number): void {
    this.#calls.set(w, { kind: "recover" });
    this.#medic.enqueue(`recover(${w})`, (pool) => {
      pool.recover(`${w}`);
      once(() => this.#succeed(this.#dead.shift()!));
    });
  }

  #bury(dead: SimWorker): void {
    this.#deathsLeft--;
    if (dead === this.#medic) {
      this.#creator.recover("medic");
      const w = this.#dead[0];
      this.trace.step(`RecovererDies(${w})`);
      this.#calls.delete(w);
      this.#attachMedic();
    } else {
      this.trace.step(`Crash(${dead.name})`);
      this.#dead.push(Number(dead.name));
      this.#enqueueRecovery(Number(dead.name));
    }
  }
}

export default [{
  spec: "Pool",
  model: "Safety",
  constants: { Workers: `{${WORKERS}}`, BlockCount: BLOCKS, Calls: CALLS + 1, Departures: 100 },
  isDeterministic: true,
  traces: 30,
  record: (run, trace) => new PoolTrace(run, trace).record(),
  mutants: [
    "a departure is counted before its flag is up",
    "the latch is dropped",
    "a block goes back without being recycled",
    "a release does not adopt first",
    "the head of the free list is changed outside the journal",
  ],
  broken: [
    "a second release is accepted",
    "a block goes back without being recycled",
    "a slot's new owner takes before it sweeps",
    "no latch",
    "a release does not adopt first",
    "recovery leaves the latch held",
  ],
}] satisfies Subject[];
