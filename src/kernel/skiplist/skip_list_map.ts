// The ordered map. A lookup in a large map costs its cache misses, so this skiplist is blocked: each
// level is cut into wide nodes, and a key is promoted when its node splits, rather than by a coin.
// That makes it a copy-on-write B+ tree. Readers search with no lock. A writer latches one leaf.
//
// What must always hold:
// - Each change is built aside, and takes effect with one store: its commit point. Those of `set`
//   and `delete` are marked in tree/tree.ts, and that of a split or merge in tree/reshaper.ts.
// - A leaf's entries are only appended, and a deleted entry stays deleted.
// - A node that has been unlinked never changes again, so a slow reader sees a state that was true.
// - A node or record is retired only after it is unlinked, and read only under an epoch or a pin.
//
// A call on one key goes through key_operations.ts to tree/. Scans, iterators and nearest keys are
// in ranges/. The spec is spec/skiplist/SkipList.tla, and step comments carry its actions' names.
import type { KeyRange } from "../../base/codec/range.ts";
import { checkCallback, checkSynchronous } from "../../base/errors/arguments.ts";
import {
  checkAfterKey,
  checkAfterValue,
  checkNoCollection,
  checkNoRange,
} from "../../base/errors/extra_arguments.ts";
import { attaching } from "../../base/owners/attaching.ts";
import type { Handle } from "../../base/memory/region.ts";
import type { View, WritableView } from "../../base/views/view_types.ts";
import { makeInspectable } from "../record/inspect.ts";
import type { AttachOptions, CreateOptions } from "../record/options.ts";
import { AttachedMap } from "./attached_map.ts";
import { Cursor } from "./ranges/cursor.ts";
import { NO_RECORD } from "./tree/nodes.ts";
import { verifyMap } from "./verify.ts";

/**
 * What another worker needs to attach to a {@linkcode SkipListMap}, with its key and value types.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, SkipListMap, type SkipListMapHandle } from "@coppice/kernel";
 *
 * const handle: SkipListMapHandle<string, number> =
 *   SkipListMap.create({ values: codecs.number }).set("oak", 1).handle;
 * assert.equal(SkipListMap.attach(handle).get("oak"), 1);
 * ```
 */
export interface SkipListMapHandle<K = string, V = unknown> extends Handle<"SkipListMap"> {
  /** Never present: it carries the types. */
  readonly types?: { key: K; value: V };
}

/**
 * What {@linkcode SkipListMap.stats} returns.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { SkipListMap, type SkipListMapStats } from "@coppice/kernel";
 *
 * const stats: SkipListMapStats = SkipListMap.create().set("oak", 1).stats();
 * assert.equal(stats.entries, 1);
 * ```
 */
export interface SkipListMapStats {
  /** As `size`. */
  entries: number;
  /** The bytes of the entries and the index, and of deleted ones that a worker still holds. */
  usedBytes: number;
  /** The `capacity` that it was created with. */
  capacityBytes: number;
}

// A method's second signature is hidden from users. Its `extra` is where another library would take
// options, which must not be dropped in silence. The default value keeps the method's `length`.
const TO_DELETE = { range: "Use deleteRange(range) to remove some of the keys." };
const IN_RANGE = { range: "Put bounds, reverse and limit in the range, the first argument." };

/** The public face of a core, for the modules and tests that make their own. */
export let mapOf: <K, V>(core: AttachedMap<K, V>) => SkipListMap<K, V>;
/** The core behind a map. */
export let coreOf: <K, V>(map: SkipListMap<K, V>) => AttachedMap<K, V>;

/**
 * An ordered map in shared memory, which any number of workers read and write at once. Keys sort by
 * their encoded bytes. Each operation on one key is atomic.
 *
 * What `get` and the iterators return is a copy. Small byte arrays share an `ArrayBuffer` with
 * others, as Node's `Buffer`s do: `slice()` one before you transfer its buffer.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { codecs, SkipListMap } from "@coppice/kernel";
 *
 * const counts = SkipListMap.create({ keys: codecs.string, values: codecs.number });
 *
 * // In a worker that was sent `counts.handle`:
 * const same = SkipListMap.attach(counts.handle);
 * for (const word of ["oak", "olive", "ash", "oak"]) same.update(word, (n = 0) => n + 1);
 *
 * assert.deepEqual([...counts.entries({ prefix: "o" })], [["oak", 2], ["olive", 1]]);
 * ```
 */
export class SkipListMap<K = string, V = unknown> {
  readonly #core: AttachedMap<K, V>;

  static {
    mapOf = (core) => new SkipListMap(core);
    coreOf = (map) => map.#core;
    makeInspectable(this.prototype, "SkipListMap", (map) => ({
      attachment: map.#core.attachment,
      walk(visit): void {
        const cursor = new Cursor(map.#core.attachment, map.#core.tree);
        cursor.open(cursor.bounds, "keys", 1);
        while (true) {
          const ref = cursor.next();
          if (ref === NO_RECORD || !visit(ref)) return;
        }
      },
    }));
  }

  private constructor(core: AttachedMap<K, V>) {
    if (!(core instanceof AttachedMap)) {
      throw new TypeError("Use SkipListMap.create or SkipListMap.attach, rather than `new`.");
    }
    this.#core = core;
  }

  /** Makes an empty map. Memory that it has not yet used costs nothing. */
  static create<K = string, V = unknown>(options: CreateOptions<K, V> = {}): SkipListMap<K, V> {
    return new SkipListMap(AttachedMap.create(options));
  }

  /** Joins the map behind a handle, from any worker. */
  static attach<K = string, V = unknown>(
    handle: SkipListMapHandle<K, V>,
    options: AttachOptions<K, V> = {},
  ): SkipListMap<K, V> {
    return attaching(() => new SkipListMap(AttachedMap.attach(handle, options)));
  }

  /** Send this to a worker, by `postMessage` or `workerData`, for it to attach. */
  get handle(): SkipListMapHandle<K, V> {
    this.#core.attachment.owner.checkOpen();
    return this.#core.handle;
  }

  /** This attachment's name. */
  get owner(): string {
    return this.#core.attachment.owner.name;
  }

  /**
   * How many entries there are: exact when no operation is running or awaiting recovery. Otherwise
   * it is no snapshot, so ask `first()` whether the map is empty.
   */
  get size(): number {
    this.#core.attachment.owner.checkOpen();
    return this.#core.attachment.tally();
  }

  /** A copy of a key's value, or `undefined`. */
  get(key: K): V | undefined;
  get(key: K, extra: unknown = undefined): V | undefined {
    if (extra !== undefined) checkAfterKey("get", extra);
    return this.#core.keyOperations.get(key);
  }

  /** Whether a key is present. */
  has(key: K): boolean;
  has(key: K, extra: unknown = undefined): boolean {
    if (extra !== undefined) checkAfterKey("has", extra);
    return this.#core.keyOperations.has(key);
  }

  /** Runs a callback on a value's bytes, which hold still, with no copy. `undefined` if absent. */
  read<R>(key: K, callback: (view: View) => R): R | undefined;
  read<R>(key: K, callback: (view: View) => R, extra: unknown = undefined): R | undefined {
    if (extra !== undefined) checkAfterValue("read", extra);
    return this.#core.keyOperations.read(key, callback);
  }

  /** Stores a value. When the map is full it throws `CapacityError`, and nothing has changed. */
  set(key: K, value: V): this;
  set(key: K, value: V, extra: unknown = undefined): this {
    if (extra !== undefined) checkAfterValue("set", extra);
    this.#core.keyOperations.set(key, value);
    return this;
  }

  /** Stores a value unless the key has one. True if it did. */
  setIfAbsent(key: K, value: V): boolean;
  setIfAbsent(key: K, value: V, extra: unknown = undefined): boolean {
    if (extra !== undefined) checkAfterValue("setIfAbsent", extra);
    return this.#core.keyOperations.setIfAbsent(key, value);
  }

  /**
   * Replaces a value with what a callback makes of it, atomically, and returns that. `undefined` in
   * means absent, and `undefined` out deletes. The callback runs again if another worker got in
   * first, so it should have no other effect.
   */
  update(key: K, callback: (current: V | undefined) => V | undefined): V | undefined;
  update(
    key: K,
    callback: (current: V | undefined) => V | undefined,
    extra: unknown = undefined,
  ): V | undefined {
    if (extra !== undefined) checkAfterValue("update", extra);
    return this.#core.keyOperations.update(key, callback);
  }

  /**
   * Adds to a number, atomically, and returns the sum. An absent key starts at 0. It needs
   * `codecs.number`, or a number in `codecs.json`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   * import { SkipListMap } from "@coppice/kernel";
   *
   * const counts = SkipListMap.create();
   * assert.deepEqual([counts.increment("oak"), counts.increment("oak", 10)], [1, 11]);
   * ```
   */
  increment(key: K, by?: number): number;
  increment(key: K, by = 1, extra: unknown = undefined): number {
    if (extra !== undefined) {
      checkNoCollection("increment", extra);
      checkAfterValue("increment", extra);
    }
    return this.#core.keyOperations.increment(key, by);
  }

  /**
   * Runs a callback, once, that changes a value's bytes in place while nobody else can see them.
   * False if the key is absent, unless `orInsert` gives a value to start from. This is the one
   * operation that is not undone if it is cut short.
   */
  write(key: K, callback: (view: WritableView) => void, options?: { orInsert?: V }): boolean {
    return this.#core.keyOperations.write(key, callback, options);
  }

  /** Removes a key, and returns whether it was there. It works in a full map. */
  delete(key: K): boolean;
  delete(key: K, extra: unknown = undefined): boolean {
    if (extra !== undefined) checkAfterKey("delete", extra, TO_DELETE);
    return this.#core.keyOperations.delete(key);
  }

  /** Removes the keys of a range, one by one, and returns how many. */
  deleteRange(range: KeyRange<K>): number;
  deleteRange(range: KeyRange<K>, extra: unknown = undefined): number {
    if (extra !== undefined) checkAfterKey("deleteRange", extra, IN_RANGE);
    return this.#core.rangeOperations.deleteRange(range);
  }

  /** Removes every key, one by one. */
  clear(): void;
  clear(extra: unknown = undefined): void {
    if (extra !== undefined) checkNoRange("clear", extra, TO_DELETE);
    this.#core.rangeOperations.deleteRange({});
  }

  /**
   * The entries of a range, or all, in strict key order. It is no snapshot: it yields once each key
   * that is present from its start to its end, and maybe others. It copies up to 256 entries ahead,
   * so another attachment may have changed one since. An abandoned iterator holds nothing. That goes
   * for `limit: 1` too: for a true nearest key, use `first`, `floor` or their kin.
   */
  entries(range?: KeyRange<K>): MapIterator<[K, V]>;
  entries(range: KeyRange<K> = {}, extra: unknown = undefined): MapIterator<[K, V]> {
    if (extra !== undefined) checkAfterKey("entries", extra, IN_RANGE);
    return this.#core.rangeOperations.iterate(range, "entries");
  }

  /** As `entries`, for the keys. */
  keys(range?: KeyRange<K>): MapIterator<K>;
  keys(range: KeyRange<K> = {}, extra: unknown = undefined): MapIterator<K> {
    if (extra !== undefined) checkAfterKey("keys", extra, IN_RANGE);
    return this.#core.rangeOperations.iterate(range, "keys");
  }

  /** As `entries`, for the values. */
  values(range?: KeyRange<K>): MapIterator<V>;
  values(range: KeyRange<K> = {}, extra: unknown = undefined): MapIterator<V> {
    if (extra !== undefined) checkAfterKey("values", extra, IN_RANGE);
    return this.#core.rangeOperations.iterate(range, "values");
  }

  /** As `entries`. */
  [Symbol.iterator](): MapIterator<[K, V]> {
    return this.entries();
  }

  /** Runs a callback on each entry, in key order, as `Map` does. */
  forEach(callback: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    checkCallback(callback);
    for (const [key, value] of this) checkSynchronous(callback.call(thisArg, value, key, this));
  }

  /**
   * As `entries`, with no copy: the callback sees each key's and value's bytes, through two views
   * that are reused. Returning `false` stops it. Returns how many entries were visited.
   */
  scan(
    range: KeyRange<K> | undefined,
    callback: (key: View, value: View) => boolean | void,
  ): number;
  scan(
    range: KeyRange<K> = {},
    callback: (key: View, value: View) => boolean | void,
    extra: unknown = undefined,
  ): number {
    if (extra !== undefined) checkAfterValue("scan", extra, IN_RANGE);
    return this.#core.rangeOperations.scan(range, callback);
  }

  /**
   * The entry with the lowest key. Like `last`, `floor`, `ceiling`, `lower` and `higher` it is atomic:
   * its key and value were the answer at one moment of the call.
   */
  first(): [K, V] | undefined;
  first(extra: unknown = undefined): [K, V] | undefined {
    if (extra !== undefined) checkAfterKey("first", extra);
    return this.#core.rangeOperations.nearest("up");
  }

  /** The entry with the highest key. */
  last(): [K, V] | undefined;
  last(extra: unknown = undefined): [K, V] | undefined {
    if (extra !== undefined) checkAfterKey("last", extra);
    return this.#core.rangeOperations.nearest("down");
  }

  /** The entry with the highest key at or below this one. */
  floor(key: K): [K, V] | undefined;
  floor(key: K, extra: unknown = undefined): [K, V] | undefined {
    if (extra !== undefined) checkAfterKey("floor", extra);
    return this.#core.rangeOperations.nearest("down", { key, isIncluded: true });
  }

  /** The entry with the lowest key at or above this one. */
  ceiling(key: K): [K, V] | undefined;
  ceiling(key: K, extra: unknown = undefined): [K, V] | undefined {
    if (extra !== undefined) checkAfterKey("ceiling", extra);
    return this.#core.rangeOperations.nearest("up", { key, isIncluded: true });
  }

  /** The entry with the highest key below this one. */
  lower(key: K): [K, V] | undefined;
  lower(key: K, extra: unknown = undefined): [K, V] | undefined {
    if (extra !== undefined) checkAfterKey("lower", extra);
    return this.#core.rangeOperations.nearest("down", { key, isIncluded: false });
  }

  /** The entry with the lowest key above this one. */
  higher(key: K): [K, V] | undefined;
  higher(key: K, extra: unknown = undefined): [K, V] | undefined {
    if (extra !== undefined) checkAfterKey("higher", extra);
    return this.#core.rangeOperations.nearest("up", { key, isIncluded: false });
  }

  /** How full it is, after freeing whatever deleted memory can be freed without waiting. */
  stats(): SkipListMapStats {
    const { cells, settings, owner } = this.#core.attachment;
    const entries = this.size;
    owner.within(() => cells.collectAll());
    return { entries, usedBytes: cells.heaps.usedBytes(), capacityBytes: settings.capacityBytes };
  }

  /** While nothing else is running: throws `CorruptionError` on a broken invariant or a leak. */
  verify(): void {
    this.#core.attachment.owner.recoverDead();
    verifyMap(this.#core.attachment, this.#core.tree);
  }

  /** The names of the open attachments, in all workers. It first recovers those proved dead. */
  owners(): string[] {
    return this.#core.attachment.owner.owners();
  }

  /**
   * Releases all that an attachment held, given that its worker has stopped for good. An unknown
   * name does nothing. Returns the keys that it had open in `write`, whose values may be half-made.
   */
  recover(owner: string): { interrupted: K[] } {
    return { interrupted: this.#core.attachment.recover(owner) };
  }

  /** Gives this attachment's place back. Later calls throw. The map lives on for the others. */
  close(): void {
    this.#core.attachment.close();
    this.#core.keyOperations.noteChange();
  }

  /** As `close`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
