import { type KeyRange, stepPast } from "../../../base/codec/range.ts";
import { checkCallback, checkSynchronous } from "../../../base/errors/arguments.ts";
import { Extent } from "../../../base/views/extent.ts";
import type { Scratch } from "../../../base/memory/scratch.ts";
import { ReadView } from "../../../base/views/view.ts";
import type { View } from "../../../base/views/view_types.ts";
import { callbacks } from "../../header-lock/nesting.ts";
import type { Attachment } from "../../record/attachment.ts";
import { NO_RECORD } from "../tree/nodes.ts";
import { Batch, type Yielded } from "./batch.ts";
import { Cursor } from "./cursor.ts";
import { type Direction, NearestSearch } from "./nearest.ts";
import { Sweeper } from "./sweeper.ts";
import type { KeyOperations } from "../key_operations.ts";
import type { Tree } from "../tree/tree.ts";

/** An iterator's batches double from the first size to the last, while nothing disturbs them. */
const FIRST_BATCH = 16;
const LARGEST_BATCH = 256;
/** The most that stays a small integer. */
const MOST_WANTED = 2 ** 30 - 1;

type Visitor = (key: View, value: View) => boolean | void;

/** The map's operations on ranges of keys. */
export class RangeOperations<K, V> {
  readonly #attachment: Attachment<K, V>;
  readonly #tree: Tree;
  readonly #keyOperations: KeyOperations<K, V>;
  readonly #nearest: NearestSearch;
  readonly #sweeper: Sweeper;
  /** By depth of nesting. */
  readonly #cursors: Cursor[] = [];
  /** Left by an iterator that finished, since a new one costs microseconds. */
  #spareBatch: Batch<K, V> | undefined = undefined;

  constructor(
    attachment: Attachment<K, V>,
    tree: Tree,
    keyOperations: KeyOperations<K, V>,
    nearestTries: number,
  ) {
    this.#attachment = attachment;
    this.#tree = tree;
    this.#keyOperations = keyOperations;
    this.#nearest = new NearestSearch(attachment, tree, nearestTries);
    this.#sweeper = new Sweeper(attachment, tree, keyOperations as KeyOperations<unknown, unknown>);
  }

  scan(range: KeyRange<K>, callback: Visitor): number {
    const attachment = this.#attachment;
    const keyExtent = new Extent(attachment.memory);
    const valueExtent = new Extent(attachment.memory);
    const callbacksRunning = callbacks.running;
    const frame = attachment.begin();
    try {
      checkCallback(callback);
      return this.#visit(this.#open(range, frame.key), keyExtent, valueExtent, callback);
    } finally {
      callbacks.running = callbacksRunning;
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
    try {
      // A codec may delete a range too, so these bounds must be this depth's own.
      const bounds = this.#cursor().bounds.assign(range, attachment.keyCoder, frame.key);
      attachment.owner.resume();
      return this.#sweeper.sweep(bounds);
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
      if (ref === NO_RECORD) return undefined;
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
  iterate<T>(range: KeyRange<K>, yielded: Yielded): Generator<T, undefined> {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      const batch = this.#spareBatch ?? new Batch(attachment);
      this.#spareBatch = undefined;
      batch.bounds.assign(range, attachment.keyCoder, frame.key);
      return this.#generate(batch, yielded);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  /** The loop of `scan`, whose `finally` lowers the count of callbacks if one throws. */
  #visit(cursor: Cursor, keyExtent: Extent, valueExtent: Extent, callback: Visitor): number {
    const { memory, keys, records } = this.#attachment;
    const keyView = new ReadView(keyExtent);
    const valueView = new ReadView(valueExtent);
    const limit = cursor.bounds.limit;
    let count = 0;
    while (count < limit) {
      const ref = cursor.next();
      if (ref === NO_RECORD) break;
      count++;
      keyExtent.aim(keys.start(ref), cursor.key.length, memory);
      records.aim(ref, valueExtent);
      callbacks.running++;
      const result = checkSynchronous(callback(keyView, valueView));
      callbacks.running--;
      if (result === false) break;
    }
    return count;
  }

  *#generate<T>(batch: Batch<K, V>, yielded: Yielded): Generator<T, undefined> {
    const keyOperations = this.#keyOperations;
    let left = batch.bounds.limit;
    let size = FIRST_BATCH;
    try {
      while (left > 0) {
        this.#fill(batch, Math.min(size, left), yielded);
        const changes = keyOperations.changes;
        let taken = 0;
        // After a change of its own, an attachment must not see the copies from before it.
        while (taken < batch.count && keyOperations.changes === changes) {
          yield batch.decode(taken, yielded) as T;
          taken++;
        }
        const isUndisturbed = keyOperations.changes === changes;
        if (taken === 0 || batch.isLast && isUndisturbed) return;
        batch.skipThrough(taken - 1);
        size = isUndisturbed ? Math.min(2 * size, LARGEST_BATCH) : taken;
        left -= taken;
      }
    } finally {
      batch.trim();
      this.#spareBatch = batch;
    }
  }

  #fill(batch: Batch<K, V>, size: number, yielded: Yielded): void {
    const attachment = this.#attachment;
    const frame = attachment.begin();
    try {
      batch.fill(this.#cursor(), size, yielded);
    } finally {
      frame.isRunning = false;
      attachment.end(frame);
    }
  }

  #cursor(): Cursor {
    const index = this.#attachment.depth - 1;
    this.#cursors[index] ??= new Cursor(this.#attachment, this.#tree);
    return this.#cursors[index];
  }

  #open(range: KeyRange<K>, spare: Scratch): Cursor {
    const cursor = this.#cursor();
    const bounds = cursor.bounds.assign(range, this.#attachment.keyCoder, spare);
    cursor.open(bounds, "entries", Math.min(bounds.limit, MOST_WANTED));
    return cursor;
  }
}
