// Made-up workloads, each of which favours a different policy, for a cache of `size` entries.
import { seededRandom, uniform, zipf } from "../harness/workload.ts";

/** In multiples of the cache's size. */
const LENGTH = 100;

type Workload = (size: number) => ArrayLike<number>;

function sequence(size: number, keyAt: (i: number, random: () => number) => number): Uint32Array {
  const random = seededRandom(7);
  return new Uint32Array(LENGTH * size).map((_, i) => keyAt(i, random));
}

/** Ten phases, which have no key in common. */
function inPhases(size: number, keys: ArrayLike<number>): Uint32Array {
  return sequence(size, (i) => keys[i] + 100 * size * Math.floor(10 * i / (LENGTH * size)));
}

/** Every other request is a new key. The rest repeat the one of `distance` new keys ago. */
function twice(size: number, distance: (random: () => number) => number): Uint32Array {
  return sequence(size, (i, random) => size + (i >> 1) - (i % 2 === 0 ? 0 : distance(random) | 0));
}

/** Each request is for the key at a random depth of the LRU stack: popularity means nothing. */
function stackDepths(size: number, meanDepth: number): Uint32Array {
  const stack: number[] = [];
  return sequence(size, (i, random) => {
    const depth = Math.floor(-meanDepth * Math.log(1 - random()));
    const isNew = depth >= stack.length || random() < 0.2;
    stack.push(isNew ? i : stack.splice(stack.length - 1 - depth, 1)[0]);
    return stack[stack.length - 1];
  });
}

export const WORKLOADS: Record<string, Workload> = {
  "Zipf 0.7": (size) => zipf(20 * size, LENGTH * size, 1, 0.7),
  "Zipf 1.0": (size) => zipf(20 * size, LENGTH * size, 2, 1),
  "uniform": (size) => uniform(3 * size, LENGTH * size, 3),
  "a loop of 1.2 caches": (size) => sequence(size, (i) => i % Math.round(1.2 * size)),
  "a loop of 4 caches": (size) => sequence(size, (i) => i % (4 * size)),
  "Zipf with scans": (size) => {
    const hot = zipf(4 * size, LENGTH * size, 4);
    return sequence(size, (i) => i % (5 * size) < 3 * size ? hot[i] : 4 * size + i);
  },
  "shifting Zipf": (size) => inPhases(size, zipf(10 * size, LENGTH * size, 5, 0.9)),
  "shifting working set": (size) => inPhases(size, uniform(0.8 * size, LENGTH * size, 6)),
  "shifting loop": (size) => inPhases(size, sequence(size, (i) => i % Math.round(0.7 * size))),
  "a sliding window": (size) => sequence(size, (i, random) => i / 8 + 0.7 * size * random()),
  "each key twice, soon": (size) => twice(size, () => 0.2 * size),
  "each key twice, at random": (size) => twice(size, (random) => 0.5 * size * random()),
  "the latest are popular": (size) => {
    const ages = zipf(10 * size, LENGTH * size, 8);
    return sequence(size, (i) => 10 * size + (i >> 2) - ages[i]);
  },
  "recency alone": (size) => stackDepths(size, 0.4 * size),
};
