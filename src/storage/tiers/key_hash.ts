/** Two random words. */
export function randomSeed(): [number, number] {
  const [first, second] = crypto.getRandomValues(new Int32Array(2));
  return [first, second];
}

/**
 * A keyed 64-bit hash with the rounds of HalfSipHash-1-3, so that an outsider who chooses the keys
 * cannot make two of them collide. It is part of the file tier's format.
 */
export class KeyHash {
  low = 0;
  high = 0;
  readonly #seed: readonly [number, number];

  constructor(seed: readonly [number, number]) {
    this.#seed = seed;
  }

  /** The latest hash as one number, of 53 bits. */
  get id(): number {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }

  /** Sets `low` and `high` to the hash of some bytes. Each `tweak` gives an unrelated hash. */
  of(bytes: Uint8Array, start = 0, end: number = bytes.length, tweak = 0): this {
    const k0 = this.#seed[0] ^ tweak;
    const k1 = this.#seed[1];
    const words = end - start >> 2;
    let v0 = k0;
    let v1 = k1 ^ 0xee;
    let v2 = k0 ^ 0x6c796765;
    let v3 = k1 ^ 0x74656462;
    // A round for each word, one for the tail, and three before each half of the result.
    let at = start;
    for (let round = 0; round < words + 7; round++) {
      let word = 0;
      if (round < words) {
        word = bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
        at += 4;
      } else if (round === words) {
        word = end - start << 24;
        for (let i = 0; at + i < end; i++) word |= bytes[at + i] << 8 * i;
      } else if (round === words + 1) {
        v2 ^= 0xee;
      } else if (round === words + 4) {
        this.low = v1 ^ v3;
        v1 ^= 0xdd;
      }
      v3 ^= word;
      v0 = v0 + v1 | 0;
      v1 = (v1 << 5 | v1 >>> 27) ^ v0;
      v2 = v2 + v3 | 0;
      v3 = (v3 << 8 | v3 >>> 24) ^ v2;
      v0 = (v0 << 16 | v0 >>> 16) + v3 | 0;
      v3 = (v3 << 7 | v3 >>> 25) ^ v0;
      v2 = v2 + v1 | 0;
      v1 = (v1 << 13 | v1 >>> 19) ^ v2;
      v2 = v2 << 16 | v2 >>> 16;
      v0 ^= word;
    }
    this.high = v1 ^ v3;
    return this;
  }
}
