// Keys and values into scratches, within their limits.
import { formatBytes } from "../errors/arguments.ts";
import type { Scratch } from "../memory/scratch.ts";
import { type Coder, TooLong } from "./coder.ts";

export const MAX_KEY_BYTES = 32_767;

/** Makes `target` a value's bytes, and returns their length, which may be over the limit. */
export function encodeInto<T>(
  coder: Pick<Coder<T>, "write">,
  value: T,
  target: Scratch,
  limitBytes: number,
): number {
  target.length = 0;
  try {
    coder.write(value, target, limitBytes);
  } catch (error) {
    if (error instanceof TooLong) return error.atLeastBytes;
    throw error;
  }
  return target.length;
}

/** Makes `target` a key's bytes, padded with zeros. */
export function encodeKey<K>(coder: Pick<Coder<K>, "write">, key: K, target: Scratch): void {
  const length = encodeInto(coder, key, target, MAX_KEY_BYTES);
  if (length > MAX_KEY_BYTES) throw keyTooLong(length);
  target.pad();
}

function keyTooLong(length: number): RangeError {
  return new RangeError(
    `A key may be at most ${formatBytes(MAX_KEY_BYTES)}: this one needs at least ` +
      `${formatBytes(length)}.`,
  );
}
