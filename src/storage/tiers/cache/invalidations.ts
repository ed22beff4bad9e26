import type { Owner } from "../../../base/owners/owner.ts";
import type { TierChange } from "../tier.ts";
import { GONE, identityOf, isAlive } from "./owner_ids.ts";

// Board: | the rows ever used | debtors that found no row | identity, tier | identity, tier | … |
const ROWS_USED = 0;
const UNLISTED = 1;
const ROWS = 2;
const ROW_COUNT = 127;
const ROW_WORDS = 2;
export const BOARD_WORDS = ROWS + ROW_COUNT * ROW_WORDS;

/** Past this, the keys are forgotten and the whole tier is cleared instead. */
const MAX_BYTES = 16 * 2 ** 20;
/** About what the heap needs to remember a key. */
const OVERHEAD_BYTES = 256;

/** The debts at one moment. */
export interface Due {
  readonly clears: number;
  readonly serial: number;
}

/**
 * The deletions that one cache owes one tier, because a write to it failed. Only this cache knows
 * the keys, so it says on a board in shared memory that it owes some, and until it has paid the
 * other workers do not read that tier at all.
 */
export class Debts {
  readonly #owner: Owner;
  readonly #identity: number;
  readonly #boardWord: number;
  readonly #tierId: number;
  readonly #deletions = new Map<number, TierChange & { readonly serial: number }>();
  /** The keys of writes that timed out, and may yet land, with how many such writes each has. */
  readonly #strays = new Map<number, number>();
  readonly #rows: number[] = [];
  #isUnlisted = false;
  #bytes = 0;
  #clearsOwed = 0;
  #serial = 0;

  constructor(owner: Owner, boardWord: number, tierId: number) {
    this.#owner = owner;
    this.#identity = identityOf(owner, owner.slot);
    this.#boardWord = boardWord;
    this.#tierId = tierId;
  }

  get count(): number {
    return this.#deletions.size;
  }

  get strayCount(): number {
    return this.#strays.size;
  }

  get isEmpty(): boolean {
    return this.#clearsOwed === 0 && this.#deletions.size === 0;
  }

  /** Whether the tier may hold an older value of a key. This takes over a dead debtor's debts. */
  covers(id: number): boolean {
    return this.#clearsOwed > 0 || this.#deletions.size > 0 && this.#deletions.has(id) ||
      this.#strays.size > 0 && this.#strays.has(id) || this.othersOwe();
  }

  othersOwe(): boolean {
    const { memory } = this.#owner;
    const board = this.#boardWord;
    const end = board + ROWS + memory.load(board + ROWS_USED) * ROW_WORDS;
    if (end === board + ROWS) return false;
    for (let row = board + ROWS; row < end; row += ROW_WORDS) {
      const debtor = memory.load(row);
      if (debtor === 0 || memory.load(row + 1) !== this.#tierId) continue;
      if (this.#rows.includes(row)) continue;
      if (!isAlive(this.#owner, debtor) && memory.swap(row, debtor, this.#identity)) {
        this.#rows.push(row);
        this.oweAll();
      }
      return true;
    }
    return memory.load(board + UNLISTED) > (this.#isUnlisted ? 1 : 0);
  }

  owe(id: number, key: Uint8Array): void {
    if (!this.#deletions.has(id)) this.#bytes += key.length + OVERHEAD_BYTES;
    // A new object tells `pay` that a deletion under way is too early. A copy frees the key's slab.
    this.#deletions.set(id, { key: key.slice(), serial: ++this.#serial });
    if (this.#bytes > MAX_BYTES) this.oweAll();
  }

  oweAll(): void {
    this.#clearsOwed++;
    this.#deletions.clear();
    this.#bytes = 0;
  }

  /** Counts a write of a key that may land at any time, or with −1 one that has ended. */
  countStray(id: number, change: 1 | -1): void {
    const count = (this.#strays.get(id) ?? 0) + change;
    if (count === 0) this.#strays.delete(id);
    else this.#strays.set(id, count);
  }

  /** Keeps the other workers off the tier until all is paid. */
  declare(): void {
    if (this.#rows.length > 0 || this.#isUnlisted) return;
    const { memory } = this.#owner;
    const board = this.#boardWord;
    for (let index = 0; index < ROW_COUNT; index++) {
      const row = board + ROWS + index * ROW_WORDS;
      memory.swap(board + ROWS_USED, index, index + 1);
      if (!memory.swap(row, 0, this.#identity)) continue;
      memory.store(row + 1, this.#tierId);
      this.#rows.push(row);
      return;
    }
    memory.add(board + UNLISTED, 1);
    this.#isUnlisted = true;
  }

  due(): Due {
    return { clears: this.#clearsOwed, serial: this.#serial };
  }

  /** Pays what was due, `batch` deletions at a time. What a callback rejects stays owed. */
  async pay(
    { clears, serial }: Due,
    batch: number,
    clear: () => Promise<void>,
    write: (deletions: TierChange[]) => Promise<void>,
  ): Promise<void> {
    if (clears > 0) await clear();
    this.#clearsOwed -= clears;
    const owed = [...this.#deletions].filter(([, deletion]) => deletion.serial <= serial);
    for (let at = 0; at < owed.length; at += batch) {
      const part = owed.slice(at, at + batch);
      await write(part.map(([, deletion]) => deletion));
      for (const [id, deletion] of part) {
        if (this.#deletions.get(id) !== deletion) continue;
        this.#deletions.delete(id);
        this.#bytes -= deletion.key.length + OVERHEAD_BYTES;
      }
    }
    if (!this.isEmpty || this.#strays.size > 0) return;
    this.#leaveRows(0);
    if (this.#isUnlisted) this.#owner.memory.add(this.#boardWord + UNLISTED, -1);
    this.#isUnlisted = false;
  }

  /** Leaves what is unpaid to the next cache that wants the tier, which will clear it. */
  bequeath(): void {
    this.#leaveRows(GONE);
  }

  #leaveRows(successor: number): void {
    for (const row of this.#rows.splice(0)) this.#owner.memory.swap(row, this.#identity, successor);
  }
}
