// A group is one cache line, so a miss learns all that it needs from one read of memory:
//
//   | 8 chains | the earliest expiry: 64 bits | 6 ghosts |
//
// A hash's low bits choose the group, and its top three the chain.
export const CHAINS = 8;
export const DEADLINE = 8;
export const GHOSTS = 10;
const CHAIN_SHIFT = 29;

/** Whether hash `a` comes first, when both are read from their lowest bit up. */
export function sortsBefore(a: number, b: number): boolean {
  const difference = a ^ b;
  return (b & difference & -difference) !== 0;
}

/** The group of a hash, when there are this many. */
export function groupFor(hash: number, groups: number): number {
  const mask = -1 >>> Math.clz32(groups);
  const group = hash & mask;
  return group < groups ? group : group & mask >> 1;
}

/** Which of its group's chains a hash is in. */
export function chainOf(hash: number): number {
  return hash >>> CHAIN_SHIFT;
}

/** The group that this one was split from. */
export function parentOf(group: number): number {
  return group ^ 1 << 31 - Math.clz32(group);
}
