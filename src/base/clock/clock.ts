// The time that lifetimes run on. Neither of a runtime's clocks will do alone: the monotonic one
// stands still while the machine is suspended, and the wall clock can be set back. So this one says
// whichever is further on, and the other then catches up for good. The workers share their latest
// reading, and catch up with that too, so none ever reads an earlier time than another has.
import { type Memory, NO_MEMORY } from "../memory/memory.ts";

// Each is 64 bits: | the latest time | the sum of the steps forward | the latest wall offset |
const LATEST = 0;
const STEPS = 2;
const WALL_OFFSET = 4;
/** The low 32 bits of the latest time that anyone has returned, which are cheaper to look at. */
const TICK = 6;
export const CLOCK_WORDS = 8;

/** Added to the shared wall offset, which may be negative, so that zeroed memory means none. */
const OFFSET_BIAS_MS = 2 ** 50;
/** Clocks that differ by less may only be coarse: a browser can round each of them to 100 ms. */
const LEAST_STEP_MS = 250;
/** A reading beyond this, which is 34 years, is a date, and no time that a program has run for. */
const LEAST_DATE_MS = 2 ** 40;
/** Fake timers that leap decades must not use up the range: past 69 years, a step counts a day. */
const FULL_STEPS_UNTIL_MS = 2 ** 41;
const DAY_MS = 86_400_000;
/** Keeps a sum of fractions from falling just short of a whole millisecond. */
const ROUNDING_MS = 0.001;

function isNative(read: () => number): boolean {
  return Function.prototype.toString.call(read).includes("[native code]");
}

const builtInWall = isNative(Date.now) ? Date.now : undefined;
// Node and Deno write theirs in JavaScript, on the prototype.
const builtInMonotonic = isNative(performance.now) || !Object.hasOwn(performance, "now")
  ? performance.now
  : undefined;

/** Bun's `setSystemTime` stops `Date.now` without replacing it. */
const canBuiltInWallStop = "Bun" in globalThis;

/** False under fake timers, which can move one clock and leave the other. */
function areClocksBuiltIn(): boolean {
  return Date.now === builtInWall && performance.now === builtInMonotonic;
}

/** What a clock's creator gives to all who share it. */
export function clockOrigin(): number {
  return performance.timeOrigin || 0;
}

/** One attachment's view of a shared time, in whole milliseconds. It takes no lock. */
export class Clock {
  readonly #memory: Memory = NO_MEMORY;
  readonly #base: number;
  // What to add to each of the runtime's clocks, to get the shared time.
  #monotonicOffsetMs: number;
  #wallOffsetMs = NaN;
  // The last reading.
  #nowMs = -1;
  #monotonicMs = NaN;
  #wallMs = NaN;
  #stepsMs = 0;

  /** `firstWord` is even, and starts `CLOCK_WORDS` that were zero at first. */
  constructor(memory: Memory, firstWord: number, originMs: number) {
    this.#memory = memory;
    this.#base = firstWord;
    this.#monotonicOffsetMs = clockOrigin() - originMs;
  }

  now(): number {
    const tick = this.#memory.load(this.#base + TICK);
    const hasTicked = tick !== (this.#nowMs | 0) || this.readWall() !== this.#wallMs;
    if (hasTicked) return this.#agree();
    // The wall clock is the cheaper one, and a real one shows every millisecond that passes.
    if (!canBuiltInWallStop && areClocksBuiltIn()) return this.#nowMs;
    const byMonotonicMs = Math.floor(this.#memory.now() + this.#monotonicOffsetMs);
    return byMonotonicMs === this.#nowMs ? this.#nowMs : this.#agree();
  }

  /** What `now` has just returned, unless another worker has seen a later time since. */
  latest(): number {
    const hasMoved = this.#memory.load(this.#base + TICK) !== (this.#nowMs | 0);
    return hasMoved ? this.#agree() : this.#nowMs;
  }

  /** With `Memory.now`, the seam for tests. */
  readWall(): number {
    return Date.now();
  }

  #agree(): number {
    const memory = this.#memory;
    const word = this.#base + LATEST;
    // An exception from here on must not leave an old time to pass for a new one.
    this.#nowMs = -1;
    // A swap is lost only to a worker that has moved the time on, which it does once a millisecond.
    while (true) {
      // Before the time itself, so that the swap of it below can only move it on.
      const tick = memory.load(this.#base + TICK);
      // Before the own clocks, so that only a clock that is really behind finds itself behind.
      const latest = memory.loadPair(word);
      const latestMs = Number(latest);
      const nowMs = this.#read(latestMs);
      if (nowMs !== latestMs && !memory.swapPair(word, latest, BigInt(nowMs))) continue;
      if (tick !== (nowMs | 0) && !memory.swap(this.#base + TICK, tick, nowMs | 0)) continue;
      this.#nowMs = nowMs;
      return nowMs;
    }
  }

  /** The furthest of the shared time and the two own clocks, which it brings up to that. */
  #read(latestMs: number): number {
    const memory = this.#memory;
    const stepsMs = Number(memory.loadPair(this.#base + STEPS));
    // Before the own clocks: one that is published later may make up for a step that they miss.
    const sharedOffsetMs = this.#loadWallOffset();
    // Only a newcomer takes it on trust: workers whose wall clocks differ would drive each other on.
    const isNewcomer = Number.isNaN(this.#wallMs) || this.#wallMs === 0;
    if (isNewcomer) this.#wallOffsetMs = sharedOffsetMs;
    // The wall clock is read between two others, so that a pause here is never taken for a step.
    const beforeMs = memory.now();
    const wallMs = this.readWall();
    const afterMs = memory.now();
    if (wallMs > LEAST_DATE_MS) this.#start(latestMs, afterMs, wallMs);

    const byWallMs = this.#timeByWall(latestMs, beforeMs, wallMs, sharedOffsetMs);
    const isBehind =
      Math.max(byWallMs, afterMs + this.#monotonicOffsetMs) < latestMs - LEAST_STEP_MS;
    if (isBehind) this.#takeMissedSteps(stepsMs);
    const byMonotonicMs = afterMs + this.#monotonicOffsetMs;
    this.#shareStep(Math.ceil(byWallMs - byMonotonicMs), stepsMs);

    const nowMs = Math.floor(Math.max(latestMs, byWallMs, byMonotonicMs));
    if (byMonotonicMs < nowMs) this.#monotonicOffsetMs = nowMs - afterMs + ROUNDING_MS;
    // If each clock made up for the other's rounding, the time would run fast.
    const allowedLagMs = areClocksBuiltIn() ? LEAST_STEP_MS : 0;
    const lagMs = Math.floor(Math.max(latestMs, byMonotonicMs - (afterMs - beforeMs))) - byWallMs;
    if (lagMs > allowedLagMs) this.#setWallOffset(this.#wallOffsetMs + lagMs);
    this.#monotonicMs = afterMs;
    this.#wallMs = wallMs;
    return nowMs;
  }

  /** Another worker saw the wall clock step forward, and it has been set back since. */
  #takeMissedSteps(sharedStepsMs: number): void {
    this.#monotonicOffsetMs += Math.max(sharedStepsMs - this.#stepsMs, 0);
    this.#stepsMs = sharedStepsMs;
  }

  /** Workers that see the same step reach the same sum, so it counts once. */
  #shareStep(wallLeadMs: number, sharedStepsMs: number): void {
    const stepMs = wallLeadMs > LEAST_STEP_MS ? wallLeadMs : 0;
    this.#stepsMs = Math.max(sharedStepsMs, this.#stepsMs + stepMs);
    if (this.#stepsMs > sharedStepsMs) this.#publish(STEPS, this.#stepsMs);
  }

  #timeByWall(latestMs: number, monotonicMs: number, wallMs: number, sharedMs: number): number {
    const otherMs = Math.floor(Math.max(latestMs, monotonicMs + this.#monotonicOffsetMs));
    // `now` watches only a real wall clock, so that must be the first to tick.
    const leadMs = areClocksBuiltIn() ? 1 : 0;
    if (Number.isNaN(this.#wallOffsetMs)) this.#setWallOffset(otherMs + leadMs - wallMs);
    const ownLagMs = otherMs - (wallMs + this.#wallOffsetMs);
    if (ownLagMs > LEAST_STEP_MS) {
      // It was set back. If another worker saw much the same step, the rest is a suspend since.
      const seenStepMs = sharedMs - this.#wallOffsetMs;
      if (seenStepMs > ownLagMs && seenStepMs < 2 * ownLagMs) this.#wallOffsetMs = sharedMs;
    }
    const mostMs = Math.max(FULL_STEPS_UNTIL_MS, otherMs + DAY_MS);
    if (wallMs + this.#wallOffsetMs > mostMs) this.#setWallOffset(mostMs - wallMs);
    return wallMs + this.#wallOffsetMs;
  }

  /** On workerd both clocks say 0 while a module loads, and the date after. No time has passed. */
  #start(latestMs: number, monotonicMs: number, wallMs: number): void {
    const wasLatestReadAtZero = this.#wallOffsetMs >= latestMs;
    if (wasLatestReadAtZero) this.#setWallOffset(latestMs - wallMs);
    const wereBothZero = this.#wallMs === 0 && this.#monotonicMs === 0;
    const isFirstDate = Number.isNaN(this.#monotonicMs) && monotonicMs > LEAST_DATE_MS;
    if (wereBothZero || isFirstDate) this.#monotonicOffsetMs = latestMs - monotonicMs;
  }

  /** `NaN` if nobody has read the time yet. */
  #loadWallOffset(): number {
    const biasedMs = Number(this.#memory.loadPair(this.#base + WALL_OFFSET));
    return biasedMs === 0 ? NaN : biasedMs - OFFSET_BIAS_MS;
  }

  #setWallOffset(offsetMs: number): void {
    this.#wallOffsetMs = offsetMs;
    this.#publish(WALL_OFFSET, Math.floor(offsetMs) + OFFSET_BIAS_MS);
  }

  /** One try is enough: whoever wins has just seen the same clocks. */
  #publish(field: number, value: number): void {
    const word = this.#base + field;
    this.#memory.swapPair(word, this.#memory.loadPair(word), BigInt(value));
  }
}
