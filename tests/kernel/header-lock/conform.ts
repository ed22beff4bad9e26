// Traces of header locks, for `deno task conform header-lock`: of two `HeaderLock`s whose calls nest,
// and of a map's values, which is where claims are made.
import { codecs, HeaderLock, LockTimeoutError, SkipListMap } from "../../../mod.ts";
import { READING } from "../../../src/kernel/allocator/reclamation/pins.ts";
import * as headers from "../../../src/kernel/header-lock/header.ts";
import { LockProtocol } from "../../../src/kernel/header-lock/lock_protocol.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { Layout } from "../../../src/base/memory/region.ts";
import { EPOCH, PINS, Slots } from "../../../src/base/owners/slots.ts";
import type { Simulation, Subject, Trace } from "../../harness/mod.ts";
import { once, tla } from "../../harness/mod.ts";
import { SlotWords } from "../slot_words.ts";
import { nested } from "./client.ts";
import { Caller, type Lock, LockTrace, VERSIONS } from "./lock_trace.ts";

/** The last slot of each lock is its medic's. */
const SLOTS = 6;
const LOCK_SLOTS = 254;
const TIMEOUTS_MS = [0, 60, 120, 10_000];
const KINDS = new Set(["read", "write", "delete", "replace", "try", "upgrade", "update"]);

/** Each thread's lock and slot, and those of the calls that it makes from their callbacks. */
const THREADS: [lock: number, slot: number][][] = [
  [[0, 1]],
  [[0, 2]],
  [[1, 1]],
  [[0, 3], [1, 2]],
  [[1, 3], [0, 4]],
  [[1, 4], [0, 5]],
  [[1, 5]],
];
const KEYS = ["a", "b", "c"];
/** The slots of a map whose calls are all made from a callback of some other lock. */
const NESTED_SLOTS = [4, 5];

function constants(lockCount: number, outer: (w: number) => number): Subject["constants"] {
  const workers = Array.from({ length: lockCount * SLOTS }, (_, i) => i + 1);
  return {
    Calls: `[w \\in 1 .. ${workers.length} |-> ${tla(KINDS)}]`,
    LockOf: tla(workers.map((w) => Math.ceil(w / SLOTS))),
    Outer: tla(workers.map(outer)),
    Versions: VERSIONS,
    Impatient: `1 .. ${workers.length}`,
    Deaths: 100,
  };
}

function outerOf(w: number): number {
  const numbered = THREADS.map((roles) => roles.map((role) => LockTrace.worker(...role, SLOTS)));
  return numbered.find(([, inner]) => inner === w)?.[0] ?? 0;
}

/** A time-out ends a call, and the trace has had its `GiveUp`. Returns whether it came to that. */
function timesOut(call: () => void): boolean {
  try {
    call();
    return false;
  } catch (error) {
    if (error instanceof LockTimeoutError) return true;
    throw error;
  }
}

function check(condition: boolean, what: string): void {
  if (!condition) throw new Error(`The call's result is wrong: ${what}.`);
}

function recordLocks(run: Simulation, trace: Trace): void {
  const creators = [HeaderLock.create(), HeaderLock.create()];
  const locks = creators.map((creator): Lock => {
    const memory = new Memory(creator.handle.buffer), layout = new Layout();
    const ref = layout.take(1) / 2, wrapsWord = LockProtocol.layOut(layout);
    creator.close();
    return { ref, wrapsWord, slots: new SlotWords(memory, new Slots(memory, layout, LOCK_SLOTS)) };
  });
  const lockTrace = new LockTrace(trace, locks, SLOTS);
  /** What each lock guards, for the race detector, and a word at which a callback can be held. */
  const guarded = new Memory(new SharedArrayBuffer(12));
  /** For each thread, by lock. */
  const callers = new Map<string, Caller[]>();

  function call(thread: string, own: HeaderLock[], [role, ...inner]: number[][]): void {
    const [index, slot] = role, lock = locks[index], caller = callers.get(thread)![index];
    const w = lockTrace.worker(lock, slot);
    const kind = once(() => {
      const dice = trace.random();
      caller.kinds = [dice < 0.55 ? "read" : dice < 0.98 ? "write" : "delete"];
      return caller.kinds[0];
    });
    let hasRun = false, result: unknown;
    const callback = (version?: number) => {
      hasRun = true;
      once(() => {
        trace.expect({ [`call[${w}].pc`]: kind === "read" ? "reading" : "writing" });
        const found = (lockTrace.header(lock) & headers.VERSION_MASK) / headers.VERSION_STEP;
        check(kind !== "read" || version === found, "the version");
      });
      if (kind === "read") guarded.get(index);
      else guarded.set(index, w);
      if (inner.length > 0) call(thread, own, inner);
      else guarded.load(2);
      return true;
    };
    const hasTimedOut = timesOut(() => result = own[index][kind as "write"](callback));
    once(() => {
      check(hasTimedOut === caller.isBlaming, "a time-out");
      if (kind !== "delete") check(Boolean(result) === hasRun, "whether the callback ran");
      else check(Boolean(result) === deleters.has(w), "whether it deleted");
      if (!hasTimedOut && !hasRun) trace.expect({ [`Header(${w}).deleted`]: true });
      deleters.delete(w);
      lockTrace.end(caller, [lock]);
    });
  }
  const deleters = new Set<number>();

  const attach = (index: number, owner: string, lockTimeoutMs?: number) =>
    HeaderLock.attach(creators[index].handle, { owner, lockTimeoutMs });
  for (const [number, roles] of THREADS.entries()) {
    const thread = `${number}`, timeoutMs = trace.pick(TIMEOUTS_MS);
    callers.set(thread, locks.map((_, i) => new Caller(roles.find(([at]) => at === i)?.[1] ?? 0)));
    const worker = run.worker(thread, () => {
      const own: HeaderLock[] = [];
      for (const [index] of roles) own[index] = attach(index, thread, timeoutMs);
      return own;
    });
    for (let i = 0; i < 3; i++) worker.enqueue("a call", (own) => call(thread, own, roles));
  }
  const medic = run.worker("medic", () => locks.map((_, index) => attach(index, "medic")));
  callers.set("medic", locks.map(() => Object.assign(new Caller(0), { kinds: ["recover"] })));

  function recover(own: HeaderLock[], thread: string, [index, slot]: number[]): void {
    const caller = callers.get("medic")![index];
    const wasOpen = once(() => {
      const header = lockTrace.header(locks[index]);
      caller.slot = slot;
      return headers.isHeldBy(header, slot) && (header & headers.OPEN) !== 0;
    });
    check(own[index].recover(thread).interrupted === wasOpen, "whether a write was interrupted");
    once(() => lockTrace.end(caller, [locks[index]]));
  }

  run.stops = (access) => lockTrace.isStop(access) || access.memory === guarded && access.atomic;
  run.onAccess = (access) => {
    const index = locks.findIndex(({ slots }) => slots.memory.buffer === access.memory.buffer);
    if (index < 0) return;
    const lock = locks[index], caller = callers.get(access.worker)![index];
    if (access.kind === "store" && access.word === 2 * lock.ref) {
      deleters.add(lockTrace.worker(lock, caller.slot));
    }
    if (lockTrace.translate(access, caller) || lock.slots.isBookkeeping(trace, access)) return;
    trace.refuse(access);
  };
  run.onCrash = ({ name }) => {
    for (const role of THREADS[Number(name)].toReversed()) {
      lockTrace.crash(locks[role[0]], role[1]);
      medic.enqueue(`recover(${name})`, (own) => recover(own, name, role));
    }
  };
  trace.play({ crash: 0.012, timeout: 0.1, stops: 10, mayCrash: (worker) => worker !== medic });
}

function recordMap(run: Simulation, trace: Trace): void {
  const creator = SkipListMap.create({
    keys: codecs.string,
    values: codecs.bytes,
    capacity: 2 ** 20,
  });
  const memory = new Memory(creator.handle.buffer), layout = new Layout();
  const { slotCount, slotExtraWords } = JSON.parse(creator.handle.settings);
  const slots = new SlotWords(memory, new Slots(memory, layout, slotCount, slotExtraWords));
  const wrapsWord = LockProtocol.layOut(layout), value = new Uint8Array(4);
  // The spec follows the first record of each key, which a read shows by its pin.
  const locks = KEYS.map((key): Lock => {
    creator.set(key, value);
    return { slots, wrapsWord, ref: creator.read(key, () => slots.load(1, PINS) & ~READING)! };
  });
  const { handle } = creator;
  creator.close();
  const lockTrace = new LockTrace(trace, locks, SLOTS);
  const callers = new Map<string, Caller>();
  /** Holds a worker inside a callback. */
  const pause = () => void memory.load(0);
  const calls: [string[], (map: typeof creator, key: string) => unknown, weight: number][] = [
    [["read"], (map, key) => map.read(key, pause), 5],
    [["read"], (map, key) => map.get(key), 1],
    [["write"], (map, key) => map.write(key, pause), 9],
    [["update", "replace"], (map, key) => map.update(key, () => (pause(), value)), 3],
    [["read", "upgrade"], (map, key) => map.read(key, () => (pause(), map.set(key, value))), 1],
    [["try", "replace"], (map, key) => map.set(key, value), 2],
    [["try", "replace"], (map, key) => map.deleteRange({ gte: key, lte: key }), 1],
  ];
  const weighted = calls.flatMap((call) => Array<typeof call>(call[2]).fill(call));
  const attach = (owner: string, lockTimeoutMs?: number) =>
    SkipListMap.attach(handle, { owner, lockTimeoutMs });

  for (let slot = 1; slot < SLOTS; slot++) {
    const caller = new Caller(slot), timeoutMs = trace.pick(TIMEOUTS_MS);
    callers.set(`${slot}`, caller);
    const worker = run.worker(`${slot}`, () => attach(`${slot}`, timeoutMs));
    for (let i = 0; i < 4; i++) {
      const [kinds, call] = trace.pick(weighted);
      worker.enqueue(`${kinds[0]} or the like`, (map) => {
        const key = once(() => {
          const live = locks.find((lock) => !headers.isDeleted(lockTrace.header(lock)));
          Object.assign(caller, { kinds, lock: live });
          return KEYS[locks.indexOf(live!)];
        });
        if (key === undefined) return;
        const make = () => void timesOut(() => call(map, key));
        if (NESTED_SLOTS.includes(slot)) nested(make);
        else make();
        once(() => lockTrace.end(caller, locks));
      });
    }
  }

  // The first medic may die. The second takes its slot, and starts again.
  const dead: number[] = [], medics = new Caller(0);
  const enqueueRecovery = (slot: number) =>
    medic.enqueue(`recover(${slot})`, (map) => {
      once(() => Object.assign(medics, { slot, kinds: ["recover"] }));
      map.recover(`${slot}`);
      once(() => (lockTrace.end(medics, locks), dead.shift()));
    });
  const attachMedic = () => {
    const worker = run.worker("medic", () => attach("medic"));
    // Its slot seems to be inside the first epoch, so no retired record is reused.
    memory.store(slots.slots.base(SLOTS) + EPOCH, 1);
    return worker;
  };
  let medic = attachMedic();
  callers.set("medic", medics);

  const holdsLatch = ({ worker }: { worker: string }) =>
    slots.latches(worker === "medic" ? SLOTS : Number(worker)).length > 0;
  // The spec has one step for a retirement, and no latches, so nobody is held with one.
  run.stops = (access) => lockTrace.isStop(access) && !holdsLatch(access);
  run.onAccess = (access) => void lockTrace.translate(access, callers.get(access.worker)!);
  run.onCrash = (worker) => {
    const slot = worker === medic ? dead[0] : Number(worker.name);
    for (const lock of locks) lockTrace.crash(lock, slot);
    if (worker !== medic) return void (dead.push(slot), enqueueRecovery(slot));
    const heir = attach("heir");
    heir.recover("medic");
    heir.close();
    medic = attachMedic();
    dead.forEach(enqueueRecovery);
  };
  trace.play({ crash: 0.012, timeout: 0.1, stops: 14 });
}

const NO_CLAIMS = "A HeaderLock makes no claims. The map's traces take it.";
const nestedWorkers = KEYS.flatMap((_, lock) => {
  return NESTED_SLOTS.map((slot) => LockTrace.worker(lock, slot, SLOTS));
});

export default [{
  spec: "HeaderLock",
  model: "Two",
  constants: constants(2, outerOf),
  untaken: Object.fromEntries(
    ["LoadWraps", "Compare", "Steal", "AwaitClaim", "Retire"].map((name) => [name, NO_CLAIMS]),
  ),
  isDeterministic: true,
  traces: 25,
  record: recordLocks,
  mutants: [
    "a release wakes nobody",
    "a writer does not look for readers",
    "a reader's plain load for the atomic one",
    "a wrap is not counted",
    "the version wraps into the deleted flag",
    "recovery forgets the headers",
    "a writer that has waited does not look for readers again",
    "nested reads wait behind a waiting writer",
    "plain reads pass a waiting writer",
    "a writer that died waiting is reported as interrupted",
  ],
  broken: [
    "plain readers pass a waiting writer",
    "the version is not masked",
    "a reader ignores the deleted flag",
    "a writer that gives up keeps the header",
    "nested reads wait behind a waiting writer",
    "a writer stands aside and wakes nobody",
  ],
}, {
  name: "values of a map",
  spec: "HeaderLock",
  model: "Two",
  constants: {
    ...constants(KEYS.length, () => 0),
    "PassesWaiting(w)": `w \\in {${nestedWorkers}}`,
  },
  untaken: { Delete: "A map retires a value, with a claim." },
  traces: 25,
  record: recordMap,
  mutants: [
    "a steal wakes nobody",
    "a nested claim robs a writer that is inside",
    "a writer does not look again after its scan",
    {
      name: "a try takes a header that is held",
      file: "src/kernel/header-lock/lock_protocol.ts",
      find: "if (isDeleted(header) || holderOf(header) !== NO_SLOT) return false;",
      replace: "if (isDeleted(header)) return false;",
    },
    {
      name: "a retired claim stays noted",
      file: "src/kernel/header-lock/lock_protocol.ts",
      find: "held & ~heldBit(this.#pins.depth - 1));",
      replace: "held);",
    },
  ],
  broken: [
    "a steal wakes nobody",
    "a try takes a header that is held",
    "a writer does not look again after its scan",
  ],
}] satisfies Subject[];
