// The words that a cache keeps in each record. A value never changes, but for a counter's, which
// takes no lock. So there is no header lock, and the first word holds what the policy knows instead.
//
//   | state | lengths | next | hash | older | newer | time | lifetime | key… | value… |
//
//   State:     | retired | stamp: 25 | READ | uses: 2 | queue: 3 |       swapped by readers
//   Lifetime:  | exponent: 5 | mantissa: 17 | the time's high bits: 10 |
//
// `next` is the hash chain, which readers follow. `older` and `newer` are the queue, under the
// latch. The rest is written before the record is linked, and never again.
//
// The time is when the entry expires, exactly. Its lifetime is rounded, and only tells its age. With
// no lifetime, the time is when it was set. A load in flight is a record with no value: its time is
// its ticket, its exponent is all ones, and the high bits are its loader's slot.
//
// An entry with a stale window is kept for that long after it expires, for `fetch` alone. Its exponent
// says so, and its mantissa holds the window: | power of ten: 3 | digits: 14 |. It has no known age.
import type { Memory } from "../../../base/memory/memory.ts";

/** As in base/memory/references.ts. V8 would load an import at each use, and these are many. */
const WORDS_PER_REF = 2;
const NEXT = 2;
const HASH = 3;
const OLDER = 4;
const NEWER = 5;
const TIME = 6;
const LIFETIME = 7;
export const ENTRY_WORDS = 6;

export const PROBATION = 0;
export const PROTECTED = 1;
export const MEMORY = 2;
export const LOADING = 3;
export const STALE = 4;
export const QUEUE_MASK = 7;
export const ONE_USE = 1 << 3;
export const USES_MASK = 3 * ONE_USE;
export const READ = 1 << 5;
export const STAMP_SHIFT = 6;
export const STAMP_MASK = 0x7fffffff >> STAMP_SHIFT;

const HIGH_BITS = 10;
const HIGH_MASK = (1 << HIGH_BITS) - 1;
const MANTISSA_BITS = 17;
const EXPONENT_SHIFT = HIGH_BITS + MANTISSA_BITS;
const MANTISSA_MASK = (1 << MANTISSA_BITS) - 1;
/** As `WINDOW_EXPONENT`, with the time negated: a tier's entry may have expired before time 0. */
const EARLY_WINDOW_EXPONENT = 29;
const WINDOW_EXPONENT = 30;
const LOAD_EXPONENT = 31;
const DIGITS_BITS = 14;
const MAX_DIGITS = (1 << DIGITS_BITS) - 1;
const ENDLESS_WINDOW = MANTISSA_MASK;
/** The clock reaches this after 139 years. A lifetime that would end later never does. */
export const HORIZON_MS = 2 ** (32 + HIGH_BITS);

export function stateWord(ref: number): number {
  return WORDS_PER_REF * ref;
}

export function nextWord(ref: number): number {
  return WORDS_PER_REF * ref + NEXT;
}

export function hashWord(ref: number): number {
  return WORDS_PER_REF * ref + HASH;
}

export function olderWord(ref: number): number {
  return WORDS_PER_REF * ref + OLDER;
}

export function newerWord(ref: number): number {
  return WORDS_PER_REF * ref + NEWER;
}

export function timeWord(ref: number): number {
  return WORDS_PER_REF * ref + TIME;
}

function lifetimeWord(ref: number): number {
  return WORDS_PER_REF * ref + LIFETIME;
}

export function queueOf(memory: Memory, ref: number): number {
  return memory.load(stateWord(ref)) & QUEUE_MASK;
}

/** Whether a record is an entry that never expires: the one case that needs no second look. */
export function isLasting(memory: Memory, ref: number): boolean {
  return memory.get(lifetimeWord(ref)) >>> HIGH_BITS === 0;
}

export function isLoad(memory: Memory, ref: number): boolean {
  return memory.get(lifetimeWord(ref)) >>> EXPONENT_SHIFT === LOAD_EXPONENT;
}

/** What tells a load from any other of the same key. 0 for an entry. */
export function ticketOf(memory: Memory, ref: number): number {
  return isLoad(memory, ref) ? memory.get(timeWord(ref)) : 0;
}

export function loaderOf(memory: Memory, ref: number): number {
  return memory.get(lifetimeWord(ref)) & HIGH_MASK;
}

function timeOf(memory: Memory, ref: number): number {
  const high = memory.get(lifetimeWord(ref)) & HIGH_MASK;
  return high * 2 ** 32 + (memory.get(timeWord(ref)) >>> 0);
}

/** The first time at which an entry is not served. `Infinity` for a load. */
export function expiryOf(memory: Memory, ref: number): number {
  const lifetime = memory.get(lifetimeWord(ref));
  const exponent = lifetime >>> EXPONENT_SHIFT;
  if (lifetime >>> HIGH_BITS === 0 || exponent === LOAD_EXPONENT) return Infinity;
  return exponent === EARLY_WINDOW_EXPONENT ? -timeOf(memory, ref) : timeOf(memory, ref);
}

/** For how long an entry is kept after it expires. */
export function staleWindowOf(memory: Memory, ref: number): number {
  const lifetime = memory.get(lifetimeWord(ref));
  const exponent = lifetime >>> EXPONENT_SHIFT;
  if (exponent !== WINDOW_EXPONENT && exponent !== EARLY_WINDOW_EXPONENT) return 0;
  const window = lifetime >>> HIGH_BITS & MANTISSA_MASK;
  if (window === ENDLESS_WINDOW) return Infinity;
  return (window & MAX_DIGITS) * 10 ** (window >> DIGITS_BITS);
}

/** The first time at which an entry is not even stale. */
export function endOf(memory: Memory, ref: number): number {
  return expiryOf(memory, ref) + staleWindowOf(memory, ref);
}

/**
 * How long ago an entry was set: exact for lifetimes up to two minutes, then within 1/65,536 of them.
 * `undefined` if it has a stale window.
 */
export function ageOf(memory: Memory, ref: number, nowMs: number): number | undefined {
  const lifetime = memory.get(lifetimeWord(ref));
  const exponent = lifetime >>> EXPONENT_SHIFT;
  if (exponent === WINDOW_EXPONENT || exponent === EARLY_WINDOW_EXPONENT) return undefined;
  const mantissa = lifetime >>> HIGH_BITS & MANTISSA_MASK;
  return nowMs - timeOf(memory, ref) + mantissa * (1 << exponent);
}

/** Dates a fresh entry, and returns its expiry. A lifetime is rounded up to whole milliseconds. */
export function writeTimes(
  memory: Memory,
  ref: number,
  nowMs: number,
  ttlMs: number,
  staleMs = 0,
): number {
  const isEndless = nowMs + ttlMs > HORIZON_MS - 1;
  if (!isEndless) return writeLifetime(memory, ref, nowMs, ttlMs, staleMs);
  writeEndless(memory, ref, nowMs);
  return Infinity;
}

/** As `writeTimes`, for an entry with no lifetime. */
export function writeEndless(memory: Memory, ref: number, nowMs: number): void {
  memory.set(timeWord(ref), nowMs | 0);
  memory.set(lifetimeWord(ref), nowMs / 2 ** 32 | 0);
}

function writeLifetime(
  memory: Memory,
  ref: number,
  nowMs: number,
  ttlMs: number,
  staleMs: number,
): number {
  if (staleMs > 0) return writeWindow(memory, ref, nowMs + Math.ceil(ttlMs), staleMs);
  let mantissa = Math.ceil(ttlMs);
  let exponent = 0;
  const timeMs = nowMs + mantissa;
  while (mantissa >= 1 << MANTISSA_BITS) {
    mantissa = Math.ceil(mantissa / 2);
    exponent++;
  }
  memory.set(timeWord(ref), timeMs | 0);
  memory.set(
    lifetimeWord(ref),
    exponent << EXPONENT_SHIFT | mantissa << HIGH_BITS | timeMs / 2 ** 32,
  );
  return timeMs;
}

/** Gives a fresh entry the times of the one that it replaces. */
export function copyTimes(memory: Memory, ref: number, old: number): void {
  memory.set(timeWord(ref), memory.get(timeWord(old)));
  memory.set(lifetimeWord(ref), memory.get(lifetimeWord(old)));
}

/** A window is rounded up to four digits, and one of over five years never ends. */
function writeWindow(memory: Memory, ref: number, expiryMs: number, staleMs: number): number {
  let digits = Math.ceil(Math.min(staleMs, HORIZON_MS));
  let power = 0;
  while (digits > MAX_DIGITS) {
    digits = Math.ceil(digits / 10);
    power++;
  }
  const window = Math.min(power << DIGITS_BITS | digits, ENDLESS_WINDOW);
  const exponent = expiryMs < 0 ? EARLY_WINDOW_EXPONENT : WINDOW_EXPONENT;
  const timeMs = Math.min(Math.abs(expiryMs), HORIZON_MS - 1);
  memory.set(timeWord(ref), timeMs | 0);
  memory.set(
    lifetimeWord(ref),
    exponent << EXPONENT_SHIFT | window << HIGH_BITS | timeMs / 2 ** 32,
  );
  return expiryMs;
}

/** For a fresh record, which nobody can reach yet, and so needs no journal. */
export function writeLinks(
  memory: Memory,
  ref: number,
  state: number,
  hash: number,
  next: number,
): void {
  memory.set(stateWord(ref), state);
  memory.set(hashWord(ref), hash);
  memory.set(nextWord(ref), next);
}

export function writeLoad(memory: Memory, ref: number, ticket: number, slot: number): void {
  memory.set(timeWord(ref), ticket);
  memory.set(lifetimeWord(ref), LOAD_EXPONENT << EXPONENT_SHIFT | slot);
}
