// The public parts with few slots, so that a recovery has few to visit.
import { Allocator } from "../../../src/kernel/allocator/allocator.ts";
import { Arena } from "../../../src/kernel/allocator/arena/arena.ts";
import { BumpAllocator } from "../../../src/kernel/allocator/arena/bump_allocator.ts";
import { planAllocator } from "../../../src/kernel/allocator/allocator_layout.ts";
import { createRegion } from "../../../src/base/memory/region.ts";

const SLOTS = 5;

export function tinyAllocator(capacityBytes: number, debug = false): Allocator {
  const plan = planAllocator(capacityBytes, debug, SLOTS);
  return Allocator.attach(createRegion("Allocator", plan.regionBytes, plan).handle);
}

export function tinyArena(capacityBytes: number, blockBytes: number): Arena {
  const settings = { capacityBytes, blockBytes, maxAllocationBytes: blockBytes, slotCount: SLOTS };
  return Arena.attach(createRegion("Arena", BumpAllocator.regionBytes(settings), settings).handle);
}

export function padded(sizeBytes: number): number {
  return Math.ceil(sizeBytes / 8) * 8;
}

/** The result of `body`, or `undefined` if it throws this kind of error. */
export function unless<R>(type: new (...args: never[]) => Error, body: () => R): R | undefined {
  try {
    return body();
  } catch (error) {
    if (error instanceof type) return undefined;
    throw error;
  }
}
