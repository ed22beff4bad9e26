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
import * as references from "../../base/memory/references.ts";
import type { Owner } from "../../base/owners/owner.ts";
import type { Layout } from "../../base/memory/region.ts";
import { HELD, MAX_PINS, NO_SLOT } from "../../base/owners/slots.ts";
import * as headers from "./header.ts";
import { isNested } from "./nesting.ts";
import { NOT_YET, Waits } from "./waits.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { wordOf } = references;
const { asWaiting, holderOf, isDeleted, isHeldBy } = headers;
const { CLAIMED, OPEN, SLEEPERS, VERSION_MASK, VERSION_STEP, WRITER } = headers;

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
  readonly #heldWord: number = 0;
  /** The cell whose sleepers this owner has just woken, or 0. */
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
    const header = this.#memory.load(wordOf(ref)); // CheckHeader
    if (isDeleted(header)) return DELETED;
    if ((header & WRITER) === 0) return header & VERSION_MASK;
    return this.#readBesideWriter(ref, header);
  }

  /** As `read`, for a caller that must not wait. False if it is deleted, or a writer is in the way. */
  tryRead(ref: number): boolean {
    const seen = this.#memory.load(wordOf(ref)); // CheckHeader
    return !isDeleted(seen) && !keepsReaderOut(seen);
  }

  /** Returns the version, or `DELETED`. It ends with `release`, or when the cell is retired. */
  claim(ref: number): number {
    return this.#take(ref, CLAIMED, NOT_YET);
  }

  /**
   * As `claim`, for a caller that must not wait, and whose epoch keeps the cell. It moves the top
   * pin there, unless the header is held: an outer pin's must never be released through this one.
   */
  tryClaim(ref: number): boolean {
    const word = wordOf(ref);
    const header = this.#memory.load(word); // LoadHeader
    if (isDeleted(header) || holderOf(header) !== NO_SLOT) return false;
    if (this.#pins.at(this.#owner.slot, this.#pins.depth - 1) !== ref) this.#pins.replaceTop(ref);
    this.#markHeld();
    return this.#memory.swap(word, header, header | this.#owner.slot); // Take
  }

  /** False if deleted. */
  open(ref: number): boolean {
    const memory = this.#memory;
    const word = wordOf(ref);
    if (this.#pins.hasBeneath(ref | READING)) {
      throw new ReentrancyError("Cannot write a value in place while a callback is reading it.");
    }
    if (this.#wokeAt === ref) {
      this.#wokeAt = 0;
      const released = memory.load(word);
      memory.poll(word, released, COURTESY_MS);
    }
    let since = NOT_YET;
    let isTaken = false;
    // Bounded: each round but the last waits for a reader, or was robbed of the header by one.
    while (true) {
      if (!isTaken && this.#take(ref, OPEN, since) === DELETED) return false;
      const reader = this.#waits.findReader(ref);
      const header = memory.load(word); // Recheck
      isTaken = isHeldBy(header, this.#owner.slot);
      if (!isTaken) continue;
      if (reader === NO_SLOT) return true;
      const waiting = asWaiting(header);
      if (!memory.swap(word, header, waiting)) continue; // StandAside
      if ((header & SLEEPERS) !== 0) memory.notify(word); // Notify
      since = this.#waits.awaitReader(ref, reader, since);
      // Nested readers may have come in meanwhile, so the next round looks at every slot again.
      isTaken = memory.swap(word, waiting, waiting | OPEN); // Reopen
    }
  }

  /** Opens a cell that nobody else can reach yet. */
  openFresh(ref: number): void {
    this.#markHeld();
    this.#memory.set(wordOf(ref), this.#owner.slot | OPEN);
  }

  /** Marks an open header as deleted, where it is in no cell that could be retired. */
  deleteOpen(ref: number): void {
    this.#memory.store(wordOf(ref), RETIRED); // Delete
    this.#memory.notify(wordOf(ref)); // Notify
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

  /** As `unpin`, for a claim that has ended in its cell's retirement, and so left no header to free. */
  unpinRetired(): void {
    const held = this.#memory.get(this.#heldWord);
    this.#memory.set(this.#heldWord, held & ~heldBit(this.#pins.depth - 1));
    this.#pins.pop();
  }

  /** Releases a dead owner's headers. `onOpen` is told first of each that it had open. */
  recover(slot: number, onOpen: (ref: number) => void): void {
    const heldWord = this.#owner.slots.base(slot) + HELD;
    // From the top pin down, as the owner itself would have let go.
    for (let index = MAX_PINS - 1; index >= 0; index--) {
      if ((this.#memory.get(heldWord) & heldBit(index)) === 0) continue;
      const ref = this.#pins.at(slot, index);
      const header = this.#memory.load(wordOf(ref)); // Recover
      // A writer that was waiting has changed nothing.
      if (isHeldBy(header, slot) && (header & OPEN) !== 0) onOpen(ref);
      this.#releaseAt(slot, heldWord, index);
    }
  }

  /** As `recover`, but the headers that were open stay so. Returns their cells. */
  recoverUnlessOpen(slot: number): number[] {
    const heldWord = this.#owner.slots.base(slot) + HELD;
    const open: number[] = [];
    for (let index = MAX_PINS - 1; index >= 0; index--) {
      if ((this.#memory.get(heldWord) & heldBit(index)) === 0) continue;
      const ref = this.#pins.at(slot, index);
      const header = this.#memory.load(wordOf(ref));
      if (isHeldBy(header, slot) && (header & OPEN) !== 0) open.unshift(ref);
      else this.#releaseAt(slot, heldWord, index);
    }
    return [...new Set(open)];
  }

  /** Checks, while no other owner is running, that none has a cell's header. */
  verify(ref: number): void {
    const { slot, slots } = this.#owner;
    const header = this.#memory.load(wordOf(ref));
    const holder = holderOf(header);
    if (holder === NO_SLOT && (header & WRITER) === 0) return;
    const isHeld = holder !== NO_SLOT && holder <= slots.used() &&
      this.#pins.find(holder, ref) !== 0;
    checkInvariant(isHeld, "A value's lock is broken", ref);
    const problem = `"${slots.name(holder)}" holds a value: it is running, or needs recovery`;
    checkInvariant(holder === slot, problem);
  }

  /** Notes in the slot, for recovery, that the top pin's header is about to be taken. */
  #markHeld(): void {
    const held = this.#memory.get(this.#heldWord);
    this.#memory.set(this.#heldWord, held | heldBit(this.#pins.depth - 1));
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
        header = this.#memory.load(wordOf(ref)); // Peek
      }
      this.#pins.replaceTop(ref | READING); // Pin
      header = this.#memory.load(wordOf(ref)); // CheckHeader
    }
    return isDeleted(header) ? DELETED : header & VERSION_MASK;
  }

  /** `mode` is `CLAIMED` or `OPEN`. Returns the version, or `DELETED`. */
  #take(ref: number, mode: number, firstSince: number): number {
    const memory = this.#memory;
    const word = wordOf(ref);
    let since = firstSince;
    while (true) {
      const header = memory.load(word); // LoadHeader
      if (isDeleted(header)) return DELETED;
      const version = header & VERSION_MASK;
      const isFree = holderOf(header) === NO_SLOT;
      if (!isFree && !this.#maySteal(ref, header, mode)) {
        since = this.#awaitHolder(ref, header, since);
        continue;
      }
      // Not before: a header that an outer pin holds must never be released through this one.
      this.#markHeld();
      const taken = version | mode | this.#owner.slot;
      if (memory.swap(word, header, taken)) { // Take, Steal, Retry
        if ((header & SLEEPERS) !== 0) memory.notify(word); // Notify, after Steal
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

  /** Lets go of the header that a slot, this one or a dead owner's, holds through one pin. */
  #releaseAt(slot: number, heldWord: number, index: number): void {
    const held = this.#memory.get(heldWord);
    if ((held & heldBit(index)) === 0) return;
    const ref = this.#pins.at(slot, index);
    this.#releaseHeader(slot, ref);
    this.#memory.set(heldWord, held & ~heldBit(index));
  }

  #releaseHeader(slot: number, ref: number): void {
    const memory = this.#memory;
    const word = wordOf(ref);
    // Bounded: the swap fails only when a sleeper is flagged, or the header is stolen.
    while (true) {
      const header = memory.load(word); // LoadOwn
      if (!isHeldBy(header, slot)) return;
      const isWrite = (header & WRITER) !== 0;
      const version = (isWrite ? header + VERSION_STEP : header) & VERSION_MASK;
      if (isWrite && version === 0) memory.add(this.wrapsWord, 1); // CountWrap
      // The commit point of a write in place: from here on, others can read it.
      if (!memory.swap(word, header, version)) continue; // Release, Retry
      if ((header & SLEEPERS) !== 0) {
        memory.notify(word); // Notify
        this.#wokeAt = ref;
        // They may have probed this worker, whose event loop may never turn.
        this.#owner.slots.recovery?.life();
      }
      return;
    }
  }
}

/** The bit, in a slot's `HELD` word, of the pin at an index. */
function heldBit(index: number): number {
  return 1 << index;
}

function keepsReaderOut(header: number): boolean {
  if (isDeleted(header)) return false;
  return (header & (isNested() ? OPEN : WRITER)) !== 0;
}
