import { Bounds, type KeyRange, stepPast } from "../../../base/codec/range.ts";
import { checkCallback, checkSynchronous } from "../../../base/errors/arguments.ts";
import { Extent } from "../../../base/views/extent.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { ReadView } from "../../../base/views/view.ts";
import type { View } from "../../../base/views/view_types.ts";
import { callbacks } from "../../header-lock/nesting.ts";
import type { Attachment } from "../../record/attachment.ts";
import { Cursor, skipThrough } from "./cursor.ts";
import { type Direction, NearestSearch } from "./nearest.ts";
import type { Points } from "../key_operations.ts";
import type { Tree } from "../tree/tree.ts";

/** An iterator's batches double from the first size to the last, while nothing disturbs them. */
const FIRST_BATCH = 16;
const LARGEST_BATCH = 256;
const BATCH_BYTES = 64 * 1024;

/** What an iterator yields. */
export type Parts = "keys" | "values" | "entries";

/** An iterator's state: the rest of its range, and copies of the next few entries. */
class Batch {
  readonly bounds = new Bounds();
  /** Each key twice, since decoding may spoil one, and then its value. All start at whole words. */
  readonly bytes = new Scratch();
  /** For each entry: where it starts, its key's length and its value's. */
  readonly spans: number[] = [];
  count = 0;
  isLast = false;
}

function wholeWords(bytes: number): number {
  return bytes + 3 & ~3;
}

/** The map's operations on ranges of keys. */
export class Ranges<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #tree: Tree;
  readonly #points: Points<K, V>;
  readonly #nearest: NearestSearch;
  /** By depth of nesting. */
  readonly #cursors: Cursor[] = [];
  /** Left by an iterator that finished, since a new one costs microseconds. */
  #spareBatch: Batch | undefined = undefined;

  constructor(
    attachment: Attachment<K, V>,
    tree: Tree,
    points: Points<K, V>,
    nearestTries: number,
  ) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#points = points;
    this.#nearest = new NearestSearch(attachment, tree, nearestTries);
  }

  scan(range: KeyRange<K>, callback: (key: View, value: View) => boolean | void): number {
    const attachment = this.#attachment;
    const { memory, keys, records } = attachment;
    const keyExtent = new Extent(memory);
    const valueExtent = new Extent(memory);
    const frame = attachment.begin();
    try {
      checkCallback(callback);
      const keyView = new ReadView(keyExtent);
      const valueView = new ReadView(valueExtent);
      const cursor = this.#open(range, frame.key, true);
      const limit = cursor.bounds.limit;
      let count = 0;
      for (let ref; count < limit && (ref = cursor.next()) !== 0;) {
        count++;
        keyExtent.aim(keys.start(ref), cursor.key.length);
        records.aim(ref, valueExtent);
        callbacks.running++;
        try {
          if (checkSynchronous(callback(keyView, valueView)) === false) break;
        } finally {
          callbacks.running--;
        }
      }
      return count;
    } finally {
      keyExtent.length = 0;
      valueExtent.length = 0;
      frame.isRunning = false;
      attachment.end(frame);
      keyExtent.end("its scan has ended");
      valueExtent.end("its scan has ended");
    }
  }

  deleteRange(range: KeyRange<K>): number {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    const cells = attachment.cells;
    try {
      const cursor = this.#open(range, frame.key, false);
      const limit = cursor.bounds.limit;
      let count = 0;
      while (count < limit && cursor.next() !== 0) {
        if (this.#points.remove(cursor.key)) count++;
        if (cells.isCollectionDue) cells.collect();
      }
      return count;
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** The first entry in a direction: of all, or from a key on. */
  nearest(direction: Direction, from?: { key: K; isIncluded: boolean }): [K, V] | undefined {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const bound = from && attachment.encodeKey(from.key, frame);
      // A range includes its low bound, and not its high one.
      if (bound && from.isIncluded === (direction === "down")) stepPast(bound);
      const ref = this.#nearest.pinToRead(direction, bound);
      if (ref === 0) return undefined;
      attachment.keys.copy(ref, frame.key);
      const copy = attachment.copyValue(ref, frame);
      attachment.cells.pins.pop();
      const key = attachment.keyCoder.read(frame.key, 0, frame.key.length);
      return [key, attachment.decodeValue(copy)];
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** Checks the range at once, and reads nothing until the first entry is asked for. */
  iterate<T>(range: KeyRange<K>, parts: Parts): Generator<T, undefined> {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const batch = this.#spareBatch ?? new Batch();
      this.#spareBatch = undefined;
      batch.bounds.assign(range, attachment.keyCoder, frame.key);
      return this.#generate(batch, parts);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  *#generate<T>(batch: Batch, parts: Parts): Generator<T, undefined> {
    const { bounds, bytes, spans } = batch;
    const points = this.#points;
    try {
      for (let left = bounds.limit, size = FIRST_BATCH; left > 0;) {
        this.#fill(batch, Math.min(size, left), parts !== "keys");
        const changes = points.changes;
        let taken = 0;
        // After a change of its own, an attachment must not see the copies from before it.
        while (taken < batch.count && points.changes === changes) {
          yield this.#decode(batch, taken++, parts) as T;
        }
        if (taken === 0 || batch.isLast && points.changes === changes) return;
        skipThrough(bounds, bytes, spans[3 * taken - 3], spans[3 * taken - 2]);
        size = points.changes === changes ? Math.min(2 * size, LARGEST_BATCH) : taken;
        left -= taken;
      }
    } finally {
      bytes.trim();
      this.#spareBatch = batch;
    }
  }

  #fill(batch: Batch, size: number, readsValues: boolean): void {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    const { bytes, spans } = batch;
    try {
      const cursor = this.#cursor();
      cursor.open(batch.bounds, readsValues, size);
      bytes.length = batch.count = 0;
      for (batch.isLast = false; batch.count < size && bytes.length < BATCH_BYTES;) {
        const ref = cursor.next();
        const at = 3 * batch.count;
        if ((batch.isLast = ref === 0)) break;
        spans[at] = bytes.length;
        spans[at + 1] = cursor.key.length;
        for (let i = 0; i < 2; i++) {
          attachment.keys.append(ref, bytes);
          bytes.length = wholeWords(bytes.length);
        }
        const valueStart = bytes.length;
        if (readsValues) attachment.records.appendValue(ref, bytes);
        spans[at + 2] = bytes.length - valueStart;
        bytes.length = wholeWords(bytes.length);
        batch.count++;
      }
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  #decode({ bytes, spans }: Batch, index: number, parts: Parts): K | V | [K, V] {
    const { keyCoder, valueCoder, owner } = this.#attachment;
    owner.resume();
    const keyBytes = spans[3 * index + 1];
    const keyStart = spans[3 * index] + wholeWords(keyBytes);
    if (parts === "keys") return keyCoder.read(bytes, keyStart, keyBytes);
    const value = valueCoder.read(bytes, keyStart + wholeWords(keyBytes), spans[3 * index + 2]);
    return parts === "values" ? value : [keyCoder.read(bytes, keyStart, keyBytes), value];
  }

  #cursor(): Cursor {
    return this.#cursors[this.#attachment.depth - 1] ??= new Cursor(this.#attachment, this.#tree);
  }

  #open(range: KeyRange<K>, spare: Scratch, readsValues: boolean): Cursor {
    const cursor = this.#cursor();
    const bounds = cursor.bounds.assign(range, this.#attachment.keyCoder, spare);
    cursor.open(bounds, readsValues, Math.min(bounds.limit, 2 ** 30 - 1));
    return cursor;
  }
}
