import type { Forms } from "../../codec/codecs.ts";
import type { Coder } from "../../codec/coder.ts";
import { encodeInto, encodeKey } from "../../codec/encoding.ts";
import { hashText } from "../../memory/region.ts";
import { Scratch } from "../../memory/scratch.ts";
import type { KeyHash } from "../key_hash.ts";
import type { Key } from "./write_queue.ts";

/** No tier takes more. */
const MAX_VALUE_BYTES = 2 ** 30;
const SLAB_BYTES = 64 * 1024;
const LARGEST_CARVED_BYTES = 4096;
/** Up to this size a loop beats `subarray` and `set`. */
const LOOP_BYTES = 32;

/** Turns a cache's keys and values into bytes that can wait in a queue, and values back. */
export class Translator<K, V> {
  /** An even number that stands for the codecs, so that other codecs' entries are misses. */
  readonly codecsTag: number;
  readonly #keyCoder: Coder<K>;
  readonly #valueCoder: Coder<V>;
  readonly #hash: KeyHash;
  /** Absent while it is in use: a codec may run a user's code, which may call the cache. */
  #idleScratch: Scratch | undefined = undefined;
  /** Not the kernel's slab, which a user can transfer away with a value that lies in it. */
  #slab = new ArrayBuffer(0);
  #slabUsedBytes = 0;

  constructor(keys: Forms<K>, values: Forms<V>, hash: KeyHash) {
    this.codecsTag = hashText(JSON.stringify([keys.signature, values.signature]), 0) << 1 >>> 0;
    this.#keyCoder = keys.key;
    this.#valueCoder = values.value;
    this.#hash = hash;
  }

  encodeKey(key: K): Key {
    const scratch = this.#borrow();
    encodeKey(this.#keyCoder, key, scratch);
    const bytes = this.copy(scratch.bytes, scratch.length);
    this.#idleScratch = scratch;
    return this.keyOf(bytes);
  }

  keyOf(bytes: Uint8Array): Key {
    const { low, high, id } = this.#hash.of(bytes);
    return { bytes, low, high, id };
  }

  /** Nothing if it is too large for any tier. */
  encodeValue(value: V): Uint8Array | undefined {
    const whole = this.#valueCoder.whole?.encode(value);
    if (whole !== undefined) return whole.length > MAX_VALUE_BYTES ? undefined : this.copy(whole);
    const scratch = this.#borrow();
    const length = encodeInto(this.#valueCoder, value, scratch, MAX_VALUE_BYTES);
    const bytes = length > MAX_VALUE_BYTES ? undefined : this.copy(scratch.bytes, length);
    this.#giveBack(scratch);
    return bytes;
  }

  /** The value keeps no hold on `bytes`. */
  decodeValue(bytes: Uint8Array): V {
    const { whole } = this.#valueCoder;
    if (whole && bytes.length > LARGEST_CARVED_BYTES) return whole.decode(new Uint8Array(bytes));
    const scratch = this.#borrow();
    scratch.length = 0;
    scratch.append(bytes);
    const value = this.#valueCoder.read(scratch, 0, bytes.length);
    this.#giveBack(scratch);
    return value;
  }

  copy(source: Uint8Array, length: number = source.length): Uint8Array {
    if (length > LARGEST_CARVED_BYTES) return new Uint8Array(source.subarray(0, length));
    if (this.#slabUsedBytes + length > this.#slab.byteLength) {
      this.#slab = new ArrayBuffer(SLAB_BYTES);
      this.#slabUsedBytes = 0;
    }
    const copy = new Uint8Array(this.#slab, this.#slabUsedBytes, length);
    this.#slabUsedBytes += length + 7 & ~7;
    if (length > LOOP_BYTES) copy.set(source.subarray(0, length));
    else for (let i = 0; i < length; i++) copy[i] = source[i];
    return copy;
  }

  #borrow(): Scratch {
    const scratch = this.#idleScratch ?? new Scratch();
    this.#idleScratch = undefined;
    return scratch;
  }

  #giveBack(scratch: Scratch): void {
    scratch.trim();
    this.#idleScratch = scratch;
  }
}
