// Traces of the map, for `deno task conform skiplist`. Five workers make its public calls on twelve
// keys, in leaves so small that most calls reshape the tree. traces/steps.ts names their accesses.
import { VERSION_MASK, VERSION_STEP } from "../../../src/kernel/header-lock/header.ts";
import { OPTIMISTIC_TRIES } from "../../../src/kernel/record/updaters.ts";
import { coreOf } from "../../../src/kernel/skiplist/skip_list_map.ts";
import type { Widths } from "../../../src/kernel/skiplist/tree/nodes.ts";
import type { Access, Simulation, SimWorker, Subject, Trace } from "../../harness/mod.ts";
import { checkAtRest } from "./inspect.ts";
import mutants from "./mutants.ts";
import { callAt, KEY_COUNT, type Kind, NEAREST, pointCall } from "./traces/calls.ts";
import { OPENINGS } from "./traces/openings.ts";
import { Session } from "./traces/session.ts";

const WORKERS = 5;
const CALLS = 8;
const KEYS = Array.from({ length: KEY_COUNT }, (_, i) => 10 * (i + 1));
const MAX_ADDED = 2 ** 30 - 1;
/** A counter takes one of these in place, and not two. TLC's numbers have room for three. */
const LARGE_AMOUNT = 600_000_000;

/** Each trace keeps to one mix of calls, so that those which can disturb each other meet. */
const MIXES: Kind[][] = [
  ["set", "set", "set", "delete", "delete", "delete", "setIfAbsent", "upsert", "get", "has"],
  ["set", "set", "delete", "delete", "upsert", "scan", "scan", "entries", "keys"],
  ["set", "set", "set", "set", "delete", "delete", "delete", "upsert", "increment", ...NEAREST],
  ["update", "update", "update", "write", "write", "upsert", "set", "drop", "read"],
  [
    "increment",
    "increment",
    "increment",
    "update",
    "write",
    "set",
    "delete",
    "get",
    "floor",
    "scan",
  ],
  ["deleteRange", "deleteRange", "clear", "set", "set", "set", "set", "upsert", "update"],
];

/**
 * Most races need a worker to be held on either side of a lock, while others make whole calls.
 * Turns of a random length would seldom do that.
 */
function takeTurn({ map, trace }: Session, worker: SimWorker): void {
  const { attachment: { cells: { heaps } } } = coreOf(map);
  const start = worker.stops;
  const holdAt = (isPlace: (next: Access) => boolean) =>
    worker.advance((next) => worker.stops > start && (next === undefined || isPlace(next)));
  const isTreeStore = ({ kind, word }: Access) => kind === "store" && word >= 2 * heaps.reserveUnit;
  trace.pick([
    () => holdAt(() => false),
    () => holdAt(() => false),
    () => holdAt(({ kind }) => kind === "swap"),
    () => holdAt(({ kind }) => kind === "swap"),
    () => holdAt(() => worker.last!.kind === "swap"),
    () => worker.step(trace.pick([1, 2, 3, 5, 8])),
    () => worker.step(trace.pick([1, 2, 3, 5, 8])),
    () => {
      holdAt(isTreeStore);
      if (worker.pending !== undefined && trace.random() < 0.08) worker.crash();
    },
  ])();
}

function play(session: Session): void {
  const { run, trace } = session;
  while (run.ready().length > 0) {
    const worker = trace.pick(run.workers.filter(({ crashed, isIdle }) => !crashed && !isIdle));
    if (worker.pending !== undefined && trace.random() < 0.003) worker.crash();
    else if (worker.isEnabled) takeTurn(session, worker);
    else if (trace.random() < 0.05) worker.timeOut();
    if (trace.random() < 0.05) session.stepEpoch();
  }
}

function record(run: Simulation, trace: Trace, widths: Widths): void {
  const session = new Session(run, trace, widths);
  const workers = Array.from({ length: WORKERS }, (_, i) => session.attach(`${i + 1}`, i + 1));
  const filler = session.attach("filler", WORKERS + 1);
  const hot = KEYS.slice(trace.pick([0, 3, 6, 8])).slice(
    0,
    widths.leafEntries + trace.pick([0, 1, 2, 4]),
  );

  if (widths.leafEntries === 2 && trace.random() < 0.6) {
    trace.pick(OPENINGS)(session, filler, workers[0], workers[1]);
  } else {
    const share = trace.pick([0.5, 1]);
    const order = trace.random() < 0.5 ? KEYS : KEYS.map((_, i) => KEYS[5 * i % KEY_COUNT]);
    for (const key of order) {
      if (trace.random() < share) session.call(filler, pointCall("set", key, 1));
    }
  }

  const mix = trace.pick(MIXES);
  let largeAmounts = 3;
  for (const worker of workers) {
    for (let i = 0; i < CALLS; i++) {
      const kind = trace.pick(mix);
      const isLarge = kind === "increment" && trace.random() < 0.4 && largeAmounts-- > 0;
      const key = trace.pick(trace.random() < 0.85 ? hot : KEYS);
      session.enqueue(worker, callAt(trace, kind, key, isLarge ? LARGE_AMOUNT : worker.index + 2));
    }
  }
  play(session);
  checkAtRest(session.map);
}

function subject(widths: Widths): Omit<Subject, "traces" | "mutants" | "broken"> {
  return {
    spec: "SkipList",
    extension: new URL("traces/Observed.tla", import.meta.url),
    ownSteps: ["Unless", "Enqueue", "Age", "CountWrapAgain"],
    model: "../../tests/kernel/skiplist/traces/Observed",
    constants: {
      Workers: `1 .. ${WORKERS + 1}`,
      Keys: `{10 * i : i \\in 1 .. ${KEY_COUNT}}`,
      Starts: "{Empty}",
      LeafEntries: widths.leafEntries,
      Fanout: widths.fanout,
      Setbacks: 3,
      Tries: 1,
      Chances: OPTIMISTIC_TRIES,
      Versions: VERSION_MASK / VERSION_STEP + 1,
      MaxAdded: MAX_ADDED,
      Crashes: 100,
      IsStepwise: "TRUE",
    },
    record: (run, trace) => record(run, trace, widths),
  };
}

const RARE = "the traces of narrow nodes take it, and these few may not";
const RARE_ACTIONS = [
  ...["SplitInner", "MergeInner", "MergeLeaves", "Spare", "Compact", "Recheck", "MissRecall"],
  ...["ClaimNext", "MissClaim", "EndSweep", "Freeze", "MissFreeze", "AwaitCandidate"],
  ...["CountWrap", "MissAdd", "TimeOut", "CheckEntry", "CheckLeaf", "YieldKey", "ReadCount"],
];

export default [{
  ...subject({ leafEntries: 2, fanout: 3 }),
  traces: 40,
  mutants: mutants.map(({ name }) => name),
  broken: [
    "a leaf's heirs are not latched",
    "an update compares the version only after its first claim",
    "the version is too narrow to do without a count of wraps",
    "an insert does not look again under the latch",
    "a scan trusts its run after the epoch has passed",
    "a clear passes over a record that is claimed",
    "a nearest key's counter is not sealed",
    "recovery ignores the journal",
  ],
}, {
  ...subject({ leafEntries: 4, fanout: 4 }),
  name: "wider nodes",
  traces: 12,
  untaken: Object.fromEntries(RARE_ACTIONS.map((action) => [action, RARE])),
  mutants: [],
  broken: [],
}] satisfies Subject[];
