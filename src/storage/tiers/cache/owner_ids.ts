import type { Owner } from "../../../base/owners/owner.ts";
import { HOLDER_MASK } from "../../../base/owners/slots.ts";

// An identity is one word: | the tenure of a slot of the BucketCache: 24 | that slot: 8 |
// So `close` and `recover` on the BucketCache end it, with no word of the tiers.

/** Stands for a cache that was closed with work undone. It is never alive. */
export const GONE = HOLDER_MASK + 1;

export function identityOf({ slots }: Owner, slot: number): number {
  return slots.tenure(slot) & ~HOLDER_MASK | slot;
}

export function isAlive(owner: Owner, identity: number): boolean {
  const slot = identity & HOLDER_MASK;
  return slot !== 0 && owner.slots.isClaimed(slot) && identityOf(owner, slot) === identity;
}

/** The error for having waited in vain for something that `identity` holds. */
export function timedOut(owner: Owner, identity: number, what: string): Error {
  return owner.slots.timedOut(identity & HOLDER_MASK, what, owner.timeoutMs);
}
