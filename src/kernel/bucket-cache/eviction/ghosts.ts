// A ghost is the memory of an evicted key: one word in the key's group, the newest first. They are
// only hints, so they need the latch but no journal.
//
//   | fingerprint: 13 | WAS_PROTECTED | the low bits of its stamp: 18 |
import type { Memory } from "../../../base/memory/memory.ts";
import { GHOSTS } from "../index/groups.ts";
import { GROUP_WORDS } from "../layout.ts";

export const GHOST_STAMP_MASK = (1 << 18) - 1;
export const WAS_PROTECTED = GHOST_STAMP_MASK + 1;
const FINGERPRINT_MASK = -2 * WAS_PROTECTED;

/** Never 0, which is an empty place. */
function fingerprintOf(hash: number): number {
  return hash & FINGERPRINT_MASK || FINGERPRINT_MASK;
}

/** Adds a ghost to a group, and forgets its oldest. `facts` are the bits below the fingerprint. */
export function addGhost(memory: Memory, groupWord: number, hash: number, facts: number): void {
  let ghost = fingerprintOf(hash) | facts;
  for (let word = groupWord + GHOSTS; word < groupWord + GROUP_WORDS && ghost !== 0; word++) {
    const older = memory.get(word);
    memory.set(word, ghost);
    ghost = older;
  }
}

/** Removes a key's ghost, and returns it, or 0. */
export function takeGhost(memory: Memory, groupWord: number, hash: number): number {
  const fingerprint = fingerprintOf(hash);
  for (let word = groupWord + GHOSTS; word < groupWord + GROUP_WORDS; word++) {
    const ghost = memory.get(word);
    if ((ghost & FINGERPRINT_MASK) !== fingerprint) continue;
    memory.set(word, 0);
    return ghost;
  }
  return 0;
}

/** For a split. A ghost does not know which half is its own, so both keep it. */
export function copyGhosts(memory: Memory, fromWord: number, toWord: number): void {
  for (let i = GHOSTS; i < GROUP_WORDS; i++) memory.set(toWord + i, memory.get(fromWord + i));
}
