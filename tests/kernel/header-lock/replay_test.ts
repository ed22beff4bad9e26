import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { OPEN, SLEEPERS, VERSION_MASK } from "../../../src/kernel/header-lock/header_locks.ts";
import { LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { HOLDER_MASK, PINS } from "../../../src/base/owners/slots.ts";
import {
  type Access,
  actor,
  type Binding,
  once,
  replay,
  type Simulation,
  type SimWorker,
} from "../../harness/mod.ts";
import { Client, LAST_VERSION, Table } from "./client.ts";

/** The variables of HeaderLock.tla. Worker 1 is at index 0. */
interface State {
  header: { deleted: boolean; version: number; holder: number; open: boolean; sleepers: boolean };
  reading: number[];
  asleep: number[];
  call: { kind: string; pc: string; seen: { open: boolean }; left: number[] }[];
}

/** The access that a worker is held before, at each step of the spec. */
const NEXT_ACCESS: Record<string, string> = {
  "pin": "pin",
  "check": "load header",
  "back off": "unpin",
  "reading": "unpin",
  "unpin": "unpin",
  "load": "load header",
  "take": "swap header",
  "recheck": "load header",
  "compare": "load wraps",
  "claimed": "load value",
  "writing": "load value",
  "await": "poll header",
  "sleep": "sleep header",
  "asleep": "wake header",
  "notify": "notify header",
  "load own": "load header",
  "wrap": "add wraps",
  "release": "swap header",
};

function nextAccess({ pc, left }: State["call"][number]): string | undefined {
  return pc === "drain" ? `look at ${Math.max(...left)}` : NEXT_ACCESS[pc];
}

class Replayer {
  readonly #run: Simulation;
  readonly #table: Table;
  readonly #versions: number;
  readonly #workers: SimWorker[] = [];
  /** What a callback or a wait is told, when the spec's step has decided it. */
  #retires = false;
  #isImpatient = false;

  constructor(run: Simulation, workers: number, versions: number) {
    this.#run = run;
    this.#versions = versions;
    this.#table = new Table(Array.from({ length: workers }, (_, i) => `${i + 1}`));
    this.#skipVersions();
  }

  binding(): Binding<State> {
    const step = (before: State, after: State, ...accesses: string[]) =>
      this.#step(before, after, accesses);
    const one = (access: string) => (before: State, after: State) => step(before, after, access);
    const decide = (retires: boolean, ...accesses: string[]) => (before: State, after: State) => {
      this.#retires = retires;
      step(before, after, ...accesses);
    };
    return {
      actions: {
        LoadWraps: one("load wraps"),
        Pin: one("pin"),
        CheckHeader: one("load header"),
        BackOff: one("unpin"),
        Unpin: one("unpin"),
        LoadHeader: one("load header"),
        Take: one("swap header"),
        Steal: one("swap header"),
        Retry: one("swap header"),
        Drain: (before, after) => step(before, after, nextAccess(acting(before, after).was)!),
        Recheck: one("load header"),
        Compare: one("load wraps"),
        AwaitClaim: one("poll header"),
        FlagSleeper: (before, after) => {
          // The spin before the swap fails just when the swap would.
          const flags = acting(before, after).now.pc === "sleep";
          step(before, after, "poll header", ...flags ? ["swap header"] : []);
        },
        Sleep: one("sleep header"),
        Notify: one("notify header"),
        Wake: one("wake header"),
        EndSlice: (before, after) => {
          this.#workers[acting(before, after).index].timeOut();
          this.#run.clockMs = 0;
          step(before, after);
        },
        GiveUp: (before, after) => this.#giveUp(before, after),
        Retire: decide(true, "load value", "store header"),
        Delete: decide(true, "load value", "store header"),
        LoadOwn: (before, after) => {
          const isInside = acting(before, after).was.pc !== "load own";
          decide(false, ...isInside ? ["load value"] : [], "load header")(before, after);
        },
        CountWrap: one("add wraps"),
        Release: (before, after) => {
          step(before, after, "swap header");
          this.#skipVersions();
        },
        Crash: (before, after) => this.#workers[acting(before, after).index]?.crash(),
        Recover: (before, after) => {
          step(
            before,
            after,
            ...acting(before, after).now.pc === "load own" ? ["load header"] : [],
          );
        },
      },
      observe: ({ call }) => ({
        header: this.#header(),
        reading: this.#slotsWhere(call, (i) => this.#table.memory.load(this.#pinWord(i + 1)) < 0),
        asleep: this.#slotsWhere(call, (i) => this.#workers[i]?.isBlocked),
        next: call.map((_, i) => this.#pending(i)),
      }),
      project: ({ header, reading, asleep, call }) => ({
        header,
        reading,
        asleep,
        next: call.map(nextAccess),
      }),
    };
  }

  /** Takes these accesses, and then those that the spec leaves out, up to its next step. */
  #step(before: State, after: State, accesses: string[]): void {
    const { index, was, now } = acting(before, after);
    if (was.pc === "idle" || was.pc === "dead") this.#begin(index, was.pc, now.kind || was.kind);
    const worker = this.#workers[index];
    for (const access of accesses) {
      this.#passOver(index, access);
      assertEquals(this.#pending(index), access);
      worker.step();
    }
    this.#passOver(index, nextAccess(now));
  }

  /** Pins that are not for reading are left out, and so are loads whose answer is known. */
  #passOver(index: number, goal: string | undefined): void {
    const worker = this.#workers[index];
    const holds = (next: Access | undefined) => {
      if (next === undefined) return false;
      const name = this.#name(index, next), isLeaving = goal === undefined || goal === "unpin";
      if (name === "load header" && isLeaving) return this.#header().holder === index + 1;
      return name !== "other";
    };
    if (!worker.isIdle && !holds(worker.pending)) worker.advance(holds);
  }

  #begin(index: number, pc: string, kind: string): void {
    const { memory, valueWord } = this.#table, slot = index + 1;
    const timeoutMs = () => once(() => this.#isImpatient ? 0 : 1000);
    // The load holds the worker inside its callback.
    const inside = () => (memory.load(valueWord), once(() => this.#retires));
    const client = () => new Client(this.#table, slot, timeoutMs);
    const calls: Record<string, (client: Client) => unknown> = {
      read: (client) => client.read(() => {}),
      write: (client) => client.write(inside),
      delete: (client) => client.delete(inside),
      replace: (client) => client.replace(inside),
      nested: (client) => client.read(() => client.replace(inside)),
      update: (client) => client.update(() => {}, inside),
    };
    // A call that finds the header deleted ends in the same step, so the spec keeps no kind.
    const call = pc === "dead" ? (client: Client) => client.recover(slot) : calls[kind || "write"];
    const previous = this.#workers[index];
    const worker = this.#workers[index] = this.#run.worker(`${slot}`, client) as SimWorker;
    if (previous !== undefined) this.#run.order(previous, worker);
    worker.enqueue(pc === "dead" ? "recover" : kind, call as (state: unknown) => unknown);
  }

  #giveUp(before: State, after: State): void {
    const { index, now } = acting(before, after), worker = this.#workers[index];
    this.#isImpatient = true;
    worker.advance((next) => next !== undefined && this.#name(index, next) === nextAccess(now));
    this.#isImpatient = false;
    if (worker.isIdle) assert(worker.operations[0].error instanceof LockTimeoutError);
  }

  /** The spec's last version stands for the code's last, so that both wrap at the next write. */
  #skipVersions(): void {
    const { memory, headerWord } = this.#table, header = memory.load(headerWord);
    const version = (header & VERSION_MASK) / (VERSION_MASK / LAST_VERSION);
    if (header >= 0 && version === this.#versions - 1) this.#table.setVersion(LAST_VERSION);
  }

  #header(): State["header"] {
    const word = this.#table.memory.load(this.#table.headerWord), version = word & VERSION_MASK;
    return {
      deleted: word < 0,
      version: version === VERSION_MASK ? this.#versions - 1 : version,
      holder: word & HOLDER_MASK,
      open: (word & OPEN) !== 0,
      sleepers: (word & SLEEPERS) !== 0,
    };
  }

  #pending(index: number): string | undefined {
    const worker = this.#workers[index];
    return worker?.pending && !worker.crashed ? this.#name(index, worker.pending) : undefined;
  }

  #name(index: number, access: Access): string {
    const { kind, word, args } = access, table = this.#table;
    if (word === table.headerWord) return `${kind} header`;
    if (word === table.wrapsWord) return `${kind} wraps`;
    if (word === table.valueWord) return `${kind} value`;
    if (kind === "store" && word === this.#pinWord(index + 1)) {
      if ((args[1] as number) < 0) return "pin";
      return table.memory.load(word) < 0 ? "unpin" : "other";
    }
    for (let slot = 1; slot <= table.slots.count; slot++) {
      if (kind === "load" && word === this.#pinWord(slot)) return `look at ${slot}`;
    }
    return "other";
  }

  #pinWord(slot: number): number {
    return this.#table.slots.base(slot) + PINS;
  }

  #slotsWhere(calls: unknown[], test: (index: number) => boolean): number[] {
    return calls.flatMap((_, index) => test(index) ? [index + 1] : []);
  }
}

function acting(before: State, after: State) {
  const index = Number(actor(before, after, "call"));
  return { index, was: before.call[index], now: after.call[index] };
}

function replayModel(name: string, versions: number): number {
  return replay<State>(
    "header-lock",
    name,
    { tolerate: [LockTimeoutError] },
    (run, initial) => new Replayer(run, initial.call.length, versions).binding(),
  );
}

describe("a header lock and its spec", () => {
  it("agree after every transition of writes, deletes, steals and updates", () => {
    assert(replayModel("Replay", 2) > 1000);
  });

  it("agree after every transition of time-outs, a death and its recovery", () => {
    assert(replayModel("ReplayFaults", 1) > 1000);
  });

  it("agree on a steal that must wake a third worker", () => {
    assert(replayModel("ReplaySteal", 1) > 1000);
  });
});
