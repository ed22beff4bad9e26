// An `ArrayBuffer` of its own costs about a microsecond, so small copies are carved from a slab.

const SLAB_BYTES = 32 * 1024;
const LARGEST_CARVED_BYTES = 4096;
/** Up to this size a loop over words beats `subarray` and `set`. */
const LOOP_BYTES = 192;

let slab = new ArrayBuffer(0);
let slabWords = new Int32Array(slab);
let usedBytes = 0;

function makeRoom(length: number): void {
  // A slab that a user transferred has no length, and is replaced like a full one.
  if (usedBytes + length <= slabWords.length * 4) return;
  slab = new ArrayBuffer(SLAB_BYTES);
  slabWords = new Int32Array(slab);
  usedBytes = 0;
}

/** An unshared copy of a whole array. */
export function copyOfArray(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const { length } = bytes;
  if (length > LARGEST_CARVED_BYTES || length === 0) return new Uint8Array(bytes);
  makeRoom(length);
  const copy = new Uint8Array(slab, usedBytes, length);
  copy.set(bytes);
  usedBytes += (length + 7) & ~7;
  return copy;
}

/** An unshared copy of part of a buffer, given as its bytes and its words. */
export function copyOf(
  bytes: Uint8Array,
  words: Int32Array,
  start: number,
  length: number,
): Uint8Array<ArrayBuffer> {
  if (length > LARGEST_CARVED_BYTES || length === 0) return bytes.slice(start, start + length);
  makeRoom(length);
  const copy = new Uint8Array(slab, usedBytes, length);
  if (length <= LOOP_BYTES && (start & 3) === 0) {
    const target = slabWords;
    const to = usedBytes >> 2;
    const from = start / 4;
    const count = length >> 2;
    for (let i = 0; i < count; i++) target[to + i] = words[from + i];
    for (let i = count << 2; i < length; i++) copy[i] = bytes[start + i];
  } else {
    copy.set(bytes.subarray(start, start + length));
  }
  usedBytes += (length + 7) & ~7;
  return copy;
}
