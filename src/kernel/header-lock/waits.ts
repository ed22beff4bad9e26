import { type Pins, READING } from "../allocator/reclamation/pins.ts";
import { LockTimeoutError } from "../../base/errors/errors.ts";
import type { Memory } from "../../base/memory/memory.ts";
import { wordOf } from "../../base/memory/references.ts";
import type { Owner } from "../../base/owners/owner.ts";
import { NO_SLOT } from "../../base/owners/slots.ts";
import { holderOf, SLEEPERS, WRITER } from "./header.ts";
import { isNested } from "./nesting.ts";

/** In place of the time at which a call began to wait: most never do, and never read the clock. */
export const NOT_YET = -1;

/** A sleeper looks again this often, in case the holder died between releasing and notifying. */
const SLEEP_SLICE_MS = 50;
/** A waiter that has lost every race for this long stops spinning, so that it will be woken. */
const SPIN_MS = 1;
/** A `poll` with no time to wait only spins, for about 10 µs. */
const ONLY_SPIN = 0;
const BEING_READ = "a value that is being read";

/**
 * How one owner waits for a header's holder or its readers. One deadline covers all the waits of a
 * call: each takes the time at which the first began, or `NOT_YET`, and returns it.
 */
export class Waits {
  readonly #owner: Owner;
  readonly #memory: Memory;
  readonly #pins: Pins;

  constructor(owner: Owner, pins: Pins) {
    this.#owner = owner;
    this.#memory = owner.memory;
    this.#pins = pins;
  }

  /** The slot of another owner that reads a value for longer than a spin, or `NO_SLOT`. */
  findReader(ref: number): number {
    const pin = ref | READING;
    for (let slot = this.#owner.slots.used(); slot > 0; slot--) {
      if (slot === this.#owner.slot) continue;
      // The lowest pin is the last to go, and a reader that comes after it backs off.
      const word = this.#pins.find(slot, pin); // Scan
      if (word !== 0 && !this.#memory.poll(word, pin, ONLY_SPIN)) return slot;
    }
    return NO_SLOT;
  }

  /** Waits for one slot to stop reading a value. */
  awaitReader(ref: number, slot: number, firstSince: number): number {
    const pin = ref | READING;
    const word = this.#pins.find(slot, pin); // Drain
    const now = this.#memory.now();
    const since = firstSince === NOT_YET ? now : firstSince;
    const leftMs = this.#owner.timeoutMs - (now - since);
    // Nested readers may come for ever, so the deadline holds even if this one has left.
    const { slots } = this.#owner;
    const isInTime = leftMs > 0 && (word === 0 || slots.awaitChange(slot, word, pin, leftMs));
    if (!isInTime && !this.#recovers(slot)) throw this.#timedOut(slot, BEING_READ); // GiveUp
    return since;
  }

  /** Waits a while for a header that another owner holds to change. */
  awaitHolder(ref: number, header: number, firstSince: number): number {
    const memory = this.#memory;
    const word = wordOf(ref);
    const now = memory.now();
    const since = firstSince === NOT_YET ? now : firstSince;
    if (now - since < SPIN_MS && memory.poll(word, header, ONLY_SPIN)) return since;
    const leftMs = this.#owner.timeoutMs - (now - since);
    const { slots } = this.#owner;
    const holder = holderOf(header);
    if (leftMs <= 0 || !memory.shared) {
      if (this.#recovers(holder) || this.#hasMoved(word, header)) return since;
      throw this.#blame(ref, header); // GiveUp
    }
    slots.recovery?.suspect(holder, now - since);
    if ((header & WRITER) === 0) {
      // A claim may end in a retirement, which wakes nobody.
      slots.awaitChange(holder, word, header, leftMs); // AwaitClaim
    } else if (memory.swap(word, header, header | SLEEPERS)) { // FlagSleeper
      memory.sleep(word, header | SLEEPERS, Math.min(leftMs, SLEEP_SLICE_MS)); // Sleep
    }
    return since;
  }

  /** The last resort of a wait that is out of time. True if the slot's owner was dead, and is gone. */
  #recovers(slot: number): boolean {
    return this.#owner.slots.recovery?.awaitRecovery(slot, "all", this.#owner.timeoutMs) ?? false;
  }

  /** A recovery may have let go of a header, though it did not free the slot. */
  #hasMoved(word: number, header: number): boolean {
    if (this.#owner.slots.recovery === undefined) return false;
    return holderOf(this.#memory.load(word)) !== holderOf(header);
  }

  /** A writer that is itself waiting for a reader is not the one to blame. */
  #blame(ref: number, header: number): LockTimeoutError {
    const reader = (header & WRITER) === 0 ? NO_SLOT : this.findReader(ref);
    if (reader !== NO_SLOT) return this.#timedOut(reader, BEING_READ);
    return this.#timedOut(holderOf(header), "a value");
  }

  #timedOut(slot: number, what: string): LockTimeoutError {
    const error = this.#owner.slots.timedOut(slot, what, this.#owner.timeoutMs);
    if (!isNested()) return error;
    return new LockTimeoutError(
      `${error.message} If it is alive, this may be a deadlock: the call is inside a callback, ` +
        "whose value that worker may be waiting for. Nest calls in one order in all workers.",
      error.owner,
    );
  }
}
