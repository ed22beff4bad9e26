// What the benchmark asks of a cache, and the entries that it gives it.
import { Buffer } from "node:buffer";
import { checkEqual, checkValue, stamp } from "../harness/workload.ts";

export const KEY_BYTES = 16;
export const VALUE_BYTES = 100;

/** A cache that is full at `entries`. */
export interface Workload {
  readonly entries: number;
  readonly values: keyof typeof VALUES;
}

/** A cache as the benchmark drives it. It may keep the values that it is given. */
export interface Store {
  set(key: string, value: unknown): void;
  get(key: string): unknown;
  size(): number;
  /** Runs many sets together. */
  transact?(body: () => void): void;
  close?(): void | Promise<void>;
}

/** A kind of value. */
export interface Values {
  /** A new one, as a cache's caller has for each `set`. */
  make(id: number): unknown;
  /** Throws unless it is the value of `id`. */
  check(value: unknown, id: number): void;
}

export const VALUES = {
  // A pooled `Buffer` is the cheapest array to make, and the smallest to keep.
  bytes: {
    make: (id) => stamp(Buffer.allocUnsafe(VALUE_BYTES), id),
    check: (value, id) => checkValue(value as Uint8Array, id, VALUE_BYTES),
  },
  // About 100 bytes as text.
  json: {
    make: (id) => ({
      id,
      name: `User ${id}`,
      email: `user${id}@example.com`,
      roles: ["reader"],
      active: true,
    }),
    check: (value, id) => checkEqual("An id", (value as { id: number } | undefined)?.id, id),
  },
} satisfies Record<string, Values>;
