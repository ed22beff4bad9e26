import type { Coder } from "../../../base/codec/coder.ts";
import { encodeInto, encodeKey } from "../../../base/codec/encoding.ts";
import { copyKey } from "../../../base/codec/range.ts";
import { checkCallback, checkSynchronous, formatBytes } from "../../../base/errors/arguments.ts";
import { ReentrancyError } from "../../../base/errors/errors.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { compareBytes, compareRuns } from "../../hfile/format/bytes.ts";
import type { Condition } from "../memstore/memstore.ts";
import { markPresent, valueBytesOf } from "../memstore/stored_form.ts";
import type { WriteSet } from "../transaction/write_set.ts";
import type { Layers } from "./layers.ts";
import type { Writer } from "./writer.ts";

/** An `update` whose callback is running, and the one around it. */
interface OpenUpdate {
  readonly key: Uint8Array;
  readonly outer: OpenUpdate | undefined;
}

/** What an `update` read. */
interface Reading<V> {
  readonly keyBytes: Uint8Array;
  readonly valueBytes?: Uint8Array;
  readonly value?: V;
}

const isPresent: Condition = (value) => value !== undefined;

function isSameAs(seen: Uint8Array | undefined): Condition {
  return (value) => value && seen ? compareBytes(value, seen) === 0 : value === seen;
}

/**
 * A store's operations on one key. Each `finally` starts with an assignment, which even a full stack
 * cannot fail. With `writes`, an operation is a transaction's, and reads or changes those.
 */
export class KeyOperations<K, V> {
  /** Changes with each change through this attachment, so that its iterators can catch up. */
  changes = 0;
  /** The key of the latest of those. */
  readonly changedKey: Scratch = new Scratch();
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
  readonly #layers: Layers;
  readonly #writer: Writer;
  readonly #key = new Scratch();
  /** The stored form of the value that is being written. Empty, it is a delete. */
  readonly #stored = new Scratch();
  #openUpdate: OpenUpdate | undefined = undefined;
  /** Set while the scratches are in use, which is when a user's codec runs. */
  #isBusy = false;

  constructor(layers: Layers, writer: Writer, keyCoder: Coder<K>, valueCoder: Coder<V>) {
    this.#layers = layers;
    this.#writer = writer;
    this.keyCoder = keyCoder;
    this.valueCoder = valueCoder;
    const { notices } = layers.owner;
    if (notices !== undefined) {
      notices.isOutside = () => !this.#isBusy && layers.isOutside && !writer.holdsLock;
    }
  }

  has(key: K, writes?: WriteSet): boolean {
    this.#begin();
    try {
      return this.#find(key, writes);
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }

  get(key: K, writes?: WriteSet): V | undefined {
    this.#begin();
    try {
      return this.#find(key, writes) ? this.#decodeFound() : undefined;
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }

  set(key: K, value: V, writes?: WriteSet): void {
    this.#begin();
    try {
      this.#encodeChangedKey(key);
      this.#encodeValue(value);
      if (writes === undefined) this.#writer.write(this.changedKey, this.#stored);
      else writes.set(this.changedKey, this.#stored);
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }

  delete(key: K): boolean {
    return this.#changeIf(key, undefined, isPresent);
  }

  /** As `delete`, for a key as it is stored. A user's codec may not give those bytes again. */
  deleteEncoded(key: Scratch): boolean {
    this.#begin();
    try {
      this.changes = this.changes + 1 | 0;
      copyKey(key, this.changedKey);
      this.#checkOutsideUpdate(this.changedKey);
      this.#stored.length = 0;
      return this.#writer.write(this.changedKey, this.#stored, isPresent);
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }

  deleteIn(key: K, writes: WriteSet): boolean {
    this.#begin();
    try {
      this.#encodeChangedKey(key);
      if (!this.#findEncoded(this.changedKey, writes)) return false;
      this.#stored.length = 0;
      writes.set(this.changedKey, this.#stored);
      return true;
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }

  /** The callback runs outside, and its result is stored only if the value is still the same. */
  update(key: K, callback: (current: V | undefined) => V | undefined): V | undefined {
    checkCallback(callback);
    const outer = this.#openUpdate;
    // Bounded: a round is lost only to a worker that has changed the key.
    while (true) {
      const { keyBytes, valueBytes, value } = this.#readForUpdate(key);
      let next;
      this.#openUpdate = { key: keyBytes, outer };
      try {
        next = checkSynchronous(callback(value));
      } finally {
        this.#openUpdate = outer;
      }
      if (valueBytes === undefined && next === undefined) return undefined;
      if (this.#changeIf(key, next, isSameAs(valueBytes))) return next;
    }
  }

  /** Makes this attachment's iterators read the layers again at their next step. */
  restartIterators(): void {
    // After just one change, an iterator that has passed `changedKey` would go on.
    this.changes = this.changes + 2 | 0;
  }

  checkIdle(): void {
    if (this.#isBusy) {
      throw new ReentrancyError("Cannot use a store from inside one of its codecs.");
    }
  }

  #begin(): void {
    this.checkIdle();
    this.#isBusy = true;
  }

  #end(): void {
    this.#stored.trim();
    this.#layers.probe.value.trim();
    this.#layers.owner.operations.afterOutermost?.();
  }

  #find(key: K, writes?: WriteSet): boolean {
    encodeKey(this.keyCoder, key, this.#key);
    return this.#findEncoded(this.#key, writes);
  }

  #findEncoded(key: Scratch, writes: WriteSet | undefined): boolean {
    const layers = this.#layers;
    const stored = writes?.get(key);
    if (stored !== undefined) {
      layers.probe.value.length = 0;
      layers.probe.value.append(stored.subarray(0, valueBytesOf(stored.length)));
      return stored.length > 0;
    }
    try {
      layers.enter();
      layers.refresh();
      return layers.find(key);
    } finally {
      layers.leave();
    }
  }

  #decodeFound(): V {
    const { value } = this.#layers.probe;
    return this.valueCoder.read(value, 0, value.length);
  }

  #readForUpdate(key: K): Reading<V> {
    this.#begin();
    try {
      const isFound = this.#find(key);
      const keyBytes = this.#key.bytes.slice(0, this.#key.length);
      if (!isFound) return { keyBytes };
      // Copied first: decoding may spoil the bytes.
      const valueBytes = this.#layers.foundBytes().slice();
      return { keyBytes, valueBytes, value: this.#decodeFound() };
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }

  #encodeChangedKey(key: K): void {
    const target = this.changedKey;
    this.changes = this.changes + 1 | 0;
    encodeKey(this.keyCoder, key, target);
    this.#checkOutsideUpdate(target);
  }

  #checkOutsideUpdate(target: Scratch): void {
    for (let open = this.#openUpdate; open !== undefined; open = open.outer) {
      if (compareRuns(open.key, 0, open.key.length, target.bytes, 0, target.length) !== 0) continue;
      throw new ReentrancyError(
        "Cannot change a key inside its own update. Return the new value instead.",
      );
    }
  }

  #encodeValue(value: V): void {
    const { maxValueBytes } = this.#layers.control.settings;
    const length = encodeInto(this.valueCoder, value, this.#stored, maxValueBytes);
    if (length > maxValueBytes) {
      const limit = `${
        formatBytes(maxValueBytes)
      } (under an eighth of memstoreBytes, up to 128 MiB)`;
      throw new RangeError(
        `A value may be at most ${limit}: this one needs at least ${formatBytes(length)}.`,
      );
    }
    markPresent(this.#stored);
  }

  /** With no value, it deletes. */
  #changeIf(key: K, value: V | undefined, condition: Condition): boolean {
    this.#begin();
    try {
      this.#encodeChangedKey(key);
      this.#stored.length = 0;
      if (value !== undefined) this.#encodeValue(value);
      return this.#writer.write(this.changedKey, this.#stored, condition);
    } finally {
      this.#isBusy = false;
      this.#end();
    }
  }
}
