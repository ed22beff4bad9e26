import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BumpAllocator } from "../../../../src/kernel/allocator/arena/bump_allocator.ts";
import { UNIT_BYTES } from "../../../../src/kernel/block/cursor.ts";
import { LockTimeoutError } from "../../../../src/base/errors/errors.ts";
import { Memory } from "../../../../src/base/memory/memory.ts";
import { Layout, LINE_WORDS } from "../../../../src/base/memory/region.ts";
import { Slots, TALLY } from "../../../../src/base/owners/slots.ts";
import { Pool } from "../../../../src/kernel/pool/pool.ts";
import { type Access, actor, type Binding, replay, type Simulation } from "../../../harness/mod.ts";

/** The variables of Arena.tla. Block 1 is at index 0. */
interface State {
  used: number[];
  held: number;
  pending: boolean;
  inside: string[];
  call: Record<string, { pc: string; body: string; hasLatch: boolean }>;
}

/** As in ArenaReplay.cfg. */
const BLOCKS = 2;
const BLOCK_BYTES = 2 * UNIT_BYTES;
const SETTINGS = { capacityBytes: BLOCKS * BLOCK_BYTES, blockBytes: BLOCK_BYTES, slotCount: 4 };

function bind(run: Simulation, initial: State): Binding<State> {
  const memory = new Memory(new SharedArrayBuffer(BumpAllocator.regionBytes(SETTINGS)));
  const driver = new BumpAllocator(memory, SETTINGS, { owner: "driver" }), { slots } = driver.owner;
  const layout = new Layout();
  layout.take(Slots.words(SETTINGS.slotCount));
  const pendingWord = layout.take(1), pool = new Pool(driver.owner, layout, BLOCKS);
  const cursorWords = initial.used.map(() => layout.take(LINE_WORDS));

  // A recoverer takes the dead worker's place, and its name starts with the same letter.
  const join = (owner: string) =>
    run.worker(owner, () => new BumpAllocator(memory, SETTINGS, { owner }));
  const nameOf = (slot: number) => slots.name(slot)[0];
  const workers = new Map(Object.keys(initial.call).map((name) => [name, join(name)]));
  const results = new Map<string, unknown>();

  const loadPending = { kind: "load", word: pendingWord } as const;
  const storePending = { kind: "store", word: pendingWord } as const;
  const swapLatch = { kind: "swap", word: pool.latchWord } as const;
  const isDeparture = ({ kind, word, args }: Access) =>
    kind === "store" && word < pendingWord && args[1] === 0 &&
    (word - slots.base(1)) % (slots.base(2) - slots.base(1)) === TALLY;

  function stepOf(before: State, after: State) {
    const name = actor(before, after, "call");
    return { name, worker: workers.get(name)!, now: after.call[name], before, after };
  }

  /** Binds an action. If the spec's call ends with it, so must the code's, with the same result. */
  const by = (take: (step: ReturnType<typeof stepOf>) => unknown) => (a: State, b: State) => {
    const step = stepOf(a, b), { name, worker, now } = step;
    take(step);
    if (now.pc !== "idle") return;
    // All that may be left is a recoverer's freeing of the slot.
    if (worker.operations.at(-1)!.name === "recover") worker.finish();
    assertEquals([worker.isIdle, worker.operations.at(-1)!.result], [true, results.get(name)]);
    results.delete(name);
  };

  const grant = by(({ name, worker, before, after }) => {
    const block = after.used.findIndex((units, i) => units !== before.used[i]);
    results.set(name, block * BLOCK_BYTES + before.used[block] * UNIT_BYTES);
    assertEquals(worker.runThrough({ kind: "swapPair" }).result, true);
  });
  const answer = (isInside: boolean) =>
    by(({ name, worker }) => (results.set(name, isInside), worker.runUntil(swapLatch)));
  const moveBlock = by(({ worker }) => worker.runThrough({ kind: "store" }));

  return {
    actions: {
      LoadPending: by(({ worker, now }) => {
        worker.enqueue("allocate", (bump) => bump.allocate(UNIT_BYTES));
        worker.take(loadPending);
        assertEquals(worker.pending!.kind, now.pc === "bump" ? "loadPair" : "swap");
      }),
      Bump: grant,
      Refuse: by(({ worker }) => worker.take({ kind: "loadPair" })),
      Latch: by(({ worker, now: { body } }) => {
        if (worker.isIdle && body === "unlatch") {
          worker.enqueue("stats", (b) => void b.usedByBlock());
        }
        if (worker.isIdle) worker.enqueue(body, (b) => body === "enter" ? b.enter() : b.release());
        assertEquals(worker.runThrough(swapLatch).result, true);
      }),
      GiveUp: by(({ worker }) => {
        worker.advance(() => false);
        worker.timeOut();
        worker.finish();
      }),
      Check: by(({ worker }) => {
        worker.take(loadPending);
        worker.runUntil(({ kind, word }) => kind !== "load" || word >= pendingWord);
      }),
      Recycle: by(({ worker }) => worker.runThrough({ kind: "swapPair" })),
      Give: moveBlock,
      Finish: by(({ worker }) => worker.runThrough(storePending)),
      Unlatch: by(({ worker }) => worker.runThrough(swapLatch)),
      Take: moveBlock,
      Fill: grant,
      RunOut: by(({ worker }) => worker.runUntil(swapLatch)),
      Enter: answer(true),
      TurnAway: answer(false),
      Request: by(({ worker }) => worker.take(storePending)),
      Leave: by(({ name, worker }) => {
        const slot = driver.readers().find((slot) => nameOf(slot) === name)!;
        const entries = memory.load(slots.base(slot) + TALLY);
        for (let i = 0; i < entries; i++) worker.enqueue("leave", (bump) => bump.leave());
        results.set(name, true);
        worker.runThrough(isDeparture);
      }),
      Look: by(({ worker }) => worker.take(loadPending)),
      PassOver: by(({ worker }) => assertEquals(worker.runThrough({ kind: "poll" }).result, false)),
      Crash: by(({ name, worker }) => (worker.crash(), results.delete(name))),
      Settle: by(({ name }) => {
        const medic = join(`${name}'s recoverer`);
        medic.enqueue("recover", (bump) => bump.owner.recover(name, (slot) => bump.depart(slot)));
        medic.runUntil(isDeparture);
        workers.set(name, medic);
      }),
      Recover: by(({ worker }) => worker.take(isDeparture)),
    },
    observe: () => ({
      used: cursorWords.map((word) => memory.load(word)),
      held: BLOCKS - pool.freeCount(),
      pending: driver.isPending(),
      inside: driver.readers().map(nameOf).sort(),
      holder: memory.load(pool.latchWord) && nameOf(memory.load(pool.latchWord)),
    }),
    project: ({ used, held, pending, inside, call }) => {
      const holder = Object.keys(call).find((name) => call[name].hasLatch) ?? 0;
      return { used, held, pending, inside, holder };
    },
  };
}

describe("the arena and its spec", () => {
  it("agree after every step of the kept behaviours", () => {
    assert(replay("allocator", "ArenaReplay", { tolerate: [LockTimeoutError] }, bind) > 1000);
  });
});
