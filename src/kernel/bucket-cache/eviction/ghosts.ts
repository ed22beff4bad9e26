// A ghost is the memory of an evicted key: one word in the key's group, the newest first. They are
// only hints, so they need the latch but no journal.
//
//   | fingerprint: 13 | WAS_PROTECTED | the low bits of its stamp: 18 |
import type { Memory } from "../../../base/memory/memory.ts";
import * as entry from "../entries/entry.ts";
import { GHOSTS } from "../index/groups.ts";
import { GROUP_WORDS } from "../layout.ts";

// Constants of this module are compiled into the code, while an import is loaded at each use.
const { PROBATION, QUEUE_MASK, STAMP_MASK, STAMP_SHIFT } = entry;

export const GHOST_STAMP_MASK = (1 << 18) - 1;
export const WAS_PROTECTED = GHOST_STAMP_MASK + 1;
const FIRST = GHOSTS;
const END = GROUP_WORDS;
const FINGERPRINT_MASK = -2 * WAS_PROTECTED;

/** Never 0, which is an empty place. */
function fingerprintOf(hash: number): number {
  return hash & FINGERPRINT_MASK || FINGERPRINT_MASK;
}

/** The ghost of an entry that is being evicted at this tick. */
export function ghostOf(hash: number, state: number, tick: number): number {
  // A ghost's stamp is narrower, and must not seem young again.
  const age = Math.min(tick - (state >> STAMP_SHIFT) & STAMP_MASK, GHOST_STAMP_MASK >> 1);
  const origin = (state & QUEUE_MASK) === PROBATION ? 0 : WAS_PROTECTED;
  return fingerprintOf(hash) | origin | tick - age & GHOST_STAMP_MASK;
}

/** Adds a ghost to a group, and forgets its oldest. */
export function addGhost(memory: Memory, groupWord: number, newest: number): void {
  let ghost = newest;
  for (let word = groupWord + FIRST; word < groupWord + END && ghost !== 0; word++) {
    const older = memory.get(word);
    memory.set(word, ghost);
    ghost = older;
  }
}

/** Removes a key's ghost, and returns it, or 0. */
export function takeGhost(memory: Memory, groupWord: number, hash: number): number {
  const word = findGhost(memory, groupWord, hash);
  if (word === 0) return 0;
  const ghost = memory.get(word);
  memory.set(word, 0);
  return ghost;
}

/** The word of a key's ghost, or 0. */
export function findGhost(memory: Memory, groupWord: number, hash: number): number {
  const fingerprint = fingerprintOf(hash);
  for (let word = groupWord + FIRST; word < groupWord + END; word++) {
    if ((memory.get(word) & FINGERPRINT_MASK) === fingerprint) return word;
  }
  return 0;
}

/** For a split. A ghost does not know which half is its own, so both keep it. */
export function copyGhosts(memory: Memory, fromWord: number, toWord: number): void {
  for (let i = FIRST; i < END; i++) memory.set(toWord + i, memory.get(fromWord + i));
}
