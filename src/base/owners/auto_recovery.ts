// Recovers owners whose death is proved, with no call from the user.
//
// Whoever finds a death is in the middle of an operation of its own, or has no slot yet. So it does not
// clean up through its own slot. It adopts the dead one, and cleans up as that owner's stand-in, with
// that slot's journal. If it dies too, all that is left is in the one slot, for the next to adopt.
//
// What must always hold:
// - Only a dead owner's slot is cleaned up, and by one worker at a time.
// - A value that was open in `write` stays locked, unless there is an `onRecover` to tell.
//
// The spec is spec/recovery/Adoption.tla. A comment such as `// Adopt` names its action.
import { type DeathProof, NO_LIFE } from "../memory/death_proof.ts";
import type { Memory } from "../memory/memory.ts";
import * as claims from "./claims.ts";
import type { Notices } from "./notices.ts";
import type { Operations } from "./operations.ts";
import { FIRST_PROBE_MS, LIFE, NO_SLOT, type Slots } from "./slots.ts";

const LONGEST_PROBE_GAP_MS = 400;
/** Full memory can last, and must not make each refusal ask about every worker. */
const SWEEP_GAP_MS = 100;
const ADOPTER_POLL_MS = 1;

/** The values that a dead owner had open, which are all that it still holds. */
export interface OpenValues {
  keys(): unknown[];
  release(): void;
}

/** Frees what is held in an adopted slot, but for open values. It must be safe to run again. */
export type ReleaseSlot = (slot: number) => OpenValues | undefined;

/** Whether open values are released, if there is an `onRecover`. */
export type Reach = "all" | "keep open values";

/** `"adopted"`: another worker is recovering it just now. `"kept"`: alive, unproved, or open. */
type Outcome = "freed" | "adopted" | "kept";

/** Ends the recovery whose `onRecover` is running in this thread, and may be waiting for its keys. */
let finishTold: (() => void) | undefined;

export class AutoRecovery {
  /** Without it, nobody can be told. */
  notices: Notices | undefined = undefined;
  /** Where to leave a cleanup that an exception may cut short too. */
  operations: Operations | undefined = undefined;
  readonly #memory: Memory;
  readonly #slots: Slots;
  readonly #proof: DeathProof;
  readonly #releaseSlot: ReleaseSlot;
  /** By slot. */
  readonly #probedAtMs = new Map<number, number>();
  #sweptAtMs = -Infinity;

  constructor(memory: Memory, slots: Slots, proof: DeathProof, releaseSlot: ReleaseSlot) {
    this.#memory = memory;
    this.#slots = slots;
    this.#proof = proof;
    this.#releaseSlot = releaseSlot;
  }

  /** The life for this worker's claims. Asking keeps a busy worker's death provable. */
  life(): number {
    return this.#proof.isMortal ? this.#proof.ownLife() : NO_LIFE;
  }

  /** For each round of a wait that has lasted `waitedMs`. It asks only now and then. */
  suspect(slot: number, waitedMs = Infinity): void {
    if (waitedMs < FIRST_PROBE_MS) return;
    const nowMs = this.#memory.now();
    const gapMs = Math.min(waitedMs / 2, LONGEST_PROBE_GAP_MS);
    if (nowMs - (this.#probedAtMs.get(slot) ?? -Infinity) < gapMs) return;
    this.#probedAtMs.set(slot, nowMs);
    this.recoverIfDead(slot);
  }

  /** Recovers all the dead, and waits a while for those that others are recovering. */
  sweep(reach: Reach, timeoutMs: number): boolean {
    let hasFreed = false;
    for (let slot = this.#slots.used(); slot > 0; slot--) {
      if (this.awaitRecovery(slot, reach, timeoutMs)) hasFreed = true;
    }
    return hasFreed;
  }

  /** For a request that is about to be refused for want of memory. True if it should try again. */
  sweepIfDue(): boolean {
    const nowMs = this.#memory.now();
    if (nowMs - this.#sweptAtMs < SWEEP_GAP_MS) return false;
    this.#sweptAtMs = nowMs;
    return this.sweep("all", 0);
  }

  /** True if the slot's owner was dead, and this worker or another has now freed the slot. */
  awaitRecovery(slot: number, reach: Reach, timeoutMs: number): boolean {
    const memory = this.#memory;
    const word = this.#slots.claimWord(slot);
    const deadlineMs = memory.now() + timeoutMs;
    let outcome = this.recoverIfDead(slot, reach);
    while (outcome === "adopted" && memory.now() < deadlineMs) {
      const claim = memory.loadPair(word);
      if (!claims.isVacant(claim)) memory.pollPair(word, claim, ADOPTER_POLL_MS);
      if (claims.isVacant(memory.loadPair(word))) return true;
      outcome = this.recoverIfDead(slot, reach);
    }
    return outcome === "freed";
  }

  /** Whether a slot's owner is known to be dead, though it has not been recovered. */
  isDead(slot: number): boolean {
    if (!claims.hasLife(this.#memory.loadPair(this.#slots.claimWord(slot)))) return false;
    const life = this.#memory.load(this.#lifeWord(slot));
    return life < 0 || this.#proof.hasEnded(life);
  }

  recoverIfDead(slot: number, reach: Reach = "all"): Outcome {
    finishTold?.();
    const memory = this.#memory;
    const word = this.#slots.claimWord(slot);
    const claim = memory.loadPair(word); // LoadClaim
    if (claims.isReserved(claim)) {
      if (!this.#proof.hasEnded(claims.reserverOf(claim))) return "kept";
      memory.swapPair(word, claim, claims.vacated(claim)); // FreeReserved
      return "freed";
    }
    if (!claims.hasLife(claim)) return "kept";
    this.life();
    // An adopter writes its own life there, negated.
    const life = memory.load(this.#lifeWord(slot)); // LoadLife
    if (!this.#proof.hasEnded(Math.abs(life))) return life < 0 ? "adopted" : "kept"; // Prove
    const rival = claims.recovererOf(claim);
    if (rival === NO_SLOT || rival === slot) return this.#adopt(slot, claim, life, reach);
    // A call of `recover` has seized it. If that caller is dead too, its recovery lets go.
    this.recoverIfDead(rival, reach);
    return memory.loadPair(word) === claim ? "adopted" : this.recoverIfDead(slot, reach);
  }

  #lifeWord(slot: number): number {
    return this.#slots.base(slot) + LIFE;
  }

  #adopt(slot: number, claim: bigint, deadLife: number, reach: Reach): Outcome {
    const memory = this.#memory;
    const claimWord = this.#slots.claimWord(slot);
    const lifeWord = this.#lifeWord(slot);
    const adopterLife = -this.#proof.ownLife();
    if (adopterLife === NO_LIFE) return "kept";
    const seized = claims.withRecoverer(claim, slot);
    const unseized = claims.withRecoverer(claim, NO_SLOT);
    let isAdopted = false;
    let isSeized = false;
    const free = (): void => {
      memory.swapPair(claimWord, seized, claims.vacated(seized)); // Free
      isSeized = false;
      isAdopted = false;
    };
    const handBack = (): void => {
      if (isSeized) memory.swapPair(claimWord, seized, unseized); // Unseize
      isSeized = false;
      if (isAdopted) memory.swap(lifeWord, adopterLife, deadLife); // HandBack
      isAdopted = false;
    };
    try {
      isAdopted = memory.swap(lifeWord, deadLife, adopterLife); // Adopt
      // The life that was proved dead may have been a predecessor's, so the claim must be unchanged.
      isSeized = isAdopted && memory.swapPair(claimWord, claim, seized); // SeizeOwn
      const outcome = isSeized ? this.#cleanUp(slot, reach, free) : "adopted";
      handBack();
      return outcome;
    } catch (error) {
      const operations = this.operations;
      if (operations) operations.pending = { compensate: handBack, next: operations.pending };
      handBack();
      throw error;
    }
  }

  #cleanUp(slot: number, reach: Reach, free: () => void): Outcome {
    const notices = this.notices;
    const owner = this.#slots.name(slot);
    const open = this.#releaseSlot(slot); // Clean
    if (open === undefined) {
      free();
      notices?.post({ owner, interrupted: [] });
      return "freed";
    }
    if (notices === undefined || reach !== "all") return "kept";
    const recovery = { owner, interrupted: open.keys() };
    let isFinished = false;
    const finish = (): void => {
      finishTold = undefined;
      if (isFinished) return;
      open.release(); // ReleaseOpen
      free();
      isFinished = true;
    };
    if (notices.mayInterrupt) {
      // Told first, so that this worker's death cannot lose the keys.
      finishTold = finish;
      try {
        notices.tell(recovery); // Tell
      } finally {
        finishTold = undefined;
      }
      finish();
    } else {
      finish();
      notices.post(recovery);
    }
    return "freed";
  }
}
