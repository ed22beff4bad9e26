import { RETIRED } from "../allocator/heap/cell_format.ts";
import { type Pins, READING } from "../allocator/reclamation/pins.ts";
import {
  checkInvariant,
  type LockTimeoutError,
  ReentrancyError,
} from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Owner } from "../../base/owners/owner.ts";
import type { Layout } from "../../base/memory/region.ts";
import { HELD, HOLDER_MASK } from "../../base/owners/slots.ts";

// Header, the first word of a cell: | deleted | version: 21 | SLEEPERS | OPEN | holder's slot: 8 |
// Once it is deleted, the other bits are the allocator's. Readers are not counted here: each
// announces itself by a pin in its own slot.

/** The holder writes in place, or waits for readers to leave so that it can. */
export const OPEN = 1 << 8;
export const SLEEPERS = 1 << 9;
export const VERSION_STEP = 1 << 10;
export const VERSION_MASK = 0x7fffffff & -VERSION_STEP;

/** A sleeper looks again this often, in case the holder died between releasing and notifying. */
const SLEEP_SLICE_MS = 50;
/** A writer that woke sleepers gives them this long before it takes the same header again. */
const COURTESY_MS = 0.2;
/** A waiter that has lost every race for this long stops spinning, and so earns that courtesy. */
const SPIN_MS = 1;
/** In place of the time at which a call began to wait: most never do, and never read the clock. */
const NOT_YET = -1;
const BEING_READ = "a value that is being read";

/**
 * One owner's use of the readers-writer locks in front of values. Each method is about the cell of
 * the owner's top pin. There are three ways in:
 *
 * - `read` shares the value with other readers, and with a claim.
 * - `claim` keeps the value as it is, so that its holder can replace or delete the whole cell.
 * - `open` is alone with the value, to change it in place. New readers wait, so it is not starved.
 */
export class HeaderLocks {
  readonly wrapsWord: number;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #pins: Pins;
  readonly #heldWord: number;
  #wokeAt = 0;

  /** `wrapsWord` is a word of the region that is taken for this alone. */
  constructor(owner: Owner, pins: Pins, wrapsWord: number) {
    this.wrapsWord = wrapsWord;
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#pins = pins;
    this.#heldWord = owner.base + HELD;
  }

  /** Takes the word for the constructor. */
  static layOut(layout: Layout): number {
    return layout.take(1);
  }

  /**
   * How often any version has wrapped. A value is unchanged if this, loaded before `read` and again
   * after `claim`, is the same, and so is the version.
   */
  wraps(): number {
    return this.#memory.load(this.wrapsWord); // LoadWraps, Compare
  }

  /** Returns the version, or -1 if deleted. The top pin is `ref | READING`: dropping it unlocks. */
  read(ref: number): number {
    const header = this.#memory.load(2 * ref); // CheckHeader
    if (header < 0) return -1;
    return (header & OPEN) === 0 ? header & VERSION_MASK : this.#readAfterWriter(ref, header);
  }

  /** As `read`, for a caller that must not wait. False if it is deleted, or open. */
  tryRead(ref: number): boolean {
    const seen = this.#memory.load(2 * ref);
    return seen >= 0 && (seen & OPEN) === 0;
  }

  /** Returns the version, or -1 if deleted. It ends with `release`, or when the cell is retired. */
  claim(ref: number): number {
    return this.#take(ref, 0, NOT_YET);
  }

  /** False if deleted. */
  open(ref: number): boolean {
    const { slot } = this.#owner;
    const memory = this.#memory;
    if (this.#pins.hasBeneath(ref | READING)) {
      throw new ReentrancyError("Cannot write a value in place while a callback is reading it.");
    }
    if (this.#wokeAt === ref) {
      this.#wokeAt = 0;
      memory.poll(2 * ref, memory.load(2 * ref), COURTESY_MS);
    }
    for (let since = NOT_YET; this.#take(ref, OPEN, since) >= 0;) {
      since = this.#drain(ref, since);
      const header = memory.load(2 * ref); // Recheck
      if (header >= 0 && (header & HOLDER_MASK) === slot) return true;
    }
    return false;
  }

  /** Opens a cell that nobody else can reach yet. */
  openFresh(ref: number): void {
    this.#markHeld();
    this.#memory.set(2 * ref, this.#owner.slot | OPEN);
  }

  /** Marks an open header as deleted, where it is in no cell that could be retired. */
  deleteOpen(ref: number): void {
    this.#memory.store(2 * ref, RETIRED); // Delete
    this.#memory.notify(2 * ref); // Notify
  }

  /** Lets go of the top pin's header, if this owner has it. The pin stays. */
  release(): void {
    this.#releaseAt(this.#owner.slot, this.#heldWord, this.#pins.depth - 1);
  }

  /** Drops the top pin, and the header that was held through it. */
  unpin(): void {
    if (this.#memory.get(this.#heldWord) !== 0) this.release();
    this.#pins.pop();
  }

  /** Releases a dead owner's headers. `onOpen` is told first of each that it had open. */
  recover(slot: number, onOpen: (ref: number) => void): void {
    const heldWord = this.#owner.slots.base(slot) + HELD;
    for (let held; (held = this.#memory.get(heldWord)) !== 0;) {
      const index = 31 - Math.clz32(held);
      const ref = this.#pins.at(slot, index);
      const header = this.#memory.load(2 * ref); // Recover
      if (header >= 0 && (header & (OPEN | HOLDER_MASK)) === (OPEN | slot)) onOpen(ref);
      this.#releaseAt(slot, heldWord, index);
    }
  }

  /** Checks, while no other owner is running, that none has a cell's header. */
  verify(ref: number): void {
    const { slot, slots } = this.#owner;
    const state = this.#memory.load(2 * ref) & VERSION_STEP - 1;
    const holder = state & HOLDER_MASK;
    if (state === 0) return;
    const isHeld = holder >= 1 && holder <= slots.used() && this.#pins.find(holder, ref) !== 0;
    checkInvariant(isHeld, "A value's lock is broken", ref);
    const problem = `"${slots.name(holder)}" holds a value: it is running, or needs recovery`;
    checkInvariant(holder === slot, problem);
  }

  #markHeld(): void {
    this.#memory.set(this.#heldWord, this.#memory.get(this.#heldWord) | 1 << this.#pins.depth - 1);
  }

  #readAfterWriter(ref: number, seen: number): number {
    // A writer cannot be inside yet if an outer callback still reads the value.
    if (this.#pins.hasBeneath(ref | READING)) return seen & VERSION_MASK;
    for (let header = seen, since = NOT_YET; header >= 0; header = this.#memory.load(2 * ref)) {
      if ((header & OPEN) === 0) return header & VERSION_MASK;
      this.#pins.replaceTop(ref); // BackOff
      since = this.#await(ref, header, since);
      this.#pins.replaceTop(ref | READING);
    }
    return -1;
  }

  #take(ref: number, mode: number, firstSince: number): number {
    const memory = this.#memory;
    const slot = this.#owner.slot;
    for (let since = firstSince;;) {
      const header = memory.load(2 * ref);
      const version = header & VERSION_MASK; // LoadHeader
      if (header < 0) return -1;
      // A writer that waits for this owner's outer read would wait for ever: it starts again.
      const steals = (header & OPEN) !== 0 && this.#pins.hasBeneath(ref | READING);
      if ((header & HOLDER_MASK) !== 0 && !steals) {
        since = this.#await(ref, header, since);
        continue;
      }
      // Not before: a header that an outer pin holds must never be released through this one.
      this.#markHeld();
      if (memory.swap(2 * ref, header, version | mode | slot)) { // Take, Steal
        if ((header & SLEEPERS) !== 0) memory.notify(2 * ref); // Notify
        return version;
      }
    }
  }

  /** Waits for every reader to leave. Like `#await`, it returns when the call began to wait. */
  #drain(ref: number, firstSince: number): number {
    const owner = this.#owner;
    const memory = this.#memory;
    let since = firstSince;
    for (let slot = owner.slots.used(); slot > 0; slot--) {
      const word = this.#slowReader(slot, ref);
      if (word === 0) continue;
      const now = memory.now();
      if (since === NOT_YET) since = now;
      if (!memory.poll(word, ref | READING, owner.timeoutMs - (now - since))) { // Drain
        throw owner.slots.timedOut(slot, BEING_READ, owner.timeoutMs);
      }
    }
    return since;
  }

  /** The word in which another owner has the value pinned for longer than a spin, or 0. */
  #slowReader(slot: number, ref: number): number {
    // The lowest pin is the last to go, and a reader that comes after it backs off.
    const word = slot === this.#owner.slot ? 0 : this.#pins.find(slot, ref | READING);
    return word === 0 || this.#memory.poll(word, ref | READING, 0) ? 0 : word;
  }

  /** Waits a while for a held header to change. */
  #await(ref: number, header: number, firstSince: number): number {
    const owner = this.#owner;
    const memory = this.#memory;
    const word = 2 * ref;
    if ((header & HOLDER_MASK) === owner.slot) {
      throw new ReentrancyError("Cannot use a value while a callback is changing it.");
    }
    const now = memory.now();
    const since = firstSince === NOT_YET ? now : firstSince;
    if (now - since < SPIN_MS && memory.poll(word, header, 0)) return since;
    const leftMs = owner.timeoutMs - (now - since);
    if (leftMs <= 0 || !memory.shared) throw this.#timedOut(ref, header); // GiveUp
    // A claim may end in a retirement, which wakes nobody.
    if ((header & OPEN) === 0) memory.poll(word, header, leftMs); // AwaitClaim
    else if (memory.swap(word, header, header | SLEEPERS)) { // FlagSleeper
      memory.sleep(word, header | SLEEPERS, Math.min(leftMs, SLEEP_SLICE_MS)); // Sleep
    }
    return since;
  }

  /** A writer that is itself waiting for a reader is not the one to blame. */
  #timedOut(ref: number, header: number): LockTimeoutError {
    const { slots, timeoutMs } = this.#owner;
    for (let slot = (header & OPEN) === 0 ? 0 : slots.used(); slot > 0; slot--) {
      if (this.#slowReader(slot, ref) !== 0) return slots.timedOut(slot, BEING_READ, timeoutMs);
    }
    return slots.timedOut(header & HOLDER_MASK, "a value", timeoutMs);
  }

  #releaseAt(slot: number, heldWord: number, index: number): void {
    const memory = this.#memory;
    const held = memory.get(heldWord);
    if ((held >> index & 1) === 0) return;
    const ref = this.#pins.at(slot, index);
    // Bounded: the swap fails only when a sleeper is flagged, or the header is stolen.
    while (true) {
      const header = memory.load(2 * ref); // LoadOwn
      if (header < 0 || (header & HOLDER_MASK) !== slot) break;
      const isOpen = (header & OPEN) !== 0;
      const version = (isOpen ? header + VERSION_STEP : header) & VERSION_MASK;
      if (isOpen && version === 0) memory.add(this.wrapsWord, 1); // CountWrap
      if (!memory.swap(2 * ref, header, version)) continue; // Release
      if ((header & SLEEPERS) !== 0) {
        memory.notify(2 * ref); // Notify
        this.#wokeAt = ref;
      }
      break;
    }
    memory.set(heldWord, held & ~(1 << index));
  }
}
