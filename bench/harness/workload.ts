// Seeded inputs, so that every contender gets the same work, and values that can be checked.

/** Mixes 32 bits. No two inputs give the same output. */
export function scramble(n: number): number {
  n = Math.imul(n ^ n >>> 16, 0x7feb352d);
  n = Math.imul(n ^ n >>> 15, 0x846ca68b);
  return (n ^ n >>> 16) >>> 0;
}

/** As `Math.random`, from a seed. */
export function seededRandom(seed: number): () => number {
  let state = scramble(seed);
  return () => scramble(state = state + 0x9e3779b9 | 0) / 2 ** 32;
}

/** The numbers below `count`, in random order. */
export function shuffled(count: number, seed: number): Uint32Array {
  const random = seededRandom(seed);
  const order = new Uint32Array(count);
  for (let i = 0; i < count; i++) {
    const j = Math.floor(random() * (i + 1));
    order[i] = order[j];
    order[j] = i;
  }
  return order;
}

/** `draws` numbers below `count`, all equally likely. */
export function uniform(count: number, draws: number, seed: number): Uint32Array {
  const random = seededRandom(seed);
  return new Uint32Array(draws).map(() => Math.floor(random() * count));
}

/** `draws` numbers below `count`, where n has the weight 1 / (n + 1)^`skew`. */
export function zipf(count: number, draws: number, seed: number, skew = 0.99): Uint32Array {
  const random = seededRandom(seed);
  const sums = new Float64Array(count);
  let total = 0;
  for (let i = 0; i < count; i++) sums[i] = total += (i + 1) ** -skew;
  return new Uint32Array(draws).map(() => {
    const target = random() * total;
    let low = 0;
    for (let high = count - 1; low < high;) {
      const middle = (low + high) >>> 1;
      if (sums[middle] <= target) low = middle + 1;
      else high = middle;
    }
    return low;
  });
}

const hexCodes = Array.from({ length: 16 }, () => 0);

/** Sixteen hexadecimal digits that look random and differ for each `id`, as a flat string. */
export function keyOf(id: number): string {
  const high = scramble(id + 1);
  const low = scramble(high ^ 0x5bd1e995);
  for (let i = 0; i < 16; i++) {
    const digit = (i < 8 ? high : low) >>> 28 - 4 * (i & 7) & 15;
    hexCodes[i] = digit + (digit < 10 ? 48 : 87);
  }
  return String.fromCharCode.apply(null, hexCodes);
}

/** Makes `value`, of 5 bytes or more, the value of `id`: that number first, its low byte last. */
export function stamp<Bytes extends Uint8Array>(value: Bytes, id: number): Bytes {
  value[0] = id >>> 24;
  value[1] = id >>> 16;
  value[2] = id >>> 8;
  value[3] = value[value.length - 1] = id;
  return value;
}

/** The id in a stamped value. */
export function idOf(value: Uint8Array): number {
  return (value[0] << 24 | value[1] << 16 | value[2] << 8 | value[3]) >>> 0;
}

/** Throws unless a value that was read is the one stamped with `id`. */
export function checkValue(value: Uint8Array | undefined, id: number, sizeBytes: number): void {
  if (value?.length !== sizeBytes || idOf(value) !== id || value[sizeBytes - 1] !== (id & 255)) {
    throw new Error(`Read a wrong value for entry ${id}.`);
  }
}

/** Throws unless a count or a checksum is right. */
export function checkEqual(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${what} is ${actual}, but must be ${expected}.`);
}
