import { formatBytes } from "../../../base/errors/arguments.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import type { Slab } from "../../../base/memory/slab.ts";
import { keyText } from "../memstore/key_text.ts";

/** What a write is counted as, beside its key and value: about what a memstore adds to them. */
const OVERHEAD_BYTES = 64;

/** A key, and the stored form that it is to have. */
export interface Write {
  readonly key: Uint8Array;
  readonly stored: Uint8Array;
}

function sizeOf(key: { length: number }, stored: { length: number }): number {
  return key.length + stored.length + OVERHEAD_BYTES;
}

/** A transaction's writes, in its own memory until it commits: the latest of each key. */
export class WriteSet {
  readonly #writes = new Map<string, Write>();
  readonly #slab: Slab;
  readonly #limitBytes: number;
  #sizeBytes = 0;

  constructor(slab: Slab, limitBytes: number) {
    this.#slab = slab;
    this.#limitBytes = limitBytes;
  }

  get isEmpty(): boolean {
    return this.#writes.size === 0;
  }

  get(key: Scratch): Uint8Array | undefined {
    return this.isEmpty ? undefined : this.#writes.get(keyText(key))?.stored;
  }

  set(key: Scratch, stored: Scratch): void {
    const text = keyText(key);
    const replaced = this.#writes.get(text);
    const freedBytes = replaced === undefined ? 0 : sizeOf(replaced.key, replaced.stored);
    const sizeBytes = this.#sizeBytes - freedBytes + sizeOf(key, stored);
    if (sizeBytes > this.#limitBytes) throw this.#tooLarge(sizeBytes);
    this.#writes.set(text, { key: this.#copy(key), stored: this.#copy(stored) });
    this.#sizeBytes = sizeBytes;
  }

  [Symbol.iterator](): Iterator<Write> {
    return this.#writes.values();
  }

  #copy({ bytes, words, length }: Scratch): Uint8Array {
    return this.#slab.copy(bytes, words, 0, length);
  }

  #tooLarge(sizeBytes: number): RangeError {
    return new RangeError(
      `A transaction may write at most ${formatBytes(this.#limitBytes)} (an eighth of ` +
        `memstoreBytes, counting ${OVERHEAD_BYTES} bytes more for each key): this one needs at ` +
        `least ${formatBytes(sizeBytes)}.`,
    );
  }
}
