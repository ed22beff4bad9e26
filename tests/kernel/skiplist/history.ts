// The calls that simulated workers make on a map, and the check of what they returned.
import { assert, assertEquals } from "@std/assert";
import { codecs, type KeyRange, LockTimeoutError, SkipListMap, type View } from "../../../mod.ts";
import type { Tuning } from "../../../src/kernel/skiplist/attached_map.ts";
import {
  checkLinearizable,
  once,
  type Operation,
  type SequentialModel,
  type Simulation,
  type SimWorker,
} from "../../harness/mod.ts";
import { tinyMap } from "./tiny.ts";

export type TestMap = SkipListMap<string, Uint8Array>;

export const WRITES = ["set", "setIfAbsent", "update", "toggle", "write", "upsert"] as const;
const READS = ["get", "has", "read"] as const;
export const POINTS = [...WRITES, "delete", ...READS] as const;
export const WALKS = ["scan", "entries", "keys"] as const;
export const NEAREST = ["first", "last", "floor", "ceiling", "lower", "higher"] as const;

/** `toggle` is an update that deletes what it finds, and `upsert` is a write with `orInsert`. */
export interface Call {
  kind: typeof POINTS[number] | typeof WALKS[number] | typeof NEAREST[number] | "deleteRange";
  key: string;
  /** What it stores, or adds to what is there, and in how many bytes. */
  amount?: number;
  bytes?: number;
  range?: Pick<KeyRange<string>, "gte" | "lt" | "reverse" | "limit">;
}

/** A number at both ends of some bytes, so that a half-made value shows. */
export function valueOf(amount: number, bytes = 8): Uint8Array {
  const data = new DataView(new ArrayBuffer(bytes));
  data.setInt32(0, amount);
  data.setInt32(bytes - 4, amount);
  return new Uint8Array(data.buffer);
}

export function amountOf(value: Uint8Array | View | undefined): number | undefined {
  if (value === undefined) return undefined;
  const data = value instanceof Uint8Array
    ? new DataView(value.buffer, value.byteOffset, value.length)
    : value;
  const first = data.getInt32(0), last = data.getInt32(value.byteLength - 4);
  once(() => assertEquals(first, last, `A value is half made: ${first} and ${last}.`));
  return first;
}

export function smallMap(tuning: Tuning, debug = false, capacity = 32 * 1024): TestMap {
  return tinyMap({ values: codecs.bytes, capacity, debug, owner: "driver" }, tuning);
}

export function attachWorker(run: Simulation, map: TestMap, owner: string): SimWorker<TestMap> {
  const { handle } = map;
  return run.worker(owner, () => SkipListMap.attach(handle, { owner }));
}

export function contentsOf(map: TestMap): Map<string, number> {
  return new Map([...map].map(([key, value]) => [key, amountOf(value)!]));
}

/** Makes a call. One on a range returns the entries that it saw. */
export function perform(map: TestMap, { kind, key, amount = 0, bytes, range = {} }: Call): unknown {
  const value = (base = 0) => valueOf(base + amount, bytes);
  switch (kind) {
    case "get":
      return amountOf(map.get(key));
    case "read":
      return map.read(key, amountOf);
    case "has":
    case "delete":
      return map[kind](key);
    case "set":
      return void map.set(key, value());
    case "setIfAbsent":
      return map.setIfAbsent(key, value());
    case "update":
      return amountOf(map.update(key, (old) => value(amountOf(old))));
    case "toggle":
      return amountOf(map.update(key, (old) => old === undefined ? value() : undefined));
    case "write":
    case "upsert":
      return map.write(key, (view) => {
        const sum = amountOf(view)! + amount;
        view.setInt32(0, sum);
        view.setInt32(view.byteLength - 4, sum);
      }, kind === "upsert" ? { orInsert: valueOf(0, bytes) } : undefined);
    case "deleteRange":
      return void map.deleteRange({ ...range, limit: undefined });
    case "keys":
      return [...map.keys(range)].map((key) => [key]);
    case "entries":
      return [...map.entries(range)].map(([key, value]) => [key, amountOf(value)]);
    case "scan": {
      const seen: unknown[] = [];
      map.scan(range, (k, v) => void seen.push([String.fromCharCode(...k.bytes()), amountOf(v)]));
      return seen;
    }
    default: {
      const entry = map[kind](key);
      return entry === undefined ? [] : [[entry[0], amountOf(entry[1])]];
    }
  }
}

export function enqueue(worker: SimWorker<TestMap>, call: Call): Operation<Call> {
  const name = `${call.kind}(${JSON.stringify(isPoint(call) ? call.key : rangeOf(call))})`;
  return worker.enqueue(name, (map) => perform(map, call), call);
}

/** The record of a call that the driver makes at some moment. It may time out. */
export function recordCall(input: Call, moment: number, body: () => unknown): Operation<Call> {
  const name = `${input.kind}(${JSON.stringify(input.key)})`;
  const call = { worker: "driver", name, input, began: moment - 1, ended: moment };
  try {
    return { ...call, status: "returned", result: body(), error: undefined };
  } catch (error) {
    if (!(error instanceof LockTimeoutError)) throw error;
    return { ...call, status: "threw", result: undefined, error };
  }
}

function isPoint({ kind }: Call): boolean {
  return (POINTS as readonly string[]).includes(kind);
}

function isNearest({ kind }: Call): boolean {
  return (NEAREST as readonly string[]).includes(kind);
}

function rangeOf({ kind, key, range = {} }: Call): NonNullable<Call["range"]> {
  const nearest: Record<string, Call["range"]> = {
    first: {},
    last: { reverse: true },
    floor: { lt: `${key}\0`, reverse: true },
    lower: { lt: key, reverse: true },
    ceiling: { gte: key },
    higher: { gte: `${key}\0` },
  };
  return kind in nearest ? { ...nearest[kind], limit: 1 } : range;
}

type Held = number | undefined;

/** What a call makes of one key's value, and what it returns. */
export function effectOf({ kind, amount = 0 }: Call, held: Held): [next: Held, result: unknown] {
  const isHeld = held !== undefined, sum = (held ?? 0) + amount;
  const effects: Record<string, [Held, unknown]> = {
    has: [held, isHeld],
    set: [amount, undefined],
    setIfAbsent: [held ?? amount, !isHeld],
    update: [sum, sum],
    toggle: isHeld ? [undefined, undefined] : [amount, amount],
    write: [isHeld ? sum : undefined, isHeld],
    upsert: [sum, true],
    delete: [undefined, isHeld],
    deleteRange: [undefined, undefined],
  };
  return effects[kind] ?? [held, held];
}

function keyModel(initial: Held): SequentialModel<Held, Call> {
  return {
    initial,
    outcomes: (held, call) => [
      effectOf(call, held),
      [held, { threw: "LockTimeoutError" }],
      [held, { threw: "CapacityError" }],
      // Only a call that never ended agrees with this.
      [call.kind === "upsert" ? held ?? 0 : held, "cut short"],
    ],
  };
}

/**
 * The scan's promise, key by key: it yields in strict order, and for each key up to where it stopped
 * it is as good as a `get` at some moment of its run. So a key that was always there is yielded, and
 * no value that was never stored is.
 */
function byKey(operation: Operation<Call>, keys: readonly string[]): Operation<Call>[] {
  const { input, status } = operation;
  if (isPoint(input)) return [operation];
  const { gte = "", lt, reverse, limit } = rangeOf(input);
  const inRange = keys.filter((key) => key >= gte && (lt === undefined || key < lt)).sort();
  if (input.kind === "deleteRange") {
    const end = status === "returned" ? {} : { status: "running" as const, ended: Infinity };
    return inRange.map((key) => ({ ...operation, ...end, input: { ...input, key } }));
  }
  if (status !== "returned") return [];
  if (reverse) inRange.reverse();
  const entries = operation.result as [string, number][], seen = new Map(entries);
  const yielded = entries.map(([key]) => key);
  assertEquals(yielded, inRange.filter((key) => seen.has(key)), `Out of order: ${yielded}`);
  assert(entries.length <= (limit ?? Infinity), "A scan passed its limit.");
  if (entries.length === limit) inRange.length = inRange.indexOf(yielded.at(-1)!) + 1;
  return inRange.map((key) => ({
    ...operation,
    name: `${operation.name}, at ${JSON.stringify(key)},`,
    input: { kind: input.kind === "keys" ? "has" : "get", key },
    result: input.kind === "keys" ? seen.has(key) : seen.get(key),
  }));
}

/** The whole map as one object, for calls whose result depends on several keys at once. */
function mapModel(initial: Map<string, number>): SequentialModel<Record<string, Held>, Call> {
  return {
    initial: Object.fromEntries(initial),
    outcomes(entries, call) {
      if (!isNearest(call)) {
        return keyModel(undefined).outcomes(entries[call.key], call)
          .map(([next, result]) => [{ ...entries, [call.key]: next }, result]);
      }
      const { gte = "", lt, reverse } = rangeOf(call);
      const key = Object.keys(entries)
        .filter((key) => entries[key] !== undefined && key >= gte && (lt === undefined || key < lt))
        .sort()
        .at(reverse ? -1 : 0);
      return [[entries, key === undefined ? [] : [[key, entries[key]]]]];
    },
  };
}

/** A wide `deleteRange` is a change for each key, all at once: too many to try in every order. */
const MOST_CHANGES = 12;

/** Checks every call of a run, and that the map ends with what they left. */
export function checkHistory(
  history: readonly Operation[],
  before: Map<string, number>,
  map: TestMap,
): void {
  const calls = history.filter(({ input }) => input !== undefined) as Operation<Call>[];
  const after = contentsOf(map);
  assertEquals(map.size, after.size, `The size is ${map.size}, with ${after.size} entries.`);
  const keys = new Set([...before.keys(), ...after.keys(), ...calls.map(({ input }) => input.key)]);
  const parts = calls.flatMap((call) => byKey(call, [...keys]));
  for (const key of keys) {
    const last = recordCall({ kind: "get", key }, Number.MAX_SAFE_INTEGER, () => after.get(key));
    const own = parts.filter(({ input }) => input.key === key);
    checkLinearizable([...own, last], keyModel(before.get(key)));
  }
  const nearest = calls.filter(({ input, status }) => isNearest(input) && status === "returned");
  const changes = parts.filter(({ input }) => !(READS as readonly string[]).includes(input.kind));
  if (nearest.length === 0 || changes.length > MOST_CHANGES) return;
  checkLinearizable([...changes, ...nearest], mapModel(before));
}
