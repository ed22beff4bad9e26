// Finds data races with vector clocks: two accesses to one byte that nothing orders, of which one
// is a write, unless both are atomic and of the same range. So a 32-bit access races with a 64-bit
// one, and learns no order from it: see "Data Races" and "synchronizes-with" in ECMA-262.
import { type Access, SHAPES } from "./accesses.ts";

/** For each worker, how much of its past is known to have happened. */
type Clock = number[];

interface Touch {
  readonly worker: number;
  /** Which of the word's four bytes. */
  readonly mask: number;
  time: number;
  access: Access;
}

interface Word {
  readonly touches: Touch[];
  /** The write of the word's present value, if it was atomic, and all that came before it. */
  released: { readonly access: Access; readonly clock: Clock } | undefined;
}

/** Whether two accesses can order their workers, and so cannot race. */
function canSynchronize(a: Access, b: Access): boolean {
  return a.atomic && b.atomic && a.start === b.start && a.length === b.length;
}

/** Whether the later of two accesses to a word races with all that the earlier would. */
function isAlike(a: Access, b: Access): boolean {
  return a.writes === b.writes && (a.atomic || b.atomic ? canSynchronize(a, b) : true);
}

function join(into: Clock, from: Clock): void {
  from.forEach((time, worker) => into[worker] = Math.max(into[worker] ?? 0, time));
}

export class RaceDetector {
  readonly #clocks: Clock[] = [];
  readonly #buffers = new Map<ArrayBufferLike, Map<number, Word>>();
  readonly #deaths: Clock = [];

  /** Workers are numbered from 0, in the order that they are added. */
  addWorker(): void {
    const clock = this.#deaths.slice();
    clock[this.#clocks.length] = 1;
    this.#clocks.push(clock);
  }

  /** Puts all that `from` has done before all that `to` will do, as a message does. */
  order(from: number, to: number): void {
    join(this.#clocks[to], this.#clocks[from]);
    this.#clocks[from][from]++;
  }

  /** Whoever learns of a death comes after all that the dead worker did. */
  bury(dead: number): void {
    join(this.#deaths, this.#clocks[dead]);
    for (const clock of this.#clocks) join(clock, this.#deaths);
  }

  /** Puts all that has happened before all that will. */
  barrier(): void {
    if (this.#buffers.size > 0) this.#buffers.clear();
  }

  /** Records an access that was performed, and returns an earlier one that it races with. */
  record(worker: number, access: Access): Access | undefined {
    if (SHAPES[access.kind].effect === "signal" || access.length === 0) return undefined;
    const { start, atomic, writes } = access, end = start + access.length;
    const clock = this.#clocks[worker];
    let words = this.#buffers.get(access.memory.buffer);
    if (words === undefined) this.#buffers.set(access.memory.buffer, words = new Map());
    for (let at = 4 * access.word; at < end; at += 4) {
      let word = words.get(at);
      if (word === undefined) words.set(at, word = { touches: [], released: undefined });
      // A store learns nothing from the value that it replaces.
      const released = access.kind === "store" ? undefined : word.released;
      if (released && canSynchronize(released.access, access)) join(clock, released.clock);
      const mask = 15 << Math.max(0, start - at) & 15 >> Math.max(0, at + 4 - end);
      const rival = this.#touch(word, worker, mask, access);
      if (rival !== undefined) return rival;
      if (writes) word.released = atomic ? { access, clock: clock.slice() } : undefined;
    }
    if (atomic && writes) clock[worker]++;
    return undefined;
  }

  #touch(word: Word, worker: number, mask: number, access: Access): Access | undefined {
    const clock = this.#clocks[worker];
    let own: Touch | undefined;
    for (const touch of word.touches) {
      if (touch.worker === worker) {
        if (touch.mask === mask && isAlike(touch.access, access)) own = touch;
      } else if (
        (touch.mask & mask) !== 0 && (touch.access.writes || access.writes) &&
        !canSynchronize(touch.access, access) && touch.time > (clock[touch.worker] ?? 0)
      ) return touch.access;
    }
    if (own === undefined) word.touches.push({ worker, mask, time: clock[worker], access });
    else [own.time, own.access] = [clock[worker], access];
    return undefined;
  }
}
