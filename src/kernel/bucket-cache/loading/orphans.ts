// | how often a slot has been flagged | that count, at the last sweep |
//
// A slot's word is 0, or its flag, or else a beat (stalls.ts): | the time: 30 | BEATING | FLAGGED |
import { type Memory, NO_MEMORY } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { EXTRA } from "../../../base/owners/slots.ts";
import { loaderOf, LOADING, newerWord } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { ORPHANED } from "../layout.ts";

const FLAG_COUNT = 0;
const SWEPT_COUNT = 1;
const FLAGGED = 1;
const BEATING = 2;
const TIME_MASK = ~(FLAGGED | BEATING);

/**
 * The loads of owners that are dead, or closed. They are under the latch, and a recovery never waits
 * for that. So it only flags the owner's slot, and the latch's next holder sweeps them away.
 */
export class Orphans {
  readonly #owner: Owner;
  readonly #memory: Memory = NO_MEMORY;
  readonly #entries: LinkedEntries;
  readonly #base: number;

  constructor(owner: Owner, entries: LinkedEntries) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#entries = entries;
    this.#base = entries.words.orphans;
  }

  flag(slot: number): void {
    this.#memory.store(this.#flagWord(slot), FLAGGED); // Orphan
    this.#memory.add(this.#base + FLAG_COUNT, 1); // CountOrphaning
  }

  isFlagged(slot: number): boolean {
    return this.#memory.load(this.#flagWord(slot)) === FLAGGED; // LoadFlag
  }

  /** For the slot's owner. It never undoes a flag, and the sweep leaves no beat for the next owner. */
  setBeat(slot: number, timeMs: number | undefined): void {
    const word = this.#flagWord(slot);
    const seen = this.#memory.load(word);
    const beat = timeMs === undefined ? 0 : timeMs & TIME_MASK | BEATING;
    if (seen !== FLAGGED) this.#memory.swap(word, seen, beat);
  }

  /** The low 32 bits of its time, to within 4 ms. */
  lastBeat(slot: number): number | undefined {
    const seen = this.#memory.load(this.#flagWord(slot));
    return (seen & BEATING) === 0 ? undefined : seen & TIME_MASK;
  }

  /** It wraps. */
  loadFlagCount(): number {
    return this.#memory.load(this.#base + FLAG_COUNT);
  }

  /** For whoever has just taken the latch, and loaded this count. */
  sweep(flagCount: number): void {
    if (flagCount === this.#memory.get(this.#base + SWEPT_COUNT)) return;
    for (let slot = this.#owner.slots.used(); slot > 0; slot--) {
      if (this.isFlagged(slot)) this.#sweepSlot(slot);
    }
    this.#memory.set(this.#base + SWEPT_COUNT, flagCount); // EndSweep
  }

  /** The slot's next owner takes the latch before its first load, so all of these are orphans. */
  #sweepSlot(slot: number): void {
    const memory = this.#memory;
    const entries = this.#entries;
    const count = entries.queues.count(LOADING);
    let ref = entries.queues.oldest(LOADING);
    for (let i = 0; i < count; i++) {
      const newer = memory.get(newerWord(ref));
      if (loaderOf(memory, ref) === slot) entries.unlink(ref, entries.table.linkTo(ref)); // Sweep
      ref = newer;
    }
    entries.resizer.shrink();
    memory.store(this.#flagWord(slot), 0); // LowerFlag
  }

  #flagWord(slot: number): number {
    return this.#owner.slots.base(slot) + EXTRA + ORPHANED;
  }
}
