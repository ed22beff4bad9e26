// What one worker's epoch and pins protect. The spec takes it for granted that a cell which it
// touches has not been freed. This holds the code to the rules that make it so, on every access,
// whether or not any cell is freed in that run.
import { READING } from "../../../../src/kernel/allocator/reclamation/pins.ts";
import type { Cell } from "./names.ts";

/** An epoch has passed once its word has risen by this much. */
const GRACE = 4;

interface Pin {
  readonly cell: Cell;
  readonly isReading: boolean;
  /** The cell cannot have been freed before the pin was placed. */
  isGood: boolean;
  /** It has since seen that no writer has the header. */
  isLocked: boolean;
}

export class Guard {
  isInside = false;
  readonly latched = new Set<Cell>();
  readonly #pins: Pin[] = [];
  /** The cells to which it has found a way since it entered the epoch. */
  readonly #reached = new Set<Cell>();
  /** By reference: the cell that it means by it. */
  readonly #known = new Map<number, Cell>();
  /** By cell: an epoch in which it saw that it was live. */
  readonly #liveAt = new Map<Cell, number>();
  #epoch = 0;
  #searchEpoch = 0;

  get topPin(): Pin | undefined {
    return this.#pins.at(-1);
  }

  protects(cell: Cell): boolean {
    return this.#reached.has(cell) || this.#pins.some((pin) => pin.cell === cell && pin.isGood);
  }

  storedEpoch(value: number): void {
    this.isInside = value !== 0;
    this.#reached.clear();
  }

  loadedEpoch(epoch: number): void {
    this.#epoch = epoch;
    if (!this.isInside) return;
    for (const cell of this.latched) this.#liveAt.set(cell, epoch);
    for (const [cell, then] of this.#liveAt) if (then === epoch) this.#reached.add(cell);
  }

  loadedRoot(): void {
    this.#searchEpoch = this.#epoch;
  }

  /** By its latest load: whether what its latest search saw may have been freed. */
  get hasSearchPassed(): boolean {
    return this.#epoch - this.#searchEpoch >= GRACE;
  }

  /** It has read a reference to a cell, or made the cell. */
  learned(cell: Cell): void {
    this.#known.set(cell.ref, cell);
    if (this.isInside) this.#reached.add(cell);
  }

  storedPin(index: number, value: number): void {
    const cell = this.#known.get(value & ~READING);
    if (cell === undefined) {
      this.#pins.length = index;
      return;
    }
    const isGood = cell.kind === "unnamed" || this.protects(cell);
    this.#pins[index] = { cell, isReading: value < 0, isGood, isLocked: false };
  }

  /** It has found its top pin's cell still linked, or not yet freed. */
  confirmPin(cell: Cell): void {
    const pin = this.topPin;
    if (pin?.cell.ref === cell.ref) Object.assign(pin, { cell, isGood: true });
  }
}
