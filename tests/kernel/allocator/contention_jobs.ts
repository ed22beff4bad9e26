import { Allocator } from "../../../src/kernel/allocator/allocator.ts";
import { Arena } from "../../../src/kernel/allocator/arena/arena.ts";
import { CapacityError } from "../../../src/base/errors/errors.ts";
import { seededRandom } from "../../harness/random.ts";
import type { Team } from "../../harness/workers.ts";
import { unless } from "./tiny.ts";

function checkStamp(bytes: Uint8Array, stamp: number): void {
  if (bytes.some((byte) => byte !== stamp)) throw new Error("Two allocations overlap.");
}

/** Swaps its allocations for any worker's through `table`, and reads the others meanwhile. */
export function trade(input: { handle: Allocator["handle"]; table: Int32Array }, team: Team) {
  const allocator = Allocator.attach(input.handle), { table } = input;
  const random = seededRandom(team.index + 1), below = (n: number) => Math.floor(random() * n);
  let reads = 0;
  for (let i = 0; i < 12_000; i++) {
    const size = 1 + below(i % 8 === 0 ? 900 : 60), ref = allocator.allocate(size);
    allocator.unsafeBytes(ref).fill(ref % 251);
    const old = Atomics.exchange(table, below(table.length), ref);
    if (old !== 0) {
      checkStamp(allocator.unsafeBytes(old), old % 251);
      allocator.free(old);
    }
    const other = Atomics.load(table, below(table.length));
    const bytes = other === 0 ? undefined : allocator.read(other, (view) => view.bytes());
    if (bytes === undefined) continue;
    checkStamp(bytes, other % 251);
    reads++;
  }
  return reads;
}

/** Frees the same references as the others, at the same time. Returns how often it was first. */
export function freeAll(input: { handle: Allocator["handle"]; refs: number[] }, team: Team) {
  const allocator = Allocator.attach(input.handle);
  return input.refs.filter((ref, i) => {
    if (i % 50 === 0) team.barrier();
    return unless(RangeError, () => (allocator.free(ref), true));
  }).length;
}

/** Fills the arena with the others, and releases it whenever it is full. Returns how often. */
export function fillAndRelease(handle: Arena["handle"], { index }: Team): number {
  const arena = Arena.attach(handle);
  let releases = 0;
  for (let visits = 0; visits < 400;) {
    if (!arena.enter()) continue;
    const mine: Uint8Array[] = [], size = 8 + visits++ % 50;
    while (mine.length < 20) {
      const offset = unless(CapacityError, () => arena.allocate(size));
      if (offset === undefined) break;
      mine.push(arena.unsafeBytes(offset, size).fill(index + 1));
    }
    if (mine.length < 20) arena.release(), releases++;
    for (const bytes of mine) checkStamp(bytes, index + 1);
    arena.leave();
  }
  return releases;
}
