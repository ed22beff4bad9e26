import type { Scratch } from "../../../base/memory/scratch.ts";

/** A key for `hashKey` that nobody outside the process can guess. */
export function randomSeed(): [number, number] {
  try {
    const [first, second] = crypto.getRandomValues(new Int32Array(2));
    return [first, second];
  } catch {
    // Cloudflare Workers refuse it while a module loads.
    return [Math.random() * 2 ** 32 | 0, Math.random() * 2 ** 32 | 0];
  }
}

/**
 * HalfSipHash-1-3 (Aumasson and Bernstein) of a padded key. Hashes that only multiply and shift have
 * keys that collide under every seed.
 */
export function hashKey(key: Scratch, seed0: number, seed1: number): number {
  const words = key.words;
  const last = key.length >> 2;
  let v0 = seed0;
  let v1 = seed1;
  let v2 = seed0 ^ 0x6c796765;
  let v3 = seed1 ^ 0x74656462;
  for (let i = 0; i <= last + 3; i++) {
    // The last word carries the length, and three rounds with no input follow it.
    let word = i <= last ? words[i] : 0;
    if (i === last) word |= key.length << 24;
    v3 ^= word;
    v0 = v0 + v1 | 0;
    v1 = (v1 << 5 | v1 >>> 27) ^ v0;
    v0 = v0 << 16 | v0 >>> 16;
    v2 = v2 + v3 | 0;
    v3 = (v3 << 8 | v3 >>> 24) ^ v2;
    v0 = v0 + v3 | 0;
    v3 = (v3 << 7 | v3 >>> 25) ^ v0;
    v2 = v2 + v1 | 0;
    v1 = (v1 << 13 | v1 >>> 19) ^ v2;
    v2 = v2 << 16 | v2 >>> 16;
    v0 ^= word;
    if (i === last) v2 ^= 0xff;
  }
  return v1 ^ v3;
}
