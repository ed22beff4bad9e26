import type { Coder } from "../../../base/codec/coder.ts";
import { encodeInto, encodeKey } from "../../../base/codec/encoding.ts";
import { compareBytes, compareRuns } from "../../hfile/format/bytes.ts";
import { checkCallback, checkSynchronous, formatBytes } from "../../../base/errors/arguments.ts";
import { ReentrancyError } from "../../../base/errors/errors.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { BYTES_WRITTEN, STALLED_WRITES } from "../shared/counters.ts";
import type { Layers } from "./layers.ts";
import { markPresent } from "../memstore/memstore.ts";
import type { Requests } from "./requests.ts";

/** Says whether a change may go ahead, given the value that the key has now. */
type Condition = (value?: Uint8Array) => boolean;

/** How one try at a change ended. */
const DONE = 0;
const REFUSED = 1;
const FULL = 2;
const UNSEALED = 3;

const isPresent: Condition = (value) => value !== undefined;

/** A store's operations on one key. */
export class Points<K, V> {
  /** Changes with each change through this attachment, so that its iterators can catch up. */
  changes = 0;
  /** The key of the latest of those. */
  readonly changedKey: Scratch = new Scratch();
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
  readonly #layers: Layers;
  readonly #requests: Requests;
  readonly #key = new Scratch();
  /** The stored form of the value that is being written. */
  readonly #stored = new Scratch();
  /** The keys whose `update` callbacks are running. */
  readonly #updating: Uint8Array[] = [];
  /** The latest generation under which no write can still be running. */
  #sealed: number | undefined = undefined;
  /** Set while the scratches are in use, which is when a user's codec runs. */
  #isBusy = false;

  constructor(layers: Layers, requests: Requests, keyCoder: Coder<K>, valueCoder: Coder<V>) {
    this.#layers = layers;
    this.#requests = requests;
    this.keyCoder = keyCoder;
    this.valueCoder = valueCoder;
  }

  has(key: K): boolean {
    this.#begin();
    try {
      return this.#find(key);
    } finally {
      this.#end();
    }
  }

  get(key: K): V | undefined {
    this.#begin();
    try {
      return this.#find(key) ? this.#decodeFound() : undefined;
    } finally {
      this.#end();
    }
  }

  set(key: K, value: V): void {
    this.#begin();
    try {
      this.#encodeChangedKey(key);
      this.#encodeValue(value);
      this.#change(undefined);
    } finally {
      this.#end();
    }
  }

  delete(key: K): boolean {
    return this.#changeIf(key, undefined, isPresent);
  }

  /** The callback runs outside, and its result is stored only if the value is still the same. */
  update(key: K, callback: (current: V | undefined) => V | undefined): V | undefined {
    checkCallback(callback);
    // Bounded: a round is lost only to a worker that has changed the key.
    while (true) {
      const [keyBytes, seen, current] = this.#readForUpdate(key);
      let next;
      this.#updating.push(keyBytes);
      try {
        next = checkSynchronous(callback(current));
      } finally {
        this.#updating.pop();
      }
      if (seen === undefined && next === undefined) return undefined;
      const isSame: Condition = (value) =>
        value && seen ? compareBytes(value, seen) === 0 : value === seen;
      if (this.#changeIf(key, next, isSame)) return next;
    }
  }

  #begin(): void {
    if (this.#isBusy) {
      throw new ReentrancyError("Cannot use a store from inside one of its codecs.");
    }
    this.#isBusy = true;
  }

  #end(): void {
    this.#isBusy = false;
    this.#stored.trim();
    this.#layers.probe.value.trim();
  }

  #find(key: K): boolean {
    const layers = this.#layers;
    encodeKey(this.keyCoder, key, this.#key);
    layers.enter();
    try {
      layers.refresh();
      return layers.find(this.#key);
    } finally {
      layers.leave();
    }
  }

  #decodeFound(): V {
    const { value } = this.#layers.probe;
    return this.valueCoder.read(value, 0, value.length);
  }

  #found(): Uint8Array {
    const { value } = this.#layers.probe;
    return value.bytes.subarray(0, value.length);
  }

  #readForUpdate(key: K): [key: Uint8Array, bytes?: Uint8Array, value?: V] {
    this.#begin();
    try {
      const isFound = this.#find(key);
      const keyBytes = this.#key.bytes.slice(0, this.#key.length);
      return isFound ? [keyBytes, this.#found().slice(), this.#decodeFound()] : [keyBytes];
    } finally {
      this.#end();
    }
  }

  #encodeChangedKey(key: K): void {
    const target = this.changedKey;
    this.changes = this.changes + 1 | 0;
    encodeKey(this.keyCoder, key, target);
    for (let i = 0; i < this.#updating.length; i++) {
      const open = this.#updating[i];
      if (compareRuns(open, 0, open.length, target.bytes, 0, target.length) !== 0) continue;
      throw new ReentrancyError(
        "Cannot change a key inside its own update. Return the new value instead.",
      );
    }
  }

  #encodeValue(value: V): void {
    const { maxValueBytes } = this.#layers.control.settings;
    const length = encodeInto(this.valueCoder, value, this.#stored, maxValueBytes);
    if (length <= maxValueBytes) return void markPresent(this.#stored);
    throw new RangeError(
      `A value may be at most ${
        formatBytes(maxValueBytes)
      } (under an eighth of memstoreBytes, up ` +
        `to 128 MiB): this one needs at least ${formatBytes(length)}.`,
    );
  }

  /** With no value, it deletes. */
  #changeIf(key: K, value: V | undefined, condition: Condition): boolean {
    this.#begin();
    try {
      this.#encodeChangedKey(key);
      if (value !== undefined) this.#encodeValue(value);
      return this.#change(condition);
    } finally {
      this.#end();
    }
  }

  /** Writes `#stored` under `changedKey`. It waits only outside, where nobody waits for it. */
  #change(condition: Condition | undefined): boolean {
    const layers = this.#layers;
    const { control } = layers;
    // Bounded: each round that fails is followed by a later generation.
    for (let hasWaited = false;;) {
      const outcome = this.#tryChange(condition);
      const generation = layers.active;
      if (outcome === DONE || outcome === REFUSED) return outcome === DONE;
      if (outcome === UNSEALED) {
        control.awaitInsiders(layers.owner.timeoutMs); // BeginSeal, EndSeal
        this.#sealed = generation;
      } else if (!control.freeze(generation)) {
        if (!hasWaited) layers.count(STALLED_WRITES, 1);
        hasWaited = true;
        this.#requests.awaitRoom(generation);
      }
    }
  }

  #tryChange(condition: Condition | undefined): number {
    const layers = this.#layers;
    const key = this.changedKey;
    const stored = this.#stored;
    layers.enter();
    try {
      const generation = layers.active;
      if (condition !== undefined) {
        layers.refresh();
        if (layers.flushed !== generation && this.#sealed !== generation) return UNSEALED;
        if (!condition(layers.find(key) ? this.#found() : undefined)) return REFUSED;
      }
      const memstore = layers.memstore(generation);
      layers.control.markWritten(generation);
      const isPut = condition ? memstore.putIf(key, stored, condition) : memstore.put(key, stored); // Put
      if (isPut !== true) return isPut === false ? FULL : REFUSED;
      layers.count(BYTES_WRITTEN, key.length + Math.max(stored.length - 1, 0));
      return DONE;
    } finally {
      layers.leave();
    }
  }
}
