import { hashText } from "../../src/base/memory/region.ts";

/** A `Math.random` that depends on nothing but `seed`. */
export function seededRandom(seed: number): () => number {
  let count = 0;
  return () => (hashText(`${count++}.`, seed) >>> 0) / 2 ** 32;
}
