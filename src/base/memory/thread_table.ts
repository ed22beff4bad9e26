// The proof of a thread's death. Each thread leaves waiters on a word of its own, which only its
// destruction removes (async_waiters.ts), and counts them in its entry. To probe it, another thread
// takes one off the count, and wakes one. If there was none to wake, the thread is gone.
//
// What must always hold: a live thread has at least as many waiters as its count and the probes
// under way together. So a count rises after its waiters and falls before them, and an entry is not
// used again while a probe of it is under way.
//
// The table is a buffer of its own that handles carry, so waiters keep no structure's memory alive.
// The spec is spec/recovery/Probe.tla. A comment such as `// Wake` names its action.
import {
  isMainThread,
  type WaiterLists,
  waiterListsOf,
  waitersEndWithThread,
} from "./async_waiters.ts";
import { type DeathProof, NO_LIFE } from "./death_proof.ts";
import { isShared, Memory } from "./memory.ts";

// Entry: | state | the time of the latest probe | the word that is waited on |
const STATE = 0;
const PROBED_AT = 1;
const WAITED = 2;
export const ENTRY_WORDS = 3;

// State: | generation: 11 | taken: 1 | probes under way: 8 | waiters: 11 |
// Life:  | generation: 11 | taken: 1 | the entry's index: 19             |
const WAITERS_MASK = 0x7ff;
const ONE_PROBE = 1 << 11;
const PROBES_MASK = 0xff << 11;
const TAKEN = 1 << 19;
const INDEX_MASK = TAKEN - 1;
const GENERATION_STEP = 1 << 20;
const GENERATION_MASK = 0x7ff << 20;
const IDENTITY_MASK = GENERATION_MASK | TAKEN;

const THREADS = 1024;
const WAITERS = 1024;
/** Between the probes of a thread that has not replaced the first quarter of its waiters. */
const RATION_MS = 500;

/** What a handle carries of a table. */
export interface TableHandle {
  /** A clone of a buffer cannot be told from another buffer. */
  readonly id: string;
  readonly buffer: ArrayBufferLike;
}

/** Tests shrink the table, and stand in for the engine. */
export interface TableParts {
  readonly memory: Memory;
  readonly lists: WaiterLists;
  readonly waiters: number;
  readonly isMortal: boolean;
}

/** One thread's use of a table. */
export class ThreadTable implements DeathProof {
  /** Each table that this thread has met. It keeps its entries for life. */
  static readonly #met = new Map<string, ThreadTable>();
  static #firstMet: TableHandle | undefined;

  readonly isMortal: boolean;
  readonly #memory: Memory;
  readonly #lists: WaiterLists;
  readonly #waiters: number;
  readonly #entries: number;
  #life = NO_LIFE;

  constructor({ memory, lists, waiters, isMortal }: TableParts) {
    this.isMortal = isMortal;
    this.#memory = memory;
    this.#lists = lists;
    this.#waiters = waiters;
    this.#entries = memory.buffer.byteLength / 4 / ENTRY_WORDS;
  }

  /** The table for a new region: one that this thread has met, so that a process has few. */
  static choose(): TableHandle | undefined {
    if (!waitersEndWithThread()) return undefined;
    ThreadTable.#firstMet ??= Object.freeze({
      id: crypto.getRandomValues(new BigUint64Array(1))[0].toString(36),
      buffer: new SharedArrayBuffer(4 * ENTRY_WORDS * THREADS),
    });
    return ThreadTable.#firstMet;
  }

  static open(handle: TableHandle): ThreadTable | undefined {
    const known = ThreadTable.#met.get(handle.id);
    if (known !== undefined) return known;
    if (!waitersEndWithThread() || !isShared(handle.buffer)) return undefined;
    const table = new ThreadTable({
      memory: new Memory(handle.buffer),
      lists: waiterListsOf(handle.buffer),
      waiters: WAITERS,
      isMortal: !isMainThread(),
    });
    ThreadTable.#met.set(handle.id, table);
    ThreadTable.#firstMet ??= handle;
    return table;
  }

  /** It also replaces the waiters that probes have used up. */
  ownLife(): number {
    if (this.#life === NO_LIFE) this.#takeEntry();
    if (this.#life !== NO_LIFE) this.#addWaiters();
    return this.#life;
  }

  hasEnded(life: number): boolean {
    if (life === this.#life) return false;
    const memory = this.#memory;
    const entry = entryOf(life);
    // Bounded: a round is lost only to a thread that is making progress.
    while (true) {
      const state = memory.load(entry + STATE);
      if (!isOf(life, state)) return true; // SeeEnded
      if (!this.#mayProbe(entry, state)) return false;
      if (memory.swap(entry + STATE, state, state - 1 + ONE_PROBE)) break; // BeginProbe
    }
    const isAlive = this.#lists.wakeOne(entry + WAITED); // Wake
    if (isAlive) memory.store(entry + PROBED_AT, Date.now() | 0);
    else this.#vacate(life);
    memory.add(entry + STATE, -ONE_PROBE); // EndProbe
    return !isAlive;
  }

  readonly #addWaiters = (): void => {
    const entry = entryOf(this.#life);
    const missing = this.#waiters - (this.#memory.load(entry + STATE) & WAITERS_MASK);
    for (let i = 0; i < missing; i++) {
      this.#lists.add(entry + WAITED, this.#addWaiters); // AddWaiter
      this.#memory.add(entry + STATE, 1); // CountWaiter
    }
  };

  /** A thread that is busy cannot replace its waiters, so they are used up ever more slowly. */
  #mayProbe(entry: number, state: number): boolean {
    const left = state & WAITERS_MASK;
    if (left === 0 || (state & PROBES_MASK) === PROBES_MASK) return false;
    const quarter = this.#waiters / 4;
    if (left > 3 * quarter) return true;
    const gapMs = RATION_MS * Math.max(1, quarter / left) ** 2;
    const sinceMs = Date.now() - this.#memory.load(entry + PROBED_AT) | 0;
    return sinceMs >= gapMs || sinceMs < 0;
  }

  #vacate(life: number): void {
    const word = entryOf(life) + STATE;
    const nextGeneration = life + GENERATION_STEP & GENERATION_MASK;
    while (true) {
      const state = this.#memory.load(word);
      if (!isOf(life, state)) return;
      if (this.#memory.swap(word, state, nextGeneration | state & PROBES_MASK)) return; // Vacate
    }
  }

  #takeEntry(): void {
    if (this.#takeVacantEntry()) return;
    // Nobody has asked about the threads that closed all their attachments before they ended.
    for (let index = 0; index < this.#entries; index++) {
      const state = this.#memory.load(ENTRY_WORDS * index + STATE);
      if ((state & TAKEN) !== 0) this.hasEnded(state & IDENTITY_MASK | index);
    }
    this.#takeVacantEntry();
  }

  #takeVacantEntry(): boolean {
    for (let index = 0; index < this.#entries; index++) {
      const word = ENTRY_WORDS * index + STATE;
      const state = this.#memory.load(word);
      if ((state & (TAKEN | PROBES_MASK)) !== 0) continue;
      if (!this.#memory.swap(word, state, state | TAKEN)) continue; // TakeEntry
      this.#life = state | TAKEN | index;
      return true;
    }
    return false;
  }
}

function entryOf(life: number): number {
  return ENTRY_WORDS * (life & INDEX_MASK);
}

function isOf(life: number, state: number): boolean {
  return ((life ^ state) & IDENTITY_MASK) === 0;
}
