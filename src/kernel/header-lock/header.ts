// A header lock is the first word of a cell:
//
//   | deleted | version: 21 | SLEEPERS | OPEN | holder's slot: 8 |
//
//   holder  OPEN  SLEEPERS
//   none    0     0         free
//   a slot  0     0         claimed: the value stays as it is, and its cell may be retired
//   a slot  1     either    open: a writer is inside, or is looking for readers
//   a slot  0     1         waiting: a writer has found a reader, and has changed nothing
//
// Once it is deleted, the other bits are the allocator's. Readers are not counted here: each
// announces itself by a pin in its own slot.
import { HOLDER_MASK } from "../../base/owners/slots.ts";

export const CLAIMED = 0;
export const OPEN = 1 << 8;
/** Somebody may be asleep on the word, so whoever lets others in must notify. */
export const SLEEPERS = 1 << 9;
/** A writer has the header, open or waiting, if it has either of these bits. */
export const WRITER = OPEN | SLEEPERS;
export const VERSION_STEP = 1 << 10;
export const VERSION_MASK = 0x7fffffff & -VERSION_STEP;

export function isDeleted(header: number): boolean {
  return header < 0;
}

/** The slot that has a header which is not deleted, or `NO_SLOT`. */
export function holderOf(header: number): number {
  return header & HOLDER_MASK;
}

export function isHeldBy(header: number, slot: number): boolean {
  return !isDeleted(header) && holderOf(header) === slot;
}

/** The same writer's header, as it waits for a reader. */
export function asWaiting(header: number): number {
  return header & ~OPEN | SLEEPERS;
}
