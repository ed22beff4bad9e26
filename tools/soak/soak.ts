// Runs workers on a map and two caches, kills them at random, and checks everything after each kill.
import { setTimeout as pause } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { watchWorker } from "../../mod.ts";
import { checkAll, recoverLane, settleLane } from "./checks.ts";
import { Doing, Gate } from "./ledger.ts";
import { createSubjects, pack, type Subject } from "./subjects.ts";
import { below, check } from "./values.ts";
import type { Orders } from "./worker.ts";

/** Where this was transpiled, the worker's extension changed as this file's did. */
const WORKER = new URL(`./worker${import.meta.url.match(/\.\w+$/)![0]}`, import.meta.url);
/** Whatever takes longer than this has hung. */
const HANG_MS = 90_000;

export interface SoakOptions {
  workers: number;
  /** It ends at whichever of these two comes first. */
  seconds: number;
  kills: number;
  /** The mean time for which the workers run between kills. */
  gapMs: number;
  debug: boolean;
  onRound?(figures: Figures): void;
}

export interface Figures {
  seconds: number;
  operations: number;
  kills: number;
  /** By structure: the kills that came in the middle of an operation on it. */
  killsWithin: Record<string, number>;
  interruptedWrites: number;
  /** How often all three structures were compared with their ledgers, and verified. */
  checks: number;
}

interface Lane {
  worker: Worker;
  death: Promise<string>;
  isDead: boolean;
}

class Soak {
  readonly figures: Figures;
  readonly #count: number;
  readonly #gate: Gate;
  readonly #subjects: Subject[];
  readonly #lanes: Lane[];
  #failure: unknown;

  constructor({ workers, debug }: SoakOptions) {
    this.#count = workers;
    this.#gate = new Gate(workers);
    this.#subjects = createSubjects(workers, debug);
    this.#lanes = Array.from({ length: workers }, (_, lane) => this.#start(lane));
    const killsWithin = Object.fromEntries(this.#subjects.map(({ name }) => [name, 0]));
    this.figures = {
      seconds: 0,
      operations: 0,
      kills: 0,
      killsWithin,
      interruptedWrites: 0,
      checks: 0,
    };
  }

  /** Kills one worker, or at times two at once, and replaces them. */
  async round(gapMs: number, mostKills: number): Promise<void> {
    const gate = this.#gate;
    const first = below(this.#count);
    const killsTwo = mostKills > 1 && this.#count > 2 && below(4) === 0;
    const victims = killsTwo ? [first, (first + 1) % this.#count] : [first];
    await this.#until("a worker to start", () => victims.every((lane) => gate.isAtWork(lane)));
    await pause(below(2 * gapMs + 1));
    // The others work on, or wait for what the dead hold, until each is recovered.
    const reports = await Promise.all(victims.map((lane) => this.#kill(lane)));
    gate.isClosed = true;
    await this.#until("the workers to stop", () => this.#lanes.every((_, i) => !gate.isAtWork(i)));
    this.#subjects.forEach((subject, i) => {
      victims.forEach((lane, victim) => settleLane(subject, lane, reports[victim][i]));
      checkAll(subject, this.#count);
    });
    this.figures.checks++;
    this.#lanes.forEach((_, lane) => this.figures.operations += gate.takeOperations(lane));
    for (const lane of victims) this.#lanes[lane] = this.#start(lane);
    gate.isClosed = false;
  }

  async stop(): Promise<void> {
    this.#gate.isClosed = false;
    // Deno could not interrupt one that is still starting.
    const hasStarted = (_: Lane, lane: number) => this.#gate.isAtWork(lane);
    await this.#until("a worker to start", () => this.#lanes.every(hasStarted)).catch(() => {});
    for (const { worker } of this.#lanes) worker.terminate();
    await Promise.all(this.#lanes.map(({ death }) => death));
  }

  #start(lane: number): Lane {
    const { lifeline, death } = watchWorker({ name: `lane ${lane}` });
    const parcels = this.#subjects.map(pack);
    const gate = this.#gate.buffer;
    const workerData: Orders = { lane, lanes: this.#count, lifeline, gate, parcels };
    const worker = new Worker(WORKER, { workerData, transferList: [lifeline as never] });
    worker.on("error", (error) => this.#failure ??= error);
    const started = { worker, death, isDead: false };
    death.then(() => started.isDead = true);
    return started;
  }

  /** Returns, for each structure, the keys that the worker had open. */
  async #kill(lane: number): Promise<string[][]> {
    const { worker, death } = this.#lanes[lane];
    const { figures } = this;
    worker.terminate();
    await this.#until("a worker to die", () => this.#lanes[lane].isDead);
    const owner = await death;
    this.#gate.mark(lane, false);
    figures.kills++;
    return this.#subjects.map((subject) => {
      if (subject.ledger.intent(lane).doing !== Doing.nothing) figures.killsWithin[subject.name]++;
      const interrupted = recoverLane(subject, lane, owner);
      figures.interruptedWrites += interrupted.length;
      return interrupted;
    });
  }

  async #until(what: string, isDone: () => boolean): Promise<void> {
    const deadline = performance.now() + HANG_MS;
    while (this.#failure === undefined && !isDone()) {
      check(performance.now() < deadline, () => `Waited ${HANG_MS} ms for ${what}.`);
      await pause(1);
    }
    if (this.#failure !== undefined) throw this.#failure;
  }
}

/** Rejects with the first thing that is wrong, whether a worker found it or a check did. */
export async function soak(options: SoakOptions): Promise<Figures> {
  const run = new Soak(options);
  const { figures } = run;
  const startMs = performance.now();
  try {
    while (figures.seconds < options.seconds && figures.kills < options.kills) {
      await run.round(options.gapMs, options.kills - figures.kills);
      figures.seconds = (performance.now() - startMs) / 1000;
      options.onRound?.(figures);
    }
    return figures;
  } finally {
    await run.stop();
  }
}
