import { Bounds, compareScratches, type KeyRange } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment, Frame } from "../../record/attachment.ts";
import { HASH, NEXT } from "../entries/entry.ts";
import { copyKey } from "./padded_key.ts";
import type { Points } from "../key_operations.ts";
import { CHAINS, groupFor, type Table } from "./hash_table.ts";

const END = 2 ** 32;

function reverseBits(word: number): number {
  let bits = (word & 0x55555555) << 1 | word >>> 1 & 0x55555555;
  bits = (bits & 0x33333333) << 2 | bits >>> 2 & 0x33333333;
  bits = (bits & 0x0f0f0f0f) << 4 | bits >>> 4 & 0x0f0f0f0f;
  return (bits << 24 | (bits & 0xff00) << 8 | bits >>> 8 & 0xff00 | bits >>> 24) >>> 0;
}

/**
 * Visits the keys of a table, a group at a time, and holds nothing in between. Its position is a hash
 * with the bits reversed. Each group is one stretch of those, however the table is reshaped, so it
 * meets exactly once each key that is there throughout.
 */
class KeyWalk {
  readonly #attachment: Attachment<unknown, unknown>;
  readonly #table: Table;
  readonly #batch: Scratch[] = [];
  #batchLength = 0;
  #position = 0;

  constructor(attachment: Attachment<unknown, unknown>, table: Table) {
    this.#attachment = attachment;
    this.#table = table;
  }

  /** A key that had a record, until the next call. Within an operation that has begun. */
  next(): Scratch | undefined {
    const epochs = this.#attachment.cells.epochs;
    while (this.#batchLength === 0 && this.#position < END) {
      epochs.enter();
      this.#readGroup();
      epochs.leave();
    }
    return this.#batchLength === 0 ? undefined : this.#batch[--this.#batchLength];
  }

  #readGroup(): void {
    const { memory, keys } = this.#attachment;
    const table = this.#table;
    const position = this.#position;
    const reshapes = table.reshapes();
    const groups = table.groups();
    const group = groupFor(reverseBits(position), groups);
    const word = table.loadGroup(group);
    // A group stands for one more bit of the hash if it has been split, or came of a split.
    const half = 1 << 31 - Math.clz32(groups);
    const isSplit = (group & half - 1) + half < groups;
    const end = reverseBits(group) + END / (isSplit ? 2 * half : half);
    let length = 0;
    for (let chain = 0; chain < CHAINS && word !== 0; chain++) {
      for (let ref = memory.load(word + chain); ref !== 0; ref = memory.load(2 * ref + NEXT)) {
        const at = reverseBits(memory.get(2 * ref + HASH));
        if (at >= position && at < end) keys.copy(ref, this.#batch[length++] ??= new Scratch());
      }
    }
    if (table.reshapes() !== reshapes) return;
    this.#batchLength = length;
    this.#position = end;
  }
}

/** The cache's operations on many keys. None counts as a use. */
export class Walks<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #table: Table;
  readonly #points: Points<K, V>;

  constructor(attachment: Attachment<K, V>, table: Table, points: Points<K, V>) {
    this.#attachment = attachment;
    this.#table = table;
    this.#points = points;
  }

  /**
   * Yields what `pick` makes of each entry. A value is only read if `pick` is to see it. A `range`,
   * as the map's iterators take, is refused: to ignore it would yield keys that were not asked for.
   */
  iterate<T>(range: unknown, needsValue: boolean, pick: (key: K, value: V) => T): MapIterator<T> {
    this.#attachment.owner.checkOpen();
    if (range !== undefined) {
      throw new TypeError("A cache's iterators take no range, since its keys have no order.");
    }
    return this.#generate(needsValue, pick) as MapIterator<T>;
  }

  /** Calls `visit` with each entry pinned, until it returns false. Within an operation. */
  visitPinned(visit: (ref: number) => boolean): void {
    const { epochs, pins } = this.#attachment.cells;
    const walk = new KeyWalk(this.#attachment, this.#table);
    for (let key, goesOn = true; goesOn && (key = walk.next()) !== undefined;) {
      const ref = this.#points.enterAndFind(key);
      const isServed = this.#points.isServed(ref);
      if (isServed) pins.push(ref);
      epochs.leave();
      if (!isServed) continue;
      goesOn = visit(ref);
      pins.pop();
    }
  }

  deleteRange(range: KeyRange<K>): number {
    const attachment = this.#attachment;
    return this.deleteWithin(
      attachment.within((frame) => new Bounds().assign(range, attachment.keyCoder, frame.key)),
    );
  }

  /** Loads in flight go too, and are not counted. */
  deleteWithin(bounds: Bounds): number {
    const attachment = this.#attachment;
    let count = 0;
    for (
      const key of bounds.limit === Infinity ? this.#keysIn(bounds) : this.#sortedKeysIn(bounds)
    ) {
      if (count === bounds.limit) break;
      if (attachment.within(() => this.#points.remove(key))) count++;
    }
    return count;
  }

  *#keysIn(bounds: Bounds): Generator<Scratch> {
    const walk = new KeyWalk(this.#attachment, this.#table);
    const next = (): Scratch | undefined => {
      for (let key; (key = walk.next()) !== undefined;) if (bounds.contains(key)) return key;
      return undefined;
    };
    for (let key; !bounds.isEmpty && (key = this.#attachment.within(next));) yield key;
  }

  #sortedKeysIn(bounds: Bounds): Scratch[] {
    const sign = bounds.reverse ? -1 : 1;
    return Array.from(this.#keysIn(bounds), (key) => copyKey(key))
      .sort((a, b) => sign * compareScratches(a, b));
  }

  *#generate<T>(needsValue: boolean, pick: (key: K, value: V) => T): Generator<T> {
    const attachment = this.#attachment;
    const points = this.#points;
    const epochs = attachment.cells.epochs;
    const walk = new KeyWalk(attachment, this.#table);
    const next = (frame: Frame): [T] | undefined => {
      // Each key is looked up again, so that one deleted since its group was read is left out.
      for (let key; (key = walk.next()) !== undefined;) {
        const ref = points.enterAndFind(key);
        const isServed = points.isServed(ref);
        const value = isServed && needsValue ? points.leaveWithValue(ref, frame) : epochs.leave();
        if (isServed) return [pick(attachment.keyCoder.read(key, 0, key.length), value as V)];
      }
      return undefined;
    };
    for (let found; (found = attachment.within(next)) !== undefined;) yield found[0];
  }
}
