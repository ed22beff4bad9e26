// A slot's claim, in 64 bits, says who has the slot:
//
//   named     | 0 | has a life: 1 | hash of the name: 46 | generation: 8 | recoverer: 8 |
//   reserved  | 1 | 0             | its worker's life    | generation: 8 | 0            |
//   vacant    | 0                                        | generation: 8 | 0            |
//
// One swap takes a slot and says whose it is, so a worker that dies while attaching can be recovered
// too. A worker with a life reserves the slot, writes its life and its name there, and then names it.
// The recoverer is the slot of the attachment that is cleaning up, or this slot itself for a stand-in.
import { hashText } from "../memory/region.ts";

const RECOVERER_MASK = 0xffn;
const GENERATION_MASK = 0xff00n;
const GENERATION_STEP = 0x100n;
const OWNER_SHIFT = 16n;
const HAS_LIFE = 1n << 62n;
const RESERVED = 1n << 63n;

/** Never 0, which is a vacant slot's. */
export function nameHash(name: string): bigint {
  const high30 = BigInt(hashText(name, 1) >>> 2);
  const low16 = BigInt(hashText(name, 2) >>> 16);
  const hash = high30 << 16n | low16;
  return hash === 0n ? 1n : hash;
}

export function isVacant(claim: bigint): boolean {
  return claim >> OWNER_SHIFT === 0n;
}

export function isNamed(claim: bigint, hash: bigint): boolean {
  return (claim & ~HAS_LIFE) >> OWNER_SHIFT === hash;
}

export function isReserved(claim: bigint): boolean {
  return (claim & RESERVED) !== 0n;
}

/** Whether the slot's `LIFE` word is this claim's. */
export function hasLife(claim: bigint): boolean {
  return (claim & HAS_LIFE) !== 0n;
}

export function reserverOf(claim: bigint): number {
  return Number((claim & ~RESERVED) >> OWNER_SHIFT);
}

export function recovererOf(claim: bigint): number {
  return Number(claim & RECOVERER_MASK);
}

export function lowHalfOf(claim: bigint): number {
  return Number(BigInt.asIntN(32, claim));
}

export function withRecoverer(claim: bigint, slot: number): bigint {
  return claim & ~RECOVERER_MASK | BigInt(slot);
}

export function named(vacant: bigint, hash: bigint): bigint {
  return vacant | hash << OWNER_SHIFT;
}

export function namedWithLife(vacant: bigint, hash: bigint): bigint {
  return named(vacant, hash) | HAS_LIFE;
}

export function reserved(vacant: bigint, life: number): bigint {
  return vacant | BigInt(life) << OWNER_SHIFT | RESERVED;
}

/** What follows a claim: no owner, and the next generation. */
export function vacated(claim: bigint): bigint {
  return claim + GENERATION_STEP & GENERATION_MASK;
}
