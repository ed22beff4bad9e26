import { type Memory, NO_MEMORY } from "../memory/memory.ts";
import { JOURNAL, MAX_JOURNAL_ENTRIES, type Slots } from "./slots.ts";

// Journal: | length | word, value | word, value | … |
// A positive length counts old values to put back, and a negative one new values to finish storing.

const ENTRY_WORDS = 2;
/** Where in an entry its value is. */
const VALUE = 1;
const COMMITS_MASK = 0xffff;

// Constants of this module are compiled into the code, while an import is loaded at each use.
const MAX_LENGTH = MAX_JOURNAL_ENTRIES;

function entryWord(lengthWord: number, index: number): number {
  return lengthWord + 1 + ENTRY_WORDS * index | 0;
}

function refuseEntry(): never {
  throw new RangeError("The journal is full.");
}

/**
 * Makes a change of several words all-or-nothing, even if its worker dies. The owner holds a latch
 * over every word that it changes, until the change ends. There are two kinds, one at a time:
 *
 * - `change` … `keep`: for words that only latch holders depend on. Recovery undoes them.
 * - `stage` … `commit`: for words that readers follow without a latch, and so can never be taken
 *   back. Recovery finishes them.
 */
export class Journal {
  /** Changes at each commit point, so that a caller can tell on which side an exception came. */
  commits = 0;
  readonly #memory: Memory = NO_MEMORY;
  readonly #slots: Slots;
  readonly #lengthWord: number = 0;
  /** All 0 between commits. */
  readonly #isAtomic = new Uint8Array(MAX_JOURNAL_ENTRIES);
  #length = 0;

  constructor(memory: Memory, slots: Slots, slot: number) {
    this.#memory = memory;
    this.#slots = slots;
    this.#lengthWord = slots.base(slot) + JOURNAL;
  }

  /** Changes a word that is only read under its latch. */
  change(word: number, value: number): void {
    this.#remember(word);
    this.#memory.set(word, value);
  }

  /** Changes a word that others may load at any time. */
  changeAtomic(word: number, value: number): void {
    this.#remember(word);
    this.#memory.store(word, value);
  }

  /** Ends the changes: they will no longer be undone. */
  keep(): void {
    this.#memory.set(this.#lengthWord, 0);
    this.#length = 0;
  }

  /** Adds to the next commit a word that is only read under its latch. */
  stage(word: number, value: number): void {
    this.#append(word, value);
  }

  /** Adds to the next commit a word that others may load at any time. */
  stageAtomic(word: number, value: number): void {
    this.#isAtomic[this.#length] = 1;
    this.#append(word, value);
  }

  /** Stores the staged words, in order. No word may be staged twice if readers follow it. */
  commit(): void {
    const memory = this.#memory;
    const lengthWord = this.#lengthWord;
    const length = this.#length;
    memory.set(lengthWord, -length); // Arm: the commit point
    this.commits = this.commits + 1 & COMMITS_MASK;
    for (let i = 0; i < length; i++) {
      const entry = entryWord(lengthWord, i);
      const word = memory.get(entry) >>> 0;
      const value = memory.get(entry + VALUE);
      if (this.#isAtomic[i] === 0) {
        memory.set(word, value);
      } else {
        memory.store(word, value);
        this.#isAtomic[i] = 0;
      }
    }
    this.keep();
  }

  /** Undoes or finishes the change that a slot's owner was making. It can be run again. */
  recover(slot: number): void {
    const memory = this.#memory;
    const lengthWord = this.#slots.base(slot) + JOURNAL;
    const length = memory.get(lengthWord);
    const isArmed = length < 0;
    const count = Math.abs(length);
    for (let i = 0; i < count; i++) {
      // A commit is finished in order, and changes are undone from the last.
      const entry = entryWord(lengthWord, isArmed ? i : count - 1 - i);
      const word = memory.get(entry) >>> 0;
      memory.store(word, memory.get(entry + VALUE));
    }
    memory.set(lengthWord, 0);
    if (lengthWord !== this.#lengthWord) return;
    this.#isAtomic.fill(0);
    this.#length = 0;
  }

  #remember(word: number): void {
    this.#append(word, this.#memory.get(word));
    this.#memory.set(this.#lengthWord, this.#length);
  }

  #append(word: number, value: number): void {
    const memory = this.#memory;
    const length = this.#length;
    if (length === MAX_LENGTH) refuseEntry();
    const entry = entryWord(this.#lengthWord, length);
    this.#length = length + 1;
    memory.set(entry, word);
    memory.set(entry + VALUE, value);
  }
}
