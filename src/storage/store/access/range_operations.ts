import { Bounds, compareScratches, type KeyRange } from "../../../base/codec/range.ts";
import { Scratch } from "../../../base/memory/scratch.ts";
import { skipThrough } from "../../../kernel/skiplist/ranges/cursor.ts";
import type { Layers } from "./layers.ts";
import { MemstoreSource } from "../memstore/memstore.ts";
import { FileSource, Merge } from "../merge.ts";
import type { Points } from "./key_operations.ts";

/** What an iterator yields. */
export type Yields = "keys" | "values" | "entries";

/**
 * A merge of all layers that holds nothing between batches. If the files have changed when it next
 * needs one, it starts again on the new layers, from its last key.
 */
class Walk extends Merge {
  readonly bounds: Bounds;
  readonly #layers: Layers;
  readonly #memstoreSources = [new MemstoreSource(), new MemstoreSource()];
  readonly #fileSources: FileSource[] = [];
  #edition = 0;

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
    this.#read(true);
  }

  protected override refill(): void {
    this.#read(false);
  }

  #read(mustRestart: boolean): void {
    const layers = this.#layers;
    layers.enter();
    try {
      layers.refresh();
      if (mustRestart || layers.edition !== this.#edition) this.#start();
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
    this.#edition = layers.edition;
    this.clear();
    if (bounds.isEmpty) return;
    layers.generations().forEach((generation, i) => {
      const source = this.#memstoreSources[i];
      if (!layers.control.isWritten(generation)) return;
      if (source.start(layers.memstore(generation), bounds)) this.add(source);
    });
    layers.files.forEach((file, i) => {
      const source = this.#fileSources[i] ??= new FileSource();
      if (source.start(file, bounds, true)) this.add(source);
    });
  }
}

/** A store's operations on ranges of keys. */
export class Ranges<K, V> {
  readonly #layers: Layers;
  readonly #points: Points<K, V>;
  readonly #spare = new Scratch();
  /** Left by an iterator that finished, since a new one costs many microseconds. */
  #spareWalk: Walk | undefined = undefined;

  constructor(layers: Layers, points: Points<K, V>) {
    this.#layers = layers;
    this.#points = points;
  }

  /** Checks the range at once, and reads nothing until the first entry is asked for. */
  iterate<T>(range: KeyRange<K>, yields: Yields): Generator<T, undefined> {
    this.#layers.checkOpen();
    const walk = this.#spareWalk ?? new Walk(this.#layers);
    this.#spareWalk = undefined;
    walk.bounds.assign(range, this.#points.keyCoder, this.#spare);
    walk.hasLast = false;
    return this.#generate(walk, yields) as Generator<T, undefined>;
  }

  *#generate(walk: Walk, yields: Yields): Generator<K | V | [K, V], undefined> {
    const points = this.#points;
    const { keyCoder, valueCoder } = points;
    try {
      walk.restart();
      for (
        let left = walk.bounds.limit, source;
        left > 0 && (source = walk.next()) !== undefined;
      ) {
        if (source.isDelete) continue;
        const { batch, keyAt, keyBytes, valueAt, valueBytes } = source;
        const changes = points.changes;
        if (yields === "keys") yield keyCoder.read(batch, keyAt, keyBytes);
        else if (yields === "values") yield valueCoder.read(batch, valueAt, valueBytes);
        else {yield [
            keyCoder.read(batch, keyAt, keyBytes),
            valueCoder.read(batch, valueAt, valueBytes),
          ];}
        // After a change of its own, an attachment must not see the copies from before it.
        if (--left === 0 || points.changes === changes) continue;
        if (points.changes - changes !== 1 || !walk.hasPassed(points.changedKey)) walk.restart();
      }
    } finally {
      this.#spareWalk = walk;
    }
  }
}
