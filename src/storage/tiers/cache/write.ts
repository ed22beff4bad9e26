import type { TierEntry } from "../tier.ts";

/** A key's 64-bit hash. */
export interface KeyHashWords {
  readonly low: number;
  readonly high: number;
}

/** An encoded key, with its hash as two words and as one number. */
export interface Key extends KeyHashWords {
  readonly bytes: Uint8Array;
  readonly id: number;
}

/** A write on its way to the tiers. */
export interface Write {
  readonly key: Key;
  /** Tells it from the key's other writes, in all workers. */
  readonly ticket: number;
  /** Absent for a deletion. */
  entry: TierEntry | undefined;
  /** It goes to this many tiers, from the top: all of them, unless it is a promotion. */
  readonly depth: number;
  /** When the value was known to be the latest, by the `ExpiryClock`. */
  readonly knownAt: number;
}
