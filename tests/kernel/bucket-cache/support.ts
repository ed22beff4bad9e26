// What the tests of the cache's behaviour share.
import { BucketCache, type BucketCacheOptions, codecs } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";

export const MIB = 2 ** 20;
export const NUMBERS = { keys: codecs.number, values: codecs.number };

export type Numbers = BucketCache<number, number>;
export type Blobs = BucketCache<number, Uint8Array>;

export function numbers(options: BucketCacheOptions<number, number> = {}): Numbers {
  return BucketCache.create({ capacity: 4 * MIB, ...NUMBERS, ...options });
}

export function blobs(options: BucketCacheOptions<number, Uint8Array> = {}): Blobs {
  return BucketCache.create({
    capacity: MIB,
    keys: codecs.number,
    values: codecs.bytes,
    ...options,
  });
}

/** Bytes that differ with `seed`, and with their place. */
export function patterned(length: number, seed: number): Uint8Array {
  const bytes = new Uint8Array(length).fill(seed);
  for (let i = 0; i < length; i += 61) bytes[i] = seed + i % 251;
  return bytes;
}

export function range(first: number, count: number): number[] {
  return Array.from({ length: count }, (_, i) => first + i);
}

export function sortedKeys(cache: Pick<BucketCache<number>, "keys">): number[] {
  return [...cache.keys()].sort((a, b) => a - b);
}

/** Runs `body` with this thread's clocks stopped, at a time that it moves by changing `ms`. */
export function withClock(body: (clock: { ms: number }) => void): void {
  const { now } = Memory.prototype, wall = Date.now, clock = { ms: 1000 };
  Date.now = Memory.prototype.now = () => clock.ms;
  try {
    body(clock);
  } finally {
    Memory.prototype.now = now;
    Date.now = wall;
  }
}

/** A promise, with the means to settle it. */
export function deferred<T>() {
  let resolve!: (value: T) => void, reject!: (reason: unknown) => void;
  const promise = new Promise<T>((...settlers) => [resolve, reject] = settlers);
  return { promise, resolve, reject };
}
