import { attempts } from "./attaching.ts";
import { readCounter } from "../memory/counters.ts";
import { CapacityError, LockTimeoutError } from "../errors/errors.ts";
import type { Memory } from "../memory/memory.ts";
import { hashText, type Layout, LINE_WORDS } from "../memory/region.ts";

// Each attachment has a slot that says what it holds. In words:
//
//   0       1       16         24       30       34     35      36         112     114     144
//   | epoch | pins… | latches… | fresh… | limbo… | held | tally | journal… | claim | name… | extra… |
//
// Other workers read the first line often, and the rest only to reclaim, count or recover.
export const EPOCH = 0;
export const PINS = 1;
export const MAX_PINS = 15;
export const LATCHES = 16;
export const MAX_LATCHES = 8;
export const FRESH = 24;
export const MAX_FRESH = 6;
export const LIMBO = 30;
/** A bit for each pin whose header the owner holds, or is about to. */
export const HELD = 34;
/** A count that the structure keeps per slot, and that outlives the slot's owner. */
export const TALLY = 35;
export const JOURNAL = 36;
export const MAX_JOURNAL_ENTRIES = 37;
const CLAIM = 112;
const NAME_LENGTH = 114;
const NAME = 115;
/** Where the words start that a structure adds to each slot. */
export const EXTRA = 144;

export const MAX_NAME_BYTES = 112;
/** A lock word names its holder in 8 bits: the slot's number, from 1. */
export const HOLDER_MASK = 0xff;
export const NO_SLOT = 0;

// Claim, 64 bits: | hash of the name: 48 | generation: 8 | the slot that is recovering it: 8 |
// One swap takes a slot and names it, so a worker that dies while attaching can be recovered too.
const RECOVERER_MASK = 0xffn;
const GENERATION_MASK = 0xff00n;
const GENERATION_STEP = 0x100n;
const NAME_SHIFT = 16n;

/** Never 0, which is a free slot's. */
function nameHash(name: string): bigint {
  const high32 = BigInt(hashText(name, 1) >>> 0);
  const low16 = BigInt(hashText(name, 2) >>> 16);
  const hash = high32 << 16n | low16;
  return hash === 0n ? 1n : hash;
}

function hashIn(claim: bigint): bigint {
  return claim >> NAME_SHIFT;
}

function recovererIn(claim: bigint): number {
  return Number(claim & RECOVERER_MASK);
}

function withoutRecoverer(claim: bigint): bigint {
  return claim & ~RECOVERER_MASK;
}

/** What follows a claim: no name, and the next generation. */
function vacated(claim: bigint): bigint {
  return claim + GENERATION_STEP & GENERATION_MASK;
}

/** The table of attachments: who has which slot, and under what name. */
export class Slots {
  readonly count: number;
  readonly #memory: Memory;
  readonly #usedWord: number;
  readonly #firstWord: number;
  readonly #slotWords: number;

  constructor(memory: Memory, layout: Layout, count: number, extraWords = 0) {
    this.count = count;
    this.#memory = memory;
    this.#slotWords = Slots.#wordsPerSlot(extraWords);
    this.#usedWord = layout.take(1);
    this.#firstWord = layout.take(count * this.#slotWords);
  }

  /** The words that a table takes from its layout. */
  static words(count: number, extraWords = 0): number {
    return LINE_WORDS + count * Slots.#wordsPerSlot(extraWords);
  }

  static #wordsPerSlot(extraWords: number): number {
    return EXTRA + Math.ceil(extraWords / LINE_WORDS) * LINE_WORDS;
  }

  /** The first word of a slot. Slots are numbered from 1. */
  base(slot: number): number {
    return this.#firstWord + (slot - 1) * this.#slotWords;
  }

  /** Its low half is the slot's `tenure`. */
  claimWord(slot: number): number {
    return this.base(slot) + CLAIM;
  }

  /** The highest slot that has ever been used. */
  used(): number {
    return this.#memory.load(this.#usedWord);
  }

  /** Takes a free slot for `name`. */
  claim(name: string): number {
    const hash = nameHash(name);
    // Bounded: a round is lost only to a worker that took a slot meanwhile.
    while (true) {
      if (this.#find(hash) !== NO_SLOT) {
        throw new RangeError(
          `Cannot attach as ${JSON.stringify(name)}: the name is in use. Close that attachment, ` +
            "or recover it if its worker is dead.",
        );
      }
      const slot = this.#claimFree(hash);
      if (this.#find(hash, slot) === NO_SLOT) {
        this.#writeName(slot, name);
        return slot;
      }
      this.release(slot);
    }
  }

  /** Frees a slot whose owner holds nothing. */
  release(slot: number): void {
    const word = this.claimWord(slot);
    const claim = this.#memory.loadPair(word);
    this.#memory.swapPair(word, claim, vacated(claim));
  }

  /** A value that changes when a slot is recovered. Only for its owner, under whom it is still. */
  tenure(slot: number): number {
    return this.#memory.get(this.claimWord(slot));
  }

  /**
   * One word that names a slot's present owner, or 0: | the claim's low bits: 24 | the slot: 8 |
   * Any worker may ask. It changes once that owner has closed, or has been recovered.
   */
  ownerId(slot: number): number {
    const claim = this.#memory.loadPair(this.base(slot) + CLAIM);
    if (claim >> NAME_SHIFT === 0n) return 0;
    return Number(BigInt.asIntN(32, claim)) & ~HOLDER_MASK | slot;
  }

  /** Whether a slot has an owner, alive or not. */
  isClaimed(slot: number): boolean {
    return hashIn(this.#memory.loadPair(this.claimWord(slot))) !== 0n;
  }

  /** The sum over all slots of the counter that is `offset` words into their extra words. */
  sumCounters(offset: number): number {
    let sum = 0;
    for (let slot = this.used(); slot > 0; slot--) {
      sum += readCounter(this.#memory, this.base(slot) + EXTRA + offset);
    }
    return sum;
  }

  /** The name of a slot's latest owner, for messages. */
  name(slot: number): string {
    const base = this.base(slot);
    const length = this.#memory.load(base + NAME_LENGTH);
    const words = new Int32Array(Math.ceil(length / 4));
    for (let i = 0; i < words.length; i++) words[i] = this.#memory.load(base + NAME + i);
    const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
    return decoder.decode(new Uint8Array(words.buffer, 0, length));
  }

  /** The error that ends every wait in vain: for `what`, which the owner of `slot` holds. */
  timedOut(slot: number, what: string, timeoutMs: number): LockTimeoutError {
    const name = this.name(slot);
    return new LockTimeoutError(
      `Waited ${timeoutMs} ms for ${what}, held by "${name}". If that worker has stopped for ` +
        "good, recover it by that name.",
      name,
    );
  }

  /**
   * Makes `recoverer` the one worker that cleans up after `name`, and returns that owner's slot.
   * Returns `NO_SLOT` if there is no such owner, or once another worker has recovered it.
   */
  seize(name: string, recoverer: number, timeoutMs: number): number {
    const memory = this.#memory;
    const hash = nameHash(name);
    const slot = this.#find(hash);
    if (slot === NO_SLOT) return NO_SLOT;
    const word = this.claimWord(slot);
    const unseized = withoutRecoverer(memory.loadPair(word));
    if (hashIn(unseized) !== hash) return NO_SLOT;
    while (true) {
      if (memory.swapPair(word, unseized, unseized | BigInt(recoverer))) return slot; // Seize
      const claim = memory.loadPair(word);
      if (withoutRecoverer(claim) !== unseized) return NO_SLOT;
      const rival = recovererIn(claim);
      if (rival === recoverer) return slot;
      if (rival === NO_SLOT) continue;
      const lowHalf = Number(BigInt.asIntN(32, claim));
      const hasChanged = memory.poll(word, lowHalf, timeoutMs);
      if (!hasChanged) throw this.timedOut(rival, `the recovery of "${name}"`, timeoutMs);
    }
  }

  /** Lets others take over every recovery that the owner of `recoverer` had begun. */
  releaseSeized(recoverer: number): void {
    for (let slot = 1; slot <= this.count; slot++) {
      const word = this.claimWord(slot);
      const claim = this.#memory.loadPair(word);
      if (recovererIn(claim) !== recoverer) continue;
      this.#memory.swapPair(word, claim, withoutRecoverer(claim));
    }
  }

  #find(hash: bigint, exceptSlot = NO_SLOT): number {
    for (let slot = this.used(); slot > 0; slot--) {
      const claim = this.#memory.loadPair(this.claimWord(slot));
      if (slot !== exceptSlot && hashIn(claim) === hash) return slot;
    }
    return NO_SLOT;
  }

  #claimFree(hash: bigint): number {
    const memory = this.#memory;
    for (let slot = 1; slot <= this.count; slot++) {
      const word = this.claimWord(slot);
      const vacant = memory.loadPair(word);
      if (hashIn(vacant) !== 0n) continue;
      const claim = vacant | hash << NAME_SHIFT;
      // Raised first, so that a search of the used slots never misses a claim.
      memory.swap(this.#usedWord, slot - 1, slot);
      if (!memory.swapPair(word, vacant, claim)) continue;
      // No call comes between the swap and this note of it.
      const release = (): void => void memory.swapPair(word, claim, vacated(claim));
      const attempt = attempts.running;
      if (attempt !== undefined) attempt.claimed = { release, next: attempt.claimed };
      return slot;
    }
    throw new CapacityError(
      `Cannot attach: all ${this.count} attachments are in use. Close some, or recover those ` +
        "whose workers are dead.",
    );
  }

  #writeName(slot: number, name: string): void {
    const base = this.base(slot);
    const words = new Int32Array(MAX_NAME_BYTES / 4);
    const { written } = new TextEncoder().encodeInto(name, new Uint8Array(words.buffer));
    for (let i = 0; 4 * i < written; i++) this.#memory.store(base + NAME + i, words[i]);
    this.#memory.store(base + NAME_LENGTH, written);
  }
}
