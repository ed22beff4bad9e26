// Eviction. The policy names a victim, and `evict` unlinks it, which retires it. Its memory is freed
// later, when no reader can be left: the allocator's `Limbo.collect` calls `Deallocator.free`.
//
// Three things evict: a `set` that would pass the limits (`Writer`), an allocation that fails
// (`MemoryPressure`), and `configure` (here). Such a `set` seldom calls `evict`: it unlinks its victim
// in the commit that links its entry, in entries/turnover.ts or `LinkedEntries.displace`.
import type { Memory } from "../../../base/memory/memory.ts";
import { ageOf, LOADING, QUEUE_MASK } from "../entries/entry.ts";
import type { LinkedEntries } from "../entries/linked_entries.ts";
import { UNIT_BYTES } from "../layout.ts";
import type { CacheLimits } from "../options.ts";
import { NOTHING_INCOMING } from "./policy.ts";
import type { Victim } from "./victim.ts";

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
    const { victim } = entries;
    victim.read(ref);
    const isServed = (victim.state & QUEUE_MASK) !== LOADING && !entries.expiry.isExpired(ref);
    if (isServed) this.stageEviction(victim);
    entries.unlink(ref, victim.linkWord);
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
  stageEviction({ ref, state, hash, groupWord }: Victim): void {
    const { policy, counts, nowMs } = this.#entries;
    policy.remember(groupWord, hash, state);
    counts.stageEviction(state, ageOf(this.#memory, ref, nowMs));
  }
}
