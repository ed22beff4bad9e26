// Whatever a worker holds is listed in its slot (slots.ts), so that another can let go of it.
//
// When a worker dies holding a latch, whoever next waits for that latch finds out:
//
// 1. `Slots.awaitChange` waits, and now and then has `AutoRecovery` ask whether the holder is dead.
// 2. The region's `DeathProof` answers: memory/thread_table.ts for a thread, and a lock on the file,
//    in sharing/processes, for a process.
// 3. The waiter adopts the slot, and `Owner.settle` undoes or finishes its journal. Only then does
//    `Latches.recover` release its latches.
//
// With no proof, the wait ends in `LockTimeoutError`, and the user's `recover` leads to `settle`.
// The specs are in spec/recovery, and spec/pool has the latch and the undo journal.
import { describe, wrongType } from "../errors/arguments.ts";
import { ReentrancyError } from "../errors/errors.ts";
import { AutoRecovery, type OpenValues } from "./auto_recovery.ts";
import { Journal } from "./journal.ts";
import { Latches } from "./latches.ts";
import type { Memory } from "../memory/memory.ts";
import { Notices, type Recovery } from "./notices.ts";
import { type Compensation, type Frame, Operations } from "./operations.ts";
import { MAX_NAME_BYTES, NO_SLOT, type Slots } from "./slots.ts";

export const DEFAULT_LOCK_TIMEOUT_MS = 10_000;

/**
 * The options that every attachment takes.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type OwnerOptions, SkipListMap } from "@coppice/kernel";
 *
 * const options: OwnerOptions = { owner: "worker 1", lockTimeoutMs: 500 };
 * assert.equal(SkipListMap.create(options).owner, "worker 1");
 * ```
 */
export interface OwnerOptions {
  /** A name for this attachment, of 1 to 112 bytes, that no other has. Random by default. */
  owner?: string;
  /** How long to wait for another attachment before `LockTimeoutError`. 10,000 by default. */
  lockTimeoutMs?: number;
}

/** The properties of {@linkcode OwnerOptions}. */
export const OWNER_OPTIONS = ["owner", "lockTimeoutMs"] as const;

/**
 * The options of an attachment that recovers dead ones by itself. `K` is the type of a map's keys.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { type RecoveryOptions, SkipListMap } from "@coppice/kernel";
 *
 * const options: RecoveryOptions<string> = {
 *   onRecover: ({ interrupted }) => interrupted.forEach((key) => map.delete(key)),
 * };
 * const map = SkipListMap.create({ ...options, owner: "main" });
 * assert.deepEqual(map.owners(), ["main"]);
 * ```
 */
export interface RecoveryOptions<K = never> extends OwnerOptions {
  /**
   * Told when this attachment has recovered a dead one by itself. Without it, a value that the dead
   * one had open in `write` stays locked until `recover`. What it throws is ignored.
   */
  onRecover?(recovery: Recovery<K>): unknown;
}

/** The properties of {@linkcode RecoveryOptions}. */
export const RECOVERY_OPTIONS = [...OWNER_OPTIONS, "onRecover"] as const;

/**
 * Frees what a structure keeps in a dead owner's slot, but for open values. It is given that owner's
 * stand-in, and must hold nothing through any other. It must be safe to run again.
 */
export type Cleanup = (standIn: Owner) => OpenValues | void;

/** An owner claims a slot, or else stands in for the dead owner of one that has been adopted. */
type Role = { readonly cleanup?: Cleanup } | { readonly adoptedSlot: number };

/** Has the waits on a table's slots recover the dead, if the region has a proof of death. */
export function enableRecovery(memory: Memory, slots: Slots, cleanup: Cleanup): void {
  if (memory.deathProof === undefined) return;
  slots.recovery ??= new AutoRecovery(memory, slots, memory.deathProof, (adoptedSlot) => {
    const standIn = new Owner(memory, slots, { owner: slots.name(adoptedSlot) }, { adoptedSlot });
    standIn.settle(adoptedSlot);
    slots.releaseSeized(adoptedSlot);
    return cleanup(standIn) ?? undefined;
  });
}

function randomName(): string {
  return `owner-${Math.random().toString(36).slice(2)}`;
}

function checkName(name: unknown): string {
  if (typeof name !== "string") throw wrongType("owner", "a string", name);
  // The first test spares a huge string from being encoded.
  const fits = name.length <= MAX_NAME_BYTES &&
    new TextEncoder().encode(name).length <= MAX_NAME_BYTES;
  if (name !== "" && fits && name.isWellFormed()) return name;
  throw new RangeError(
    `owner must be 1 to ${MAX_NAME_BYTES} bytes of well-formed text: received ${describe(name)}.`,
  );
}

function checkTimeout(timeoutMs: unknown): number {
  if (typeof timeoutMs !== "number") throw wrongType("lockTimeoutMs", "a number", timeoutMs);
  if (timeoutMs >= 0) return timeoutMs;
  throw new RangeError(`lockTimeoutMs must be 0 or more: received ${timeoutMs}.`);
}

function checkOnRecover(onRecover: unknown): (recovery: Recovery<never>) => unknown {
  if (typeof onRecover !== "function") throw wrongType("onRecover", "a function", onRecover);
  return (recovery) => onRecover(recovery);
}

/** For a caller that must refuse wrong options before it has a region. */
export function checkOwnerOptions(options: RecoveryOptions): void {
  const { owner, lockTimeoutMs, onRecover } = options;
  if (onRecover !== undefined) checkOnRecover(onRecover);
  if (owner !== undefined) checkName(owner);
  if (lockTimeoutMs !== undefined) checkTimeout(lockTimeoutMs);
}

/**
 * One attachment's place in a region: its slot, and the latches and journal kept there. Every
 * structure has one, and each of its calls, recoveries and closes goes through it.
 */
export class Owner {
  readonly memory: Memory;
  readonly slots: Slots;
  readonly name: string;
  readonly timeoutMs: number;
  readonly slot: number;
  /** The first word of the slot. */
  readonly base: number;
  readonly latches: Latches;
  readonly journal: Journal;
  readonly operations: Operations = new Operations(this);
  /** Present if it has an `onRecover`. */
  readonly notices: Notices | undefined;
  readonly #tenureWord: number;
  readonly #tenure: number;
  #isClosed = false;

  constructor(memory: Memory, slots: Slots, options: RecoveryOptions, role: Role = {}) {
    const { owner = randomName(), lockTimeoutMs = DEFAULT_LOCK_TIMEOUT_MS, onRecover } = options;
    this.memory = memory;
    this.slots = slots;
    this.name = checkName(owner);
    this.timeoutMs = checkTimeout(lockTimeoutMs);
    this.notices = onRecover === undefined
      ? undefined
      : new Notices(this.operations, checkOnRecover(onRecover));
    this.slot = "adoptedSlot" in role ? role.adoptedSlot : this.#claim(role.cleanup);
    this.base = slots.base(this.slot);
    this.#tenureWord = slots.claimWord(this.slot);
    this.#tenure = slots.tenure(this.slot);
    this.latches = new Latches(memory, slots, this.slot, this.timeoutMs);
    this.journal = new Journal(memory, slots, this.slot);
    if (this.notices !== undefined) this.notices.isAttached = true;
  }

  /** False once it is closed, or another attachment has recovered it. */
  get isOpen(): boolean {
    return !this.#isClosed && this.memory.get(this.#tenureWord) === this.#tenure;
  }

  /** Comes first in every call. It also cleans up after an earlier one that could not. */
  checkOpen(): void {
    this.resume();
    if (this.isOpen) return;
    const cause = this.#isClosed ? "is closed" : "was recovered as dead by another";
    throw new TypeError(`The attachment "${this.name}" ${cause}. Attach again to go on.`);
  }

  /** Comes after a user's code, which may have caught the exception of an operation of its own. */
  resume(): void {
    if (this.operations.needsRepair) this.operations.repair();
  }

  /** Begins an operation, in the form that operations.ts shows. */
  begin(): Frame {
    // Tested here too, which keeps the usual case shallow enough to be inlined.
    if (this.operations.needsRepair || !this.isOpen) this.checkOpen();
    return this.operations.begin();
  }

  end(frame: Frame): void {
    this.operations.end(frame);
  }

  /** Runs one operation. Hot paths spell this out, and save the closure. */
  within<T>(operation: (frame: Frame) => T): T {
    const frame = this.begin();
    try {
      return operation(frame);
    } finally {
      frame.isRunning = false;
      this.end(frame);
    }
  }

  /** For a call that takes what outlasts it, such as a lease: see `Operations.guard`. */
  guard<T>(body: () => T, compensate: Compensation): T {
    return this.operations.guard(body, compensate);
  }

  /** Recovers every owner whose death can be proved. */
  recoverDead(): void {
    this.checkOpen();
    this.slots.recovery?.sweep("all", this.timeoutMs);
  }

  /** The names of the owners that have a slot, once the dead have been recovered. */
  owners(): string[] {
    this.recoverDead();
    return this.slots.names();
  }

  /** Settles the journal of a slot, this one or a dead owner's, and releases its latches. */
  settle(slot: number): void {
    this.journal.recover(slot);
    this.latches.recover(slot);
  }

  /**
   * Cleans up after a dead owner. `releaseHoldings` frees what the layers above keep in its slot.
   * Each step can be run again, and none waits for a lock, so dead owners are recovered in any
   * order. The exception is a recovery that died: its worker must be recovered first.
   */
  recover(name: string, releaseHoldings: (slot: number) => void): void {
    this.checkOpen();
    if (typeof name !== "string") throw wrongType("The owner to recover", "a string", name);
    if (name === this.name) {
      throw new RangeError(
        `Cannot recover "${name}" through its own attachment: close it instead.`,
      );
    }
    this.guard(
      () => this.#recover(name, releaseHoldings),
      () => this.slots.releaseSeized(this.slot),
    );
  }

  /**
   * Gives the slot back. `releaseHoldings` first frees what the layers above keep in it: it must be
   * safe to run again, since a close that is cut short is finished by the next call.
   */
  close(releaseHoldings?: (slot: number) => void): void {
    this.resume();
    if (this.operations.depth > 0) {
      throw new ReentrancyError("Cannot close an attachment in its own callback.");
    }
    const finish = (): void => {
      if (this.isOpen) {
        releaseHoldings?.(this.slot);
        this.slots.release(this.slot);
      }
      this.#isClosed = true;
    };
    this.guard(finish, finish);
    this.memory.deathProof?.afterClose?.();
  }

  #claim(cleanup: Cleanup | undefined): number {
    const slots = this.slots;
    if (cleanup !== undefined) enableRecovery(this.memory, slots, cleanup);
    if (slots.recovery !== undefined) {
      slots.recovery.notices = this.notices;
      slots.recovery.operations = this.operations;
    }
    return slots.claim(this.name, this.timeoutMs);
  }

  #recover(name: string, releaseHoldings: (slot: number) => void): void {
    const slot = this.slots.seize(name, this.slot, this.timeoutMs);
    if (slot === NO_SLOT) return;
    this.settle(slot);
    this.slots.releaseSeized(slot);
    releaseHoldings(slot);
    this.slots.release(slot);
  }
}
