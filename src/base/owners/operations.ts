// An exception can come from any call, as a stack overflow does, and again from the cleanup that
// follows. Only an assignment is sure to run. So each operation has this form:
//
//   const frame = owner.begin();
//   try {
//     …
//   } finally {
//     frame.isRunning = false;
//     owner.end(frame);
//   }
//
// A frame that has stopped running, and is still on the stack, was not cleaned up. The owner's next
// call repairs that from its slot, as another worker would after a death. Three rules keep this sound:
//
// - No call comes between `begin` and `try`, or between `finally` and that assignment.
// - A local count of what the slot holds rises before the slot does, and falls after it.
// - A user's code may have made such a call and caught its exception. So an operation calls `resume`
//   between a user's code and its own next step.
import { ReentrancyError } from "../errors/errors.ts";
import { Scratch } from "../memory/scratch.ts";

const MAX_DEPTH = 64;

/** The working memory of one operation. Callbacks nest operations, so there is one for each depth. */
export class Frame {
  readonly key: Scratch = new Scratch();
  readonly value: Scratch = new Scratch();
  readonly depth: number;
  /** How many pins the operations around it hold. */
  pinDepth = 0;
  isRunning = true;

  constructor(depth: number) {
    this.depth = depth;
  }
}

/** What a structure's operations hold in their owner's slot, besides latches and the journal. */
export interface Holdings {
  readonly pins: { readonly depth: number };
  /** Whether the running operation holds more than pins, so that no other could be nested in it. */
  readonly isBusy?: boolean;
  /** Ends an operation: lets go of all but the lowest `pinDepth` pins. It trusts the local counts. */
  release(pinDepth: number): void;
  /** Comes before `release` if an earlier one was cut short. It trusts only the slot. */
  reset?(): void;
}

/**
 * Takes back, or finishes, what a failed call had done. It must be safe to run again, and must not
 * wait: `false` has it run again at the next call.
 */
export type Compensation = () => boolean | void;

interface Pending {
  readonly compensate: Compensation;
  next: Pending | undefined;
}

/** The owner, as its operations need it. */
interface SlotOwner {
  readonly isOpen: boolean;
  readonly latches: { readonly holdsAny: boolean };
  readonly slot: number;
  settle(slot: number): void;
}

/** Stands beneath every stack, and never stops running. */
const OUTSIDE = new Frame(0);

/** One owner's stack of operations, and the repair of those that an exception cut short. */
export class Operations {
  /** How many operations have begun, and have not been cleaned up. */
  depth = 0;
  holdings: Holdings = { pins: { depth: 0 }, release(): void {} };
  /** An async call, which `guard` cannot span, adds to this list itself and then calls `resume`. */
  pending: Pending | undefined = undefined;
  /** Runs when the outermost operation has ended. It unsets itself. */
  afterOutermost: (() => void) | undefined = undefined;
  readonly #owner: SlotOwner;
  readonly #frames: Frame[] = [OUTSIDE];
  #isCompensating = false;

  constructor(owner: SlotOwner) {
    this.#owner = owner;
  }

  get needsRepair(): boolean {
    return !this.#frames[this.depth].isRunning || this.pending !== undefined;
  }

  /** Only when no repair is needed. */
  begin(): Frame {
    const depth = this.depth + 1;
    const frame = depth < this.#frames.length ? this.#frames[depth] : this.#addFrame(depth);
    frame.pinDepth = this.holdings.pins.depth;
    frame.isRunning = true;
    this.depth = depth;
    return frame;
  }

  end(frame: Frame): void {
    frame.isRunning = false;
    const hasInnerFrames = frame.depth !== this.depth;
    if (hasInnerFrames || this.#owner.latches.holdsAny) return this.#unwind();
    try {
      this.holdings.release(frame.pinDepth);
      frame.value.trim();
    } catch (error) {
      this.#unwind();
      throw error;
    }
    this.depth--;
    if (this.afterOutermost !== undefined) this.afterOutermost();
  }

  /** Runs `body`. If that throws, `compensate` runs too: at once, or else by the next call. */
  guard<T>(body: () => T, compensate: Compensation): T {
    try {
      return body();
    } catch (error) {
      this.pending = { compensate, next: this.pending };
      this.repair();
      throw error;
    }
  }

  repair(): void {
    this.#unwind();
    // A compensation may begin an operation of its own.
    if (this.#isCompensating) return;
    this.#isCompensating = true;
    try {
      this.#compensate();
    } finally {
      this.#isCompensating = false;
    }
  }

  /** Cleans up after every operation that has stopped running. It can be run again. */
  #unwind(): void {
    const owner = this.#owner;
    while (!this.#frames[this.depth].isRunning) {
      const frame = this.#frames[this.depth];
      // A slot that was recovered may be another owner's by now.
      if (owner.isOpen) {
        owner.settle(owner.slot);
        this.holdings.reset?.();
        this.holdings.release(frame.pinDepth);
      }
      frame.value.trim();
      this.depth--;
    }
  }

  #compensate(): void {
    let kept: Pending | undefined;
    for (let pending = this.pending; pending !== undefined; pending = pending.next) {
      const isDeferred = this.#owner.isOpen && pending.compensate() === false;
      if (isDeferred) kept = pending;
      else if (kept === undefined) this.pending = pending.next;
      else kept.next = pending.next;
    }
  }

  #addFrame(depth: number): Frame {
    if (depth > MAX_DEPTH) {
      throw new ReentrancyError(`Callbacks are nested too deeply: the limit is ${MAX_DEPTH}.`);
    }
    const frame = new Frame(depth);
    this.#frames[depth] = frame;
    return frame;
  }
}
