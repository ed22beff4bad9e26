import type { Coders } from "../../../base/codec/codecs.ts";
import type { Coder } from "../../../base/codec/coder.ts";
import { encodeInto, encodeKey } from "../../../base/codec/encoding.ts";
import { hashText } from "../../../base/memory/region.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Slab } from "../../../base/memory/slab.ts";
import type { KeyHash } from "../key_hash.ts";
import type { Slabs } from "./slabs.ts";
import type { Key } from "./write.ts";

/** No tier takes more. */
const MAX_VALUE_BYTES = 2 ** 30;

/** Turns a cache's keys and values into bytes that can wait in a queue, and values back. */
export class Serializer<K, V> {
  /** An even number that stands for the codecs, so that other codecs' entries are misses. */
  readonly codecsTag: number;
  readonly #keyCoder: Coder<K>;
  readonly #valueCoder: Coder<V>;
  readonly #hash: KeyHash;
  readonly #slabs: Slabs;
  /** For the copies that users receive, and may transfer. */
  readonly #resultSlab: Slab;
  /** Absent while it is in use: a codec may run a user's code, which may call the cache. */
  #idleScratch: Scratch | undefined = undefined;

  constructor(keys: Coders<K>, values: Coders<V>, hash: KeyHash, slabs: Slabs, resultSlab: Slab) {
    this.codecsTag = hashText(JSON.stringify([keys.signature, values.signature]), 0) << 1 >>> 0;
    this.#keyCoder = keys.key;
    this.#valueCoder = values.value;
    this.#hash = hash;
    this.#slabs = slabs;
    this.#resultSlab = resultSlab;
  }

  encodeKey(key: K): Key {
    const scratch = this.#borrow();
    encodeKey(this.#keyCoder, key, scratch);
    const bytes = this.#slabs.copy(scratch.bytes, scratch.length);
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
    if (whole !== undefined) {
      return whole.length > MAX_VALUE_BYTES ? undefined : this.#slabs.copy(whole);
    }
    const scratch = this.#borrow();
    const length = encodeInto(this.#valueCoder, value, scratch, MAX_VALUE_BYTES);
    const bytes = length > MAX_VALUE_BYTES ? undefined : this.#slabs.copy(scratch.bytes, length);
    this.#giveBack(scratch);
    return bytes;
  }

  /** The value keeps no hold on `bytes`. */
  decodeValue(bytes: Uint8Array): V {
    const { whole } = this.#valueCoder;
    if (whole !== undefined) return whole.decode(this.#resultSlab.copyArray(bytes));
    const scratch = this.#borrow();
    scratch.length = 0;
    scratch.append(bytes);
    const value = this.#valueCoder.read(scratch, 0, bytes.length);
    this.#giveBack(scratch);
    return value;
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
