// Traces of an `Arena`. Workers allocate, enter, leave, release and die, and a medic recovers them
// and takes their further steps. A worker is known by its slot's number.
import { Arena, CapacityError, LockTimeoutError } from "../../../../mod.ts";
import { SLOT_COUNT } from "../../../../src/kernel/allocator/allocator_layout.ts";
import { UNIT_BYTES } from "../../../../src/kernel/block/cursor.ts";
import { Memory } from "../../../../src/base/memory/memory.ts";
import { Layout, LINE_WORDS } from "../../../../src/base/memory/region.ts";
import { Slots, TALLY } from "../../../../src/base/owners/slots.ts";
import type { Access, Facts, Simulation, Subject, Trace } from "../../../harness/mod.ts";
import { once, stay } from "../../../harness/mod.ts";
import { SlotWords } from "../../slot_words.ts";

const WORKERS = [1, 2, 3, 4, 5];
const MEDIC = 6;
const BLOCKS = 3;
const BLOCK_UNITS = 2;
const CALLS = 8;
/** Where the pool has its count of the blocks that are held. */
const TAKEN = 3;

/** What the code has shown of the call that a worker is in. */
interface Call {
  kind: "allocate" | "enter" | "leave" | "release" | "stats" | "recover";
  /** The spec's worker: for the medic, the dead one. */
  w: number;
  /** What its next holding of the latch is for. */
  body: string;
  /** It has found a release pending, and has yet to find out whether that is due. */
  isChecking?: boolean;
  /** What the accesses say that it must return. */
  result?: unknown;
}

function record(run: Simulation, trace: Trace): void {
  const blockBytes = BLOCK_UNITS * UNIT_BYTES;
  const creator = Arena.create({ capacity: BLOCKS * blockBytes, blockBytes }), { handle } = creator;
  const memory = new Memory(handle.buffer), layout = new Layout();
  const slots = new SlotWords(memory, new Slots(memory, layout, SLOT_COUNT));
  const pending = layout.take(1), latch = layout.take(LINE_WORDS), entries = layout.take(BLOCKS);
  const cursors = Array.from({ length: BLOCKS }, () => layout.take(LINE_WORDS));
  const calls = new Map<string, Call>();
  /** The slots whose journals have a change of the pool that is not yet kept. */
  const changing = new Set<number>();
  const depths = new Map<number, number>();
  creator.close();
  run.label(pending, "pending");
  run.label(latch, "latch");
  cursors.forEach((word, block) => run.label(word, `cursor ${block + 1}`));

  trace.observe((): Facts => ({
    used: cursors.map((word) => memory.load(word)),
    pending: memory.load(pending) === 1,
    inside: new Set(WORKERS.filter((w) => slots.load(w, TALLY) !== 0)),
    IsLatched: memory.load(latch) !== 0,
    ...changing.size === 0 && { held: memory.load(latch + TAKEN) },
  }));

  function onLatch(access: Access, call: Call, slot: number): void {
    const { w } = call,
      isSettling = slot === MEDIC && access.args[1] === w && access.kind === "swap";
    const outcome = slots.onLatch(trace, access, isSettling ? w : slot);
    if (isSettling) {
      trace.step(`Settle(${w})`);
    } else if (outcome === "took") {
      trace.step(`Latch(${w}) /\\ call'[${w}].body = "${call.body}"`);
    } else if (outcome === "freed") {
      // Nothing is written by an allocation that finds no room.
      if (call.body === "allocate" && call.result === undefined) {
        trace.unobservedStep(`RunOut(${w})`);
      }
      call.body = "unlatch";
      trace.step(`Unlatch(${w})`);
    } else if (outcome === "missed" && access.args[2] === 0) {
      trace.step(`PassOver(${w})`);
    } else if (outcome === "missed") {
      trace.step([`GiveUp(${w})`, stay(`At(${w}, "idle")`)]);
    }
  }

  function onPending(access: Access, call: Call): void {
    const { kind, args, result } = access, { w } = call;
    if (kind === "store") return trace.step(args[1] === 1 ? `Request(${w})` : `Finish(${w})`);
    if (kind !== "load") trace.refuse(access);
    const isLatched = slots.latches(access.worker === "medic" ? MEDIC : w).length > 0;
    if (!isLatched && call.body === "allocate") return trace.step(`LoadPending(${w})`);
    if (!isLatched && /leave|recover/.test(call.kind)) return trace.step(`Look(${w})`);
    if (!isLatched) return trace.step(stay(`At(${w}, "idle")`));
    if (result === 0) return trace.step([`Check(${w})`, stay(`At(${w}, "enter")`)]);
    call.isChecking = true;
    trace.expect({ [`ENABLED Enter(${w})`]: false });
    trace.step([`TurnAway(${w})`, stay(`At(${w}, "check")`)]);
  }

  /** The spec has only whether a worker is inside, not how often it has entered. */
  function countEntries(access: Access, w: number, change: number): void {
    depths.set(w, (depths.get(w) ?? 0) + change);
    if (access.args[1] !== depths.get(w)) trace.refuse(access, "the count of entries is wrong");
  }

  function onTally(access: Access, call: Call, slot: number): void {
    const { kind, args, result } = access, { w } = call;
    if (kind === "load") {
      // The scan of the slots decides at the first reader, or else at its end.
      if (!call.isChecking || result === 0 && slot < MEDIC) return;
      call.isChecking = false;
      trace.step(`Check(${w})`);
    } else if (kind !== "store" || slot !== w) {
      trace.refuse(access);
    } else if (call.kind === "enter") {
      call.result = true;
      countEntries(access, w, 1);
      trace.step(`Enter(${w})`);
    } else if (call.kind === "recover") {
      trace.unobservedStep([`Settle(${w}) /\\ ~call[${w}].hasLatch`, stay(`At(${w}, "settled")`)]);
      trace.step(`Recover(${w})`);
    } else {
      countEntries(access, w, -1);
      trace.step(args[1] === 0 ? `Leave(${w})` : stay(`At(${w}, "idle")`));
    }
  }

  function onCursor(access: Access, call: Call, block: number): void {
    const { kind, args, result } = access, { w } = call;
    const hasRoom = `At(${w}, "bump") /\\ HasRoom(known[${w}])`;
    if (kind === "loadPair") {
      trace.step([`Refuse(${w})`, stay(`(${hasRoom}) \\/ call[${w}].hasLatch`)]);
    } else if (kind !== "swapPair") {
      trace.refuse(access);
    } else if (result && memory.load(access.word) === 0) {
      trace.step(`Recycle(${w})`);
    } else if (result) {
      call.result = block * blockBytes + UNIT_BYTES * Number(BigInt.asUintN(32, args[1] as bigint));
      trace.step([`Bump(${w})`, `Fill(${w})`]);
    }
  }

  run.stops = ({ word, atomic }) => atomic && !/claim|used/.test(`${slots.locate(word)?.part}`);
  run.onAccess = (access) => {
    const { kind, word, args, worker } = access, call = calls.get(worker);
    if (call === undefined) return;
    const slot = worker === "medic" ? MEDIC : call.w, place = slots.locate(word);
    if (place?.part === "journal" && place.index === 0 && kind === "set") {
      if (args[1] !== 0) changing.add(place.slot);
      else if (changing.delete(place.slot) && place.slot === slot) {
        trace.step([`Take(${call.w})`, `Give(${call.w})`]);
      }
    } else if (word === latch) onLatch(access, call, slot);
    else if (word === pending) onPending(access, call);
    else if (place?.part === "tally") onTally(access, call, place.slot);
    else if (cursors.includes(word)) onCursor(access, call, cursors.indexOf(word));
    // The pool has traces of its own.
    else if (word > latch && word < entries + BLOCKS) trace.expect({ IsLatched: true });
    else if (!slots.isBookkeeping(trace, access)) trace.refuse(access);
  };

  function make(name: string, call: Call, body: () => unknown): void {
    once(() => void calls.set(name, call));
    let result;
    try {
      result = body();
    } catch (error) {
      if (!(error instanceof CapacityError || error instanceof LockTimeoutError)) throw error;
    }
    once(() => {
      const { w, result: expected } = calls.get(name)!;
      calls.delete(name);
      if (result !== expected && !(result === false && expected === undefined)) {
        throw new Error(`${name}'s ${call.kind} gave ${result}, not ${expected}.`);
      }
      trace.expect({ [`At(${w}, "idle")`]: true });
    });
  }

  for (const w of WORKERS) {
    const owner = `${w}`, worker = run.worker(owner, () => Arena.attach(handle, { owner }));
    for (let i = 0; i < CALLS; i++) {
      const wanted = trace.pick([
        ...Array<"allocate">(6).fill("allocate"),
        ...["enter", "enter", "release", "stats"] as const,
      ]);
      worker.enqueue("a call", (arena) => {
        const kind = once(() =>
          slots.load(w, TALLY) > 0 && trace.random() < 0.6 ? "leave" : wanted
        );
        const body = kind === "leave" || kind === "stats" ? "unlatch" : kind;
        make(owner, { kind, w, body }, () => {
          if (kind === "allocate") return arena.allocate(UNIT_BYTES);
          return kind === "stats" ? void arena.stats() : arena[kind]();
        });
      });
    }
  }
  const medic = run.worker("medic", () => Arena.attach(handle, { owner: "medic" }));
  run.onCrash = ({ name }) => {
    const call = (): Call => ({ kind: "recover", w: Number(name), body: "unlatch" });
    trace.step(`Crash(${name})`);
    medic.enqueue(`recover(${name})`, (arena) => make("medic", call(), () => arena.recover(name)));
  };
  trace.play({
    crash: 0.04,
    timeout: 0.05,
    // The death of a worker that holds nothing is no step of the spec.
    mayCrash: ({ name }) =>
      name !== "medic" && (memory.load(latch) === +name || slots.load(+name, TALLY) > 0),
  });
}

export default {
  spec: "Arena",
  model: "ArenaThree",
  constants: { Workers: `{${WORKERS}}`, BlockCount: BLOCKS, BlockUnits: BLOCK_UNITS, Deaths: 100 },
  isDeterministic: true,
  traces: 15,
  record,
  mutants: [
    "an arena bumps past a release that is due",
    "an arena is released under its readers",
    "a reader enters an arena whose release is pending",
  ],
  broken: [
    "an arena is released under its readers",
    "a slow worker bumps in a block that went back",
    "an arena bumps past a release that is due",
    "readers still enter while a release is pending",
  ],
} satisfies Subject;
