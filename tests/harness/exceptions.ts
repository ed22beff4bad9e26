// A stack overflow can come at any call, and again in each `finally`, and its worker lives on. Here
// an exception comes in place of each access in turn, and of each access of the cleanup after it.
import { Memory } from "../../src/base/memory/memory.ts";
import { SHAPES } from "./accesses.ts";

/** What is thrown. One instance serves, since a stack trace would cost more than a run. */
export const OVERFLOW = new RangeError("The test has overflowed the stack.");

/** Runs a call while accesses fail, and catches that. True if the call returned all the same. */
export type Strike = (call: () => unknown) => boolean;

export interface ExceptionOptions {
  /**
   * Every access is a first point. With `n`, each first point is tried with every nth second point,
   * starting from a different one each time. By default all pairs are tried.
   */
  stride?: number;
}

type Method = (this: Memory, ...args: unknown[]) => unknown;
const prototype = Memory.prototype as unknown as Record<string, Method>;
const KINDS = Object.keys(SHAPES).filter((kind) => kind in prototype);

/** Runs `body` with `check` called before each access, to any memory. */
export function beforeEachAccess<T>(check: () => void, body: () => T): T {
  const originals = KINDS.map((kind) => prototype[kind]);
  KINDS.forEach((kind, i) => {
    const original = originals[i];
    prototype[kind] = function (a, b, c, d) {
      check();
      return original.call(this, a, b, c, d);
    };
  });
  try {
    return body();
  } finally {
    KINDS.forEach((kind, i) => prototype[kind] = originals[i]);
  }
}

/**
 * Runs `body` once for each way in which the call that it gives to `strike` can be cut short. One
 * access throws. Then the cleanup gets some way, from nowhere to its end, and from there on every
 * access throws, until the call has ended. Returns the number of runs.
 */
export function everyException(options: ExceptionOptions, body: (strike: Strike) => void): number {
  const { stride = 1 } = options;
  let first = 0;
  let second = 0;
  let accesses = 0;
  let isStriking = false;

  function check(): void {
    if (!isStriking) return;
    const index = accesses++;
    if (index === first || index >= second) throw OVERFLOW;
  }

  function strike(call: () => unknown): boolean {
    isStriking = true;
    try {
      call();
      return true;
    } catch (error) {
      if (error !== OVERFLOW) throw error;
      return false;
    } finally {
      isStriking = false;
    }
  }

  let runs = 0;
  /** Returns how many accesses the call tried. */
  function run(secondPoint: number): number {
    second = secondPoint;
    accesses = 0;
    runs++;
    try {
      body(strike);
    } catch (cause) {
      throw new Error(`With exceptions at access ${first} and from ${second}: ${cause}`, { cause });
    }
    return accesses;
  }

  return beforeEachAccess(check, () => {
    for (first = 0;; first++) {
      const end = run(Infinity);
      if (end <= first) return runs;
      run(first + 1);
      for (let point = first + 2 + first % stride; point < end; point += stride) run(point);
    }
  });
}
