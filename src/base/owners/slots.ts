import { attempts } from "./attaching.ts";
import type { AutoRecovery } from "./auto_recovery.ts";
import * as claims from "./claims.ts";
import { NO_LIFE } from "../memory/death_proof.ts";
import { readOwnCounter } from "../memory/counters.ts";
import { CapacityError, LockTimeoutError } from "../errors/errors.ts";
import type { Memory } from "../memory/memory.ts";
import { type Layout, LINE_WORDS } from "../memory/region.ts";

// Each attachment has a slot that says what it holds. In words:
//
//   0       1       16         24       30       34     35      36         111    112     114     144
//   | epoch | pins… | latches… | fresh… | limbo… | held | tally | journal… | life | claim | name… | extra… |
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
/** The life of the owner's worker, if its claim says that it has one. */
export const LIFE = 111;
const CLAIM = 112;
const NAME_LENGTH = 114;
const NAME = 115;
/** Where the words start that a structure adds to each slot. */
export const EXTRA = 144;

export const MAX_NAME_BYTES = 112;
/** A lock word names its holder in 8 bits: the slot's number, from 1. */
export const HOLDER_MASK = 0xff;
export const NO_SLOT = 0;
/** A wait first asks whether its holder is dead after this long, and then less and less often. */
export const FIRST_PROBE_MS = 50;

/** The search for a vacant slot looks for dead owners each time that it has passed so many more. */
const SWEEP_EVERY_SLOTS = 16;
const NAMES_IN_ERROR = 8;

/**
 * The table of attachments: who has which slot, and under what name. Its specs are Claims.tla and
 * Adoption.tla, in spec/recovery.
 */
export class Slots {
  readonly count: number;
  /** Present where the region has a proof of death, and its structure can clean up by itself. */
  recovery: AutoRecovery | undefined = undefined;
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

  /** Takes a free slot for `name`. It waits up to `timeoutMs` for one that is being recovered. */
  claim(name: string, timeoutMs = 0): number {
    const hash = claims.nameHash(name);
    // Bounded: a round is lost only to a worker that took a slot meanwhile.
    while (true) {
      this.#checkNameFree(name, hash, timeoutMs);
      const slot = this.#claimVacant(name, hash, timeoutMs);
      if (this.#find(hash, slot) === NO_SLOT) return slot;
      this.release(slot); // Yield
    }
  }

  /** Frees a slot whose owner holds nothing. */
  release(slot: number): void {
    const word = this.claimWord(slot);
    const claim = this.#memory.loadPair(word);
    this.#memory.swapPair(word, claim, claims.vacated(claim));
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
    if (claims.isVacant(claim)) return 0;
    return claims.lowHalfOf(claim) & ~HOLDER_MASK | slot;
  }

  /** Whether a slot has an owner, alive or not. */
  isClaimed(slot: number): boolean {
    return !claims.isVacant(this.#memory.loadPair(this.claimWord(slot)));
  }

  /** The sum over all slots of the counter that is `offset` words into their extra words. */
  sumCounters(offset: number): number {
    let sum = 0;
    for (let slot = this.used(); slot > 0; slot--) {
      sum += readOwnCounter(this.#memory, this.base(slot) + EXTRA + offset);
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

  /** The names of the owners that have a slot now. */
  names(): string[] {
    const names: string[] = [];
    for (let slot = 1; slot <= this.used(); slot++) {
      const claim = this.#memory.loadPair(this.claimWord(slot));
      if (claims.isVacant(claim)) continue;
      // An owner that is attaching may have written only a part of its name.
      const name = this.name(slot);
      if (claims.isNamed(claim, claims.nameHash(name))) names.push(name);
    }
    return names;
  }

  /**
   * Waits for the owner of `holder` to change a word, or a pair, from `seen`, and recovers that
   * owner if it is dead. False on timeout.
   */
  awaitChange(holder: number, word: number, seen: number | bigint, timeoutMs: number): boolean {
    const memory = this.#memory;
    const recovery = this.recovery;
    if (recovery === undefined) return this.#poll(word, seen, timeoutMs);
    // Most waits end here, and never read the clock.
    if (this.#poll(word, seen, Math.min(timeoutMs, FIRST_PROBE_MS))) return true;
    const sinceMs = memory.now() - FIRST_PROBE_MS;
    let waitedMs = FIRST_PROBE_MS;
    while (waitedMs < timeoutMs) {
      recovery.suspect(holder, waitedMs);
      if (this.#poll(word, seen, Math.min(timeoutMs - waitedMs, FIRST_PROBE_MS))) return true;
      waitedMs = memory.now() - sinceMs;
    }
    recovery.awaitRecovery(holder, "all", timeoutMs);
    return (typeof seen === "bigint" ? memory.loadPair(word) : memory.load(word)) !== seen;
  }

  /** The error that ends every wait in vain: for `what`, which the owner of `slot` holds. */
  timedOut(slot: number, what: string, timeoutMs: number): LockTimeoutError {
    const name = this.name(slot);
    const call = `recover(${JSON.stringify(name)})`;
    const advice = this.recovery?.isDead(slot)
      ? `That worker has died. Call ${call} and repair the keys that it returns, or attach with ` +
        "`onRecover`."
      : `If that worker has stopped for good, recover it by that name: ${call}.`;
    return new LockTimeoutError(
      `Waited ${timeoutMs} ms for ${what}, held by "${name}". ${advice}`,
      name,
    );
  }

  /**
   * Makes `recoverer` the one worker that cleans up after `name`, and returns that owner's slot.
   * Returns `NO_SLOT` if there is no such owner, or once another worker has recovered it.
   */
  seize(name: string, recoverer: number, timeoutMs: number): number {
    const memory = this.#memory;
    const hash = claims.nameHash(name);
    const slot = this.#find(hash);
    if (slot === NO_SLOT) return NO_SLOT;
    const word = this.claimWord(slot);
    const unseized = claims.withRecoverer(memory.loadPair(word), NO_SLOT); // FindByName
    if (!claims.isNamed(unseized, hash)) return NO_SLOT;
    const seized = claims.withRecoverer(unseized, recoverer);
    while (true) {
      if (memory.swapPair(word, unseized, seized)) return slot; // Seize
      const claim = memory.loadPair(word);
      if (claims.withRecoverer(claim, NO_SLOT) !== unseized) return NO_SLOT;
      const rival = claims.recovererOf(claim);
      if (rival === recoverer) return slot;
      if (rival === NO_SLOT) continue;
      const hasChanged = this.awaitChange(rival, word, claim, timeoutMs);
      if (!hasChanged) throw this.timedOut(rival, `the recovery of "${name}"`, timeoutMs);
    }
  }

  /** Lets others take over every recovery that the owner of `recoverer` had begun. */
  releaseSeized(recoverer: number): void {
    for (let slot = 1; slot <= this.count; slot++) {
      const word = this.claimWord(slot);
      const claim = this.#memory.loadPair(word);
      if (claims.recovererOf(claim) !== recoverer || slot === recoverer) continue;
      this.#memory.swapPair(word, claim, claims.withRecoverer(claim, NO_SLOT));
    }
  }

  #poll(word: number, seen: number | bigint, timeoutMs: number): boolean {
    if (typeof seen === "bigint") return this.#memory.pollPair(word, seen, timeoutMs);
    return this.#memory.poll(word, seen, timeoutMs);
  }

  #find(hash: bigint, exceptSlot = NO_SLOT): number {
    for (let slot = this.used(); slot > 0; slot--) {
      const claim = this.#memory.loadPair(this.claimWord(slot)); // LoadName
      if (slot !== exceptSlot && claims.isNamed(claim, hash)) return slot;
    }
    return NO_SLOT;
  }

  #checkNameFree(name: string, hash: bigint, timeoutMs: number): void {
    const namesake = this.#find(hash);
    if (namesake === NO_SLOT) return;
    this.recovery?.awaitRecovery(namesake, "all", timeoutMs);
    if (this.#find(hash) === NO_SLOT) return;
    throw new RangeError(
      `Cannot attach as ${JSON.stringify(name)}: the name is in use. Close that attachment, ` +
        "or recover it if its worker is dead.",
    );
  }

  #claimVacant(name: string, hash: bigint, timeoutMs: number): number {
    const recovery = this.recovery;
    const life = recovery?.life() ?? NO_LIFE;
    const search = (lastSlot: number): number => {
      for (let slot = 1; slot <= lastSlot; slot++) {
        if (this.#tryClaim(slot, name, hash, life)) return slot;
      }
      return NO_SLOT;
    };
    // Writers look at every slot that was ever used, so the dead are not left to pile up.
    if (recovery !== undefined && this.used() % SWEEP_EVERY_SLOTS === 0) {
      const slot = search(this.used());
      if (slot !== NO_SLOT) return slot;
      recovery.sweep("keep open values", 0);
    }
    // Bounded: a round is repeated only after a dead owner's slot was freed.
    let mayBeRoom = true;
    while (true) {
      const slot = search(this.count);
      if (slot !== NO_SLOT) return slot;
      if (recovery === undefined || !mayBeRoom) throw this.#full();
      mayBeRoom = recovery.sweep("keep open values", timeoutMs) || recovery.sweep("all", timeoutMs);
    }
  }

  #tryClaim(slot: number, name: string, hash: bigint, life: number): boolean {
    const memory = this.#memory;
    const word = this.claimWord(slot);
    const vacant = memory.loadPair(word); // LoadVacant
    if (!claims.isVacant(vacant)) return false;
    const last = life === NO_LIFE ? claims.named(vacant, hash) : claims.namedWithLife(vacant, hash);
    let claim = life === NO_LIFE ? last : claims.reserved(vacant, life);
    // Raised first, so that a search of the used slots never misses a claim.
    memory.swap(this.#usedWord, slot - 1, slot); // RaiseUsed
    if (!memory.swapPair(word, vacant, claim)) return false; // TakeSlot, Claim, Reserve
    // No call comes between the swap and this note of it.
    const release = (): void => void memory.swapPair(word, claim, claims.vacated(claim));
    const attempt = attempts.running;
    if (attempt !== undefined) attempt.claimed = { release, next: attempt.claimed };
    this.#writeName(slot, name);
    if (life === NO_LIFE) return true;
    memory.store(this.base(slot) + LIFE, life); // StoreLife
    memory.swapPair(word, claim, last); // Name
    claim = last;
    return true;
  }

  #full(): CapacityError {
    const names = this.names().map((name) => JSON.stringify(name));
    const more = names.length > NAMES_IN_ERROR ? ", and others that `owners()` lists" : "";
    return new CapacityError(
      `Cannot attach: all ${this.count} attachments are in use. Close some, or recover those ` +
        `whose workers are dead, with \`recover(owner)\`. The owners are ` +
        `${names.slice(0, NAMES_IN_ERROR).join(", ")}${more}.`,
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
