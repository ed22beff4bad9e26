// The readers-writer lock in front of each value, in four bytes (header.ts).
//
// A reader pins the value in its own slot, and then looks at the header. A writer opens the header,
// and then looks at every slot. So at least one sees the other, and readers of a hot value write no
// shared word. A writer that finds a reader stands aside: the header then says that it is only
// waiting. New readers queue behind it, so that it is not starved. Nested ones go past, because
// their thread may hold what that reader needs in order to finish (nesting.ts).
//
// What must always hold:
// - Nobody is inside with a writer, not even with a dead one, and claims exclude each other.
// - Nobody enters a deleted header.
// - Whoever sleeps on a header is woken when it may get in.
// - A nested read or claim never waits for a writer that is waiting for a reader.
//
// The spec is spec/header-lock/HeaderLock.tla. A comment such as `// Take` names its action.
import { RETIRED } from "../allocator/heap/cell_format.ts";
import { type Pins, READING } from "../allocator/reclamation/pins.ts";
import { checkInvariant, ReentrancyError } from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import type { Owner } from "../../base/owners/owner.ts";
import type { Layout } from "../../base/memory/region.ts";
import { HELD, HOLDER_MASK } from "../../base/owners/slots.ts";
import {
  asWaiting,
  CLAIMED,
  isDeleted,
  isHeldBy,
  lockWord,
  OPEN,
  SLEEPERS,
  VERSION_MASK,
  VERSION_STEP,
  WRITER,
} from "./header.ts";
import { isNested } from "./nesting.ts";
import { NO_READER, NOT_YET, Waits } from "./waits.ts";

/** In place of a version. */
export const DELETED = -1;
/** A writer that woke sleepers gives them this long before it takes the same header again. */
const COURTESY_MS = 0.2;

/**
 * One owner's use of the readers-writer locks in front of values. Each method is about the cell of
 * the owner's top pin. There are three ways in:
 *
 * - `read` shares the value with other readers, and with a claim.
 * - `claim` keeps the value as it is, so that its holder can replace or delete the whole cell.
 * - `open` is alone with the value, to change it in place.
 */
export class LockProtocol {
  readonly wrapsWord: number;
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #pins: Pins;
  readonly #waits: Waits;
  readonly #heldWord: number;
  #wokeAt = 0;

  /** `wrapsWord` is a word of the region that is taken for this alone. */
  constructor(owner: Owner, pins: Pins, wrapsWord: number) {
    this.wrapsWord = wrapsWord;
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#pins = pins;
    this.#waits = new Waits(owner, pins);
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

  /** Returns the version, or `DELETED`. The top pin is `ref | READING`: dropping it unlocks. */
  read(ref: number): number {
    const header = this.#memory.load(lockWord(ref)); // CheckHeader
    if (isDeleted(header)) return DELETED;
    if ((header & WRITER) === 0) return header & VERSION_MASK;
    return this.#readBesideWriter(ref, header);
  }

  /** As `read`, for a caller that must not wait. False if it is deleted, or a writer is in the way. */
  tryRead(ref: number): boolean {
    const seen = this.#memory.load(lockWord(ref)); // CheckHeader
    return !isDeleted(seen) && !keepsReaderOut(seen);
  }

  /** Returns the version, or `DELETED`. It ends with `release`, or when the cell is retired. */
  claim(ref: number): number {
    return this.#take(ref, CLAIMED, NOT_YET);
  }

  /** False if deleted. */
  open(ref: number): boolean {
    const memory = this.#memory;
    const word = lockWord(ref);
    if (this.#pins.hasBeneath(ref | READING)) {
      throw new ReentrancyError("Cannot write a value in place while a callback is reading it.");
    }
    if (this.#wokeAt === ref) {
      this.#wokeAt = 0;
      memory.poll(word, memory.load(word), COURTESY_MS);
    }
    let since = NOT_YET;
    let isTaken = false;
    // Bounded: each round but the last waits for a reader, or was robbed of the header by one.
    while (isTaken || this.#take(ref, OPEN, since) !== DELETED) {
      const reader = this.#waits.findReader(ref);
      const header = memory.load(word); // Recheck
      isTaken = isHeldBy(header, this.#owner.slot);
      if (!isTaken) continue;
      if (reader === NO_READER) return true;
      const waiting = asWaiting(header);
      if (!memory.swap(word, header, waiting)) continue; // StandAside
      if ((header & SLEEPERS) !== 0) memory.notify(word); // Notify
      since = this.#waits.awaitReader(ref, reader, since);
      // Nested readers may have come in meanwhile, so the next round looks at every slot again.
      isTaken = memory.swap(word, waiting, waiting | OPEN); // Reopen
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

  #readBesideWriter(ref: number, seen: number): number {
    // A writer cannot be inside yet if an outer callback still reads the value.
    if (this.#pins.hasBeneath(ref | READING)) return seen & VERSION_MASK;
    let header = seen;
    let since = NOT_YET;
    while (keepsReaderOut(header)) {
      this.#pins.replaceTop(ref); // BackOff
      // It pins again only if it may get in, or the writer might find a reader every time.
      while (keepsReaderOut(header)) {
        since = this.#awaitHolder(ref, header, since);
        header = this.#memory.load(lockWord(ref)); // Peek
      }
      this.#pins.replaceTop(ref | READING); // Pin
      header = this.#memory.load(lockWord(ref)); // CheckHeader
    }
    return isDeleted(header) ? DELETED : header & VERSION_MASK;
  }

  /** `mode` is `CLAIMED` or `OPEN`. Returns the version, or `DELETED`. */
  #take(ref: number, mode: number, firstSince: number): number {
    const memory = this.#memory;
    const word = lockWord(ref);
    let since = firstSince;
    while (true) {
      const header = memory.load(word); // LoadHeader
      if (isDeleted(header)) return DELETED;
      const version = header & VERSION_MASK;
      const isFree = (header & HOLDER_MASK) === 0;
      if (!isFree && !this.#maySteal(ref, header, mode)) {
        since = this.#awaitHolder(ref, header, since);
        continue;
      }
      // Not before: a header that an outer pin holds must never be released through this one.
      this.#markHeld();
      if (memory.swap(word, header, version | mode | this.#owner.slot)) { // Take, Steal
        if ((header & SLEEPERS) !== 0) memory.notify(word); // Notify
        return version;
      }
    }
  }

  /** A nested claim takes the header from a writer that is not inside, which then starts again. */
  #maySteal(ref: number, header: number, mode: number): boolean {
    if (mode !== CLAIMED || (header & WRITER) === 0) return false;
    if ((header & OPEN) === 0 && isNested()) return true;
    return this.#pins.hasBeneath(ref | READING);
  }

  #awaitHolder(ref: number, header: number, since: number): number {
    if (!isHeldBy(header, this.#owner.slot)) return this.#waits.awaitHolder(ref, header, since);
    throw new ReentrancyError("Cannot use a value while a callback is changing it.");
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
      const isWrite = (header & WRITER) !== 0;
      const version = (isWrite ? header + VERSION_STEP : header) & VERSION_MASK;
      if (isWrite && version === 0) memory.add(this.wrapsWord, 1); // CountWrap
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

function keepsReaderOut(header: number): boolean {
  if (isDeleted(header)) return false;
  return (header & (isNested() ? OPEN : WRITER)) !== 0;
}
