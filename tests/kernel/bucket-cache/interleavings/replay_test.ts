import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import {
  newerWord,
  PROBATION,
  QUEUE_MASK,
} from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { Turnover } from "../../../../src/kernel/bucket-cache/entries/turnover.ts";
import {
  type Access,
  actor,
  type Binding,
  type Match,
  once,
  replay,
  type Simulation,
  type SimWorker,
} from "../../../harness/mod.ts";
import { valueOf } from "../../skiplist/history.ts";
import { attachWorker, type Call, type Client } from "./history.ts";
import { checkAtRest, keyBytes } from "./inspect.ts";
import { KEYS, Mirror, NONE, type State } from "./replay_state.ts";

const KINDS: Record<string, Call["kind"]> = { look: "claim" };
/** How many of the `Displace` steps `Turnover` has taken. `Writer` takes the rest. */
let turnoverCount = 0;

/** One step of the spec: its slot, the worker that takes it, and the states around it. */
interface Step {
  w: number;
  worker: SimWorker<Client>;
  me: State["me"][number];
  before: State;
  after: State;
}

/** Another worker's step can change a worker's history, but nothing else of it. */
function actorOf(before: State, after: State): number {
  const own = ({ me }: State) => ({ me: me.map((m) => ({ ...m, seen: 0, loads: 0 })) });
  return Number(actor(own(before), own(after), "me")) + 1;
}

function bind(run: Simulation, initial: State): Binding<State> {
  const mirror = new Mirror(initial), { cache, at } = mirror;
  const workers = initial.me.map((_, i) => attachWorker(run, cache, `${i + 1}`));
  const collector = attachWorker(run, cache, "collector");
  const recoverers = new Map<number, SimWorker<Client>>();
  let victim = 0;
  // As in a cache that has been full before, which is when `Turnover` is tried.
  coreOf(cache).attachment.memory.set(coreOf(cache).entries.policy.hasEvictedWord, 1);

  /** The spec may evict any entry, so the policy is made to bring that one to its ring's front. */
  function obeySpec(client: Client): void {
    const { entries: { policy, queues, turnover }, attachment: { memory } } = coreOf(client.cache);
    /** Returns the ring, or 0 if the spec evicts nothing now. */
    function bringForward(): number {
      // A stop, which holds the worker until the spec has chosen.
      memory.load(at.latch);
      const ref = once(() => victim);
      if (ref === 0) return 0;
      const rings = queues.rings(memory.load(2 * ref) & QUEUE_MASK);
      for (let member = ref;; member = memory.get(newerWord(member))) {
        const ring = rings.find((word) => memory.get(word) === member);
        if (ring === undefined) continue;
        memory.set(ring, ref);
        return ring;
      }
    }
    policy.victim = () => memory.get(bringForward());
    turnover.laneToTurn = () => {
      const ring = bringForward();
      return ring === queues.target(PROBATION) ? ring : 0;
    };
    turnover.tryDisplace = (...args) => {
      const hasDisplaced = Turnover.prototype.tryDisplace.apply(turnover, args);
      if (hasDisplaced) once(() => turnoverCount++);
      return hasDisplaced;
    };
  }

  function begin({ w, worker, after }: Step): void {
    const { op, key, value, size, ticket, maxEntries, maxBytes = 0 } = after.me[w - 1].call;
    const call: Call = {
      kind: KINDS[op] ?? op,
      key: KEYS[key - 1],
      amount: value,
      bytes: mirror.valueBytes(size),
      limits: { maxEntries, maxBytes: maxBytes * mirror.sizeBytes },
    };
    worker.enqueue(`${op}(${key})`, (client) => {
      obeySpec(client);
      if (ticket === NONE) return client.perform(call);
      const { attachment, loads, writer } = coreOf(client.cache), bytes = keyBytes(call.key);
      if (op === "finish") return loads.finish(bytes, ticket, valueOf(value, call.bytes), {});
      attachment.within(() => writer.abandonLoad(bytes, loads.hash(bytes), ticket));
    });
  }

  function checkResult({ w, worker, me: { call: { op } }, after }: Step): void {
    worker.finish();
    const { result, outcome } = after.me[w - 1], value = result.value || undefined;
    const expected: Record<string, unknown> = {
      get: value,
      acquire: value,
      delete: value !== undefined,
      set: outcome === "stored",
      finish: outcome === "stored",
      look: value ?? outcome,
    };
    if (op in expected) assertEquals(worker.operations.at(-1)!.result, expected[op]);
  }

  /** The code frees all that it can after every step, so that it would show if it did too soon. */
  function collect(state: State): void {
    if (!mirror.hasLimbo(state)) return;
    collector.call("collect", ({ cache }) => coreOf(cache).attachment.cells.collectAll());
  }

  const step = (take: (step: Step) => unknown) => (before: State, after: State) => {
    const w = actorOf(before, after), me = before.me[w - 1];
    if (me.isDead && !recoverers.has(w)) {
      recoverers.set(w, attachWorker(run, cache, `recoverer ${run.workers.length}`));
      recoverers.get(w)!.enqueue(`recover(${w})`, ({ cache }) => cache.recover(`${w}`));
    }
    const taken = { w, worker: recoverers.get(w) ?? workers[w - 1], me, before, after };
    take(taken);
    if (!me.isDead && after.me[w - 1].todo.length === 0) checkResult(taken);
    collect(after);
  };
  const through = (match: (step: Step) => Match) => step((s) => s.worker.runThrough(match(s)));
  const loads = (word: (step: Step) => number) =>
    step((s) => s.worker.take({ kind: "load", word: word(s) }));
  const latching = { kind: "swap", word: at.latch } as const;
  const storeOf = (word: number) => ({ kind: "store", word }) as const;
  const arming = ({ w }: Step) => ({ kind, word, args }: Access) =>
    kind === "set" && word === at.journal(w) && args[1] as number < 0;

  /** The last store of a commit also clears the journal. */
  const committing = (word?: (step: Step) => number) =>
    step((s) => {
      if (word !== undefined) s.worker.runThrough(storeOf(word(s)));
      if (s.after.slot[s.w - 1].journal.length > 0) return;
      s.worker.runThrough({ kind: "set", word: at.journal(s.w) });
    });
  const flags = workers.map((_, i) => at.flag(i + 1));
  const unlatch = through(() => latching);
  const evict = step((s) => {
    victim = mirror.refOf(s.after.slot[s.w - 1].journal.at(-1)!.old!);
    s.worker.runThrough(arming(s));
    victim = 0;
  });

  return {
    actions: {
      Begin: step(begin),
      Enter: through(({ w }) => storeOf(at.epoch(w))),
      LoadReshapes: loads(() => at.reshapes),
      LoadGroups: step(({ worker }) => {
        for (const word of [at.groups, at.directory]) worker.take({ kind: "load", word });
      }),
      LoadLink: loads(({ me }) => mirror.wordOf(me.word)),
      Recheck: loads(() => at.reshapes),
      CheckLoader: loads(({ me, before }) => at.flag(mirror.recordOf(before, me.at).loader)),
      Lease: through(({ w }) => storeOf(at.lease(w))),
      Leave: through(({ w }) => storeOf(at.epoch(w))),
      EndLease: through(({ w }) => storeOf(at.lease(w))),
      Collect: (_, after) => (collect(after), mirror.checkFreed(after)),
      Create: step(({ worker, w, after }) => {
        worker.runUntil(latching);
        mirror.name(after.slot[w - 1].fresh, w);
      }),
      // With the end of its commit, and of its hold of a limbo.
      Discard: step(({ worker, w }) => {
        worker.runThrough({ kind: "set", word: at.fresh(w) });
        worker.runThrough({ kind: "swap" });
      }),
      Latch: step(({ worker }) => {
        worker.runUntil(latching);
        assert(worker.take(latching).result);
        worker.take({ kind: "load", word: at.orphanings });
      }),
      Unlatch: unlatch,
      Publish: through(arming),
      Displace: evict,
      Evict: evict,
      Shed: evict,
      Refuse: unlatch,
      Yield: unlatch,
      Remove: through(arming),
      RemoveNothing: unlatch,
      Claim: through(arming),
      Abandon: through(arming),
      CheckRival: through(() => ({ kind, word }) => kind === "load" && flags.includes(word)),
      LoseClaim: unlatch,
      SetLimits: through(() => ({ kind: "writing", word: at.maxBytes })),
      ArmSplit: through(arming),
      ArmMerge: through(arming),
      StoreLink: committing(({ w, me, before }) =>
        mirror.wordOf(before.slot[w - 1].journal[me.stored].word!)
      ),
      SetGroups: committing(() => at.groups),
      CountReshape: committing(() => at.reshapes),
      Account: committing(),
      LoadFlag: through(({ me }) => ({ kind: "load", word: at.flag(me.unswept) })),
      Sweep: through(arming),
      LowerFlag: through(({ me }) => storeOf(at.flag(me.unswept))),
      EndSweep: through(() => ({ kind: "set", word: at.swept })),
      Crash: step(({ worker, w, me }) => {
        worker.crash();
        // The recoverer's own slot is not in the spec, so it is freed with no flag raised.
        if (me.isDead) coreOf(cache).attachment.recover(worker.name);
        recoverers.delete(w);
      }),
      Orphan: through(({ w }) => storeOf(at.flag(w))),
      // The recoverer's closing try at the latch is held over until the end.
      CountOrphaning: step(({ worker, w }) => {
        worker.take({ kind: "add", word: at.orphanings });
        worker.runThrough({ kind: "swapPair" });
        recoverers.delete(w);
        workers[w - 1] = attachWorker(run, cache, `${w}`);
      }),
    },
    project: (state) => mirror.project(state),
    observe: (state) => mirror.observe(state),
    end(_, isComplete) {
      assert(isComplete && workers.every((worker) => worker.isIdle));
      run.finish();
      cache.verify();
      for (const { name } of workers) cache.recover(name);
      checkAtRest(cache);
    },
  };
}

describe("the cache and its spec", () => {
  it("agree after every step of the behaviours of Replay.cfg", () => {
    assert(replay("bucket-cache", "Replay", { stops: "writes" }, bind) > 1000);
    assert(turnoverCount > 0, "No step took the usual path.");
  });
});
