import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import type { LinkedEntries } from "./linked_entries.ts";

const NOBODY = 0;
/** How long a writer stands back. After that it ends the turn, whose owner may be dead. */
const PATIENCE_MS = 250;

/**
 * Lets an `update` that keeps losing to quicker writers ask them to stand back from its key. One
 * word names the key by its hash. It is only a request: no promise of the cache rests on it.
 */
export class Turns {
  readonly #memory: Memory = NO_MEMORY;
  readonly #entries: LinkedEntries;
  readonly #word: number;
  readonly #patienceMs: number;
  #own = NOBODY;

  constructor(owner: Owner, entries: LinkedEntries) {
    this.#memory = owner.memory;
    this.#patienceMs = Math.min(PATIENCE_MS, owner.timeoutMs);
    this.#entries = entries;
    this.#word = entries.words.turn;
  }

  /** Asks for the next change to a key. */
  request(hash: number): void {
    this.lockFor(hash);
    this.#own = turnOf(hash);
    this.#memory.store(this.#word, this.#own);
    this.#entries.unlock();
  }

  /** Takes the latch to change a key, after any other's turn at it. This owner's own turn ends. */
  lockFor(hash: number): void {
    const memory = this.#memory;
    const entries = this.#entries;
    const turn = turnOf(hash);
    entries.lock();
    if (memory.get(this.#word) !== turn) return;
    if (this.#own !== turn) {
      entries.unlock();
      const hasEnded = memory.poll(this.#word, turn, this.#patienceMs);
      entries.lock();
      if (hasEnded) return;
    }
    this.#own = NOBODY;
    memory.store(this.#word, NOBODY);
  }
}

function turnOf(hash: number): number {
  return hash | 1;
}
