import type { Audit } from "../allocator/audit.ts";
import * as cellFormat from "../allocator/heap/cell_format.ts";
import type { Cells } from "../allocator/cells.ts";
import { RECORD } from "../allocator/heap/striped_heaps.ts";
import { GUARD_BYTES } from "../allocator/heap/debug_markers.ts";
import type { Coder } from "../../base/codec/coder.ts";
import { checkInvariant } from "../../base/errors/errors.ts";
import type { Extent } from "../../base/views/extent.ts";
import { type Memory, NO_MEMORY } from "../../base/memory/memory.ts";
import { Scratch } from "../../base/memory/scratch.ts";
import * as references from "../../base/memory/references.ts";
import { Chains, type MakeRoom } from "./chains.ts";
import { COUNTER, COUNTER_BYTES, Counters, Snapshot } from "./counters.ts";
import * as keyLayout from "./keys.ts";
import { Keys } from "./keys.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { unitsFor } = cellFormat;
const { byteOf, wordOf } = references;
const { HEAD_WORDS, KEY_LENGTH_BITS, lengthsWord, padded } = keyLayout;

// A record is a cell with a key and its value. Keys and values start at multiples of 8.
//
//   Small:   | header lock | lengths | extra… | key… | value… |
//   Large:   | header lock | lengths | extra… | key… | value's length | WHOLE | value… |
//   Chained: | header lock | lengths | extra… | key… | value's length | CHAINED | first piece |
//   Counter: | header lock | lengths | extra… | key… | base | count |          see counters.ts

const KEY_LENGTH_MASK = (1 << KEY_LENGTH_BITS) - 1;
/** In place of the value's length, when that follows the key. */
const LARGE = COUNTER + 1;
const MAX_SMALL_BYTES = COUNTER - 1;
/** The value's length and its form, `WHOLE` or `CHAINED`. */
const LARGE_HEAD_BYTES = 8;
const WHOLE = 0;
const CHAINED = 1;
/** Those, and the reference to the first piece. */
const CHAIN_HEAD_BYTES = LARGE_HEAD_BYTES + 4;
/** A value up to this size, or a 16th of a block if that is more, is never chained. */
const ALWAYS_WHOLE_BYTES = 4096;

/** A value's bytes, on their way in. */
export type Encoded = Scratch | Uint8Array;

export type { MakeRoom };

/** Makes records, and finds their values. Readers of a value hold its header lock, or a lease. */
export class Records {
  readonly keys: Keys;
  readonly counters: Counters;
  readonly #cells: Cells;
  readonly #chains: Chains;
  readonly #memory: Memory = NO_MEMORY;
  readonly #headBytes: number = 0;
  readonly #wholeBytes: number = 0;
  readonly #guardBytes: number = 0;
  /** Where the value that `#locate` found starts, or its first piece's word if it is chained. */
  #start = 0;
  /** And how it lies: `WHOLE`, `CHAINED` or `COUNTER`. */
  #form = WHOLE;
  /** By the depth of a counter's pin: what its view shows. */
  readonly #snapshots: Snapshot[] = [];

  /** `extraWords`, an even number, are the structure's own: they follow each record's lengths. */
  constructor(cells: Cells, extraWords: number, valueCoder: Coder<unknown>) {
    this.#cells = cells;
    this.#chains = new Chains(cells);
    this.#memory = cells.owner.memory;
    this.keys = new Keys(this.#memory, extraWords);
    this.counters = new Counters(this.#memory, this.keys, valueCoder);
    this.#headBytes = 4 * (HEAD_WORDS + extraWords);
    const { geometry, maxPayloadBytes } = cells.heaps;
    this.#guardBytes = geometry.debug ? GUARD_BYTES : 0;
    this.#wholeBytes = Math.min(
      Math.max(ALWAYS_WHOLE_BYTES, geometry.blockUnits >> 1),
      maxPayloadBytes >> 2,
    );
  }

  /** The payload of a record in one piece. */
  payloadBytes(keyBytes: number, valueBytes: number): number {
    const largeHeadBytes = valueBytes <= MAX_SMALL_BYTES ? 0 : LARGE_HEAD_BYTES;
    return this.#headBytes + padded(keyBytes) + largeHeadBytes + valueBytes;
  }

  /**
   * Returns a fresh record, unlocked, with its extra words unset. 0 if `makeRoom` gave up. A large
   * value that could lie in one piece is chained only after `wholeRounds` of making room.
   */
  create(key: Scratch, value: Encoded, makeRoom: MakeRoom, wholeRounds = 1): number {
    const cells = this.#cells;
    const length = value.length;
    const payloadBytes = this.payloadBytes(key.length, length);
    const fitsInBlock = payloadBytes <= cells.heaps.maxPayloadBytes;
    for (let round = 0;; round++) {
      const ref = fitsInBlock ? cells.allocate(RECORD, payloadBytes) : 0;
      if (ref !== 0) {
        const form = value === this.counters.draft ? COUNTER : WHOLE;
        const start = this.#writeHead(ref, key, length, form);
        if (value instanceof Scratch) this.#memory.copyFromScratch(start, length, value);
        else this.#memory.copyIn(start, value);
        return ref;
      }
      // Garbage is collected first, since it may leave room for the value in one piece.
      const mayChain = this.mayChain(length) && (round >= wholeRounds || !fitsInBlock);
      if (mayChain && this.#freeBytes() >= payloadBytes) {
        return this.#createChain(key, value, makeRoom);
      }
      if (!makeRoom(round, payloadBytes)) return 0;
    }
  }

  /** Fills a cell of `payloadBytes(key.length, 0)` with a record of no value. */
  writeKeyOnly(ref: number, key: Scratch): void {
    this.#writeHead(ref, key, 0, WHOLE);
  }

  valueLength(ref: number): number {
    return this.#locate(ref);
  }

  /** The units of all the cells of a record. */
  units(ref: number): number {
    const length = this.#locate(ref);
    const keyBytes = this.keys.length(ref);
    if (this.#form !== CHAINED) return this.wholeUnits(keyBytes, length);
    return unitsFor(this.#chainHeadBytes(keyBytes)) + this.#chains.units(this.#linkWord);
  }

  /** False if a value of this size always lies in one piece. */
  mayChain(valueBytes: number): boolean {
    return valueBytes > this.#wholeBytes;
  }

  /** The units of a record in one piece. */
  wholeUnits(keyBytes: number, valueBytes: number): number {
    return unitsFor(this.payloadBytes(keyBytes, valueBytes) + this.#guardBytes);
  }

  /** Points an extent at a record's value, for as long as that record has the top pin. */
  aim(ref: number, extent: Extent): void {
    const length = this.#locate(ref);
    if (this.#form === WHOLE) extent.aim(this.#start, length, this.#memory);
    else if (this.#form === CHAINED) extent.aimAtSegments(this.#chains.segments(this.#linkWord));
    else this.counters.aim(ref, extent, this.#snapshot());
  }

  /** As `aim`, for a record that is held in some other way. */
  aimForLease(ref: number, extent: Extent): void {
    if (this.counters.isCounter(ref)) this.counters.aim(ref, extent, new Snapshot());
    else this.aim(ref, extent);
  }

  /** An unshared copy of the value. */
  copyValue(ref: number): Uint8Array<ArrayBuffer> {
    const length = this.#locate(ref);
    if (this.#form === WHOLE) return this.#memory.copy(this.#start, length);
    return this.#form === CHAINED ? this.#copyChain(length) : this.#copyCounter(ref);
  }

  /** The value's own memory, or a copy if it is chained or a counter. */
  exposeValue(ref: number): Uint8Array {
    const length = this.#locate(ref);
    return this.#form === WHOLE ? this.#memory.expose(this.#start, length) : this.copyValue(ref);
  }

  appendValue(ref: number, target: Scratch): void {
    const length = this.#locate(ref);
    if (this.#form === WHOLE) this.#memory.copyToScratch(this.#start, length, target);
    else if (this.#form === CHAINED) this.#appendChain(length, target);
    else this.counters.append(ref, target);
  }

  /** Accounts for a record that is in use, and checks it. */
  verify(ref: number, audit: Audit): void {
    const payloadBytes = audit.reach(ref);
    const length = this.#locate(ref);
    const keyBytes = this.keys.length(ref);
    checkInvariant(this.#memory.load(wordOf(ref)) >= 0, "A deleted record is in use", ref);
    const isWhole = this.#form === CHAINED
      ? this.#chainHeadBytes(keyBytes) === payloadBytes &&
        this.#chains.addsUpTo(this.#linkWord, length)
      : this.payloadBytes(keyBytes, length) === payloadBytes;
    checkInvariant(isWhole, "A record's lengths are wrong", ref);
    const keyEnd = this.keys.start(ref) + keyBytes;
    const isPadded = this.#memory.findOther(keyEnd, padded(keyBytes) - keyBytes, 0) < 0;
    checkInvariant(isPadded, "A key's padding is not zero", ref);
  }

  #snapshot(): Snapshot {
    const { depth } = this.#cells.pins;
    this.#snapshots[depth] ??= new Snapshot();
    return this.#snapshots[depth];
  }

  /** Of the chained value that `#locate` found. */
  #copyChain(valueBytes: number): Uint8Array<ArrayBuffer> {
    const copy = new Uint8Array(valueBytes);
    let at = 0;
    for (const piece of this.#chains.segments(this.#linkWord)) {
      this.#memory.copyOut(piece.start, piece.length, copy, at);
      at += piece.length;
    }
    return copy;
  }

  #appendChain(valueBytes: number, target: Scratch): void {
    target.reserve(valueBytes);
    for (const { start, length } of this.#chains.segments(this.#linkWord)) {
      this.#memory.copyToScratch(start, length, target);
    }
  }

  #copyCounter(ref: number): Uint8Array<ArrayBuffer> {
    const scratch = new Scratch();
    this.counters.append(ref, scratch);
    return scratch.bytes.slice(0, scratch.length);
  }

  /** Of the chained value that `#locate` found: the word that refers to its first piece. */
  get #linkWord(): number {
    return this.#start / 4;
  }

  /** The payload of a chained record's own cell. */
  #chainHeadBytes(keyBytes: number): number {
    return this.#headBytes + padded(keyBytes) + CHAIN_HEAD_BYTES;
  }

  #freeBytes(): number {
    const heaps = this.#cells.heaps;
    const { blockCount, blockUnits } = heaps.geometry;
    return 8 * blockCount * blockUnits - heaps.usedBytes();
  }

  /** Returns the value's length, and notes where it starts and its form. */
  #locate(ref: number): number {
    const lengths = this.#memory.get(lengthsWord(ref));
    const length = lengths >>> KEY_LENGTH_BITS;
    this.#start = byteOf(ref) + this.#headBytes + padded(lengths & KEY_LENGTH_MASK);
    this.#form = WHOLE;
    return length <= MAX_SMALL_BYTES ? length : this.#locateOther(length);
  }

  /** The rest of `#locate`, for a length that is `COUNTER` or `LARGE`. */
  #locateOther(stated: number): number {
    if (stated === COUNTER) {
      this.#form = COUNTER;
      return COUNTER_BYTES;
    }
    const word = this.#start / 4;
    this.#start += LARGE_HEAD_BYTES;
    this.#form = this.#memory.get(word + 1);
    return this.#memory.get(word);
  }

  /** Returns where the value goes. `form` is `WHOLE`, `CHAINED` or `COUNTER`. */
  #writeHead(ref: number, key: Scratch, valueBytes: number, form: number): number {
    const memory = this.#memory;
    const isLarge = form === CHAINED || valueBytes > MAX_SMALL_BYTES;
    const keyStart = byteOf(ref) + this.#headBytes;
    const keyEnd = keyStart + padded(key.length);
    const smallBytes = form === COUNTER ? COUNTER : valueBytes;
    const statedBytes = isLarge ? LARGE : smallBytes;
    memory.set(wordOf(ref), 0);
    memory.set(lengthsWord(ref), statedBytes << KEY_LENGTH_BITS | key.length);
    memory.copyFromScratch(keyStart, padded(key.length), key);
    if (!isLarge) return keyEnd;
    memory.set(keyEnd / 4, valueBytes);
    memory.set(keyEnd / 4 + 1, form);
    return keyEnd + LARGE_HEAD_BYTES;
  }

  #createChain(key: Scratch, value: Encoded, makeRoom: MakeRoom): number {
    const cells = this.#cells;
    const freshBefore = cells.freshCount;
    const ref = this.#allocateChainHead(key, makeRoom);
    if (ref === 0) return 0;
    const linkWord = this.#writeHead(ref, key, value.length, CHAINED) / 4;
    const bytes = value instanceof Scratch ? value.bytes.subarray(0, value.length) : value;
    if (this.#chains.write(linkWord, bytes, makeRoom)) return ref;
    cells.discardFresh(freshBefore);
    return 0;
  }

  #allocateChainHead(key: Scratch, makeRoom: MakeRoom): number {
    const payloadBytes = this.#chainHeadBytes(key.length);
    for (let round = 0;; round++) {
      const ref = this.#cells.allocateChainHead(payloadBytes);
      if (ref !== 0) return ref;
      if (!makeRoom(round, payloadBytes)) return 0;
    }
  }
}
