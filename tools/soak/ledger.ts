// What the workers have been told, kept in shared memory of its own so that it outlives them.
import { COUNTERS, KEYS_PER_LANE } from "./values.ts";

/** What a lane is in the middle of. Until it returns, it may or may not have happened. */
export const Doing = { nothing: 0, look: 1, change: 2, write: 3, count: 4 } as const;

// For each lane: | doing | first key or counter | how many keys | the stamp they get | counts … |
const [DOING, FIRST, COUNT, STAMP, COUNTS] = [0, 1, 2, 3, 4];
const LANE_WORDS = 16;

export interface Intent {
  doing: number;
  first: number;
  count: number;
  stamp: number;
}

/** The record of one structure. A lane's part is written by its worker, or once that is dead. */
export class Ledger {
  readonly buffer: SharedArrayBuffer;
  /** By key: the stamp of the last change that returned. */
  readonly stamps: Int32Array;
  /** By key: 1 if a dead worker's `write` may have left it torn. */
  readonly scars: Int32Array;
  readonly #lanes: Int32Array;

  constructor(lanes: number, buffer?: SharedArrayBuffer) {
    const keys = lanes * KEYS_PER_LANE;
    this.buffer = buffer ?? new SharedArrayBuffer(4 * (2 * keys + lanes * LANE_WORDS));
    this.stamps = new Int32Array(this.buffer, 0, keys);
    this.scars = new Int32Array(this.buffer, 4 * keys, keys);
    this.#lanes = new Int32Array(this.buffer, 8 * keys);
  }

  begin(lane: number, doing: number, first = 0, count = 0, stamp = 0): void {
    const at = lane * LANE_WORDS;
    this.#lanes[at + FIRST] = first;
    this.#lanes[at + COUNT] = count;
    this.#lanes[at + STAMP] = stamp;
    Atomics.store(this.#lanes, at + DOING, doing);
  }

  end(lane: number): void {
    Atomics.store(this.#lanes, lane * LANE_WORDS + DOING, Doing.nothing);
  }

  intent(lane: number): Intent {
    const [doing, first, count, stamp] = this.#lanes.subarray(lane * LANE_WORDS);
    return { doing, first, count, stamp };
  }

  /** By counter: how much this lane has added to it. */
  counts(lane: number): Int32Array {
    const at = lane * LANE_WORDS + COUNTS;
    return this.#lanes.subarray(at, at + COUNTERS);
  }
}

// Gate: | 1 while closed | for each lane: 1 while at work, and its operations so far |
const CLOSED = 0;

/** Stops every worker between two operations, so that a structure can be verified. */
export class Gate {
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;

  constructor(lanes: number, buffer?: SharedArrayBuffer) {
    this.buffer = buffer ?? new SharedArrayBuffer(4 * (1 + 2 * lanes));
    this.#words = new Int32Array(this.buffer);
  }

  get isClosed(): boolean {
    return Atomics.load(this.#words, CLOSED) === 1;
  }

  set isClosed(isClosed: boolean) {
    Atomics.store(this.#words, CLOSED, Number(isClosed));
    Atomics.notify(this.#words, CLOSED);
  }

  /** Returns once the gate is open, with the lane marked as at work. */
  pass(lane: number): void {
    for (this.mark(lane, true); this.isClosed; this.mark(lane, true)) {
      this.mark(lane, false);
      Atomics.wait(this.#words, CLOSED, 1);
    }
  }

  mark(lane: number, isAtWork: boolean): void {
    Atomics.store(this.#words, 1 + 2 * lane, Number(isAtWork));
  }

  isAtWork(lane: number): boolean {
    return Atomics.load(this.#words, 1 + 2 * lane) === 1;
  }

  countOperation(lane: number): void {
    Atomics.add(this.#words, 2 + 2 * lane, 1);
  }

  /** The operations since the last call. */
  takeOperations(lane: number): number {
    return Atomics.exchange(this.#words, 2 + 2 * lane, 0);
  }
}
