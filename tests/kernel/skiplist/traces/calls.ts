// The map's public calls, each with the operation of the spec that it stands for.
import type { KeyRange, SkipListMap } from "../../../../mod.ts";
import type { Trace } from "../../../harness/mod.ts";

export type NumberMap = SkipListMap<string, number>;

export const KEY_COUNT = 12;
/** As in OrderedMap.tla. */
const TOP = 1000;
const NONE = 0;

/** The spec's keys are 10, 20 and so on, and the code's "a", "b" and so on. */
export const letterOf = (key: number) => String.fromCharCode(96 + key / 10);
export const keyOf = (byte: number) => 10 * (byte - 96);

export interface Call {
  readonly name: string;
  /** The arguments of `Enqueue` in Observed.tla, but for the worker. */
  readonly operation: Operation;
  /** Returns what `Answer` in Observed.tla must be. A write calls `onWrite` in its callback. */
  make(map: NumberMap, onWrite: () => void): number[];
}

export interface Operation {
  kind: string;
  key: number;
  value: number;
  initial: number;
  isUp: boolean;
  to: number;
  limit: number;
}

export const NEAREST = ["first", "last", "floor", "ceiling", "lower", "higher"] as const;
export const WALKS = ["scan", "entries", "keys"] as const;
/** `drop` is an update that returns nothing, and `upsert` a write with `orInsert`. */
export const POINTS = [
  ...["get", "read", "has", "set", "setIfAbsent", "delete"],
  ...["update", "drop", "increment", "write", "upsert"],
] as const;
export type Kind = typeof POINTS[number] | typeof NEAREST[number] | typeof WALKS[number] | Sweep;
type Sweep = "deleteRange" | "clear";

function call(name: string, operation: Partial<Operation>, make: Call["make"]): Call {
  const defaults = { key: 0, value: NONE, initial: NONE, isUp: true, to: TOP, limit: TOP };
  return { name, operation: { kind: "", ...defaults, ...operation }, make };
}

export function pointCall(kind: string, key: number, value: number): Call {
  const letter = letterOf(key);
  const as = (operation: Partial<Operation>, make: Call["make"]) =>
    call(`${kind}(${letter}, ${value})`, { kind, key, ...operation }, make);
  switch (kind) {
    case "get":
      return as({}, (map) => [map.get(letter) ?? NONE]);
    case "read":
      return as({ kind: "get" }, (map) => [map.read(letter, (view) => view.getFloat64(0)) ?? NONE]);
    case "has":
    case "delete":
      return as({}, (map) => [+map[kind](letter)]);
    case "set":
      return as({ value }, (map) => (map.set(letter, value), []));
    case "setIfAbsent":
      return as({ value }, (map) => [+map.setIfAbsent(letter, value)]);
    case "update":
      return as({ value }, (map) => [map.update(letter, (old = 0) => old + value) ?? NONE]);
    case "drop":
      return as({ kind: "update" }, (map) => [map.update(letter, () => undefined) ?? NONE]);
    case "increment":
      return as({ value }, (map) => [map.increment(letter, value)]);
    default: {
      const orInsert = kind === "upsert" ? 7 : undefined;
      return as({ kind: "write", value, initial: orInsert ?? NONE }, (map, onWrite) => [
        +map.write(letter, (view) => {
          view.setFloat64(0, view.getFloat64(0) + value);
          onWrite();
        }, { orInsert }),
      ]);
    }
  }
}

export function nearestCall(kind: typeof NEAREST[number], near: number): Call {
  const isUp = ["first", "ceiling", "higher"].includes(kind);
  const isEnd = kind === "first" || kind === "last";
  const key = isEnd ? (isUp ? 0 : TOP) : near;
  return call(`${kind}(${key})`, { kind, key, isUp, to: isUp ? TOP : 0 }, (map) => {
    const entry = isEnd ? map[kind]() : map[kind](letterOf(key));
    return entry === undefined ? [] : [keyOf(entry[0].charCodeAt(0)), entry[1]];
  });
}

/** Some range around a key, and the same in the spec's terms. */
function rangeAround(trace: Trace, key: number): [KeyRange<string>, Partial<Operation>] {
  const from = Math.max(key - trace.pick([0, 10, 30]), 10);
  const to = key + trace.pick([10, 30]);
  const [lower, low] = trace.pick<[KeyRange<string>, number]>([
    [{}, 0],
    [{ gte: letterOf(from) }, from],
    [{ gt: letterOf(from) }, from + 1],
  ]);
  const [upper, high] = trace.pick<[KeyRange<string>, number]>([
    [{}, TOP],
    [{ lte: letterOf(to) }, to],
    [{ lt: letterOf(to) }, to - 1],
  ]);
  const isUp = trace.random() < 0.5;
  const limit = trace.pick([undefined, undefined, 2, 3]);
  return [
    { ...lower, ...upper, reverse: !isUp, limit },
    { key: isUp ? low : high, to: isUp ? high : low, isUp, limit: limit ?? TOP },
  ];
}

export function rangeCall(
  kind: typeof WALKS[number] | "deleteRange",
  range: KeyRange<string>,
  bounds: Partial<Operation> = {},
): Call {
  const as = (specKind: string, make: Call["make"]) =>
    call(`${kind}(${JSON.stringify(range)})`, { kind: specKind, ...bounds }, make);
  const numberOf = (letter: string) => keyOf(letter.charCodeAt(0));
  switch (kind) {
    case "deleteRange":
      return as("clear", (map) => [map.deleteRange(range)]);
    case "keys":
      return as("keys", (map) => [...map.keys(range)].map(numberOf));
    case "entries":
      return as("scan", (map) => [...map.entries(range)].flatMap(([k, v]) => [numberOf(k), v]));
    case "scan":
      return as("scan", (map) => {
        const seen: number[] = [];
        map.scan(range, (k, v) => void seen.push(keyOf(k.getUint8(0)), v.getFloat64(0)));
        return seen;
      });
  }
}

export function isAmong<T extends string>(kinds: readonly T[], kind: string): kind is T {
  return kinds.includes(kind as T);
}

/** A call of this kind, on or around a key. */
export function callAt(trace: Trace, kind: Kind, key: number, value: number): Call {
  if (isAmong(POINTS, kind)) return pointCall(kind, key, value);
  if (isAmong(NEAREST, kind)) return nearestCall(kind, key);
  if (kind === "clear") return call(kind, { kind }, (map) => (map.clear(), []));
  return rangeCall(kind, ...rangeAround(trace, key));
}
