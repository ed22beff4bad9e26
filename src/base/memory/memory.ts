import type { DeathProof } from "./death_proof.ts";
import { type Mapping, SIGNAL_WORDS } from "./mapping.ts";
import { nap, napUntil } from "./naps.ts";
import type { Scratch } from "./scratch.ts";
import { Slab } from "./slab.ts";

/** Up to this size a loop over words beats `subarray` and `set`. */
const LOOP_BYTES = 128;
/** About 2 µs of loads, which outlasts most holds of a latch. More keeps its holder from a core. */
const SPINS = 200;
const FIRST_NAP_MS = 0.02;
const LONGEST_NAP_MS = 1;

/** False once `Atomics.wait` has refused this thread, as it does a browser's main thread. */
let mayBlock = true;

type WaitAsync = (words: Int32Array, word: number, seen: number, timeoutMs: number) => {
  value: string | Promise<string>;
};

/** Whether another thread can see a buffer. Unlike `instanceof`, it works on one of any realm. */
export function isShared(buffer: unknown): boolean {
  return Object.prototype.toString.call(buffer) === "[object SharedArrayBuffer]";
}

function napIfAllowed(durationMs: number): void {
  try {
    if (mayBlock) nap(durationMs);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    mayBlock = false;
  }
}

/** With no room for them, a late access throws, which is still no segmentation fault. */
function zerosOrNothing(sizeBytes: number): Memory {
  try {
    return new Memory(new ArrayBuffer(sizeBytes));
  } catch {
    return new Memory(new ArrayBuffer(0));
  }
}

/**
 * The one seam: no other code touches `Atomics` or an array over a shared buffer, so tests that
 * instrument these methods see every access. A `word` is an index of 32-bit words, and a `start`
 * is a byte offset. Either may pass 2³¹, so callers multiply and never shift them.
 */
export class Memory {
  buffer: ArrayBufferLike;
  /** Set if processes share it. The buffer is then a plain one, over a mapped file. */
  readonly mapping: Mapping | undefined;
  /** Whether another thread can see this memory. */
  readonly shared: boolean;
  /** Makes what `copy` returns. */
  readonly slab: Slab = new Slab();
  /** How the workers that share this memory learn of each other's deaths, if they can. */
  deathProof: DeathProof | undefined = undefined;
  // These and the buffer change only in `unmap`.
  #words: Int32Array;
  #pairs: BigUint64Array;
  #bytes: Uint8Array;
  #data: DataView;
  #isUnmapped = false;

  constructor(buffer: ArrayBufferLike, mapping?: Mapping) {
    this.buffer = buffer;
    this.mapping = mapping;
    this.shared = mapping !== undefined || isShared(buffer);
    this.#bytes = new Uint8Array(buffer);
    this.#words = new Int32Array(buffer, 0, Math.floor(buffer.byteLength / 4));
    this.#pairs = new BigUint64Array(buffer, 0, Math.floor(buffer.byteLength / 8));
    this.#data = new DataView(buffer);
  }

  /**
   * Ends a mapping, if it has one. An async call may still read or leave a hint after `close`, so
   * private zeros take its place. Untouched, they cost nothing, and they are collected with this.
   */
  unmap(): void {
    if (this.mapping === undefined) return;
    if (!this.#isUnmapped) {
      const zeros = zerosOrNothing(this.buffer.byteLength);
      this.buffer = zeros.buffer;
      this.#words = zeros.#words;
      this.#pairs = zeros.#pairs;
      this.#bytes = zeros.#bytes;
      this.#data = zeros.#data;
      this.#isUnmapped = true;
    }
    this.mapping.close();
  }

  // Atomic accesses: for any word that can change under a reader.

  load(word: number): number {
    return Atomics.load(this.#words, word);
  }

  store(word: number, value: number): void {
    Atomics.store(this.#words, word, value);
  }

  /** Compare-and-swap: true if the word held `expected`, and now holds `next`. */
  swap(word: number, expected: number, next: number): boolean {
    return Atomics.compareExchange(this.#words, word, expected, next) === expected;
  }

  /** Returns what the word held before. */
  add(word: number, delta: number): number {
    return Atomics.add(this.#words, word, delta);
  }

  /**
   * Loads the 64 bits at an even `word`. An access to half of them is not atomic beside this one:
   * ECMAScript makes that a data race.
   */
  loadPair(word: number): bigint {
    return Atomics.load(this.#pairs, word / 2);
  }

  swapPair(word: number, expected: bigint, next: bigint): boolean {
    return Atomics.compareExchange(this.#pairs, word / 2, expected, next) === expected;
  }

  // Waiting. In unshared memory nobody else can change a word, so a wait times out at once.

  /** The clock of every deadline. */
  now(): number {
    return performance.now();
  }

  /** Waits for a word to stop being `seen`, with no need of `notify`. False on timeout. */
  poll(word: number, seen: number, timeoutMs: number): boolean {
    if (this.#spin(word, seen)) return true;
    if (!this.shared || timeoutMs <= 0) return false;
    const deadline = performance.now() + timeoutMs;
    let napMs = FIRST_NAP_MS;
    while (true) {
      if (this.mapping === undefined) this.#block(word, seen, napMs);
      else nap(napMs);
      if (Atomics.load(this.#words, word) !== seen) return true;
      if (performance.now() >= deadline) return false;
      napMs = Math.min(2 * napMs, LONGEST_NAP_MS);
    }
  }

  /** As `poll`, for 64 bits. It suits waits that are rare and long. */
  pollPair(word: number, seen: bigint, timeoutMs: number): boolean {
    const deadline = performance.now() + timeoutMs;
    let napMs = FIRST_NAP_MS;
    while (Atomics.load(this.#pairs, word / 2) === seen) {
      if (!this.shared || performance.now() >= deadline) return false;
      napIfAllowed(napMs);
      napMs = Math.min(2 * napMs, LONGEST_NAP_MS);
    }
    return true;
  }

  /** Sleeps until `notify`, unless the word is no longer `seen`. False on timeout. */
  sleep(word: number, seen: number, timeoutMs: number): boolean {
    if (this.mapping !== undefined) return this.poll(word, seen, timeoutMs);
    return this.shared && this.#block(word, seen, timeoutMs);
  }

  /** As `sleep`, but leaves the event loop free. It may also end early. */
  sleepAsync(word: number, seen: number, timeoutMs: number): Promise<void> {
    if (this.mapping !== undefined) return this.#napAsync(word, seen, timeoutMs);
    const waitAsync = (Atomics as { waitAsync?: WaitAsync }).waitAsync;
    const canWait = this.shared && waitAsync !== undefined;
    return new Promise((resolve) => {
      // The timer also keeps the process alive, which a pending `waitAsync` does not.
      const timer = setTimeout(resolve, canWait ? timeoutMs : Math.min(timeoutMs, LONGEST_NAP_MS));
      if (!canWait) return;
      const waiting = waitAsync(this.#words, word, seen, timeoutMs).value;
      Promise.resolve(waiting).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  notify(word: number): void {
    if (this.mapping === undefined) Atomics.notify(this.#words, word);
    else Atomics.add(this.#words, this.#signalOf(word), 1);
  }

  #spin(word: number, seen: number): boolean {
    for (let i = 0; i < SPINS; i++) {
      if (Atomics.load(this.#words, word) !== seen) return true;
    }
    return false;
  }

  #signalOf(word: number): number {
    return this.#words.length - 1 - word % SIGNAL_WORDS;
  }

  #napAsync(word: number, seen: number, timeoutMs: number): Promise<void> {
    const deadline = performance.now() + timeoutMs;
    const signal = this.#signalOf(word);
    const notifies = Atomics.load(this.#words, signal);
    if (Atomics.load(this.#words, word) !== seen) return napUntil(() => true);
    return napUntil(() => {
      if (this.#isUnmapped || performance.now() >= deadline) return true;
      return Atomics.load(this.#words, signal) !== notifies;
    });
  }

  /** Blocks on a word of a `SharedArrayBuffer`. False on timeout. */
  #block(word: number, seen: number, timeoutMs: number): boolean {
    if (mayBlock) {
      try {
        return Atomics.wait(this.#words, word, seen, timeoutMs) !== "timed-out";
      } catch (error) {
        if (!(error instanceof TypeError)) throw error;
        mayBlock = false;
      }
    }
    const deadline = performance.now() + timeoutMs;
    while (!this.#spin(word, seen)) {
      if (performance.now() >= deadline) return false;
    }
    return true;
  }

  // Plain accesses: for bytes that a lock guards, or that were complete before they were published.

  get(word: number): number {
    return this.#words[word];
  }

  set(word: number, value: number): void {
    // The array would truncate it too, but by way of a float.
    this.#words[word] = value | 0;
  }

  /** The buffer's `DataView`, for reading exactly these bytes. */
  reading(_start: number, _length: number): DataView {
    return this.#data;
  }

  /** The buffer's `DataView`, for writing exactly these bytes. */
  writing(_start: number, _length: number): DataView {
    return this.#data;
  }

  /** The bytes themselves. What the caller does with them is out of the seam's sight. */
  expose(start: number, length: number): Uint8Array {
    // A transfer of the whole buffer would take it from under this attachment.
    if (this.mapping !== undefined) return this.mapping.expose(start, length);
    return this.#bytes.subarray(start, start + length);
  }

  /** An unshared copy. Small ones share an `ArrayBuffer`. */
  copy(start: number, length: number): Uint8Array<ArrayBuffer> {
    return this.slab.copy(this.#bytes, this.#words, start, length);
  }

  copyOut(start: number, length: number, target: Uint8Array, targetStart: number): void {
    target.set(this.#bytes.subarray(start, start + length), targetStart);
  }

  copyIn(start: number, source: Uint8Array): void {
    this.#bytes.set(source, start);
  }

  /** Appends bytes to a scratch. */
  copyToScratch(start: number, length: number, target: Scratch): void {
    target.reserve(length);
    const at = target.length;
    const isWordAligned = ((start | at) & 3) === 0;
    if (length <= LOOP_BYTES && isWordAligned) {
      const words = this.#words;
      const into = target.words;
      const from = start / 4;
      const to = at >> 2;
      const count = length >> 2;
      for (let i = 0; i < count; i++) into[to + i] = words[from + i];
      for (let i = count << 2; i < length; i++) target.bytes[at + i] = this.#bytes[start + i];
    } else {
      target.bytes.set(this.#bytes.subarray(start, start + length), at);
    }
    target.length = at + length;
  }

  /** Writes a scratch's first `length` bytes. `start` is a multiple of 4. */
  copyFromScratch(start: number, length: number, source: Scratch): void {
    if (length > LOOP_BYTES) return this.#bytes.set(source.bytes.subarray(0, length), start);
    const words = this.#words;
    const from = source.words;
    const to = start / 4;
    const count = length >> 2;
    for (let i = 0; i < count; i++) words[to + i] = from[i];
    for (let i = count << 2; i < length; i++) this.#bytes[start + i] = source.bytes[i];
  }

  fill(start: number, length: number, byte: number): void {
    this.#bytes.fill(byte, start, start + length);
  }

  /** The offset of the first of these bytes that is not `byte`, or -1. */
  findOther(start: number, length: number, byte: number): number {
    const bytes = this.#bytes;
    for (let at = start; at < start + length; at++) {
      if (bytes[at] !== byte) return at;
    }
    return -1;
  }
}

/**
 * The first value of a hot field that a constructor then sets. V8 checks the class of a field that
 * began as `undefined` at each load, and so at each access through it.
 */
export const NO_MEMORY: Memory = new Memory(new ArrayBuffer(0));
