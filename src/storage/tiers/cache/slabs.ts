const SLAB_BYTES = 64 * 1024;
const LARGEST_CARVED_BYTES = 4096;
/** Up to this size a loop beats `subarray` and `set`. */
const LOOP_BYTES = 32;

/**
 * Makes copies that can wait in a queue. Small ones share a slab, and each keeps all of it alive.
 * It is not the kernel's slab, which a user can transfer away with a value that lies in it.
 */
export class Slabs {
  /** The bytes of all the slabs so far. */
  madeBytes = 0;
  #slab = new ArrayBuffer(0);
  #usedBytes = 0;

  copy(source: Uint8Array, length: number = source.length): Uint8Array {
    if (length > LARGEST_CARVED_BYTES) return new Uint8Array(source.subarray(0, length));
    // A slab that a tier transferred has no length, and is replaced like a full one.
    if (this.#usedBytes + length >= this.#slab.byteLength) {
      this.#slab = new ArrayBuffer(SLAB_BYTES);
      this.#usedBytes = 0;
      this.madeBytes += SLAB_BYTES;
    }
    const copy = new Uint8Array(this.#slab, this.#usedBytes, length);
    this.#usedBytes += length + 7 & ~7;
    if (length > LOOP_BYTES) copy.set(source.subarray(0, length));
    else for (let i = 0; i < length; i++) copy[i] = source[i];
    return copy;
  }

  /** The same bytes as an earlier copy, with no hold on its slab. */
  move(copy: Uint8Array): Uint8Array {
    return copy.length > LARGEST_CARVED_BYTES ? copy : this.copy(copy);
  }
}
