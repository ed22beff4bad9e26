// Small operations on arrays of bytes, which need no `DataView`.

const encoder = new TextEncoder();

export const NO_BYTES: Uint8Array = new Uint8Array(0);

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function uint16At(bytes: Uint8Array, at: number): number {
  return bytes[at] << 8 | bytes[at + 1];
}

export function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3];
}

/** Exact up to 2⁵³. */
export function int64At(bytes: Uint8Array, at: number): number {
  return int32At(bytes, at) * 2 ** 32 + (int32At(bytes, at + 4) >>> 0);
}

/** Orders two runs of bytes. */
export type Compare = (
  a: Uint8Array,
  aStart: number,
  aLength: number,
  b: Uint8Array,
  bStart: number,
  bLength: number,
) => number;

export const compareRuns: Compare = (a, aStart, aLength, b, bStart, bLength) => {
  const length = Math.min(aLength, bLength);
  for (let i = 0; i < length; i++) {
    const difference = a[aStart + i] - b[bStart + i];
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
};

export function compareBytes(a: Uint8Array, b: Uint8Array, compare = compareRuns): number {
  return compare(a, 0, a.length, b, 0, b.length);
}

/** How many leading bytes two arrays have in common. */
export function sharedLength(a: Uint8Array, b: Uint8Array): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** Printable ASCII as it is, and any other byte as `\xNN`, so that it is safe on a terminal. */
export function printable(bytes: Uint8Array, maxBytes = Infinity): string {
  let text = "";
  for (const byte of bytes.subarray(0, maxBytes)) {
    const isPlain = byte >= 0x20 && byte < 0x7f && byte !== 0x5c;
    text += isPlain
      ? String.fromCharCode(byte)
      : `\\x${byte.toString(16).toUpperCase().padStart(2, "0")}`;
  }
  return bytes.length > maxBytes ? `${text}…` : text;
}
