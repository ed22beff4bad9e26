// The workloads. Entries have ids from 0, and are inserted in that order.
import { keyOf, scramble, uniform, zipf } from "../harness/workload.ts";

export type Key = string | number;

export interface Shape {
  readonly title: string;
  readonly entries: number;
  readonly keyBytes: number;
  readonly valueBytes: number;
  keyOf(id: number): Key;
  /** The ids that a round reads or overwrites. */
  pick(entries: number, draws: number, seed: number): Uint32Array;
}

/** What a process needs to find its shape. */
export interface Workload {
  readonly shape: string;
  readonly entries: number;
}

const PREFIX = "https://www.example.com/catalogue/products/items/";

const standard: Shape = {
  title: "16-character keys, 100-byte values, random order",
  entries: 1_000_000,
  keyBytes: 16,
  valueBytes: 100,
  keyOf,
  pick: uniform,
};

// `join` gives a flat string. One made with `+` would be flattened inside the timed loop.
export const SHAPES: Record<string, Shape> = {
  standard,
  prefix: {
    ...standard,
    title: `keys that share their first ${PREFIX.length} characters`,
    keyBytes: PREFIX.length + 16,
    keyOf: (id) => [PREFIX, keyOf(id)].join(""),
  },
  ascending: {
    ...standard,
    title: "keys inserted in ascending order",
    keyOf: (id) => ["user:", String(id).padStart(11, "0")].join(""),
  },
  zipf: { ...standard, title: "Zipf-skewed access", pick: zipf },
  "1kib": { ...standard, title: "1 KiB values", entries: 250_000, valueBytes: 1024 },
  numbers: { ...standard, title: "number keys", keyBytes: 8, keyOf: scramble },
  "10k": { ...standard, title: "a small map", entries: 10_000 },
  "10m": { ...standard, title: "a large map", entries: 10_000_000 },
};

export function shapeOf({ shape, entries }: Workload): Shape {
  return { ...SHAPES[shape], entries };
}

/** The bytes of all the keys and values. */
export function dataBytes({ entries, keyBytes, valueBytes }: Shape): number {
  return entries * (keyBytes + valueBytes);
}

/** Some entries, with their keys built ahead of the timing. */
export interface Batch {
  readonly ids: Uint32Array;
  readonly keys: Key[];
}

export function batchOf(shape: Shape, ids: Uint32Array): Batch {
  return { ids, keys: Array.from(ids, (id) => shape.keyOf(id)) };
}

export function idsFrom(first: number, count: number): Uint32Array {
  return new Uint32Array(count).map((_, i) => first + i);
}
