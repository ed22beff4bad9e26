// Keys, and values that show by themselves whether they are whole.

/** Each lane, the place of one worker, changes only its own keys, and reads everyone's. */
export const KEYS_PER_LANE = 1500;
/** All lanes add to these. Each holds a count for each lane. */
export const COUNTERS = 3;

// Value: | its key's number | its stamp | its length | one byte that follows from those, repeated |
const HEAD_BYTES = 12;

export function keyOf(id: number): string {
  return `key/${String(id).padStart(6, "0")}${"-".repeat(id % 23)}`;
}

export function idOf(key: string): number {
  return Number(key.slice(4, 10));
}

export function counterKey(index: number): string {
  return `counter/${index}`;
}

export function valueOf(id: number, stamp: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length).fill(id + 7 * stamp);
  const data = new DataView(bytes.buffer);
  [id, stamp, length].forEach((word, i) => data.setInt32(4 * i, word));
  return bytes;
}

export const ABSENT = 0;
export const TORN = -1;

/** A value's stamp, which is positive, or `ABSENT`, or `TORN`. */
export function stampOf(id: number, bytes: Uint8Array | undefined): number {
  if (bytes === undefined) return ABSENT;
  if (bytes.length < HEAD_BYTES) return TORN;
  const data = new DataView(bytes.buffer, bytes.byteOffset);
  const stamp = data.getInt32(4);
  if (data.getInt32(0) !== id || data.getInt32(8) !== bytes.length) return TORN;
  const filler = id + 7 * stamp & 0xff;
  for (let at = HEAD_BYTES; at < bytes.length; at++) if (bytes[at] !== filler) return TORN;
  return stamp;
}

export function countOf(counter: Uint8Array, lane: number): number {
  return new DataView(counter.buffer, counter.byteOffset).getInt32(4 * lane);
}

export function below(limit: number): number {
  return Math.floor(Math.random() * limit);
}

/** Mostly small, and now and then larger than a block. */
export function randomLength(): number {
  const draw = below(1000);
  return HEAD_BYTES + below(draw < 900 ? 200 : draw < 997 ? 4000 : 200_000);
}

export function check(holds: boolean, problem: () => string): void {
  if (!holds) throw new Error(problem());
}
