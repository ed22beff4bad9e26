// Leaves a test nothing that could differ between two runs. Clocks, timers and waits are virtual,
// random numbers are seeded, and a test that starts a thread or a process is refused.
import { switchboard } from "./switchboard.ts";

const START_MS = Date.UTC(2030, 0);
/** Each reading moves the clock on, so that a loop which only watches it ends. */
const READING_MS = 0.001;
/** A timer costs as much as many steps, so an endless series of them soon meets the bound. */
const TIMER_STEPS = 100;
/** Promises get this many turns between two timers. */
const MICROTASKS_PER_ROUND = 500;
const MAX_IDLE_ROUNDS = 1000;

interface Timer {
  dueMs: number;
  readonly everyMs: number | undefined;
  readonly callback: () => void;
}

const timers = new Map<number, Timer>();
let lastTimer = 0;
let nowMs = 0;
let seed = 0;

/** An exception would not do: the test might catch it, or spin while it waits for its threads. */
export function refuse(why: string): never {
  Deno.stdout.writeSync(new TextEncoder().encode(`${JSON.stringify({ refusal: why })}\n`));
  Deno.exit(0);
}

function random(): number {
  seed = seed + 0x9e3779b9 | 0;
  const mixed = Math.imul(seed ^ seed >>> 16, 0x21f0aaad);
  return (Math.imul(mixed ^ mixed >>> 15, 0x735a2d97) >>> 0) / 2 ** 32;
}

function readClock(): number {
  return nowMs += READING_MS;
}

function addTimer(repeats: boolean) {
  return (callback: (...args: unknown[]) => void, delayMs = 0, ...args: unknown[]): number => {
    const everyMs = repeats ? Math.max(1, delayMs) : undefined;
    timers.set(++lastTimer, { dueMs: nowMs + delayMs, everyMs, callback: () => callback(...args) });
    return lastTimer;
  };
}

function fireNextTimer(): void {
  const [id, timer] = [...timers].reduce((a, b) => b[1].dueMs < a[1].dueMs ? b : a);
  nowMs = Math.max(nowMs, timer.dueMs);
  if (timer.everyMs === undefined) timers.delete(id);
  else timer.dueMs = nowMs + timer.everyMs;
  for (let i = 0; i < TIMER_STEPS; i++) switchboard.step();
  timer.callback();
}

function wait(words: Int32Array, word: number, seen: number, timeoutMs = Infinity): string {
  if (words[word] !== seen) return "not-equal";
  if (timeoutMs === Infinity) throw new Error("Deadlock: the only thread waits for ever.");
  nowMs += timeoutMs;
  switchboard.step();
  return "timed-out";
}

function getRandomValues(array: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
  bytes.forEach((_, i) => bytes[i] = 256 * random());
  return array;
}

export function makeDeterministic(): void {
  const removeTimer = (id: number) => void timers.delete(id);
  const replacements: [object, Record<string, unknown>][] = [
    [Math, { random }],
    [crypto, { getRandomValues }],
    [Date, { now: () => START_MS + Math.floor(readClock()) }],
    [Object.getPrototypeOf(performance), { now: readClock }],
    [Atomics, { wait, waitAsync: undefined }],
    [Deno, {
      Command: function () {
        refuse("it starts a process");
      },
    }],
    [globalThis, {
      setTimeout: addTimer(false),
      setInterval: addTimer(true),
      clearTimeout: removeTimer,
      clearInterval: removeTimer,
      Worker: function () {
        refuse("it starts a thread");
      },
    }],
  ];
  for (const [host, members] of replacements) {
    for (const [name, value] of Object.entries(members)) {
      Object.defineProperty(host, name, { value, writable: true, configurable: true });
    }
  }
  // Nothing can end the process, such as an error in a task that a stopped test left behind.
  for (const type of ["error", "unhandledrejection"]) {
    addEventListener(type, (event) => event.preventDefault());
  }
}

/** Runs a test to its end, and returns what it threw, if anything. */
export async function runTest(body: () => unknown): Promise<string | undefined> {
  timers.clear();
  nowMs = 0;
  seed = 0;
  try {
    const result = body();
    if (result instanceof Promise) await settle(result);
    return undefined;
  } catch (error) {
    return String(error).slice(0, 400);
  }
}

/** The event loop never turns, so nothing from outside can decide what happens next. */
async function settle(promise: Promise<unknown>): Promise<void> {
  let isSettled = false;
  const note = () => isSettled = true;
  promise.then(note, note);
  for (let idleRounds = 0; idleRounds < MAX_IDLE_ROUNDS; idleRounds++) {
    for (let i = 0; i < MICROTASKS_PER_ROUND; i++) await undefined;
    if (isSettled) return void await promise;
    if (timers.size === 0) continue;
    fireNextTimer();
    idleRounds = 0;
  }
  throw new Error("Deadlock: it awaits what no timer will bring.");
}
