import { isDetached } from "../../../../base/errors/byte_arrays.ts";
import type { Owner } from "../../../../base/owners/owner.ts";
import type { TierChange } from "../../tier.ts";
import { GONE, idOf, isAlive, NOBODY, suspect } from "./owner_ids.ts";

// The list of stale tiers, in shared memory:
//
//   | the rows ever used | caches that found no row | row | row | … |
//
// A row is 64 bits, so that one swap says whose it is and for which tier: | tier: 32 | lister: 32 |
// The spec is spec/tiers/WriteBehind.tla.
const ROWS_USED = 0;
const UNLISTED = 1;
const ROWS = 2;
const ROW_COUNT = 127;
const ROW_WORDS = 2;
const FREE = 0n;
export const STALE_LIST_WORDS = ROWS + ROW_COUNT * ROW_WORDS;

/** Past this, the keys are forgotten and the whole tier is cleared instead. */
const MAX_BYTES = 16 * 2 ** 20;
/** About what the heap needs to remember a key. */
const OVERHEAD_BYTES = 256;

function rowOf(lister: number, tierId: number): bigint {
  return BigInt(tierId >>> 0) << 32n | BigInt(lister >>> 0);
}

/** A key to delete. A new object for the same key says that a deletion under way is too early. */
export interface Deletion extends TierChange {
  readonly id: number;
}

/** The invalidations at one moment. */
export interface Backlog {
  /** How many times a clear was asked for. One serves them all. */
  readonly clears: number;
  readonly deletions: readonly Deletion[];
}

/**
 * The keys that one cache must still delete from one tier, which missed a write of each. Only this
 * cache knows them, so it lists the tier as stale in shared memory, and until they are deleted the
 * other workers do not read that tier at all.
 */
export class Invalidations {
  readonly #owner: Owner;
  /** What a row holds while this cache has it. */
  readonly #ownRow: bigint;
  readonly #listWord: number;
  readonly #tierId: number;
  readonly #deletions = new Map<number, Deletion>();
  /** The keys of writes that timed out, and may yet land, with how many such writes each has. */
  readonly #lateWrites = new Map<number, number>();
  /** A row is here before it is taken, and until it is given up, so an exception loses none. */
  readonly #rows = new Set<number>();
  #isAnnounced = false;
  #isUnlisted = false;
  #bytes = 0;
  #clears = 0;

  constructor(owner: Owner, listWord: number, tierId: number) {
    this.#owner = owner;
    this.#ownRow = rowOf(idOf(owner), tierId);
    this.#listWord = listWord;
    this.#tierId = tierId;
  }

  get count(): number {
    return this.#deletions.size;
  }

  get lateWriteCount(): number {
    return this.#lateWrites.size;
  }

  get isEmpty(): boolean {
    return this.#clears === 0 && this.#deletions.size === 0;
  }

  /** Whether the tier may hold an older value of a key. */
  mayBeStale(id: number): boolean {
    if (this.#clears > 0) return true;
    if (this.#deletions.size > 0 && this.#deletions.has(id)) return true;
    if (this.#lateWrites.size > 0 && this.#lateWrites.has(id)) return true;
    return this.checkOthers();
  }

  /** Whether another cache has listed the tier. If its worker is dead, this one takes over. */
  checkOthers(): boolean {
    const { memory } = this.#owner;
    const rowsUsed = memory.load(this.#listWord + ROWS_USED);
    if (rowsUsed === 0) return false;
    for (let index = 0; index < rowsUsed; index++) {
      const row = this.#row(index);
      const seen = memory.loadPair(row);
      const lister = this.#listerIn(seen);
      if (lister === NOBODY || seen === this.#ownRow && this.#rows.has(row)) continue;
      suspect(this.#owner, lister);
      if (!isAlive(this.#owner, lister)) this.#takeOver(row, seen);
      return true;
    }
    const ownUnlisted = this.#isUnlisted ? 1 : 0;
    return memory.load(this.#listWord + UNLISTED) > ownUnlisted;
  }

  add(id: number, key: Uint8Array): void {
    // A tier has transferred the key's slab, so there is no telling what to delete.
    if (isDetached(key)) return this.addAll();
    if (!this.#deletions.has(id)) this.#bytes += key.length + OVERHEAD_BYTES;
    // A copy frees the key's slab.
    this.#deletions.set(id, { id, key: key.slice() });
    if (this.#bytes > MAX_BYTES) this.addAll();
  }

  addAll(): void {
    this.#clears++;
    this.#deletions.clear();
    this.#bytes = 0;
  }

  beginLateWrite(id: number): void {
    this.#lateWrites.set(id, (this.#lateWrites.get(id) ?? 0) + 1);
  }

  endLateWrite(id: number): void {
    const count = this.#lateWrites.get(id) ?? 0;
    if (count > 1) this.#lateWrites.set(id, count - 1);
    else this.#lateWrites.delete(id);
  }

  /** Keeps the other workers off the tier until `withdraw`. */
  announce(): void {
    if (this.#isAnnounced) return;
    if (!this.#takeAnyRow()) {
      this.#owner.memory.add(this.#listWord + UNLISTED, 1);
      this.#isUnlisted = true;
    }
    this.#isAnnounced = true;
  }

  /** Lets the other workers back, if nothing is left to do. */
  withdraw(): void {
    if (!this.isEmpty || this.#lateWrites.size > 0) return;
    this.#leaveRows(FREE);
    if (this.#isUnlisted) this.#owner.memory.add(this.#listWord + UNLISTED, -1);
    this.#isUnlisted = false;
  }

  /** Whether `withdraw` has anything to do. */
  get isListed(): boolean {
    return this.#rows.size > 0 || this.#isUnlisted;
  }

  backlog(): Backlog {
    return { clears: this.#clears, deletions: [...this.#deletions.values()] };
  }

  markCleared({ clears }: Backlog): void {
    this.#clears -= clears;
  }

  markDeleted(deletions: readonly Deletion[]): void {
    for (const deletion of deletions) {
      if (this.#deletions.get(deletion.id) !== deletion) continue;
      this.#deletions.delete(deletion.id);
      this.#bytes -= deletion.key.length + OVERHEAD_BYTES;
    }
  }

  /** Leaves what is undone to the next cache that wants the tier, which will clear it. */
  close(): void {
    this.#leaveRows(rowOf(GONE, this.#tierId));
  }

  #row(index: number): number {
    return this.#listWord + ROWS + index * ROW_WORDS;
  }

  /** `NOBODY` unless the row is for this tier. */
  #listerIn(row: bigint): number {
    const isOfTier = row >> 32n === this.#ownRow >> 32n;
    return isOfTier ? Number(BigInt.asIntN(32, row)) : NOBODY;
  }

  /** A dead cache's row will do, or those that end while a tier is down would fill the list. */
  #takeAnyRow(): boolean {
    const { memory } = this.#owner;
    for (let index = 0; index < ROW_COUNT; index++) {
      const row = this.#row(index);
      memory.swap(this.#listWord + ROWS_USED, index, index + 1);
      const seen = memory.loadPair(row);
      if (seen === FREE && this.#takeRow(row, FREE)) return true;
      const lister = this.#listerIn(seen);
      const isAbandoned = lister !== NOBODY && !isAlive(this.#owner, lister);
      if (isAbandoned && this.#takeOver(row, seen)) return true;
    }
    return false;
  }

  /** The dead worker's keys are unknown, so the whole tier must be cleared. */
  #takeOver(row: number, seen: bigint): boolean {
    this.addAll();
    if (!this.#takeRow(row, seen)) return false;
    this.#isAnnounced = true;
    return true;
  }

  #takeRow(row: number, from: bigint): boolean {
    this.#rows.add(row);
    if (this.#owner.memory.swapPair(row, from, this.#ownRow)) return true;
    this.#rows.delete(row);
    return false;
  }

  #leaveRows(successor: bigint): void {
    this.#isAnnounced = false;
    for (const row of this.#rows) {
      this.#owner.memory.swapPair(row, this.#ownRow, successor);
      this.#rows.delete(row);
    }
  }
}
