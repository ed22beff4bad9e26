// The shared words that tell an attachment whether a value that it keeps near is still the key's.
//
//   | watched | era | requests for alerts | … | version | version | … |
//
// Keys share the versions, by their hashes. A version is odd from before an entry is unlinked until
// it is retired, and then higher than it was. The era counts the times that a version has wrapped.
// A writer that dies before its commit leaves a version odd until the next change, which costs its
// keys only time. Nothing is written until an attachment has asked, by `watch`.
//
// The spec is spec/near/Near.tla. A comment such as `// Open` names its action.
import type { Memory } from "../../../base/memory/memory.ts";
import { LINE_WORDS } from "../../../base/memory/region.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { hashWord, stateWord } from "../entries/entry.ts";
import type { Shape, Words } from "../layout.ts";
import { Alerts } from "./alerts.ts";

export const WATCHED = 0;
export const ERA = 1;
export const REQUESTS = 2;
const CHANGING = 1;
/** Versions stay small integers, which an engine need not allocate. */
export const LAST_VERSION = 2 ** 30 - 1;
/** In place of a version: no word ever holds it. */
export const NO_VERSION = -1;

/** One attachment's way to the versions. */
export class Versions {
  readonly alerts: Alerts;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #latchWord: number;
  readonly #base: number;
  readonly #mask: number;
  #isWatched = false;

  constructor(owner: Owner, shape: Shape, words: Words) {
    this.alerts = new Alerts(owner, words.versions + REQUESTS);
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#latchWord = words.latch;
    this.#base = words.versions;
    this.#mask = shape.versionCount - 1;
  }

  /** The word of an entry's version. */
  wordOf(ref: number): number {
    return this.#base + LINE_WORDS + (this.#memory.get(hashWord(ref)) & this.#mask);
  }

  /**
   * For the holder of the latch, once it has staged an entry's unlinking and its retirement. The
   * version turns odd, and listeners are alerted, at once. Only the even version waits for the commit.
   */
  stageChange(ref: number): void {
    const memory = this.#memory;
    if (memory.get(this.#base + WATCHED) === 0) return;
    const word = this.wordOf(ref);
    const changing = memory.get(word) | CHANGING;
    memory.store(word, changing); // Open
    if (changing === LAST_VERSION) memory.add(this.#base + ERA, 1); // CountWrap
    this.alerts.alertListeners();
    this.#owner.journal.stageAtomic(word, changing + 1 & LAST_VERSION); // Close
  }

  /** For the holder of the latch. A new key moves the policy on, which must then hear of uses again. */
  noteInsertion(): void {
    if (this.#memory.get(this.#base + WATCHED) !== 0) this.alerts.alertListeners();
  }

  loadEra(): number {
    return this.#memory.load(this.#base + ERA);
  }

  /**
   * What an entry's word holds for no longer than the entry is linked, or else `NO_VERSION`. The
   * caller is in an epoch, and has loaded the era.
   */
  loadVersionOf(ref: number): number {
    const memory = this.#memory;
    if (!this.#isWatched && !this.#watch()) return NO_VERSION;
    const version = memory.load(this.wordOf(ref)); // LoadVersion
    const isRetired = memory.load(stateWord(ref)) < 0; // CheckLinked
    return isRetired || (version & CHANGING) !== 0 ? NO_VERSION : version;
  }

  /** Asks writers to keep the versions. It takes the latch for that, but never waits for it. */
  #watch(): boolean {
    const { latches } = this.#owner;
    const isWatched = this.#memory.load(this.#base + WATCHED) !== 0;
    if (!isWatched) {
      if (!latches.tryAcquire(this.#latchWord)) return false;
      this.#memory.store(this.#base + WATCHED, 1); // Watch
      latches.release();
    }
    this.#isWatched = true;
    return true;
  }
}
