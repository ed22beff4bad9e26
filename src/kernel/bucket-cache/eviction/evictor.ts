// Eviction. The policy names a victim, and `evict` unlinks it, which retires it. Its memory is freed
// later, by the allocator, when no reader can be left: see `LinkedEntries.#stageRetired`.
//
// Three things evict: a `set` that would pass the limits (`Writer`), an allocation that fails
// (`MemoryPressure`), and `configure` (here).
import type { Memory } from "../../../base/memory/memory.ts";
import { birthOf, LOADING, QUEUE_MASK, READ, staleWindowOf, stateWord } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { UNIT_BYTES } from "../layout.ts";
import type { CacheLimits } from "../options.ts";
import { AGES_MS, EVICTIONS, NEVER_READ, UNDATED } from "../stats/counts.ts";
import { NOTHING_INCOMING } from "./policy.ts";

/** Removes entries for want of room. It is for the holder of the latch. */
export class Evictor {
  readonly #memory: Memory;
  readonly #entries: LinkedEntries;

  constructor(memory: Memory, entries: LinkedEntries) {
    this.#memory = memory;
    this.#entries = entries;
  }

  evict(ref: number): void {
    const entries = this.#entries;
    const state = this.#memory.load(stateWord(ref));
    const isServed = (state & QUEUE_MASK) !== LOADING && !entries.expiry.isExpired(ref);
    if (isServed) this.stageEviction(ref, state);
    entries.unlink(ref, entries.table.linkTo(ref));
    entries.resizer.shrink();
  }

  /** One step towards more room: what has expired, or else a victim. False if there is no entry. */
  shed(incomingUnits: number): boolean {
    const { expiry, policy } = this.#entries;
    if (expiry.removeSome()) return true;
    const victim = policy.victim(incomingUnits);
    if (victim === 0) return false;
    this.evict(victim);
    return true;
  }

  /** As `shed`, or with no entry left, a load. That still returns its value, but cannot cache it. */
  shedAnything(incomingUnits: number): void {
    if (this.shed(incomingUnits)) return;
    this.evict(this.#entries.queues.oldest(LOADING));
  }

  /** Sets the limits that are given. They come down as the use does, so it is never above them. */
  applyLimits({ maxEntries, maxBytes, ttl }: CacheLimits): void {
    const entries = this.#entries;
    const { limits, queues } = entries;
    const isRaised = (maxEntries ?? 0) > limits.maxEntries || (maxBytes ?? 0) > limits.maxBytes;
    if (ttl !== undefined) limits.ttlMs = ttl;
    for (let steps = 1;; steps++) {
      // A worker that was cut short may have left the table larger than its records need.
      entries.resizer.shrink();
      const count = queues.entryCount;
      const bytes = UNIT_BYTES * entries.usedUnits;
      if (maxEntries !== undefined) limits.maxEntries = Math.max(maxEntries, count); // SetLimits
      if (maxBytes !== undefined) limits.maxBytes = Math.max(maxBytes, bytes); // SetLimits
      if (count <= (maxEntries ?? count) && bytes <= (maxBytes ?? bytes)) break;
      // With no entry left, only loads can be keeping the table large.
      this.shedAnything(NOTHING_INCOMING); // Shed
      entries.pauseIfDue(steps);
    }
    if (isRaised) entries.policy.refill();
  }

  /** Leaves a victim's ghost, and adds its statistics to the commit that unlinks it. */
  stageEviction(ref: number, state: number): void {
    const { counts, policy, nowMs } = this.#entries;
    policy.remember(ref, state);
    counts.stageAdd(EVICTIONS, 1);
    if (staleWindowOf(this.#memory, ref) > 0) counts.stageAdd(UNDATED, 1);
    else counts.stageAdd(AGES_MS, Math.max(nowMs - birthOf(this.#memory, ref), 0));
    if ((state & READ) === 0) counts.stageAdd(NEVER_READ, 1);
  }
}
