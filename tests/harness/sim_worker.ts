// One worker of a simulation: the shipped code, stepped from one shared access to the next.
import type { Memory } from "../../src/base/memory/memory.ts";
import { attempts } from "../../src/base/owners/attaching.ts";
import {
  type Access,
  callSite,
  hasChanged,
  isPoll,
  type Kind,
  toAccess,
  unseen,
} from "./accesses.ts";
import type { Simulation } from "./simulation.ts";
import { checkSame, Divergence, Tape } from "./tape.ts";

/** One call that a worker makes. */
export interface Operation<Input = unknown, Result = unknown> {
  readonly worker: string;
  readonly name: string;
  /** Whatever a sequential model needs to know of it. */
  readonly input: Input;
  /** One whose worker crashed stays `running`. */
  status: "queued" | "running" | "returned" | "threw";
  result: Result | undefined;
  error: unknown;
  /** Its place among all beginnings and endings. `Infinity` until then. */
  began: number;
  ended: number;
}

/** Picks out accesses: by a test, or by the fields that they must have. */
export type Match =
  | ((access: Access) => boolean)
  | Partial<Pick<Access, "kind" | "word" | "atomic" | "writes">>;

/** Asked before each stop, and with `undefined` before each operation: true holds the worker. */
export type Hold = (next: Access | undefined) => boolean;

/** Thrown from the access at which a worker is held, and from each that it tries on its way out. */
const UNWIND = Object.freeze({ name: "Unwind", message: "The scheduler is holding this worker." });

function matches(match: Match, access: Access): boolean {
  if (typeof match === "function") return match(access);
  return Object.entries(match).every(([field, value]) => access[field as keyof Access] === value);
}

export class SimWorker<State = unknown> {
  readonly name: string;
  readonly index: number;
  readonly operations: Operation[] = [];
  /** The access that it is held before. Absent between operations. */
  pending: Access | undefined;
  /** The last stop that it performed, and how many it has. */
  last: Access | undefined;
  stops = 0;
  crashed = false;
  /** When its pending wait times out, on the virtual clock. */
  deadlineMs = Infinity;
  readonly #run: Simulation;
  readonly #setup: () => State;
  readonly #bodies: ((state: State) => unknown)[] = [];
  readonly #tape = new Tape();
  #state!: State;
  #finished = 0;
  /** Absent during its first setup, which has no stops. */
  #hold: Hold | undefined;
  #unwinding = false;
  #notified = false;

  constructor(run: Simulation, name: string, index: number, setup: () => State) {
    this.#run = run;
    this.name = name;
    this.index = index;
    this.#setup = setup;
  }

  /** It has no operation left to run. */
  get isIdle(): boolean {
    return this.#finished === this.operations.length;
  }

  /** It waits for a word to change, or for a `notify`. */
  get isBlocked(): boolean {
    return !this.crashed && this.pending !== undefined && this.#blocks(this.pending);
  }

  get isEnabled(): boolean {
    return !this.crashed && !this.isIdle && !this.isBlocked;
  }

  /** Adds an operation to those that it will run, in order. */
  enqueue<Result, Input = undefined>(
    name: string,
    body: (state: State) => Result,
    input?: Input,
  ): Operation<Input, Result> {
    const operation: Operation<Input, Result> = {
      worker: this.name,
      name,
      input: input as Input,
      status: "queued",
      result: undefined,
      error: undefined,
      began: Infinity,
      ended: Infinity,
    };
    this.operations.push(operation);
    this.#bodies.push(body);
    return operation;
  }

  /** Runs one whole operation now, and returns its result. */
  call<Result, Input>(name: string, body: (state: State) => Result, input?: Input): Result {
    const operation = this.enqueue(name, body, input);
    this.finish();
    if (operation.status === "threw") throw operation.error;
    return operation.result as Result;
  }

  /** Performs up to `count` stops, each with the accesses that follow it before the next. */
  step(count = 1): void {
    const end = this.stops + count;
    this.advance(() => this.stops >= end);
  }

  /** Runs until it is about to perform a matching stop, and returns that. */
  runUntil(match: Match): Access {
    if (this.pending === undefined || !matches(match, this.pending)) {
      this.advance((next) => next !== undefined && matches(match, next));
    }
    if (this.pending !== undefined && matches(match, this.pending)) return this.pending;
    throw this.#neverReached(match);
  }

  /** Runs until it has performed a matching stop, and returns that, with its result. */
  runThrough(match: Match): Access {
    const before = this.stops, isDone = () => this.stops > before && matches(match, this.last!);
    this.advance(isDone);
    if (isDone()) return this.last!;
    throw this.#neverReached(match);
  }

  /** Performs exactly one stop, which must match. */
  take(match: Match): Access {
    const before = this.stops;
    this.step();
    if (this.stops > before && matches(match, this.last!)) return this.last!;
    if (this.stops === before) throw this.#neverReached(match);
    throw new Error(`Expected ${describeMatch(match)}, but ${this.#run.describe(this.last!)}.`);
  }

  /** Runs all its operations to their end. */
  finish(): void {
    if (!this.isIdle) this.advance(() => false);
    if (!this.isIdle) throw new Error(`${this.name} cannot finish: ${this.#situation()}.`);
  }

  /** Makes the wait that blocks it time out, and moves the clock on to that moment. */
  timeOut(): void {
    if (!this.isBlocked || this.deadlineMs === Infinity) {
      throw new Error(`${this.name} cannot time out: ${this.#situation()}.`);
    }
    this.#run.clockMs = Math.max(this.#run.clockMs, this.deadlineMs);
    this.#run.timeouts++;
    this.#resume(() => true);
  }

  /** Stops it for good, where it stands. No `catch` or `finally` of its reaches memory. */
  crash(): void {
    if (this.crashed) return;
    this.crashed = true;
    this.#run.bury(this);
  }

  /** Performs its pending access, and goes on until `hold` says so, or it is blocked or idle. */
  advance(hold: Hold): void {
    if (!this.isEnabled) throw new Error(`${this.name} cannot step: ${this.#situation()}.`);
    this.#resume(hold);
  }

  // The rest is for the simulation.

  start(): void {
    this.#enter(() => this.#state = this.#setup());
  }

  access(memory: Memory, kind: Kind, args: unknown[]): unknown {
    const result = this.#access(memory, kind, args);
    return kind === "sleep" && result === "asleep" ? this.#access(memory, "wake", args) : result;
  }

  once<T>(body: () => T): T {
    if (this.#unwinding) throw UNWIND;
    try {
      if (this.#tape.isPlaying) return this.#tape.playValue() as T;
      const value = this.#run.as(undefined, body);
      this.#tape.recordValue(value);
      return value;
    } catch (error) {
      throw this.#abort(error);
    }
  }

  /** Wakes it if it sleeps on the word of this `notify`. */
  hear({ word, memory }: Access): boolean {
    const { pending } = this;
    const hears = pending?.kind === "wake" && pending.word === word &&
      pending.memory.buffer === memory.buffer;
    if (hears) this.#notified = true;
    return hears;
  }

  #resume(hold: Hold): void {
    this.#hold = hold;
    this.#enter(() => {
      if (this.pending !== undefined) this.#repeatFinished();
      do this.#operate(); while (!this.isIdle && !this.#holds(undefined));
    });
  }

  #enter(body: () => void): void {
    this.#unwinding = false;
    try {
      this.#run.as(this, body);
    } catch (error) {
      if (!this.#unwinding) throw error;
    } finally {
      // Workers share this thread, and one that is held in `attach` has not failed.
      attempts.failed = undefined;
      this.#tape.restore();
    }
    this.#run.throwFailure();
  }

  #repeatFinished(): void {
    this.#tape.rewind();
    this.#state = this.#setup();
    for (let i = 0; i < this.#finished; i++) {
      this.#tape.passBeginning();
      try {
        this.#bodies[i](this.#state);
      } catch (error) {
        if (this.#unwinding || this.operations[i].status !== "threw") throw error;
      }
    }
  }

  #operate(): void {
    const operation = this.operations[this.#finished];
    if (operation.status === "queued") this.#run.begin(operation);
    this.#tape.passBeginning();
    let outcome: Partial<Operation>;
    try {
      outcome = { status: "returned", result: this.#bodies[this.#finished](this.#state) };
    } catch (error) {
      outcome = { status: "threw", error };
    }
    if (this.#unwinding) throw UNWIND;
    if (this.pending !== undefined) throw new Divergence(this.pending.kind, "nothing");
    this.#finished++;
    this.#run.end(Object.assign(operation, outcome));
  }

  #access(memory: Memory, kind: Kind, args: unknown[]): unknown {
    if (this.#unwinding) throw UNWIND;
    try {
      if (this.#tape.isPlaying) return this.#tape.playAccess(memory, kind, args);
      const access = toAccess(this.name, memory, kind, args);
      if (this.#run.recordsSites) access.site = callSite();
      if (this.#arrive(access)) {
        this.#perform(access);
        return access.result;
      }
    } catch (error) {
      // The code under test must not be able to catch what the checkers find.
      throw this.#abort(error);
    }
    this.#unwinding = true;
    throw UNWIND;
  }

  /** Whether it may go on to perform this access. */
  #arrive(access: Access): boolean {
    if (this.pending !== undefined) {
      checkSame(this.pending, access.memory, access.kind, access.args as unknown[]);
      this.#tape.restore();
      this.pending = undefined;
    } else {
      const waits = isPoll(access.kind) || access.kind === "wake";
      if (waits) this.deadlineMs = this.#run.clockMs + (access.args[2] as number);
      if (waits) this.#notified = false;
      const isBlocked = this.#blocks(access);
      if (this.#hold === undefined && isBlocked) throw new Error(`${this.name}'s setup blocks.`);
      if (this.#hold === undefined || !isBlocked && !this.#run.stopsAt(access)) return true;
      if (isBlocked || this.#holds(access)) {
        this.pending = access;
        return false;
      }
    }
    this.last = access;
    this.stops++;
    this.#run.trace.push(access);
    return true;
  }

  #perform(access: Access): void {
    const { memory, kind, args } = access;
    if (isPoll(kind)) access.result = hasChanged(memory, args);
    else if (kind === "sleep") access.result = hasChanged(memory, args) || "asleep";
    else if (kind === "wake") access.result = this.#notified;
    else if (kind !== "notify") access.result = unseen(memory, kind, args);
    if (kind === "swap" || kind === "swapPair") access.writes = access.result as boolean;
    this.#tape.recordAccess(access);
    this.#run.observe(this, access);
  }

  #blocks(access: Access): boolean {
    if (!isPoll(access.kind) && access.kind !== "wake") return false;
    if ((access.args[2] as number) <= 0) return false;
    return isPoll(access.kind) ? !hasChanged(access.memory, access.args) : !this.#notified;
  }

  #holds(next: Access | undefined): boolean {
    return this.#run.as(undefined, () => this.#hold!(next));
  }

  #abort(error: unknown): unknown {
    this.#run.fail(error);
    this.#unwinding = true;
    return UNWIND;
  }

  #situation(): string {
    if (this.crashed) return "it has crashed";
    if (this.isIdle) return "its operations have ended";
    return this.isBlocked ? `it is blocked at ${this.#run.describe(this.pending!)}` : "it can run";
  }

  #neverReached(match: Match): Error {
    return new Error(`${this.name} never reached ${describeMatch(match)}: ${this.#situation()}.`);
  }
}

function describeMatch(match: Match): string {
  return typeof match === "function" ? `${match}` : JSON.stringify(match);
}
