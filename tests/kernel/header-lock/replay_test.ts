import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  OPEN,
  SLEEPERS,
  VERSION_MASK,
  VERSION_STEP,
} from "../../../src/kernel/header-lock/header.ts";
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
import { Client, LAST_VERSION, nested, Table } from "./client.ts";

interface Header {
  deleted: boolean;
  version: number;
  holder: number;
  open: boolean;
  sleepers: boolean;
}

/** The constants of a model. Workers and locks count from 1. By default all share lock 1. */
interface Model {
  versions: number;
  lockOf?: number[];
  nestedWorkers?: number[];
}

/** The variables of HeaderLock.tla. Worker 1 is at index 0. */
interface State {
  header: Header[];
  reading: number[];
  asleep: number[];
  call: { kind: string; pc: string; seen: { open: boolean }; left: number[] }[];
}

/** The access that a worker is held before, at each step of the spec. */
const NEXT_ACCESS: Record<string, string> = {
  "pin": "pin",
  "check": "load header",
  "back off": "unpin",
  "peek": "load header",
  "reading": "unpin",
  "unpin": "unpin",
  "load": "load header",
  "take": "swap header",
  "recheck": "load header",
  "stand aside": "swap header",
  "reopen": "swap header",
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
  return pc === "scan" || pc === "drain" ? `look at ${Math.max(...left)}` : NEXT_ACCESS[pc];
}

class Replayer {
  readonly #run: Simulation;
  /** One for each lock. */
  readonly #tables: Table[];
  readonly #model: Model;
  readonly #workers: SimWorker[] = [];
  /** What a callback or a wait is told, when the spec's step has decided it. */
  #retires = false;
  #isImpatient = false;

  constructor(run: Simulation, initial: State, model: Model) {
    const names = initial.call.map((_, i) => `${i + 1}`);
    this.#run = run;
    this.#model = model;
    this.#tables = initial.header.map(() => new Table(names));
    this.#skipVersions();
  }

  binding(): Binding<State> {
    const step = (before: State, after: State, ...accesses: string[]) =>
      this.#step(before, after, accesses);
    const one = (access: string) => (before: State, after: State) => step(before, after, access);
    const look = (before: State, after: State) =>
      step(before, after, nextAccess(acting(before, after).was)!);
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
        Scan: look,
        StandAside: one("swap header"),
        Drain: look,
        Reopen: one("swap header"),
        Peek: one("load header"),
        Recheck: one("load header"),
        Compare: one("load wraps"),
        AwaitClaim: (before, after) => {
          step(before, after, "poll header");
          // If the spin has found no change, the wait after it runs out of time.
          const worker = this.#workers[acting(before, after).index];
          if (worker.isBlocked) worker.timeOut();
          this.#run.clockMs = 0;
          step(before, after);
        },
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
        header: this.#tables.map((table) => this.#header(table)),
        reading: this.#slotsWhere(
          call,
          (i) => this.#table(i).memory.load(this.#pinWord(i + 1)) < 0,
        ),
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
      if (name === "load header" && isLeaving) {
        return this.#header(this.#table(index)).holder === index + 1;
      }
      return name !== "other";
    };
    if (!worker.isIdle && !holds(worker.pending)) worker.advance(holds);
  }

  #begin(index: number, pc: string, kind: string): void {
    const { memory, valueWord } = this.#table(index), slot = index + 1;
    const timeoutMs = () => once(() => this.#isImpatient ? 0 : 1000);
    // The load holds the worker inside its callback.
    const inside = () => (memory.load(valueWord), once(() => this.#retires));
    const client = () => new Client(this.#table(index), slot, timeoutMs);
    const calls: Record<string, (client: Client) => unknown> = {
      read: (client) => client.read(() => {}),
      write: (client) => client.write(inside),
      delete: (client) => client.delete(inside),
      replace: (client) => client.replace(inside),
      upgrade: (client) => client.read(() => client.replace(inside)),
      update: (client) => client.update(() => {}, inside),
    };
    // A call that finds the header deleted ends in the same step, so the spec keeps no kind.
    const call = pc === "dead" ? (client: Client) => client.recover(slot) : calls[kind || "write"];
    const previous = this.#workers[index];
    const worker = this.#workers[index] = this.#run.worker(`${slot}`, client) as SimWorker;
    if (previous !== undefined) this.#run.order(previous, worker);
    const isNested = this.#model.nestedWorkers?.includes(slot);
    worker.enqueue(
      pc === "dead" ? "recover" : kind,
      (client) => isNested ? nested(() => call(client as Client)) : call(client as Client),
    );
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
    for (const table of this.#tables) {
      const header = table.memory.load(table.headerWord);
      if (header === (this.#model.versions - 1) * VERSION_STEP) table.setVersion(LAST_VERSION);
    }
  }

  #table(index: number): Table {
    return this.#tables[(this.#model.lockOf?.[index] ?? 1) - 1];
  }

  #header(table: Table): Header {
    const word = table.memory.load(table.headerWord);
    const version = word & VERSION_MASK;
    return {
      deleted: word < 0,
      version: version === VERSION_MASK ? this.#model.versions - 1 : version,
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
    const { kind, word, args } = access, table = this.#table(index);
    if (word === table.headerWord) return `${kind} header`;
    if (word === table.wrapsWord) return `${kind} wraps`;
    if (word === table.valueWord) return `${kind} value`;
    if (kind === "store" && word === this.#pinWord(index + 1)) {
      if ((args[1] as number) < 0) return "pin";
      return table.memory.load(word) < 0 ? "unpin" : "other";
    }
    for (let slot = 1; slot <= table.slots.count; slot++) {
      if (this.#table(slot - 1) !== table) continue;
      if (kind === "load" && word === this.#pinWord(slot)) return `look at ${slot}`;
    }
    return "other";
  }

  #pinWord(slot: number): number {
    return this.#table(slot - 1).slots.base(slot) + PINS;
  }

  #slotsWhere(calls: unknown[], test: (index: number) => boolean): number[] {
    return calls.flatMap((_, index) => test(index) ? [index + 1] : []);
  }
}

function acting(before: State, after: State) {
  const index = Number(actor(before, after, "call"));
  return { index, was: before.call[index], now: after.call[index] };
}

function replayModel(name: string, model: Model): number {
  return replay<State>(
    "header-lock",
    name,
    { tolerate: [LockTimeoutError] },
    (run, initial) => new Replayer(run, initial, model).binding(),
  );
}

describe("a header lock and its spec", () => {
  it("agree after every transition of writes, deletes, steals and updates", () => {
    assert(replayModel("Replay", { versions: 2 }) > 1000);
  });

  it("agree after every transition of time-outs, a death and its recovery", () => {
    assert(replayModel("ReplayFaults", { versions: 1 }) > 1000);
  });

  it("agree on a steal that must wake a third worker", () => {
    assert(replayModel("ReplaySteal", { versions: 1 }) > 1000);
  });

  it("agree on calls that pass a waiting writer from inside a read of a second lock", () => {
    const model = { versions: 1, lockOf: [1, 1, 2], nestedWorkers: [2] };
    assert(replayModel("ReplayNested", model) > 1000);
  });
});
