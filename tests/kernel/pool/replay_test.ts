import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Block, type Place } from "../../../src/kernel/block/block.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { JOURNAL } from "../../../src/base/owners/slots.ts";
import { BlockPool } from "../../../src/kernel/pool/block_pool.ts";
import {
  type Access,
  actor,
  type Binding,
  type Match,
  replay,
  type Simulation,
  type SimWorker,
} from "../../harness/mod.ts";
import { wordsOf } from "./words.ts";

/** The variables of Pool.tla. Workers are slot numbers. */
interface State {
  latch: number;
  words: number[];
  generation: number[];
  flag: Record<string, boolean>;
  departed: number;
  swept: number;
  journal: Record<string, [word: number, old: number][]>;
  self: Record<string, {
    pc: string;
    call: { kind: "take" | "adopt" | "release" | "count"; grant: number };
    unread: number[];
    todo: { target: number }[];
  }>;
  grants: { block: number; generation: number }[];
}

function bind(run: Simulation, initial: State): Binding<State> {
  const blockCount = initial.generation.length, slots = Object.keys(initial.self);
  const creator = BlockPool.create({ capacity: 8 * blockCount, blockBytes: 8 });
  const memory = new Memory(creator.handle.buffer), at = wordsOf(memory, blockCount);
  const attach = (owner: string) =>
    run.worker(owner, () => BlockPool.attach(creator.handle, { owner }));
  // The creator has slot 1, so these get the spec's. Each has a recoverer in a later slot.
  const workers = new Map(slots.map((slot) => [slot, attach(slot)]));
  const recoverers = new Map(slots.map((slot) => [slot, attach(`recoverer of ${slot}`)]));
  const grants: Block["handle"][] = [];
  const journalOf = (slot: string) => at.slots.base(+slot) + JOURNAL;

  type Step = (worker: SimWorker<BlockPool>, slot: string, before: State, after: State) => unknown;
  /** A step is taken by a slot's owner or, once that is dead, by its recoverer. */
  const step = (take: Step) => (before: State, after: State) => {
    const slot = actor(before, after, "self"), isDead = workers.get(slot)!.crashed;
    const worker = (isDead ? recoverers : workers).get(slot)!;
    if (isDead && worker.isIdle) worker.enqueue(`recover(${slot})`, (pool) => pool.recover(slot));
    take(worker, slot, before, after);
  };
  const through = (match: (slot: string, before: State) => Match) =>
    step((worker, slot, before) => worker.runThrough(match(slot, before)));
  const due = (slot: string, { self }: State) => self[slot].todo[0].target;
  const clearsJournal = (slot: string) => ({ kind, word, args }: Access) =>
    kind === "set" && word === journalOf(slot) && args[1] === 0;
  /** These only read what the latch guards. The writes that follow show what they decided. */
  const decide = step((worker) => assert(worker.isEnabled));

  return {
    actions: {
      Latch: step((worker, slot, _, after) => {
        const { kind, grant } = after.self[slot].call, handle = grants[grant - 1];
        worker.enqueue(kind, (pool) => {
          if (kind === "count") return pool.freeBlocks;
          return kind === "take" ? pool.take() : pool[kind](Block.attach(handle));
        });
        assertEquals(worker.runThrough({ kind: "swap", word: at.latch }).result, true);
      }),
      LoadDepartures: step((worker) => worker.take({ kind: "load", word: at.departed })),
      LoadFlag: through((slot, { self }) => ({
        kind: "load",
        word: at.flag(self[slot].unread[0]),
      })),
      LowerFlag: through(() => ({ kind: "store" })),
      EndSweep: through(() => ({ kind: "set", word: at.swept })),
      Reclaim: decide,
      Take: decide,
      Adopt: decide,
      Release: decide,
      Refuse: decide,
      Change: through((slot, before) => ({
        word: at.guarded[due(slot, before) - 1],
        writes: true,
      })),
      Recycle: through((slot, before) => ({
        kind: "swapPair",
        word: at.cursor(due(slot, before) - 1),
      })),
      Keep: step((worker, slot, before, after) => {
        worker.runThrough(clearsJournal(slot));
        // A worker that dies before it returns has a grant that nobody was told of. Make its handle.
        if (after.grants.length > before.grants.length) {
          grants.push(at.handle(creator, after.grants.at(-1)!));
        }
      }),
      Unlatch: step((worker, slot, before) => {
        worker.finish();
        const { status, result } = worker.operations.at(-1)!, { pc, call } = before.self[slot];
        if (call.kind === "count") assertEquals(result, blockCount - before.words[2]);
        else if (call.kind !== "take") {
          assertEquals(status, pc === "granted" ? "returned" : "threw");
        } else if (pc === "refused") assertEquals(result, undefined);
        else assertEquals(placeOf((result as Block).handle), placeOf(grants.at(-1)!));
      }),
      Close: step((worker) => {
        worker.enqueue("close", (pool) => pool.close());
      }),
      Crash: step((worker) => worker.crash()),
      Undo: through(() => ({ kind: "store" })),
      ClearJournal: through(clearsJournal),
      FreeLatch: step((worker, slot, { latch }) => {
        if (latch === +slot) worker.runThrough({ kind: "swap", word: at.latch });
      }),
      RaiseFlag: through((slot) => ({ kind: "store", word: at.flag(+slot) })),
      CountDeparture: step((worker, slot) => {
        worker.take({ kind: "add", word: at.departed });
        worker.finish();
        workers.set(slot, attach(slot));
      }),
      RecovererDies: step((worker, slot) => {
        worker.crash();
        creator.recover(worker.name);
        recoverers.set(slot, attach(worker.name));
      }),
    },
    observe: () => ({
      latch: memory.load(at.latch),
      words: at.guarded.map((word) => memory.load(word)),
      generation: initial.generation.map((_, block) => memory.load(at.cursor(block) + 1)),
      flag: Object.fromEntries(slots.map((slot) => [slot, memory.load(at.flag(+slot)) === 1])),
      departed: memory.load(at.departed),
      swept: memory.load(at.swept),
      journal: Object.fromEntries(slots.map((slot) => [
        slot,
        Array.from({ length: memory.load(journalOf(slot)) }, (_, i) => [
          at.guarded.indexOf(memory.load(journalOf(slot) + 1 + 2 * i)) + 1,
          memory.load(journalOf(slot) + 2 + 2 * i),
        ]),
      ])),
    }),
    end(_, isComplete) {
      assert(isComplete && run.workers.every((worker) => worker.crashed || worker.isIdle));
      creator.verify();
    },
  };
}

function placeOf({ settings }: Block["handle"]): Place {
  return JSON.parse(settings);
}

describe("the pool and its spec", () => {
  for (const model of ["Three", "Liveness"]) {
    it(`agree after every step of the behaviours of ${model}.cfg`, () => {
      assert(replay("pool", model, { stops: "writes", tolerate: [TypeError] }, bind) > 1000);
    });
  }
});
