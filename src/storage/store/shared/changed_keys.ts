import type { Memory } from "../../../base/memory/memory.ts";
import { type Layout, LINE_WORDS } from "../../../base/memory/region.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { wholeWords } from "../memstore/stored_form.ts";
import { timestamp } from "./timestamps.ts";

// | bytes used | the time of the first | 1 if a flush waits | groups taken | groups synced | … |
// The entries start on the next line.
// An entry is | key length + 1 | key, to a whole word |. What no writer has filled is zero.
const USED_AT = 0;
const SINCE_AT = 1;
const WANTED_AT = 2;
const GROUPS_TAKEN_AT = 3;
const GROUPS_SYNCED_AT = 4;
const LENGTH_BYTES = 4;
/** About 6,500 keys of 16 bytes. More than that are better written once, to a file. */
const CAPACITY_BYTES = 128 * 1024;

/**
 * The keys of one memstore that have changed since its last append to the log. Values are read when
 * a flush asks for them, so writers need agree on no order, and a key too many does no harm. Once
 * it has overflowed it costs a write one load, and the next flush writes a file.
 */
export class ChangedKeys {
  readonly #memory: Memory;
  readonly #word: number;
  readonly #entriesWord: number;

  constructor(memory: Memory, layout: Layout) {
    this.#memory = memory;
    this.#word = layout.take(LINE_WORDS);
    this.#entriesWord = layout.take(CAPACITY_BYTES / 4);
  }

  get isEmpty(): boolean {
    return this.#usedBytes() === 0;
  }

  get hasOverflowed(): boolean {
    return this.#usedBytes() > CAPACITY_BYTES;
  }

  /** The timestamp of the oldest change, or 0. */
  get since(): number {
    return this.isEmpty ? 0 : this.#memory.load(this.#word + SINCE_AT);
  }

  /** Whether a flush waits for these keys. */
  get isWanted(): boolean {
    return this.#memory.load(this.#word + WANTED_AT) === 1;
  }

  set isWanted(isWanted: boolean) {
    this.#memory.store(this.#word + WANTED_AT, Number(isWanted));
  }

  /** How many groups must be synced for all changes so far to be in the log. */
  get groupsNeeded(): number {
    // In this order: a group is counted before its keys are cleared.
    const isEmpty = this.isEmpty; // LoadKeys
    const taken = this.#memory.load(this.#word + GROUPS_TAKEN_AT); // LoadGroups
    return isEmpty ? taken : taken + 1 | 0;
  }

  get groupsSynced(): number {
    return this.#memory.load(this.#word + GROUPS_SYNCED_AT);
  }

  /** Comes before the write. The caller is inside, as a writer. */
  add(key: Scratch): void {
    const memory = this.#memory;
    const usedBytes = this.#usedBytes();
    if (usedBytes > CAPACITY_BYTES) return;
    if (usedBytes === 0) memory.store(this.#word + SINCE_AT, timestamp());
    const entryBytes = LENGTH_BYTES + wholeWords(key.length);
    const at = memory.add(this.#word + USED_AT, entryBytes); // NoteKey
    if (at + entryBytes > CAPACITY_BYTES) return;
    // The length goes first, so that a writer that stops here leaves what can be stepped over.
    const word = this.#entriesWord + at / 4;
    memory.set(word, key.length + 1);
    memory.copyFromScratch(4 * word + LENGTH_BYTES, key.length, key);
  }

  /** Makes `key` each key in turn, padded. Only with no writer inside, and before an overflow. */
  *read(key: Scratch): Generator<Scratch, void> {
    const memory = this.#memory;
    const end = this.#entriesWord + this.#usedBytes() / 4;
    let word = this.#entriesWord;
    while (word < end) {
      const keyBytes = memory.get(word) - 1;
      word++;
      if (keyBytes < 0) continue;
      key.length = 0;
      memory.copyToScratch(4 * word, keyBytes, key);
      key.pad();
      word += wholeWords(keyBytes) / 4;
      yield key;
    }
  }

  /** Once these keys are in a record. Only with no writer inside. */
  takeGroup(): void {
    this.#memory.add(this.#word + GROUPS_TAKEN_AT, 1); // TakeGroup
    this.clear(); // ClearKeys
  }

  /** Once that record is on disk. */
  acknowledge(): void {
    const taken = this.#memory.load(this.#word + GROUPS_TAKEN_AT);
    this.#memory.store(this.#word + GROUPS_SYNCED_AT, taken); // Acknowledge
  }

  /** Only with no writer inside. */
  clear(): void {
    this.#memory.fill(4 * this.#entriesWord, Math.min(this.#usedBytes(), CAPACITY_BYTES), 0);
    this.#memory.store(this.#word + USED_AT, 0);
  }

  #usedBytes(): number {
    return this.#memory.load(this.#word + USED_AT);
  }
}
