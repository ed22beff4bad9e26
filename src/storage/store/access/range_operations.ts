import { Bounds, compareScratches, type KeyRange } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { skipThrough } from "../../../kernel/skiplist/ranges/cursor.ts";
import { FileSource } from "../files/file_source.ts";
import { MemstoreSource } from "../memstore/memstore_source.ts";
import { type Entry, Merge } from "../merge.ts";
import type { KeyOperations } from "./key_operations.ts";
import type { Layers } from "./layers.ts";

/** What an iterator yields. */
export type Yields = "keys" | "values" | "entries";

/**
 * A merge of all layers that holds nothing between batches. If the files have changed when it next
 * needs one, it starts again on the new layers, from its last key.
 */
class LayerMerge extends Merge {
  readonly bounds: Bounds;
  readonly #layers: Layers;
  readonly #memstoreSources = [new MemstoreSource(), new MemstoreSource()];
  readonly #fileSources: FileSource[] = [];
  /** The version that its sources stand on, if they stand on one. */
  #version: number | undefined = undefined;

  constructor(layers: Layers, bounds: Bounds = new Bounds()) {
    super(bounds);
    this.bounds = bounds;
    this.#layers = layers;
  }

  /** Whether it has gone past a padded key. */
  hasPassed(key: Scratch): boolean {
    this.last.pad();
    const order = compareScratches(key, this.last);
    return this.hasLast && (this.bounds.reverse ? order >= 0 : order <= 0);
  }

  /** Drops its batches, and reads every layer afresh. */
  restart(): void {
    this.#version = undefined;
    this.refill();
  }

  protected override refill(): void {
    const layers = this.#layers;
    try {
      layers.enter();
      layers.refresh();
      if (layers.version !== this.#version) this.#start();
      else super.refill();
      layers.countRead();
    } finally {
      layers.leave();
    }
  }

  #start(): void {
    const layers = this.#layers;
    const { bounds } = this;
    if (this.hasLast) skipThrough(bounds, this.last, 0, this.last.length);
    this.#version = layers.version;
    this.clear();
    if (bounds.isEmpty) return;
    layers.generations().forEach((generation, i) => {
      const source = this.#memstoreSources[i];
      if (!layers.control.isWritten(generation)) return;
      if (source.start(layers.memstore(generation), bounds)) this.add(source);
    });
    layers.files.forEach((file, i) => {
      this.#fileSources[i] ??= new FileSource({ usesCache: true });
      const source = this.#fileSources[i];
      if (source.start(file, bounds)) this.add(source);
    });
  }
}

/** A store's operations on ranges of keys. */
export class RangeOperations<K, V> {
  readonly #layers: Layers;
  readonly #keyOperations: KeyOperations<K, V>;
  readonly #spareKey = new Scratch();
  /** Left by an iterator that finished, since a new one costs many microseconds. */
  #spareMerge: LayerMerge | undefined = undefined;

  constructor(layers: Layers, keyOperations: KeyOperations<K, V>) {
    this.#layers = layers;
    this.#keyOperations = keyOperations;
  }

  /** Checks the range at once, and reads nothing until the first entry is asked for. */
  iterate<T>(range: KeyRange<K>, yields: Yields): Generator<T, undefined> {
    return this.#generate(this.#mergeOf(range), yields) as Generator<T, undefined>;
  }

  /** It holds nothing between keys, so a full memstore is flushed as it is for any other write. */
  deleteRange(range: KeyRange<K>): number {
    const merge = this.#mergeOf(range);
    let count = 0;
    merge.restart();
    while (count < merge.bounds.limit) {
      const entry = merge.next();
      if (entry === undefined) break;
      if (entry.isDelete) continue;
      if (this.#keyOperations.deleteEncoded(merge.last)) count++;
    }
    this.#spareMerge = merge;
    return count;
  }

  #mergeOf(range: KeyRange<K>): LayerMerge {
    this.#layers.checkOpen();
    const merge = this.#spareMerge ?? new LayerMerge(this.#layers);
    this.#spareMerge = undefined;
    merge.bounds.assign(range, this.#keyOperations.keyCoder, this.#spareKey);
    merge.hasLast = false;
    return merge;
  }

  *#generate(merge: LayerMerge, yields: Yields): Generator<K | V | [K, V], undefined> {
    const own = this.#keyOperations;
    let left = merge.bounds.limit;
    try {
      merge.restart();
      while (left > 0) {
        const entry = merge.next();
        if (entry === undefined) return;
        if (entry.isDelete) continue;
        const changesBefore = own.changes;
        yield this.#decode(entry, yields);
        left--;
        // After a change of its own, an attachment must not see the copies from before it.
        const changes = own.changes - changesBefore;
        if (left === 0 || changes === 0) continue;
        if (changes !== 1 || !merge.hasPassed(own.changedKey)) merge.restart();
      }
    } finally {
      this.#spareMerge = merge;
    }
  }

  #decode(entry: Entry, yields: Yields): K | V | [K, V] {
    const { keyCoder, valueCoder } = this.#keyOperations;
    const { batch, keyAt, keyBytes, valueAt, valueBytes } = entry;
    if (yields === "values") return valueCoder.read(batch, valueAt, valueBytes);
    const key = keyCoder.read(batch, keyAt, keyBytes);
    return yields === "keys" ? key : [key, valueCoder.read(batch, valueAt, valueBytes)];
  }
}
