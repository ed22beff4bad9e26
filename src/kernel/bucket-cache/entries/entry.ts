// The words that a cache keeps in each record. A value never changes, so it needs no header lock,
// and the first word holds what the policy knows instead.
//
//   | state | lengths | next | hash | older | newer | time | lifetime | key… | value… |
//
//   State:     | retired | stamp: 26 | READ | uses: 2 | queue: 2 |       swapped by readers
//   Lifetime:  | exponent: 5 | mantissa: 17 | the time's high bits: 10 |
//
// `next` is the hash chain, which readers follow. `older` and `newer` are the queue, under the
// latch. The rest is written before the record is linked, and never again.
//
// The time is when the entry expires, exactly. Its lifetime is rounded, and only tells its age. With
// no lifetime, the time is when it was set. A load in flight is a record with no value: its time is
// its ticket, its exponent is all ones, and the high bits are its loader's slot.
import type { Memory } from "../../../base/memory/memory.ts";

export const NEXT = 2;
export const HASH = 3;
export const OLDER = 4;
export const NEWER = 5;
export const TIME = 6;
export const LIFETIME = 7;
export const ENTRY_WORDS = 6;

export const PROBATION = 0;
export const PROTECTED = 1;
export const MEMORY = 2;
export const LOADING = 3;
export const QUEUE_MASK = 3;
export const ONE_USE = 1 << 2;
export const USES_MASK = 3 * ONE_USE;
export const READ = 1 << 4;
export const STAMP_SHIFT = 5;
export const STAMP_MASK = 0x7fffffff >> STAMP_SHIFT;

const HIGH_BITS = 10;
const HIGH_MASK = (1 << HIGH_BITS) - 1;
const MANTISSA_BITS = 17;
const EXPONENT_SHIFT = HIGH_BITS + MANTISSA_BITS;
const LOAD_EXPONENT = 31;
/** The clock reaches this after 139 years. A lifetime that would end later never does. */
export const HORIZON_MS = 2 ** (32 + HIGH_BITS);

/** Whether a record is an entry that never expires: the one case that needs no second look. */
export function isLasting(memory: Memory, ref: number): boolean {
  return memory.get(2 * ref + LIFETIME) >>> HIGH_BITS === 0;
}

export function isLoad(memory: Memory, ref: number): boolean {
  return memory.get(2 * ref + LIFETIME) >>> EXPONENT_SHIFT === LOAD_EXPONENT;
}

/** What tells a load from any other of the same key. 0 for an entry. */
export function ticketOf(memory: Memory, ref: number): number {
  return isLoad(memory, ref) ? memory.get(2 * ref + TIME) : 0;
}

export function loaderOf(memory: Memory, ref: number): number {
  return memory.get(2 * ref + LIFETIME) & HIGH_MASK;
}

function timeOf(memory: Memory, ref: number): number {
  const high = memory.get(2 * ref + LIFETIME) & HIGH_MASK;
  return high * 2 ** 32 + (memory.get(2 * ref + TIME) >>> 0);
}

/** The first time at which an entry is not served. `Infinity` for a load. */
export function expiryOf(memory: Memory, ref: number): number {
  return isLasting(memory, ref) || isLoad(memory, ref) ? Infinity : timeOf(memory, ref);
}

/** When an entry was set: exact for lifetimes up to two minutes, then within 1/65,536 of them. */
export function birthOf(memory: Memory, ref: number): number {
  const lifetime = memory.get(2 * ref + LIFETIME);
  const mantissa = lifetime >>> HIGH_BITS & (1 << MANTISSA_BITS) - 1;
  return timeOf(memory, ref) - mantissa * (1 << (lifetime >>> EXPONENT_SHIFT));
}

/** Dates a fresh entry, and returns its expiry. A lifetime is rounded up to whole milliseconds. */
export function writeTimes(memory: Memory, ref: number, nowMs: number, ttlMs: number): number {
  const isEndless = nowMs + ttlMs > HORIZON_MS - 1;
  let mantissa = isEndless ? 0 : Math.ceil(ttlMs);
  let exponent = 0;
  const timeMs = nowMs + mantissa;
  for (; mantissa >= 1 << MANTISSA_BITS; exponent++) mantissa = Math.ceil(mantissa / 2);
  memory.set(2 * ref + TIME, timeMs | 0);
  memory.set(
    2 * ref + LIFETIME,
    exponent << EXPONENT_SHIFT | mantissa << HIGH_BITS | timeMs / 2 ** 32,
  );
  return isEndless ? Infinity : timeMs;
}

export function writeLoad(memory: Memory, ref: number, ticket: number, slot: number): void {
  memory.set(2 * ref + TIME, ticket);
  memory.set(2 * ref + LIFETIME, LOAD_EXPONENT << EXPONENT_SHIFT | slot);
}
