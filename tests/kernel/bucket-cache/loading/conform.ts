// Traces of `fetch` of one key, for `deno task conform loading`. Each search and each hold of the latch
// is one step of Loading.tla, and workers are held only between those.
import { assertEquals } from "@std/assert";
import { BucketCache, codecs, type FetchOptionsFor } from "../../../../mod.ts";
import { EPOCH } from "../../../../src/base/owners/slots.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import * as entry from "../../../../src/kernel/bucket-cache/entries/entry.ts";
import { TAKEN } from "../../../../src/kernel/bucket-cache/entries/writer.ts";
import { once, type Simulation, type Subject, type Trace } from "../../../harness/mod.ts";
import { type Facts, stay } from "../../../harness/traces.ts";
import { amountOf, valueOf } from "../../skiplist/history.ts";
import { linkedRecords, type TestCache } from "../interleavings/inspect.ts";
import { tinyCache } from "../tiny.ts";
import { EventLoop } from "../traces/event_loop.ts";
import { wrap } from "../traces/wrap.ts";

const WORKERS = 5;
const CALLS = 3;
const DEATHS = 2;
const KEY = "oak";
const FETCHES: Record<string, FetchOptionsFor<Uint8Array>> = {
  fetch: {},
  revalidate: { staleWhileRevalidate: 1 },
  ifError: { staleIfError: 1 },
  refresh: { refresh: true },
};
const KINDS = ["get", "set", "delete", ...Array(3).fill(Object.keys(FETCHES)).flat()];
const REFRESHES = ["set", "refresh", "refresh", "refresh"];

/** The spec's name for a value: its worker, and how many calls that had left. */
const idOf = (amount: number) => [Math.floor(amount / 10), amount % 10];

interface Call {
  kind: string;
  amount: number;
  fails: boolean;
  isUncached: boolean;
  isImpatient: boolean;
}

/** One attachment, with one call at a time. `at` is the step that the code shows that call to be at. */
class Client {
  readonly loop = new EventLoop();
  readonly #cache: TestCache;
  #at = "idle";
  #call!: Call;
  #isBackground = false;
  #isJoined = false;
  /** What the call must return, by the steps that it has taken. Nothing for an error. */
  #answer: number | undefined;

  constructor(readonly w: number, cache: TestCache, readonly trace: Trace) {
    this.#cache = BucketCache.attach(coreOf(cache).handle, { owner: `${w}` });
    this.loop.adopt(coreOf(this.#cache).attachment.memory);
    this.#watchLooks();
    this.#watchChanges();
  }

  perform(call: Call): void {
    const cache = this.#cache, { kind, amount } = call;
    const start = `Start(${this.w}, "${kind}")`;
    this.#call = call;
    this.#isBackground = false;
    this.#answer = undefined;
    if (kind in FETCHES) return this.#fetch(call);
    if (kind === "get") return this.#step(start, "idle", this.#found(cache.get(KEY), "IsLive"));
    this.#step(start, "change");
    if (kind === "set") cache.set(KEY, valueOf(amount), 1);
    else cache.delete(KEY);
    this.#commit(kind === "set" ? "Finish" : "FinishUncached");
  }

  /** Once it has nothing left to do. */
  rest(): void {
    if (this.#isBackground && this.#at !== "idle") this.#step(`Skip(${this.w})`, "idle");
    once(() => assertEquals(this.#at, "idle", "A call has ended early."));
  }

  #fetch({ kind, amount, fails, isUncached, isImpatient }: Call): void {
    const loader = async () => {
      this.#isJoined = this.#at !== "load";
      if (this.#isJoined) this.#step(`Join(${this.w})`, "load");
      await this.loop.later();
      if (!fails && !this.#isBackground) this.#answer = amount;
      if (!fails) return valueOf(amount);
      if (this.#isJoined) this.#fail();
      throw new Error("The load has failed.");
    };
    const options = {
      ...FETCHES[kind],
      ttl: isUncached ? () => 0 : 1,
      loadTimeoutMs: isImpatient ? 1 : undefined,
    };
    const check = (value?: Uint8Array) => {
      const returned = amountOf(value);
      once(() => assertEquals(returned, this.#answer, "A fetch has returned the wrong thing."));
    };
    this.#cache.fetch(KEY, loader, options).then(check, () => check()).catch(() => {});
  }

  #watchLooks(): void {
    const { w } = this, { loads, writer } = coreOf(this.#cache);
    const look = (at: string, facts?: Facts) => {
      if (this.#at === "wait") this.#step(`Wake(${w})`, "look");
      this.#step(`Look(${w})`, at, facts);
    };
    wrap(loads, "lookFirst", (body) => {
      const first = body();
      const facts = first.kind === "miss" ? {} : this.#found(first.value);
      this.#isBackground = first.kind === "stale";
      this.#step(`Start(${w}, "${this.#call.kind}")`, first.kind === "live" ? "idle" : "look", {
        ...facts,
        [`call[${w}].isBackground`]: this.#isBackground,
      });
      return first;
    });
    wrap(loads, "look", (body) => {
      const found = body();
      if (found.kind === "other load") {
        look("wait", { [`IsLoading /\\ load[1] = ${found.loader - 1}`]: true });
      }
      if (found.kind === "value") look("idle", this.#found(found.value));
      return found;
    });
    wrap(writer, "beginLoad", (body) => {
      look("claim");
      const ticket = body();
      // A claim takes the place of an entry whose window has ended.
      once(() => {
        if (ticket === TAKEN) return;
        const hasEnded = "entry # None /\\ entry.expiry + entry.window <= now";
        this.trace.unobservedStep([`${hasEnded} /\\ Evict`, stay("TRUE")]);
      });
      this.#step(`Claim(${w})`, ticket === TAKEN ? "look" : "load");
      return ticket;
    });
    wrap(loads, "readWithin", (body, _, windowMs) => {
      const old = body();
      if (windowMs === 0) return old;
      const facts = this.#found(old?.value, `IsWithin(${windowMs})`);
      if (this.#at !== "wait") this.#step(`FallBack(${w})`, "idle", facts);
      else if (old !== undefined) this.#step(`TakeOld(${w})`, "idle", facts);
      else once(() => this.trace.expect(facts));
      return old;
    });
  }

  #watchChanges(): void {
    const { w } = this, { loads } = coreOf(this.#cache);
    wrap(loads, "isCurrent", (body) => {
      const isCurrent = body();
      const isOvertaken = !isCurrent && this.#at === "load" && !this.#call.fails;
      if (isOvertaken) this.#step(`DropLoad(${w})`, "idle");
      return isCurrent;
    });
    wrap(loads, "finish", (body) => {
      const isStored = body();
      if (isStored) this.#commit("Finish");
      else this.#step(`DropLoad(${w})`, "idle");
      return isStored;
    });
    wrap(loads, "finishUncached", (body) => {
      body();
      this.#commit("FinishUncached", stay("TRUE"));
    });
    wrap(loads, "abandon", (body) => {
      body();
      if (this.#at === "load") this.#fail();
    });
  }

  #fail(): void {
    this.#step(`Fail(${this.w})`, this.#call.kind === "ifError" ? "fallBack" : "idle");
  }

  #commit(action: string, ...others: string[]): void {
    once(() => this.trace.unobservedStep(`DropLoad(${this.w})`));
    this.#step([`${action}(${this.w})`, ...others], "idle");
  }

  /** That a search has found the entry's value, or else that `condition` is false. */
  #found(value: Uint8Array | undefined, condition = "TRUE"): Facts {
    if (value === undefined) return { [condition]: false };
    const amount = amountOf(value)!;
    if (!this.#isBackground) this.#answer = amount;
    return { [condition]: true, EntryId: idOf(amount) };
  }

  #step(actions: string | string[], at: string, facts: Facts = {}): void {
    this.#at = at;
    once(() => this.trace.step(actions, { [`call[${this.w}].at`]: at, ...facts }));
  }
}

function record(run: Simulation, trace: Trace): void {
  const cache: TestCache = tinyCache({ values: codecs.bytes, owner: "driver" });
  const { attachment: { memory, records, owner }, entries: { words, orphans } } = coreOf(cache);
  const epochWord = (w: string) => owner.slots.base(Number(w) + 1) + EPOCH;
  trace.observe(() => {
    const refs = linkedRecords(cache);
    const kept = refs.filter((ref) => !entry.isLoad(memory, ref));
    const loaders = refs.filter((ref) => !kept.includes(ref))
      .map((ref) => entry.loaderOf(memory, ref)).filter((slot) => !orphans.isFlagged(slot));
    return {
      "IF entry = None THEN <<>> ELSE <<entry.id, entry.expiry, entry.window>>": kept.flatMap((
        ref,
      ) => [
        idOf(amountOf(records.copyValue(ref))!),
        entry.expiryOf(memory, ref),
        entry.staleWindowOf(memory, ref),
      ]),
      "IF IsLoading THEN <<load[1] + 1>> ELSE <<>>": loaders,
    };
  });
  // Before a search, and before the first access of the reading of the clock that precedes a hold.
  const lastWords = new Map<string, number>();
  const isClock = (word = 0) => word >= words.clock && word < words.tick;
  run.onAccess = ({ worker, word }) => lastWords.set(worker, word);
  run.stops = ({ worker, word, writes, args }) => {
    if (memory.get(words.latch) !== 0 || memory.get(epochWord(worker)) !== 0) return false;
    if (word === epochWord(worker)) return writes && args[1] !== 0;
    return isClock(word) && !isClock(lastWords.get(worker));
  };

  const members = Array.from({ length: WORKERS }, (_, i) => ({
    worker: run.worker(`${i + 1}`, () => new Client(i + 1, cache, trace)),
    left: CALLS,
    isInCall: false,
  }));
  type Member = typeof members[number];

  function enqueue(member: Member, name: string, body: (client: Client) => void): void {
    member.isInCall = true;
    member.worker.enqueue(name, (client) => {
      client.loop.turn(() => body(client));
      if (!client.loop.isIdle) return;
      client.rest();
      once(() => member.isInCall = false);
    });
  }

  function giveWork(member: Member): void {
    const choice = trace.random();
    if (member.isInCall) return enqueue(member, "its next event", ({ loop }) => loop.fire(choice));
    const call = {
      kind: trace.pick(kinds),
      amount: 10 * Number(member.worker.name) + --member.left,
      fails: choice < failures,
      isUncached: trace.random() < 0.1,
      isImpatient: trace.random() < 0.2,
    };
    enqueue(member, call.kind, (client) => client.perform(call));
  }

  /** A worker whose call has yet to take its first step, or has taken its last, holds nothing. */
  function isUnderWay(w: string): boolean {
    const facts = trace.steps.flatMap((step) => step.facts);
    return (facts.findLast(([name]) => name === `call[${w}].at`)?.[1] ?? '"idle"') !== '"idle"';
  }

  // In some traces time all but stands still, so that refreshes meet a live entry.
  const [kinds, ticks] = trace.pick([[KINDS, 0.08], [KINDS, 0.08], [REFRESHES, 0.005]] as const);
  const failures = trace.pick([0.1, 0.6]);
  const dead: string[] = [];
  let deaths = trace.pick([0, DEATHS]);
  while (true) {
    const busy = members.filter((m) => !m.worker.crashed && (m.isInCall || m.left > 0));
    if (busy.length === 0) return;
    const member = trace.pick(busy), { worker } = member, choice = trace.random();
    if (choice < ticks) {
      run.clockMs++;
      trace.step("Tick");
    } else if (choice < 0.15 && dead.length > 0) {
      cache.recover(dead[0]);
      trace.step(`Recover(${dead.shift()})`);
    } else if (choice > 0.97 && deaths > 0 && isUnderWay(worker.name)) {
      deaths--;
      worker.crash();
      dead.push(worker.name);
      trace.step(`Die(${worker.name})`);
    } else {
      if (worker.isIdle) giveWork(member);
      worker.step(1 + Math.floor(2 * trace.random()));
    }
  }
}

export default [{
  spec: "Loading",
  model: "Safety",
  constants: {
    Workers: `1 .. ${WORKERS}`,
    Calls: CALLS,
    Deaths: DEATHS,
    MaxTime: 999,
    None: "None",
  },
  untaken: {
    Dismiss: "only a worker thread's load can stall",
    Rest: "it only stutters at the end",
  },
  traces: 60,
  record,
  mutants: [
    "only the stored window counts",
    "a claim does not look behind the entry",
    "a change leaves the load behind its entry",
    "a refresh that has waited takes any entry",
    "a failed load takes the entry along",
  ],
  broken: ["only the stored window counts"],
}] satisfies Subject[];
