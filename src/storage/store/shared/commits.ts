import type { Memory } from "../../../base/memory/memory.ts";
import type { Layout } from "../../../base/memory/region.ts";

/** An id must not come round again while an intent may have it. */
const LAST_ID = 2 ** 31 - 3;

/**
 * The word that decides the transactions of one memstore: twice the number that have committed, plus
 * 1 from the start of the next. That odd number is the next one's id. If it never commits, the word
 * stays so, and the memstore takes no other transaction.
 */
export class Commits {
  readonly #memory: Memory;
  readonly #word: number;

  constructor(memory: Memory, layout: Layout) {
    this.#memory = memory;
    this.#word = layout.take(1);
  }

  /** Returns an id, or none if the memstore takes no more. Only under the write lock. */
  begin(): number | undefined {
    const id = this.#memory.load(this.#word) + 1;
    if (id % 2 === 0 || id > LAST_ID) return undefined;
    this.#memory.store(this.#word, id); // BeginCommit
    return id;
  }

  commit(id: number): void {
    this.#memory.store(this.#word, id + 1); // Commit: the commit point.
  }

  /** For the id of an intent that was found in the memstore. */
  isCommitted(id: number): boolean {
    return this.#memory.load(this.#word) !== id; // Resolve
  }

  /** Once the memstore is empty. */
  reset(): void {
    this.#memory.store(this.#word, 0);
  }
}
