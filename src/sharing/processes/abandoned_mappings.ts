// A thread that ends without `close` loses its locks, but its mapping stays in its process. A pool
// of workers would pile those up, until the process could map nothing more. So each live mapping has
// a lock that stands for its address, and the process's next opener unmaps those that have none.
import { readFileSync } from "node:fs";

/** A run of addresses. */
export interface Span {
  readonly address: bigint;
  readonly length: number;
}

const SHARED_MAPPING = /^([\da-f]+)-([\da-f]+) rw-s \S+ \S+ (\d+) +(.*)$/gm;

/** This process's mappings of a file. Only Linux tells, and only a runtime that may read /proc. */
function mappingsOf(path: string, inode: bigint): Span[] {
  let listing;
  try {
    listing = readFileSync("/proc/self/maps", "utf8");
  } catch {
    return [];
  }
  return [...listing.matchAll(SHARED_MAPPING)]
    .filter(([, , , foundInode, foundPath]) => foundPath === path && BigInt(foundInode) === inode)
    .map(([, start, end]) => {
      const address = BigInt(`0x${start}`);
      return { address, length: Number(BigInt(`0x${end}`) - address) };
    });
}

/** Only inside the file's gate, where nobody else can map it. */
export function findAbandoned(
  path: string,
  inode: bigint,
  isLocked: (address: bigint) => boolean,
): Span[] {
  const unlocked = mappingsOf(path, inode).filter(({ address }) => !isLocked(address));
  if (unlocked.length === 0) return [];
  // A thread that was closing has unmapped before it unlocked, so it is not in a second listing.
  return mappingsOf(path, inode)
    .filter(({ address }) => unlocked.some((span) => span.address === address));
}
