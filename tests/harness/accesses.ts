// What each method of the seam does to memory, and the patch that lets a test see every call.
import { Memory } from "../../src/base/memory/memory.ts";
import { ThreadTable } from "../../src/base/memory/thread_table.ts";

/** A method of `Memory`, or `wake`: the end of a `sleep` that did fall asleep. */
export type Kind =
  | Exclude<
    keyof Memory,
    "buffer" | "shared" | "deathProof" | "mapping" | "unmap" | "now" | "sleepAsync"
  >
  | "wake";

interface Shape {
  readonly atomic: boolean;
  /** A `swap` writes only if it succeeds. A `signal` touches no memory. */
  readonly effect: "read" | "write" | "swap" | "signal";
  /** The bytes at the word in its first argument. Without it, it takes a start and a length. */
  readonly wordBytes?: number;
  /** It copies bytes out, or returns a window on them, so its result alone can't stand for it. */
  readonly showsBytes?: boolean;
}

/** A new method of `Memory` needs a row here. */
export const SHAPES: Record<Kind, Shape> = {
  load: { atomic: true, effect: "read", wordBytes: 4 },
  store: { atomic: true, effect: "write", wordBytes: 4 },
  swap: { atomic: true, effect: "swap", wordBytes: 4 },
  add: { atomic: true, effect: "write", wordBytes: 4 },
  loadPair: { atomic: true, effect: "read", wordBytes: 8 },
  swapPair: { atomic: true, effect: "swap", wordBytes: 8 },
  poll: { atomic: true, effect: "read", wordBytes: 4 },
  pollPair: { atomic: true, effect: "read", wordBytes: 8 },
  sleep: { atomic: true, effect: "read", wordBytes: 4 },
  wake: { atomic: true, effect: "signal", wordBytes: 4 },
  notify: { atomic: true, effect: "signal", wordBytes: 4 },
  get: { atomic: false, effect: "read", wordBytes: 4 },
  set: { atomic: false, effect: "write", wordBytes: 4 },
  reading: { atomic: false, effect: "read", showsBytes: true },
  writing: { atomic: false, effect: "write", showsBytes: true },
  expose: { atomic: false, effect: "read", showsBytes: true },
  copy: { atomic: false, effect: "read", showsBytes: true },
  copyOut: { atomic: false, effect: "read", showsBytes: true },
  copyToScratch: { atomic: false, effect: "read", showsBytes: true },
  copyIn: { atomic: false, effect: "write" },
  copyFromScratch: { atomic: false, effect: "write" },
  fill: { atomic: false, effect: "write" },
  findOther: { atomic: false, effect: "read" },
};

/** One call of the seam by one worker. */
export interface Access {
  readonly worker: string;
  readonly kind: Kind;
  /** The arguments, as the method takes them. */
  readonly args: readonly unknown[];
  readonly memory: Memory;
  /** The first word that it touches. */
  readonly word: number;
  readonly start: number;
  readonly length: number;
  readonly atomic: boolean;
  /** Whether it may write and, once it is performed, whether it did. */
  writes: boolean;
  /** Set once it is performed. */
  result: unknown;
  /** The functions that made it, innermost first, if the run records sites. */
  site: string | undefined;
}

export function toAccess(worker: string, memory: Memory, kind: Kind, args: unknown[]): Access {
  const { atomic, effect, wordBytes } = SHAPES[kind];
  const start = (args[0] as number) * (wordBytes === undefined ? 1 : 4);
  const length = wordBytes ?? (kind === "copyIn" ? (args[1] as Uint8Array).length : args[1]);
  return {
    worker,
    kind,
    args,
    memory,
    word: Math.floor(start / 4),
    start,
    length: length as number,
    atomic,
    writes: effect === "write" || effect === "swap",
    result: undefined,
    site: undefined,
  };
}

/** Such as `tryAcquire latches.ts:28 < acquire latches.ts:48`. */
export function callSite(): string {
  const errors = Error as { stackTraceLimit?: number }, limit = errors.stackTraceLimit;
  errors.stackTraceLimit = 16;
  const stack = new Error().stack ?? "";
  errors.stackTraceLimit = limit;
  const frames = stack.split("\n").filter((line) => !/[\\/]harness[\\/](?!.*_test)/.test(line));
  return frames.slice(1, 4).map((line) => {
    const name = /at (?:\S*\.)?(\S+) \(/.exec(line)?.[1] ?? "";
    return `${name} ${/([^\\/]+:\d+):\d+\)?$/.exec(line)?.[1] ?? ""}`.trim();
  }).join(" < ");
}

type Method = (this: Memory, ...args: unknown[]) => unknown;
const prototype = Memory.prototype as unknown as Record<string, Method>;
const originals: Record<string, Method> = Object.fromEntries(
  Object.getOwnPropertyNames(prototype)
    .filter((name) => name !== "constructor").map((name) => [name, prototype[name]]),
);

/** Calls the shipped method, unseen. */
export function unseen(memory: Memory, kind: Kind, args: readonly unknown[]): unknown {
  return originals[kind].apply(memory, args as unknown[]);
}

export function isPoll(kind: Kind): boolean {
  return kind === "poll" || kind === "pollPair";
}

/** Whether the word or pair that a wait watches is no longer what it saw. */
export function hasChanged(memory: Memory, [word, seen]: readonly unknown[]): boolean {
  return unseen(memory, typeof seen === "bigint" ? "loadPair" : "load", [word]) !== seen;
}

/** What stands in for shared memory, and for all else that could differ between two runs. */
export interface Instruments {
  access(memory: Memory, kind: Kind, args: unknown[]): unknown;
  now(): number;
  random(): number;
}

/** What `Date.now()` says when the virtual clock is at 0. */
export const EPOCH_MS = Date.UTC(2030, 0);

let active: Instruments | undefined;

const patches = Object.fromEntries(
  Object.entries(originals).map(([name, original]): [string, Method] => [name, function (...args) {
    if (name === "now") return active!.now();
    if (!this.shared) return original.apply(this, args);
    if (name in SHAPES) return active!.access(this, name as Kind, args);
    throw new Error(`Memory.${name} is not modelled in tests/harness/accesses.ts.`);
  }]),
);

/** Runs `body` with every access to shared memory going to `instruments`. */
export function instrumented<T>(instruments: Instruments, body: () => T): T {
  if (active !== undefined) throw new Error("Simulations cannot be nested.");
  const { random } = Math, { now } = Date;
  const { choose, open } = ThreadTable;
  active = instruments;
  // Simulated workers share one thread, so only a proof from `provideProof` can tell them apart.
  Object.assign(ThreadTable, { choose() {}, open() {} });
  Object.assign(prototype, patches);
  Math.random = () => instruments.random();
  Date.now = () => EPOCH_MS + Math.floor(instruments.now());
  try {
    return body();
  } finally {
    Object.assign(prototype, originals);
    Object.assign(ThreadTable, { choose, open });
    Math.random = random;
    Date.now = now;
    active = undefined;
  }
}
