// Traces of the map, for `deno task conform skiplist`. Five workers make its public calls on twelve
// keys, in leaves so small that most calls reshape the tree. traces/steps.ts names their accesses.
import { codecs, LockTimeoutError, SkipListMap } from "../../../mod.ts";
import { VERSION_MASK, VERSION_STEP } from "../../../src/kernel/header-lock/header.ts";
import { OPTIMISTIC_TRIES } from "../../../src/kernel/record/updaters.ts";
import { coreOf } from "../../../src/kernel/skiplist/skip_list_map.ts";
import type { Widths } from "../../../src/kernel/skiplist/tree/nodes.ts";
import {
  once,
  type Simulation,
  type SimWorker,
  type Subject,
  type Trace,
} from "../../harness/mod.ts";
import { tla } from "../../harness/tla.ts";
import { checkAtRest } from "./inspect.ts";
import mutants from "./mutants.ts";
import { tinyMap } from "./tiny.ts";
import { Actor } from "./traces/actor.ts";
import * as calls from "./traces/calls.ts";
import {
  type Call,
  callAt,
  KEY_COUNT,
  type Kind,
  type NumberMap,
  pointCall,
} from "./traces/calls.ts";
import { Translator } from "./traces/steps.ts";

const WORKERS = 5;
const CALLS = 7;
const MAX_ADDED = 2 ** 30 - 1;
/** A counter takes one of these in place, and not two. TLC's numbers have room for three. */
const LARGE_AMOUNT = 600_000_000;
const TIMED_OUT = [-1];

/** Each trace keeps to one mix of calls, so that those which can disturb each other meet. */
const MIXES: Kind[][] = [
  ["set", "set", "delete", "delete", "setIfAbsent", "upsert", "get", "has"],
  ["set", "set", "delete", "delete", "write", "scan", "scan", "entries", "keys"],
  ["set", "set", "set", "set", "delete", "delete", "upsert", "increment", ...calls.NEAREST],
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

/** One run: a map, its workers, and the trace of what they do. */
class Session {
  readonly map: NumberMap;
  readonly #translator: Translator;

  constructor(readonly run: Simulation, readonly trace: Trace, widths: Widths) {
    // Debug mode frees what it can after every call, and so keeps the epoch moving.
    const options = { values: codecs.number, capacity: 128 * 1024, debug: trace.random() < 0.6 };
    this.map = tinyMap({ ...options, owner: "driver" }, { ...widths, slotCount: 16 });
    const translator = this.#translator = new Translator(this.map, trace);
    trace.observe(() => ({
      ...translator.names.treeOf(),
      size: this.map.size,
      NothingIsLost: true,
    }));
    run.stops = (access) => translator.isStop(access);
    run.onAccess = (access) => translator.translate(access);
    const lives = new Map<number, string[]>();
    run.onCrash = ({ name }) => {
      const actor = translator.actors.get(name)!;
      lives.set(actor.w, [name, ...lives.get(actor.w) ?? []]);
      this.#recover(actor, lives.get(actor.w)!);
    };
  }

  /** Attaches the spec's worker `w`, or a recoverer of a dead one. */
  attach(name: string, w: number, dead?: Actor): SimWorker<NumberMap> {
    const { handle } = this.map;
    let slot = 0;
    const worker = this.run.worker(name, () => {
      const map = SkipListMap.attach(handle, { owner: name });
      slot = coreOf(map).attachment.owner.slot;
      return map;
    });
    const base = coreOf(this.map).attachment.owner.slots.base(slot);
    this.#translator.actors.set(name, new Actor(this.trace, w, base, dead?.servedBase));
    if (dead === undefined) this.#translator.names.workers.set(slot, w);
    return worker;
  }

  enqueue(worker: SimWorker<NumberMap>, call: Call): void {
    const actor = this.#translator.actors.get(worker.name)!;
    worker.enqueue(call.name, (map) => {
      once(() => this.#begin(actor, call));
      let answer: number[];
      try {
        answer = call.make(map, () => once(() => this.#wrote(actor)));
      } catch (error) {
        if (!(error instanceof LockTimeoutError)) throw error;
        answer = TIMED_OUT;
      }
      once(() => this.#end(actor, call, answer));
    });
  }

  #begin(actor: Actor, { operation }: Call): void {
    const { kind, key, value, initial, isUp, to, limit } = operation;
    const fields = [actor.w, kind, key, value, initial, isUp, to, limit];
    this.trace.unobservedStep(`Enqueue(${fields.map(tla)})`);
    actor.kind = kind;
    if (kind !== "write" || this.trace.random() < 0.5) return;
    const record = this.#translator.names.recordOf(key);
    if (record !== undefined) this.#translator.age(record);
  }

  #wrote(actor: Actor): void {
    const record = actor.guard.topPin!.cell;
    actor.at(["header", record.name, 0], ["Write"], this.#translator.names.contentOf(record));
  }

  #end(actor: Actor, { name }: Call, answer: number[]): void {
    if (answer === TIMED_OUT) {
      actor.maybe(["TimeOut"]);
      actor.passEmptyUnlatch();
    }
    // `clear` drops its count.
    const expression = name === "clear" ? `Answer(${actor.w}) = <<-1>>` : `Answer(${actor.w})`;
    this.trace.expect({ [expression]: name === "clear" ? answer === TIMED_OUT : answer });
    actor.take(["Return"]);
  }

  /** `names` are the dead worker's, and its dead recoverers', from the latest. */
  #recover(dead: Actor, names: string[]): void {
    // A recoverer may die after the last step of its work.
    if (dead.isRecoverer) dead.maybe(["Crash"]);
    else dead.take(["Crash"]);
    const name = `${names[0]}'`;
    this.attach(name, dead.w, dead).enqueue(`recover(${names})`, (map) => {
      const actor = once(() => this.#translator.actors.get(name)!);
      once(() => {
        actor.maybe(["Recover"]);
        actor.passEmptyUnlatch();
      });
      for (const owner of names) map.recover(owner);
      once(() => this.trace.expect({ [`me[${actor.w}].pc`]: "gone" }));
    });
  }
}

/** An update loses so often that it claims from the start. It is left before that attempt. */
function starve(
  session: Session,
  updater: SimWorker<NumberMap>,
  rival: SimWorker<NumberMap>,
  key: number,
) {
  const { wrapsWord } = coreOf(session.map).attachment.locks;
  session.enqueue(rival, pointCall("set", key, 1));
  rival.finish();
  session.enqueue(updater, pointCall("update", key, 1));
  for (let tries = 0; tries < OPTIMISTIC_TRIES; tries++) {
    updater.runThrough({ kind: "load", word: wrapsWord });
    updater.runThrough(({ kind, args }) => kind === "store" && args[1] as number < 0);
    session.enqueue(rival, pointCall("set", key, 1));
    rival.finish();
  }
}

function record(run: Simulation, trace: Trace, widths: Widths): void {
  const session = new Session(run, trace, widths);
  const keys = Array.from({ length: KEY_COUNT }, (_, i) => 10 * (i + 1));
  const workers = Array.from({ length: WORKERS }, (_, i) => session.attach(`${i + 1}`, i + 1));
  const filler = session.attach("filler", WORKERS + 1);
  const start = trace.pick([0, 2, 4, 6, 8]);
  const hot = keys.slice(start, start + trace.pick([2, 3, 4, 6]));

  const fill = trace.pick([0.3, 0.7, 1]);
  const order = trace.random() < 0.5 ? keys : keys.map((_, i) => keys[5 * i % KEY_COUNT]);
  for (const key of order) {
    if (trace.random() < fill) session.enqueue(filler, pointCall("set", key, 1));
  }
  filler.finish();
  if (trace.random() < 0.1) starve(session, workers[0], filler, hot[0]);

  const mix = trace.pick(MIXES);
  let largeAmounts = 3;
  for (const worker of workers) {
    for (let i = 0; i < CALLS; i++) {
      const kind = trace.pick(mix);
      const isLarge = kind === "increment" && trace.random() < 0.4 && largeAmounts-- > 0;
      const key = trace.pick(trace.random() < 0.8 ? hot : keys);
      session.enqueue(worker, callAt(trace, kind, key, isLarge ? LARGE_AMOUNT : worker.index + 2));
    }
  }
  trace.play({ crash: 0.005, timeout: 0.1, stops: 30 });
  checkAtRest(session.map);
}

function subject(name: string, widths: Widths, traces: number): Subject {
  return {
    name,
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
    traces,
    record: (run, trace) => record(run, trace, widths),
    mutants: mutants.map(({ name }) => name),
    broken: ["a leaf's heirs are not latched"],
  };
}

export default [subject("SkipList", { leafEntries: 2, fanout: 3 }, 50)] satisfies Subject[];
