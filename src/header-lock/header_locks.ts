import { type Pins, READING } from "../allocator/pins.ts";
import { ReentrancyError } from "../memory/errors.ts";
import type { Memory } from "../memory/memory.ts";
import type { Owner } from "../memory/owner.ts";
import type { Layout } from "../memory/region.ts";
import { HELD, HOLDER_MASK } from "../memory/slots.ts";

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
    return this.#memory.load(this.wrapsWord);
  }

  /** Returns the version, or -1 if deleted. The top pin is `ref | READING`: dropping it unlocks. */
  read(ref: number): number {
    const header = this.#memory.load(2 * ref); // CheckHeader
    if (header < 0) return -1;
    return (header & OPEN) === 0 ? header & VERSION_MASK : this.#readAfterWriter(ref, header);
  }

  /** Returns the version, or -1 if deleted. It ends with `release`, or when the cell is retired. */
  claim(ref: number): number {
    return this.#take(ref, 0, 0);
  }

  /** False if deleted. */
  open(ref: number): boolean {
    const { slot } = this.#owner, memory = this.#memory;
    if (this.#pins.hasBeneath(ref | READING)) {
      throw new ReentrancyError("Cannot write a value in place while a callback is reading it.");
    }
    if (this.#wokeAt === ref) {
      this.#wokeAt = 0;
      memory.poll(2 * ref, memory.load(2 * ref), COURTESY_MS);
    }
    for (let deadline = 0; this.#take(ref, OPEN, deadline) >= 0;) {
      deadline = this.#drain(ref, deadline);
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
      const index = 31 - Math.clz32(held), ref = this.#pins.at(slot, index);
      const header = this.#memory.load(2 * ref);
      if (header >= 0 && (header & (OPEN | HOLDER_MASK)) === (OPEN | slot)) onOpen(ref);
      this.#releaseAt(slot, heldWord, index);
    }
  }

  #markHeld(): void {
    this.#memory.set(this.#heldWord, this.#memory.get(this.#heldWord) | 1 << this.#pins.depth - 1);
  }

  #readAfterWriter(ref: number, seen: number): number {
    // A writer cannot be inside yet if an outer callback still reads the value.
    if (this.#pins.hasBeneath(ref | READING)) return seen & VERSION_MASK;
    for (let header = seen, deadline = 0; header >= 0; header = this.#memory.load(2 * ref)) {
      if ((header & OPEN) === 0) return header & VERSION_MASK;
      this.#pins.replaceTop(ref); // BackOff
      deadline = this.#await(ref, header, deadline);
      this.#pins.replaceTop(ref | READING);
    }
    return -1;
  }

  #take(ref: number, mode: number, firstDeadline: number): number {
    const memory = this.#memory, slot = this.#owner.slot;
    this.#markHeld();
    for (let deadline = firstDeadline;;) {
      const header = memory.load(2 * ref), version = header & VERSION_MASK; // LoadHeader
      if (header < 0) return -1;
      // A writer that waits for this owner's outer read would wait for ever: it starts again.
      const steals = (header & OPEN) !== 0 && this.#pins.hasBeneath(ref | READING);
      if ((header & HOLDER_MASK) !== 0 && !steals) {
        deadline = this.#await(ref, header, deadline);
      } else if (memory.swap(2 * ref, header, version | mode | slot)) { // Take
        if ((header & SLEEPERS) !== 0) memory.notify(2 * ref);
        return version;
      }
    }
  }

  /** Waits for every reader to leave. Like `#await`, it returns the deadline, 0 until needed. */
  #drain(ref: number, firstDeadline: number): number {
    const { slots, timeoutMs } = this.#owner, memory = this.#memory;
    let deadline = firstDeadline;
    for (let slot = slots.used(); slot > 0; slot--) {
      // The lowest pin is the last to go, and a reader that comes after it backs off.
      const word = slot === this.#owner.slot ? 0 : this.#pins.find(slot, ref | READING);
      if (word === 0 || memory.poll(word, ref | READING, 0)) continue;
      deadline ||= memory.now() + timeoutMs;
      if (!memory.poll(word, ref | READING, deadline - memory.now())) {
        throw slots.timedOut(slot, "a value that is being read", timeoutMs);
      }
    }
    return deadline;
  }

  /** Waits a while for a held header to change. */
  #await(ref: number, header: number, firstDeadline: number): number {
    const { slots, slot, timeoutMs } = this.#owner, memory = this.#memory, word = 2 * ref;
    const holder = header & HOLDER_MASK;
    if (holder === slot) {
      // The header is held through an outer pin, and must not be released through this one.
      memory.set(this.#heldWord, memory.get(this.#heldWord) & ~(1 << this.#pins.depth - 1));
      throw new ReentrancyError("Cannot use a value while a callback is changing it.");
    }
    if (memory.poll(word, header, 0)) return firstDeadline;
    const now = memory.now(), deadline = firstDeadline || now + timeoutMs;
    if (now >= deadline) throw slots.timedOut(holder, "a value", timeoutMs);
    // A claim may end in a retirement, which wakes nobody.
    if ((header & OPEN) === 0) memory.poll(word, header, deadline - now);
    else if (memory.swap(word, header, header | SLEEPERS)) { // FlagSleeper
      memory.sleep(word, header | SLEEPERS, Math.min(deadline - now, SLEEP_SLICE_MS)); // Sleep
    }
    return deadline;
  }

  #releaseAt(slot: number, heldWord: number, index: number): void {
    const memory = this.#memory, held = memory.get(heldWord);
    if ((held >> index & 1) === 0) return;
    const ref = this.#pins.at(slot, index);
    // Bounded: the swap fails only when a sleeper is flagged, or the header is stolen.
    for (let header; (header = memory.load(2 * ref)) >= 0 && (header & HOLDER_MASK) === slot;) {
      const isOpen = (header & OPEN) !== 0;
      const version = (isOpen ? header + VERSION_STEP : header) & VERSION_MASK;
      if (isOpen && version === 0) memory.add(this.wrapsWord, 1);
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
