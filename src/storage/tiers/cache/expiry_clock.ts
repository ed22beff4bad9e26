/** Less than this, and than the most that NTP slews a clock, is not a step. */
const MIN_STEP_MS = 20;
const MAX_SLEW = 0.0005;
const MAX_STEPS = 16;
/** A time of this century has 11 bits of fraction to spare. */
const MARKS = 256;

/** A step back of the wall clock. */
interface Step {
  readonly sizeMs: number;
  /** What the clock said before it. */
  readonly from: number;
  /** The latest deadline that was known before it. */
  readonly lastDeadline: number;
}

/**
 * The clock of the deadlines in tiers. They are times by `Date.now()`, which other processes can
 * read, and which runs on through a suspend. But a step back would extend them. So this notices each
 * step, and takes it off every deadline that may have been set before it. A cache may miss early.
 *
 * Its own later deadlines are spared: a fraction of a millisecond marks them.
 */
export class ExpiryClock {
  #wallMs = Date.now();
  #monotonicMs = performance.now();
  /** The earliest that the wall clock has said, before its latest step. */
  #earliestMs = this.#wallMs;
  #sinceStepMs = this.#wallMs;
  #lastDeadline = 0;
  #steps: Step[] = [];
  #stepCount = 0;
  /** 0 until the first step. */
  #mark = 0;

  /** The time to add a lifetime to. */
  now(): number {
    const wallMs = this.#read();
    return this.#mark === 0 ? wallMs : wallMs - 1 + this.#mark;
  }

  /** How long an entry has left: 0 or less once it has expired. */
  remainingMs(deadline: number): number {
    if (deadline === Infinity) return Infinity;
    const wallMs = this.#read();
    if (deadline > this.#lastDeadline) this.#lastDeadline = deadline;
    if (this.#steps.length === 0) return deadline - wallMs;
    return deadline - wallMs - this.#steppedSince(deadline, wallMs);
  }

  /** The deadline that passes first. */
  earlier(one: number, other: number): number {
    if (this.#steps.length === 0) return Math.min(one, other);
    return this.remainingMs(one) <= this.remainingMs(other) ? one : other;
  }

  #steppedSince(deadline: number, wallMs: number): number {
    if (deadline % 1 === this.#mark || deadline < this.#earliestMs) return 0;
    let sumMs = 0;
    for (const step of this.#steps) {
      if (wallMs < step.from || deadline <= step.lastDeadline) sumMs += step.sizeMs;
    }
    return sumMs;
  }

  #read(): number {
    let wallMs = Date.now();
    const monotonicMs = performance.now();
    const elapsedMs = monotonicMs - this.#monotonicMs;
    const expectedMs = this.#wallMs + elapsedMs;
    const leastMs = expectedMs - MIN_STEP_MS - elapsedMs * MAX_SLEW;
    // Again, in case this thread was only descheduled between the two clocks.
    if (wallMs < leastMs) wallMs = Date.now();
    if (wallMs < leastMs) this.#addStep(expectedMs, wallMs);
    this.#wallMs = wallMs;
    this.#monotonicMs = monotonicMs;
    return wallMs;
  }

  #addStep(from: number, to: number): void {
    const steps = this.#steps.filter((step) => Math.max(step.from, step.lastDeadline) > to);
    if (steps.length === MAX_STEPS) {
      const [oldest] = steps.splice(0, 1);
      steps[0] = {
        sizeMs: oldest.sizeMs + steps[0].sizeMs,
        from: Math.max(oldest.from, steps[0].from),
        lastDeadline: steps[0].lastDeadline,
      };
    }
    steps.push({ sizeMs: from - to, from, lastDeadline: this.#lastDeadline });
    this.#steps = steps;
    this.#earliestMs = Math.min(this.#earliestMs, this.#sinceStepMs);
    this.#sinceStepMs = to;
    this.#stepCount++;
    // Odd, so that no likely fraction of a `ttl` is a mark.
    this.#mark = (2 * (this.#stepCount % MARKS) + 1) / (2 * MARKS);
  }
}
