import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { SkipListMap } from "../../../../mod.ts";
import { READING } from "../../../../src/kernel/allocator/reclamation/pins.ts";
import { VERSION_MASK } from "../../../../src/kernel/header-lock/header.ts";
import { countsWord } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import {
  actor,
  type Binding,
  replay,
  type Simulation,
  type SimWorker,
} from "../../../harness/mod.ts";
import { checkAtRest } from "../inspect.ts";
import * as calls from "../traces/calls.ts";
import type { Call, NumberMap, Operation } from "../traces/calls.ts";
import { ANCHOR, type Entry, type Locals, Mirror, type State, treeOf } from "./mirror.ts";

/** From a leaf's latch, and from a counter's header. */
const COUNTS = countsWord(0);
const COUNT = 6;
const FIRST_WORKER_SLOT = 2;
/** More than it takes for an epoch to pass. */
const LONG_AFTER = 100;

function callOf({ kind, key, value, initial, isUp }: Operation): Call {
  if (calls.isAmong(calls.NEAREST, kind)) return calls.nearestCall(kind, key);
  if (kind === "scan" || kind === "keys") return calls.rangeCall(kind, { reverse: !isUp });
  if (kind === "clear") return calls.rangeCall("deleteRange", {});
  return calls.pointCall(initial === 0 ? kind : "upsert", key, value);
}

/** What a call returns, given the entries that the spec says it saw or replaced. */
function answerOf({ kind, value, done }: Operation & { done: number }, entries: Entry[]): number[] {
  if (kind === "set") return [];
  if (kind === "clear") return [done];
  if (kind === "keys") return entries.map(({ key }) => key);
  if (["has", "delete", "write"].includes(kind)) return [entries.length];
  if (["get", "update", "increment"].includes(kind)) return [(entries[0]?.value ?? 0) + value];
  return entries.flatMap(({ key, value }) => [key, value]);
}

/** What a step of the spec needs to know: who takes it, and from where. */
interface Move {
  index: number;
  worker: SimWorker<NumberMap>;
  me: Locals;
  before: State;
  after: State;
}

function bind(run: Simulation, initial: State): Binding<State> {
  const mirror = new Mirror(initial), { map } = mirror;
  const { handle } = map;
  const attach = (owner: string) => run.worker(owner, () => SkipListMap.attach(handle, { owner }));
  /** A dead worker's place is taken by its recoverer. */
  const workers = initial.me.map((_, i) => attach(`w${i + 1}`));
  const dead = workers.map((): string[] => []);

  // The driver stays inside an old epoch, so that it moves only when the spec says so.
  const { memory, locks, cells: { epochs, pins } } = coreOf(map).attachment;
  epochs.enter();
  memory.add(epochs.epochWord, LONG_AFTER);

  const load = ({ worker }: Move, word: number) => worker.runThrough({ kind: "load", word });
  const leafLatch = ({ me }: Move) => mirror.latchWord(me.path[0]);
  const wanted = ({ me }: Move) => mirror.latchWord(me.wants[0]);
  const checkHeader = (move: Move) => load(move, mirror.headerWord(move.me.record));
  const latchesOf = ({ nodes }: State, { index }: Move) =>
    nodes.flatMap(({ latch }, i) => latch === index + 1 ? [mirror.latchWord(i + 1)] : []);

  const countWord = ({ me }: Move) => mirror.headerWord(me.record) + COUNT;

  /** A call begins with its first step. */
  function begin({ worker, before, index, me }: Move): void {
    if (me.pc !== "idle") return;
    const { name, make } = callOf(before.todo[index][0]);
    worker.enqueue(name, (map) => make(map, () => {}));
  }

  /** Whether it got the latch of the leaf that it remembers. */
  function recall(move: Move): unknown {
    begin(move);
    const word = mirror.latchWord(move.before.last[move.index].leaf);
    return move.worker.runThrough({ kind: "swap", word }).result;
  }

  function inLaterEpoch(body: () => void): void {
    memory.add(epochs.epochWord, LONG_AFTER);
    body();
    memory.add(epochs.epochWord, -LONG_AFTER);
  }

  function aheadOf({ before, me, index }: Move) {
    const run = me.run.toSorted((a, b) => a.key - b.key);
    return run.at(before.todo[index][0].isUp ? 0 : -1)!;
  }

  /** A scan loads the epoch next after it has pinned a record. */
  function checkEpoch(move: Move): void {
    const ref = mirror.headerWord(aheadOf(move).record) / 2;
    move.worker.runThrough(({ kind, args }) =>
      kind === "store" && (Number(args[1]) & ~READING) === ref
    );
    move.worker.take({ kind: "load", word: epochs.epochWord });
  }

  /** Claims or opens a header, unless it is retired. */
  function takeHeader(move: Move): void {
    const word = mirror.headerWord(move.me.record);
    load(move, word);
    if (move.before.header[move.me.record] === 0) {
      assert(move.worker.runThrough({ kind: "swap", word }).result);
    }
  }

  function latch({ worker }: Move, word: number): void {
    assert(worker.runThrough({ kind: "swap", word }).result);
  }

  function miss(move: Move, word: number): void {
    assert(!move.worker.runThrough({ kind: "swap", word }).result);
    if (load(move, word).result as number > 0) move.worker.take({ kind: "poll" });
  }

  function commitStore(state: State, { index }: Move) {
    const { node, slot, tally } = state.journal[index];
    const word = tally === 1 ? mirror.latchWord(node) + COUNTS : mirror.refWord(state, node, slot);
    return { kind: "store" as const, word };
  }
  const arm = (move: Move) => move.worker.runUntil(commitStore(move.after, move));

  /** Runs a worker until it has let go of these latches and headers. */
  function release({ worker, index }: Move, words: number[]): void {
    const isDone = () => words.every((word) => mirror.holder(word) !== index + 1);
    if (!isDone()) worker.advance(isDone);
  }

  const steps: Record<string, (move: Move) => unknown> = {
    LoadRoot(move) {
      begin(move);
      load(move, mirror.refWord(move.before, ANCHOR, 1));
    },
    Recall: (move) => assert(recall(move)),
    MissRecall: (move) => assert(!recall(move)),
    SkipRecall(move) {
      begin(move);
      // It loads the epoch to enter it, and again to compare it.
      inLaterEpoch(() => [1, 2].forEach(() => load(move, epochs.epochWord)));
    },
    Forget: (move) => move.worker.runUntil({ word: leafLatch(move) }),
    LoadChild(move) {
      const [child, parent] = move.after.me[move.index].path;
      const slot = move.before.nodes[parent - 1].refs.indexOf(child) + 1;
      load(move, mirror.refWord(move.before, parent, slot));
    },
    LoadCounts: (move) => load(move, leafLatch(move) + COUNTS),
    LoadRecord: (move) =>
      load(move, mirror.refWord(move.before, move.me.path[0], move.me.slots[0])),
    CheckHeader: checkHeader,
    ReadCount: (move) => load(move, countWord(move)),
    Trust: checkEpoch,
    CheckEntry(move) {
      if (move.me.isTrusted) inLaterEpoch(() => checkEpoch(move));
      load(move, mirror.refWord(move.before, move.me.path[0], aheadOf(move).slot));
    },
    CheckLeaf: (move) => load(move, leafLatch(move)),
    Yield: checkHeader,
    YieldKey() {},
    Freeze: (move) => latch(move, leafLatch(move)),
    MissFreeze: (move) => miss(move, leafLatch(move)),
    LockCandidate: checkHeader,
    AwaitCandidate: checkHeader,
    ConfirmEntry: (move) => load(move, mirror.refWord(move.before, move.me.path[0], move.me.slot)),
    ConfirmCount: (move) => load(move, mirror.latchWord(move.me.visited[0].leaf) + COUNTS),
    ConfirmLeaf: (move) => load(move, mirror.latchWord(move.me.visited[0].leaf)),
    Return({ worker, before, after, index }) {
      worker.finish();
      const expected = answerOf(before.todo[index][0], after.call[index].result);
      assertEquals(worker.operations.at(-1)!.result, expected);
    },
    LoadWraps(move) {
      begin(move);
      load(move, locks.wrapsWord);
    },
    CompareWraps: (move) => load(move, locks.wrapsWord),
    CountWrap: ({ worker }) => worker.runThrough({ kind: "add", word: locks.wrapsWord }),
    Claim: takeHeader,
    Open: takeHeader,
    Write({ worker, me }) {
      // In the spec a reader has let go as soon as it has the value, or has found a writer.
      const pin = mirror.headerWord(me.record) / 2 | READING;
      workers.forEach((reader, i) => {
        const hasLeft = () => pins.find(FIRST_WORKER_SLOT + i, pin) === 0;
        if (!hasLeft()) reader.advance(hasLeft);
      });
      worker.runThrough({ kind: "writing" });
    },
    Add: (move) => assert(move.worker.runThrough({ kind: "swap", word: countWord(move) }).result),
    MissAdd: (move) => load(move, countWord(move)),
    Seal(move) {
      const kind = move.before.records[move.me.record].isSealed ? "load" : "swap";
      move.worker.runThrough({ kind, word: countWord(move) });
    },
    ClaimNext(move) {
      const word = mirror.headerWord(move.after.me[move.index].record);
      load(move, word);
      assert(move.worker.runThrough({ kind: "swap", word }).result);
    },
    MissClaim(move) {
      const { keys, refs } = move.before.nodes[move.me.path[0] - 1];
      load(move, mirror.headerWord(refs[keys.lastIndexOf(move.after.me[move.index].key)]));
    },
    EndSweep: (move) => move.worker.runUntil({ word: leafLatch(move) }),
    Latch: (move) => latch(move, wanted(move)),
    Miss: (move) => miss(move, wanted(move)),
    Await: (move) => load(move, wanted(move)),
    Wake: (move) => move.worker.runThrough({ kind: "poll", word: wanted(move) }),
    Unlatch(move) {
      const { before, after, index, worker } = move;
      if (dead[index].length > 0) return worker.finish();
      const claims = Object.keys(before.header).map(Number)
        .filter((record) => before.header[record] !== after.header[record]);
      release(move, [...latchesOf(before, move), ...claims.map((r) => mirror.headerWord(r))]);
      // The model has two versions: the code's first, and its last.
      for (const record of claims) {
        if (after.records[record].version > 0) {
          memory.store(mirror.headerWord(record), VERSION_MASK);
        }
      }
    },
    Recheck: (move) =>
      load(move, mirror.refWord(move.before, move.me.path[0], move.after.me[move.index].slot)),
    Grow() {},
    LoadSibling(move) {
      const { path, at, slot, pair } = move.me;
      load(move, mirror.refWord(move.before, path[at], slot + pair.length));
    },
    LoadSize: (move) => load(move, mirror.latchWord(move.me.pair[move.me.sizes.length]) + COUNTS),
    Spare(move) {
      const latches = latchesOf(move.before, move);
      move.worker.runUntil(({ word }) => latches.includes(word));
    },
    ...Object.fromEntries(
      [
        "ArmAppend",
        "ArmExchange",
        "Compact",
        "SplitLeaf",
        "SplitInner",
        "MergeLeaves",
        "MergeInner",
      ]
        .map((action) => [action, arm]),
    ),
    Commit: (move) => move.worker.runThrough(commitStore(move.before, move)),
    Retire(move) {
      if (move.after.me[move.index].pc === "sweep") {
        return move.worker.runThrough({ kind: "store", word: mirror.headerWord(move.me.record) });
      }
      const latches = latchesOf(move.after, move);
      move.worker.runUntil(({ word }) => latches.includes(word));
    },
    Crash({ worker, index }) {
      worker.crash();
      dead[index].unshift(worker.name);
    },
    Recover({ worker, index }) {
      const names = [...dead[index]];
      workers[index] = attach(`${worker.name}'`);
      workers[index].enqueue(`recover(${names})`, (map) => names.forEach((n) => map.recover(n)));
    },
  };

  /** The nodes on a worker's path are safe to look at, whether or not they are still linked. */
  const reached = ({ me }: State) => me.flatMap(({ path }) => path);
  const isArmed = ({ journal }: State) => journal.some(({ node }) => node !== 0);

  return {
    actions: Object.fromEntries(
      Object.entries(steps).map(([action, step]) => [action, (before: State, after: State) => {
        const index = Number(actor(before, after, "me"));
        step({ index, worker: workers[index], me: before.me[index], before, after });
      }]),
    ),
    observe: (state) => ({
      tree: mirror.observe(state),
      latches: reached(state).map((node) => mirror.holder(mirror.latchWord(node))),
      size: isArmed(state) ? "changing" : map.size,
    }),
    project: (state) => ({
      tree: treeOf(state, ANCHOR),
      latches: reached(state).map((node) => state.nodes[node - 1].latch),
      size: isArmed(state) ? "changing" : state.size,
    }),
    end(_, isComplete) {
      assert(isComplete && workers.every(({ isIdle }) => isIdle));
      epochs.leave();
      checkAtRest(map);
    },
  };
}

describe("the map and its spec", () => {
  it("agree after every step, as two workers search, scan, split and merge", () => {
    assert(replay("skiplist", "Replay", { stops: "writes" }, bind) > 500);
  });

  it("agree after every step, as a worker and then its recoverer die", () => {
    assert(replay("skiplist", "Recovery", { stops: "writes" }, bind) > 300);
  });
});
