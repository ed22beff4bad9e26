import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { REF_MASK } from "../../../../src/kernel/allocator/heap/cell_format.ts";
import { RECORD } from "../../../../src/kernel/allocator/heap/striped_heaps.ts";
import { OPEN, SEALED } from "../../../../src/kernel/allocator/reclamation/limbo.ts";
import { LockTimeoutError } from "../../../../src/base/errors/errors.ts";
import { EPOCH, FRESH, LIMBO, PINS } from "../../../../src/base/owners/slots.ts";
import { type Access, actor, type Binding, replay, type Simulation } from "../../../harness/mod.ts";
import { type Rig, rig } from "../rig.ts";

type Epoch = number | "None";

/** The variables of Reclaim.tla. Slot 1 is at index 0. */
interface State {
  link: string;
  free: string[];
  epoch: number;
  limbo: { open: string[]; sealed: string[]; at: Epoch }[];
  fresh: string[];
  announced: Epoch[];
  pin: string[];
  call: { pc: string; cell: string; epoch: Epoch; slot: number; latch: number }[];
}

/** As in the models. */
const EPOCHS = 4;
/** Each cell takes a whole block, so that the pool decides the order in which they are reused. */
const BLOCK_UNITS = 3;
const CELL_BYTES = 12;
const SEALED_AT = SEALED + 1;

/** The code's epoch starts at `firstEpoch`, and the spec's at 0. */
function bind(run: Simulation, initial: State, firstEpoch: number): Binding<State> {
  const names = [initial.link, ...initial.free];
  const attach = rig({ blockCount: names.length, blockUnits: BLOCK_UNITS, quickListUnits: 0 });
  // The driver and the passes need no slot of their own, so they give theirs back.
  const visit = () => {
    const visitor = attach("visitor");
    visitor.owner.close();
    return visitor;
  };
  const driver = visit(), { memory, linkWord, owner: { slots }, cells: { heaps, epochs } } = driver;
  driver.exchange(0, driver.cells.allocate(RECORD, CELL_BYTES));
  memory.store(epochs.epochWord, firstEpoch);
  const join = (i: number) => run.worker(`w${i + 1}`, () => ({ rig: attach(`w${i + 1}`), ref: 0 }));
  const passes = initial.call.map((_, i) => run.worker(`w${i + 1}'s pass`, visit));
  const workers = initial.call.map((_, i) => join(i));
  // The medic's slot has a limbo from the start.
  attach("medic").owner.close();

  const refOf = (cell: string) => heaps.firstBlockUnit + names.indexOf(cell) * BLOCK_UNITS + 1;
  const cellOf = (ref: number) => ref === 0 ? "None" : names.find((cell) => refOf(cell) === ref);
  const limboOf = (slot: number) => slots.base(slot) + LIMBO;
  const ageOf = (epoch: number) => Math.min((epochs.current() - epoch >>> 0) >>> 1, EPOCHS - 1);
  const isUnlatch = ({ kind, args, word }: Access) =>
    kind === "swap" && args[2] === 0 && [1, 2, 3].some((slot) => word === limboOf(slot));
  const loadEpoch = { kind: "load" as const, word: epochs.epochWord };
  const load = (word: number) => ({ kind: "load" as const, word });

  /** Binds an action to a function of the worker that takes it. */
  const by = (take: (step: ReturnType<typeof stepOf>) => unknown) => (a: State, b: State) =>
    void take(stepOf(a, b));
  function stepOf(before: State, after: State) {
    const i = Number(actor(before, after, "call", "pin")), worker = workers[i];
    const call = <R>(name: string, body: (rig: Rig) => R) => worker.call(name, (w) => body(w.rig));
    return { i, worker, call, pass: passes[i], before, was: before.call[i], now: after.call[i] };
  }

  const follow = by(({ worker, now }) => {
    const ref = worker.call("follow", (w) => w.ref = w.rig.memory.load(linkWord));
    assertEquals(cellOf(ref), now.cell);
  });
  const seal = by(({ worker }) => {
    worker.take(loadEpoch);
    worker.runUntil(isUnlatch);
  });

  function list(word: number) {
    const cells = [];
    for (let ref; (ref = memory.get(word) & REF_MASK) !== 0; word = 2 * ref) {
      cells.push(cellOf(ref));
    }
    return cells;
  }

  return {
    actions: {
      LoadEpoch: by(({ worker }) => {
        worker.enqueue("enter", (w) => w.rig.cells.epochs.enter());
        worker.take(loadEpoch);
      }),
      Enter: by(({ worker }) => worker.take({ kind: "store" })),
      Follow: follow,
      Glimpse: follow,
      Pin: by(({ worker }) => worker.call("pin", (w) => w.rig.cells.pins.push(w.ref))),
      Leave: by(({ call }) => call("leave", (r) => r.cells.epochs.leave())),
      Validate: by(({ worker, now }) => {
        const isGood = worker.call("validate", (w) => w.rig.memory.load(linkWord) === w.ref);
        assertEquals(isGood, now.pc === "pinned");
      }),
      Unpin: by(({ call }) => call("unpin", (r) => r.cells.pins.pop())),
      Allocate: by(({ worker }) =>
        worker.call("allocate", (w) => w.ref = w.rig.cells.allocate(RECORD, CELL_BYTES))
      ),
      Arm: by(({ worker }) => {
        worker.enqueue("exchange", (w) => w.rig.exchange(0, w.ref));
        worker.runUntil({ kind: "store", word: linkWord });
      }),
      Exchange: by(({ worker }) => worker.take({ kind: "store", word: linkWord })),
      Retire: by(({ worker }) => worker.finish()),
      Discard: by(({ call }) => call("discard", (r) => r.cells.discardFresh())),
      Latch: by(({ worker, now: { latch } }) => {
        worker.enqueue("collect", (w) => w.rig.cells.limbo.collect(latch));
        worker.take({ kind: "swap", word: limboOf(latch) });
      }),
      HasPassed: by(({ worker, now }) => {
        worker.take(loadEpoch);
        assertEquals(isUnlatch(worker.pending!), now.pc === "unlatch");
      }),
      SurveyPin: by(({ worker, was }) => worker.runThrough(load(slots.base(was.slot) + PINS))),
      Drain: by(({ worker, now }) => worker.runUntil(now.pc === "seal" ? loadEpoch : isUnlatch)),
      Seal: seal,
      Reseal: seal,
      Unlatch: by(({ worker }) => worker.take(isUnlatch)),
      BeginPass: by(({ pass }) => {
        // A call of `pass` takes up to two rounds, and ends with one more load of the epoch.
        if (!pass.isIdle) pass.take(loadEpoch);
        if (!pass.isIdle) return;
        pass.enqueue("pass", (r) => r.cells.epochs.pass("wait"));
        pass.take(loadEpoch);
      }),
      CheckSlot: by(({ pass, was, now }) => {
        pass.runThrough(load(slots.base(was.slot) + EPOCH));
        if (pass.pending!.word === epochs.epochWord && pass.pending!.kind === "load") pass.step();
        assertEquals(pass.isBlocked, now.pc === "await");
      }),
      Await: by(({ pass }) => assertEquals(pass.take({ kind: "poll" }).result, true)),
      GiveUp: by(({ pass }) => {
        pass.timeOut();
        pass.finish();
        assert(pass.operations.at(-1)!.error instanceof LockTimeoutError);
      }),
      Advance: by(({ pass, was, before }) => {
        assertEquals(pass.runThrough({ kind: "swap" }).result, was.epoch === before.epoch);
      }),
      Crash: by(({ i, worker, pass }) => {
        worker.crash();
        pass.crash();
        passes[i] = run.worker(pass.name, visit);
      }),
      Settle: by(({ i }) => {
        const medic = run.worker("medic", () => attach("medic"));
        medic.call("settle", (r) => (r.owner.settle(i + 1), r.owner.close()));
      }),
      Recover: by(({ i }) => {
        const medic = run.worker("medic", () => attach("medic"));
        medic.call("recover", ({ owner, cells }) => {
          owner.recover(`w${i + 1}`, (slot) => cells.recover(slot));
          owner.close();
        });
        workers[i] = join(i);
      }),
    },
    observe: () => ({
      link: cellOf(memory.load(linkWord)),
      free: names.filter((_, block) => heaps.pool.holderOf(block) === 0).sort(),
      epoch: (epochs.current() - firstEpoch >>> 1) % EPOCHS,
      limbo: [1, 2, 3].map(limboOf).map((word) => ({
        holder: memory.load(word),
        open: list(word + OPEN),
        sealed: list(word + SEALED),
        age: list(word + SEALED).length === 0 ? "None" : ageOf(memory.get(word + SEALED_AT)),
      })),
      slots: [1, 2].map((slot) => slots.base(slot)).map((base) => ({
        fresh: cellOf(memory.get(base + FRESH)),
        pin: cellOf(memory.load(base + PINS)),
        age: memory.load(base + EPOCH) === 0 ? "None" : ageOf(memory.load(base + EPOCH) - 1),
      })),
    }),
    project({ link, free, epoch, limbo, fresh, announced, pin, call }) {
      const age = (at: Epoch) => at === "None" ? at : (epoch + EPOCHS - at) % EPOCHS;
      return {
        link,
        free: free.toSorted(),
        epoch,
        limbo: limbo.map(({ open, sealed, at }, i) => {
          const holder = call.findIndex(({ latch }) => latch === i + 1) + 1;
          return { holder, open, sealed, age: age(at) };
        }),
        slots: [0, 1].map((i) => ({ fresh: fresh[i], pin: pin[i], age: age(announced[i]) })),
      };
    },
    // The models are cut short, so their last states are no end.
    end() {},
  };
}

describe("reclamation and its spec", () => {
  for (const model of ["RaceReplay", "LimboReplay"]) {
    it(`agree after every step of ${model}, as the epoch wraps`, () => {
      const firstEpochs = [-2, 2 ** 31 - 2, -4];
      let count = 0;
      const steps = replay<State>(
        "allocator",
        model,
        { tolerate: [LockTimeoutError] },
        (run, initial) => bind(run, initial, firstEpochs[count++ % firstEpochs.length]),
      );
      assert(steps > 300);
    });
  }
});
