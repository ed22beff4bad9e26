// The tiers name a worker by the id of its attachment of the BucketCache: see `Slots.ownerId`. So
// `close` and `recover` on the BucketCache end it, with no word of the tiers.
import type { Owner } from "../../../../base/owners/owner.ts";
import { HOLDER_MASK } from "../../../../base/owners/slots.ts";

export const NOBODY = 0;
/** Stands for a cache that ended with work undone. It is never alive. */
export const GONE = HOLDER_MASK + 1;

export function idOf(owner: Owner): number {
  return owner.slots.ownerId(owner.slot);
}

export function isAlive(owner: Owner, id: number): boolean {
  const slot = id & HOLDER_MASK;
  return slot !== 0 && owner.slots.ownerId(slot) === id;
}

/** For each round of a wait on `id`: now and then it recovers that owner, if its worker is dead. */
export function suspect(owner: Owner, id: number): void {
  if (isAlive(owner, id)) owner.slots.recovery?.suspect(id & HOLDER_MASK);
}

/** The error for having waited in vain for something that `id` holds. */
export function timedOut(owner: Owner, id: number, what: string): Error {
  return owner.slots.timedOut(id & HOLDER_MASK, what, owner.timeoutMs);
}
