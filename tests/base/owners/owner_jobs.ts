// A small region with owner slots, and what owner_test.ts runs on it in workers.
import { Memory } from "../../../src/base/memory/memory.ts";
import { Owner, type OwnerOptions } from "../../../src/base/owners/owner.ts";
import { Layout } from "../../../src/base/memory/region.ts";
import { Slots } from "../../../src/base/owners/slots.ts";
import type { Team } from "../../harness/workers.ts";

export const SLOTS = 4;
/** The first of some words that the slots leave free. */
export const FREE = 1000;

export const newBuffer = () => new SharedArrayBuffer(8192);

export function attach(buffer: SharedArrayBuffer, options: OwnerOptions, Seam = Memory) {
  const memory = new Seam(buffer);
  return new Owner(memory, new Slots(memory, new Layout(), SLOTS), options);
}

export function countUnderLatch(buffer: SharedArrayBuffer, { barrier }: Team) {
  const { memory, latches } = attach(buffer, { lockTimeoutMs: 60_000 });
  barrier();
  for (let i = 0; i < 100_000; i++) {
    latches.acquire(FREE);
    memory.set(FREE + 1, memory.get(FREE + 1) + 1);
    latches.release();
  }
}

/** Returns, for each round, whether this worker got the name that they all asked for. */
export function raceForName(buffer: SharedArrayBuffer, { barrier }: Team) {
  return Array.from({ length: 100 }, (_, round) => {
    let owner;
    barrier();
    try {
      owner = attach(buffer, { owner: `round ${round}` });
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
    barrier();
    owner?.close();
    return owner !== undefined;
  });
}
