import { Bounds, compareScratches, type KeyRange } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import type { Attachment, Frame } from "../../record/attachment.ts";
import { hashWord, nextWord } from "../entries/entry.ts";
import type { KeyOperations } from "../key_operations.ts";
import { CHAINS, groupFor } from "./groups.ts";
import type { HashTable } from "./hash_table.ts";
import { copyKey } from "./padded_key.ts";

/** What an iterator decodes. */
type Reads = "keys" | "keys and values";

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
  readonly #table: HashTable;
  readonly #batch: Scratch[] = [];
  #batchLength = 0;
  #position = 0;

  constructor(attachment: Attachment<unknown, unknown>, table: HashTable) {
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
    if (this.#batchLength === 0) return undefined;
    this.#batchLength--;
    return this.#batch[this.#batchLength];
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
      let previous = 0;
      let ref = memory.load(word + chain);
      while (ref !== 0) {
        const at = reverseBits(memory.get(hashWord(ref)));
        const isRefresh = previous !== 0 && table.areTwins(previous, ref);
        if (at >= position && at < end && !isRefresh) {
          this.#batch[length] ??= new Scratch();
          keys.copy(ref, this.#batch[length]);
          length++;
        }
        previous = ref;
        ref = memory.load(nextWord(ref));
      }
    }
    if (table.reshapes() !== reshapes) return;
    this.#batchLength = length;
    this.#position = end;
  }
}

/** The cache's operations on many keys. None counts as a use. */
export class Scans<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #table: HashTable;
  readonly #keyOperations: KeyOperations<K, V>;

  constructor(attachment: Attachment<K, V>, table: HashTable, keyOperations: KeyOperations<K, V>) {
    this.#attachment = attachment;
    this.#table = table;
    this.#keyOperations = keyOperations;
  }

  /**
   * Yields what `pick` makes of each entry. With `reads` of "keys", it sees no value. A `range`,
   * as the map's iterators take, is refused: to ignore it would yield keys that were not asked for.
   */
  iterate<T>(range: unknown, reads: Reads, pick: (key: K, value: V) => T): MapIterator<T> {
    this.#attachment.owner.checkOpen();
    if (range !== undefined) {
      throw new TypeError("A cache's iterators take no range, since its keys have no order.");
    }
    return this.#generate(reads, pick) as MapIterator<T>;
  }

  /** Calls `visit` with each entry pinned, until it returns false. Within an operation. */
  visitPinned(visit: (ref: number) => boolean): void {
    const { epochs, pins } = this.#attachment.cells;
    const walk = new KeyWalk(this.#attachment, this.#table);
    while (true) {
      const key = walk.next();
      if (key === undefined) return;
      const ref = this.#keyOperations.enterAndFind(key);
      const isServed = this.#keyOperations.isServed(ref);
      if (isServed) pins.push(ref);
      epochs.leave();
      if (!isServed) continue;
      const goesOn = visit(ref);
      pins.pop();
      if (!goesOn) return;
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
    const keys = bounds.limit === Infinity ? this.#keysIn(bounds) : this.#sortedKeysIn(bounds);
    let count = 0;
    for (const key of keys) {
      if (count === bounds.limit) break;
      const wasServed = attachment.within(() => this.#keyOperations.remove(key));
      if (wasServed) count++;
    }
    return count;
  }

  *#keysIn(bounds: Bounds): Generator<Scratch> {
    const walk = new KeyWalk(this.#attachment, this.#table);
    const next = (): Scratch | undefined => {
      while (true) {
        const key = walk.next();
        if (key === undefined || bounds.contains(key)) return key;
      }
    };
    while (!bounds.isEmpty) {
      const key = this.#attachment.within(next);
      if (key === undefined) return;
      yield key;
    }
  }

  #sortedKeysIn(bounds: Bounds): Scratch[] {
    const sign = bounds.reverse ? -1 : 1;
    return Array.from(this.#keysIn(bounds), (key) => copyKey(key))
      .sort((a, b) => sign * compareScratches(a, b));
  }

  *#generate<T>(reads: Reads, pick: (key: K, value: V) => T): Generator<T> {
    const attachment = this.#attachment;
    const keyOperations = this.#keyOperations;
    const epochs = attachment.cells.epochs;
    const walk = new KeyWalk(attachment, this.#table);
    const next = (frame: Frame): [T] | undefined => {
      // Each key is looked up again, so that one deleted since its group was read is left out.
      while (true) {
        const key = walk.next();
        if (key === undefined) return undefined;
        const ref = keyOperations.enterAndFind(key);
        const isServed = keyOperations.isServed(ref);
        let value;
        if (isServed && reads !== "keys") value = keyOperations.leaveWithCopy(ref, frame);
        else epochs.leave();
        if (isServed) return [pick(attachment.keyCoder.read(key, 0, key.length), value as V)];
      }
    };
    while (true) {
      const found = attachment.within(next);
      if (found === undefined) return;
      yield found[0];
    }
  }
}
