import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Scratch } from "../../../../src/base/memory/scratch.ts";
import { HOLDER_MASK } from "../../../../src/base/owners/slots.ts";
import { countsWord, levelOf, recordWord } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import {
  actor,
  type Binding,
  replay,
  type Simulation,
  type SimWorker,
} from "../../../harness/mod.ts";
import { amountOf, attachWorker, type Call, perform, type TestMap, valueOf } from "../history.ts";
import { checkAtRest, refsOf } from "../inspect.ts";
import { mapAfter } from "../scenes.ts";

type Entry = { key: number; value: number };
type Op = Entry & { kind: Call["kind"] | "reverse" | "clear"; leaf: number };

interface Locals {
  pc: string;
  key: number;
  path: number[];
  slots: number[];
  slot: number;
  record: number;
  wants: number[];
  run: { slot: number; key: number; record: number }[];
  isTrusted: boolean;
  visited: { leaf: number }[];
  result: Entry[];
}

/** The variables of SkipList.tla. Its workers, nodes and slots count from 1. */
interface State {
  nodes: { isLeaf: boolean; latch: number; keys: number[]; refs: number[] }[];
  header: Record<number, number>;
  size: number;
  journal: { node: number; slot: number; tally: number }[];
  todo: Op[][];
  me: Locals[];
}

/** From a leaf's latch. */
const COUNTS = countsWord(0);
const ANCHOR = 1;
const RETIRED = -1;
/** More than it takes for an epoch to pass. */
const LONG_AFTER = 100;
/** What makes each tree of Models.tla, by its number of nodes and its root's separators. */
const PASTS: Record<string, string> = {
  "2 ": "",
  "2 20": "b",
  "2 20,40": "bd",
  "4 40": "bdf",
  "5 40,60": "adfhb",
  "7 60": "abfhiIHh",
};

const letterOf = (key: number) => String.fromCharCode(96 + key / 10);
const numberOf = (letter: string) => 10 * (letter.charCodeAt(0) - 96);

function callOf({ kind, key, value }: Op): Call {
  if (kind === "reverse") return { kind: "scan", key: "", range: { reverse: true } };
  if (kind === "clear") return { kind: "deleteRange", key: "" };
  return { kind, key: letterOf(key), amount: value };
}

function resultOf({ kind }: Op, entries: Entry[], wasChanged: boolean): unknown {
  if (kind === "get") return entries[0]?.value;
  if (kind === "has") return entries.length > 0;
  if (kind === "delete") return wasChanged;
  if (kind === "set" || kind === "clear") return undefined;
  return entries.map(({ key, value }) => [letterOf(key), value]);
}

/** The code's tree, in the spec's terms. It learns the place of each node and record once linked. */
class Mirror {
  readonly map: TestMap;
  readonly #nodeRefs = new Map<number, number>();
  readonly #recordRefs = new Map<number, number>();

  constructor({ nodes }: State) {
    this.map = mapAfter(PASTS[`${nodes.length} ${nodes[1].keys}`], 8, true);
    for (const letter of this.map.keys()) this.map.set(letter, valueOf(numberOf(letter)));
  }

  latchWord(node: number): number {
    return node === ANCHOR
      ? coreOf(this.map).tree.search.anchorWord
      : 2 * this.#nodeRefs.get(node)!;
  }

  headerWord(record: number): number {
    return 2 * this.#recordRefs.get(record)!;
  }

  refWord({ nodes }: State, node: number, slot: number): number {
    const { tree } = coreOf(this.map), ref = this.#nodeRefs.get(node)!;
    if (node === ANCHOR) return tree.search.rootWord;
    return nodes[node - 1].isLeaf ? recordWord(ref, slot - 1) : tree.nodes.childWord(ref, slot - 1);
  }

  /** The worker that holds a latch or a header. The driver has the first slot. */
  holder(word: number): number {
    const value = coreOf(this.map).attachment.memory.load(word);
    return value < 0 ? RETIRED : Math.max((value & HOLDER_MASK) - 1, 0);
  }

  observe(state: State): unknown {
    const root = coreOf(this.map).attachment.memory.load(this.refWord(state, ANCHOR, 1));
    const refs = [this.#node(state, state.nodes[0].refs[0], root)];
    return { latch: this.holder(this.latchWord(ANCHOR)), keys: [], refs };
  }

  #node(state: State, id: number | undefined, ref: number): unknown {
    const { nodes } = coreOf(this.map).tree, refs = refsOf(this.map, ref);
    const latch = this.holder(2 * ref);
    if (id !== undefined) this.#nodeRefs.set(id, ref);
    if (levelOf(nodes.shape(ref)) === 0) return { latch, refs: refs.map((r) => this.#record(r)) };
    return {
      latch,
      keys: refs.slice(1).map((_, i) => this.#key(nodes.separator(ref, i))),
      refs: refs.map((child, i) => this.#node(state, id && state.nodes[id - 1]?.refs[i], child)),
    };
  }

  #record(ref: number): unknown {
    if (ref === 0) return 0;
    const value = amountOf(coreOf(this.map).attachment.records.copyValue(ref))!;
    this.#recordRefs.set(value, ref);
    return { key: this.#key(ref), value, header: this.holder(2 * ref) };
  }

  #key(ref: number): number {
    const key = new Scratch();
    coreOf(this.map).attachment.keys.copy(ref, key);
    return numberOf(String.fromCharCode(key.bytes[0]));
  }
}

function treeOf(state: State, id: number): unknown {
  const { isLeaf, latch, keys, refs } = state.nodes[id - 1];
  if (!isLeaf) return { latch, keys, refs: refs.map((child) => treeOf(state, child)) };
  return {
    latch,
    refs: refs.map((value, i) => value && { key: keys[i], value, header: state.header[value] }),
  };
}

/** What a step of the spec needs to know: who takes it, and from where. */
interface Move {
  index: number;
  worker: SimWorker<TestMap>;
  me: Locals;
  before: State;
  after: State;
}

function bind(run: Simulation, initial: State): Binding<State> {
  const mirror = new Mirror(initial), { map } = mirror;
  /** A dead worker's place is taken by its recoverer. */
  const workers = initial.me.map((_, i) => attachWorker(run, map, `w${i + 1}`));
  const dead = workers.map((): string[] => []), wasChanged = workers.map(() => false);

  // The driver stays inside an epoch, so that it passes only when the spec says so.
  const { memory, cells: { epochs } } = coreOf(map).attachment;
  epochs.enter();

  const load = ({ worker }: Move, word: number) => worker.runThrough({ kind: "load", word });
  const leafLatch = ({ me }: Move) => mirror.latchWord(me.path[0]);
  const wanted = ({ me }: Move) => mirror.latchWord(me.wants[0]);
  const checkHeader = (move: Move) => load(move, mirror.headerWord(move.me.record));
  const latchesOf = ({ nodes }: State, { index }: Move) =>
    nodes.flatMap(({ latch }, i) => latch === index + 1 ? [mirror.latchWord(i + 1)] : []);

  function begin({ worker, before, index }: Move): void {
    const op = before.todo[index][0];
    worker.enqueue(`${op.kind}(${op.key})`, (map) => perform(map, callOf(op)));
    wasChanged[index] = false;
  }

  /** Whether it got the latch of the leaf that it remembers. */
  function recall(move: Move): unknown {
    begin(move);
    const word = mirror.latchWord(move.before.todo[move.index][0].leaf);
    return move.worker.runThrough({ kind: "swap", word }).result;
  }

  function aheadOf({ before, me, index }: Move) {
    const run = me.run.toSorted((a, b) => a.key - b.key);
    return run.at(before.todo[index][0].kind === "scan" ? 0 : -1)!;
  }

  /** A scan loads the epoch next after it has pinned a record. */
  function checkEpoch(move: Move): void {
    move.worker.runThrough(({ kind, args }) => kind === "store" && args[1] as number < 0);
    move.worker.take({ kind: "load", word: epochs.epochWord });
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
      if (move.me.pc === "idle") begin(move);
      load(move, mirror.refWord(move.before, ANCHOR, 1));
    },
    Recall: (move) => assert(recall(move)),
    MissRecall: (move) => assert(!recall(move)),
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
    Trust(move) {
      checkEpoch(move);
      move.worker.take({ kind: "load", word: mirror.headerWord(aheadOf(move).record) });
    },
    CheckEntry(move) {
      if (move.me.isTrusted) {
        memory.add(epochs.epochWord, LONG_AFTER);
        checkEpoch(move);
        memory.add(epochs.epochWord, -LONG_AFTER);
      }
      load(move, mirror.refWord(move.before, move.me.path[0], aheadOf(move).slot));
    },
    CheckLeaf: (move) => load(move, leafLatch(move)),
    Yield: checkHeader,
    Freeze: (move) => latch(move, leafLatch(move)),
    MissFreeze: (move) => miss(move, leafLatch(move)),
    LockCandidate: checkHeader,
    ConfirmEntry: (move) => load(move, mirror.refWord(move.before, move.me.path[0], move.me.slot)),
    ConfirmCount: (move) => load(move, mirror.latchWord(move.me.visited[0].leaf) + COUNTS),
    ConfirmLeaf: (move) => load(move, mirror.latchWord(move.me.visited[0].leaf)),
    Return({ worker, me, before, index }) {
      worker.finish();
      const expected = resultOf(before.todo[index][0], me.result, wasChanged[index]);
      assertEquals(worker.operations.at(-1)!.result, expected);
    },
    Claim(move) {
      const word = mirror.headerWord(move.me.record);
      load(move, word);
      if (move.after.me[move.index].pc === "latch") move.worker.runThrough({ kind: "swap", word });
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
      const { before, index, worker } = move;
      if (dead[index].length > 0) return worker.finish();
      const claims = Object.keys(before.header).filter((r) => before.header[+r] === index + 1);
      release(move, [...latchesOf(before, move), ...claims.map((r) => mirror.headerWord(+r))]);
    },
    Recheck: (move) =>
      load(move, mirror.refWord(move.before, move.me.path[0], move.after.me[move.index].slot)),
    Grow: (move) => latchesOf(move.after, move).length === 0 && release(move, [leafLatch(move)]),
    Shrink({ worker, after, index }) {
      const [left] = after.me[index].wants;
      const leavesEpoch = ({ kind, args }) => kind === "store" && args[1] === 0;
      if (left === undefined) worker.runUntil(leavesEpoch);
      else worker.runUntil({ kind: "swap", word: mirror.latchWord(left) });
    },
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
    Commit(move) {
      move.worker.runThrough(commitStore(move.before, move));
      wasChanged[move.index] = true;
    },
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
      workers[index] = attachWorker(run, map, `${worker.name}'`);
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
