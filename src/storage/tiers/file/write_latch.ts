import { setTimeout as sleep } from "node:timers/promises";
import type { Owner } from "../../../base/owners/owner.ts";
import { codeOf } from "../../disk/errors.ts";

// | the latch | 1 while the directory matches the file | 1 once the tier is closed |
export const LATCH_WORDS = 3;
const IS_SOUND = 1;
const IS_CLOSED = 2;

/** What the latch guards. */
interface Guarded {
  /** Throws unless this attachment may still be used. */
  checkOpen(): void;
  /** Throws unless the file is still this tier's to change. */
  checkClaim(): void;
  /** Makes the directory anew from the file. */
  scan(): Promise<void>;
}

/**
 * Lets one of a file tier's attachments write at a time. It is held across disk writes, so the
 * others wait without blocking their event loops.
 */
export class WriteLatch {
  readonly #owner: Owner;
  readonly #word: number;
  readonly #guarded: Guarded;
  /** True while a call of this attachment has the latch, or is trying for it. */
  #isTaken = false;

  constructor(owner: Owner, word: number, guarded: Guarded) {
    this.#owner = owner;
    this.#word = word;
    this.#guarded = guarded;
  }

  get isFree(): boolean {
    return this.#owner.memory.load(this.#word) === 0;
  }

  get isClosed(): boolean {
    return this.#owner.memory.load(this.#word + IS_CLOSED) === 1;
  }

  /** Refuses every attachment from now on, and waits for the one that is writing. */
  async closeToAll(): Promise<void> {
    this.#owner.resume();
    this.#owner.memory.store(this.#word + IS_CLOSED, 1);
    await this.#waitUntil(() => this.isFree, this.#owner.timeoutMs);
  }

  /** Waits for a scan that this attachment has under way. */
  async finishOwnWork(): Promise<void> {
    while (this.#isTaken) await sleep(1);
  }

  /** Runs `change` under the latch: at once if that is free, and the directory sound. */
  async run(change: () => void): Promise<void> {
    const { memory, latches, operations } = this.#owner;
    let isMine = false;
    const acquire = (): boolean => {
      this.#guarded.checkOpen();
      if (this.#isTaken) return false;
      isMine = true;
      this.#isTaken = true;
      isMine = latches.acquireSoon(this.#word);
      this.#isTaken = isMine;
      return isMine;
    };
    try {
      if (!acquire()) await this.#waitUntil(acquire, this.#owner.timeoutMs);
      this.#guarded.checkOpen();
      this.#guarded.checkClaim();
      // Unset at the start, and after a writer was cut short.
      if (!memory.swap(this.#word + IS_SOUND, 1, 0)) await this.#guarded.scan();
      this.#apply(change);
    } finally {
      // Any call here may throw again, so the release is first put where the next call will find it.
      if (isMine) {
        this.#isTaken = false;
        operations.pending = { compensate: this.#release, next: operations.pending };
        this.#owner.resume();
      }
    }
  }

  #apply(change: () => void): void {
    const { memory } = this.#owner;
    try {
      change();
    } catch (error) {
      // A fault of the disk leaves the directory right. Any other exception may have come anywhere.
      if (codeOf(error) !== undefined) memory.store(this.#word + IS_SOUND, 1);
      throw error;
    }
    memory.store(this.#word + IS_SOUND, 1);
  }

  readonly #release = (): void => this.#owner.latches.recover(this.#owner.slot);

  async #waitUntil(isDone: () => boolean, timeoutMs: number): Promise<void> {
    const { memory, slots } = this.#owner;
    const sinceMs = performance.now();
    while (!isDone()) {
      const holder = memory.load(this.#word);
      const waitedMs = performance.now() - sinceMs;
      if (holder !== 0 && waitedMs <= timeoutMs) {
        slots.recovery?.suspect(holder, waitedMs);
      } else if (holder !== 0 && !slots.recovery?.awaitRecovery(holder, "all", 0)) {
        throw slots.timedOut(holder, "the file tier", timeoutMs);
      }
      await sleep(1);
    }
  }
}
