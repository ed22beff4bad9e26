import type { Key } from "./shapes.ts";

/** What a scan saw: how many entries, and the sum of their values' ids. */
export interface Seen {
  count: number;
  sum: number;
}

/** A map as the benchmark drives it. */
export interface Store {
  /** Copies the value, which the caller reuses. */
  set(key: Key, value: Uint8Array): void;
  get(key: Key): Uint8Array | undefined;
  /** The id in a key's value, by the quickest way that the store has. */
  readId(key: Key): number | undefined;
  /** Visits all entries, by the quickest way that the store has. */
  scan(reverse: boolean): Seen;
  /** Visits all entries as keys and values that the caller may keep. */
  iterate(): Seen;
  /** Runs some inserts together. */
  transact(body: () => void): void;
  close(): void | Promise<void>;
}
