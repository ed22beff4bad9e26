// The shared words that tell an attachment whether a value that it keeps near is still the key's.
//
//   | watched | era | … | version | version | … |
//
// Keys share the versions, by their hashes. A version is odd from before an entry is unlinked until
// it is retired, and then higher than it was. The era counts the times that a version has wrapped.
// A writer that dies before its commit leaves a version odd until the next change, which costs its
// keys only time. Nothing is written until an attachment has asked, by `watch`.
//
// The spec is spec/near/Near.tla. A comment such as `// Open` names its action.
import type { Memory } from "../../../base/memory/memory.ts";
import { LINE_WORDS } from "../../../base/memory/region.ts";
import type { Journal } from "../../../base/owners/journal.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { hashWord, stateWord } from "../entries/entry.ts";
import type { Shape, Words } from "../layout.ts";

export const WATCHED = 0;
export const ERA = 1;
const CHANGING = 1;
/** Versions stay small integers, which an engine need not allocate. */
export const LAST_VERSION = 2 ** 30 - 1;
/** In place of a version: no word ever holds it. */
export const NO_VERSION = -1;

/** One attachment's way to the versions. */
export class Versions {
  readonly #memory: Memory;
  readonly #journal: Journal;
  readonly #latchWord: number;
  readonly #base: number;
  readonly #mask: number;
  /** Whether every writer from now on is known to see `WATCHED`. */
  #isHeeded = false;

  constructor(owner: Owner, shape: Shape, words: Words) {
    this.#memory = owner.memory;
    this.#journal = owner.journal;
    this.#latchWord = words.latch;
    this.#base = words.versions;
    this.#mask = shape.versionCount - 1;
  }

  /** The word of an entry's version. */
  wordOf(ref: number): number {
    return this.#base + LINE_WORDS + (this.#memory.get(hashWord(ref)) & this.#mask);
  }

  /** For the holder of the latch, once it has staged an entry's unlinking and its retirement. */
  stageChange(ref: number): void {
    const memory = this.#memory;
    if (memory.load(this.#base + WATCHED) === 0) return; // CheckWatched
    const word = this.wordOf(ref);
    const changing = memory.get(word) | CHANGING;
    memory.store(word, changing); // Open
    if (changing === LAST_VERSION) memory.add(this.#base + ERA, 1); // CountWrap
    this.#journal.stageAtomic(word, changing + 1 & LAST_VERSION); // Close
  }

  loadEra(): number {
    return this.#memory.load(this.#base + ERA); // LoadEra, CheckEra
  }

  /**
   * What an entry's word holds for no longer than the entry is linked, or else `NO_VERSION`. The
   * caller is in an epoch, and has loaded the era.
   */
  loadVersionOf(ref: number): number {
    const memory = this.#memory;
    if (!this.#isHeeded && !this.#watch()) return NO_VERSION;
    const version = memory.load(this.wordOf(ref)); // LoadVersion
    const isRetired = memory.load(stateWord(ref)) < 0; // CheckLinked
    return isRetired || (version & CHANGING) !== 0 ? NO_VERSION : version;
  }

  /** Asks writers to keep the versions. False while one that may not have heard has the latch. */
  #watch(): boolean {
    this.#memory.store(this.#base + WATCHED, 1); // Watch
    this.#isHeeded = this.#memory.load(this.#latchWord) === 0; // CheckLatch
    return this.#isHeeded;
  }
}
