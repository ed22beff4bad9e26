import { ReentrancyError } from "../../../base/errors/errors.ts";
import type { Memory } from "../../../base/memory/memory.ts";
import type { Owner } from "../../../base/owners/owner.ts";
import { MAX_PINS, PINS, type Slots } from "../../../base/owners/slots.ts";
import { REF_MASK } from "../heap/cell_format.ts";

/** Added to a pin's reference, it also keeps in-place writers out of the cell. */
export const READING = 1 << 31;

/** Reports each cell that is held in some other way, such as by a lease, with the holder's slot. */
export type OtherHolds = (report: (ref: number, slot: number) => void) => void;

function tooDeep(): ReentrancyError {
  return new ReentrancyError(
    `Callbacks are nested too deeply: an attachment holds at most ${MAX_PINS} values at once, ` +
      "and a scan or an update counts as two.",
  );
}

/**
 * One owner's stack of pins, which are hazard pointers. A pin keeps one cell from reuse, for as long
 * as need be. It is good if the cell was reached in the epoch that the owner is still inside, or is
 * seen to be linked after. With the epochs, this gives `NoReuse` of spec/allocator/Reclaim.tla.
 */
export class Pins {
  depth = 0;
  /** Read after the pins, so a hold that is taken before its pin is dropped is never missed. */
  otherHolds: OtherHolds | undefined = undefined;
  readonly #memory: Memory;
  readonly #slots: Slots;
  readonly #firstWord: number = 0;

  constructor(owner: Owner) {
    this.#memory = owner.memory;
    this.#slots = owner.slots;
    this.#firstWord = owner.base + PINS;
  }

  push(pin: number): void {
    if (this.depth === MAX_PINS) throw tooDeep();
    const word = this.#firstWord + this.depth;
    // Counted first, so that an exception cannot hide a pin.
    this.depth++;
    this.#memory.store(word, pin); // Pin
  }

  replaceTop(pin: number): void {
    this.#memory.store(this.#firstWord + this.depth - 1, pin); // Pin
  }

  pop(): void {
    this.#memory.store(this.#firstWord + this.depth - 1, 0); // Unpin
    this.depth--;
  }

  /** The pin at a depth, from 0, of this owner or of a dead one. */
  at(slot: number, index: number): number {
    return this.#memory.get(this.#slots.base(slot) + PINS + index);
  }

  /** Whether this owner has exactly this pin beneath its top one. */
  hasBeneath(pin: number): boolean {
    for (let i = this.depth - 2; i >= 0; i--) {
      if (this.#memory.get(this.#firstWord + i) === pin) return true;
    }
    return false;
  }

  /** The word in which a slot has exactly this pin, or 0. */
  find(slot: number, pin: number): number {
    const first = this.#slots.base(slot) + PINS;
    for (let word = first; word < first + MAX_PINS; word++) {
      const seen = this.#memory.load(word); // Scan, in HeaderLock.tla
      if (seen === pin) return word;
      if (seen === 0) break;
    }
    return 0;
  }

  /** Fills `holders` with every cell that is held, and a slot that holds it. */
  survey(holders: Map<number, number>): void {
    if (holders.size > 0) holders.clear();
    for (let slot = this.#slots.used(); slot > 0; slot--) {
      const first = this.#slots.base(slot) + PINS;
      for (let word = first; word < first + MAX_PINS; word++) {
        const pin = this.#memory.load(word); // SurveyPin
        if (pin === 0) break;
        holders.set(pin & REF_MASK, slot);
      }
    }
    this.otherHolds?.((ref, slot) => holders.set(ref, slot));
  }

  /** Lets writers into the cells that a dead owner was reading. Its pins stay. */
  stopReading(slot: number): void {
    const first = this.#slots.base(slot) + PINS;
    for (let word = first; word < first + MAX_PINS; word++) {
      const pin = this.#memory.get(word);
      if ((pin & READING) !== 0) this.#memory.store(word, pin & REF_MASK);
    }
  }

  recover(slot: number): void {
    const first = this.#slots.base(slot) + PINS;
    for (let word = first + MAX_PINS - 1; word >= first; word--) {
      if (this.#memory.get(word) !== 0) this.#memory.store(word, 0);
    }
  }
}
