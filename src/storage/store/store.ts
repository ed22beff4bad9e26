// A log-structured merge tree. Writes go to a map in shared memory, the memstore. A full one is frozen
// and flushed to an HFile, and files are merged by compaction. A read looks in the memstores and
// then in the files, newest first.
//
// What must always hold: no operation takes a lock on those lists, so nothing that one may be using
// is reclaimed before a grace period has passed; and the manifest names only files that are synced.
// A flush appends what has changed to a log. The specs are in spec/store.
//
//   access/      an attachment's reads and writes       background/  flushes, compactions, their thread
//   shared/      the memory that the two sides share    compaction/  what to merge, and the merging
//   memstore/    the maps                               files/       the folder, and its formats
//   transaction/ several writes as one                  log/         the write-ahead log's file
//   backup/      a copy of a running store
import type { KeyRange } from "../../base/codec/range.ts";
import { checkOptions } from "../../base/errors/arguments.ts";
import { checkAfterKey, checkAfterValue } from "../../base/errors/extra_arguments.ts";
import { attaching } from "../../base/owners/attaching.ts";
import type { Handle } from "../../base/memory/region.ts";
import { ATTACH_OPTIONS, type AttachOptions } from "../../kernel/record/options.ts";
import { ADVICE, type StoreOptions } from "./options.ts";
import type { Regions } from "./shared/regions.ts";
import { openSession } from "./open.ts";
import { checkStackRoom } from "./stack_room.ts";
import { Session } from "./session.ts";
import { statsOf, type StoreStats } from "./stats.ts";
import type { Transaction } from "./transaction/transaction.ts";

/**
 * What another worker needs to attach to a store. It survives `postMessage` and `workerData`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Store, type StoreHandle } from "@coppice/kernel/store";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`), store = await Store.open(folder);
 * const handle: StoreHandle = structuredClone(store.set("oak", 1).handle);
 * const other = await Store.attach(handle);
 * assert.equal(other.get("oak"), 1);
 * await other.close();
 * await store.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface StoreHandle<K = string, V = unknown> extends Handle<"Store"> {
  /** Never set: it carries the types to `attach`. */
  readonly types?: { key: K; value: V };
}

const IN_RANGE = { ...ADVICE, range: "Put bounds, reverse and limit in the first argument." };

/** For tests, which open a session on a disk that fails. */
export let storeOf: <K, V>(session: Session<K, V>) => Store<K, V>;

/**
 * An ordered map in a folder, which all the workers of one process can read and write. Writes go to
 * memory, and reach the disk later: what is not yet flushed is lost in a crash.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Store } from "@coppice/kernel/store";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const store = await Store.open(folder);
 * store.set("oak", { height: 30 }).set("ash", { height: 20 });
 * await store.close();
 *
 * const again = await Store.open(folder);
 * assert.deepEqual([...again.entries({ prefix: "o" })], [["oak", { height: 30 }]]);
 * await again.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export class Store<K = string, V = unknown> {
  readonly #owner: string;
  /** Dropped by `close`, so that a closed store holds none of the shared memory. */
  #openSession: Session<K, V> | undefined;
  #closing: Promise<void> | undefined = undefined;

  static {
    storeOf = (session) => new Store(session);
  }

  private constructor(session: Session<K, V>) {
    if (!(session instanceof Session)) {
      throw new TypeError("Use Store.open or Store.attach, rather than `new`.");
    }
    this.#owner = session.layers.owner.name;
    this.#openSession = session;
  }

  get #session(): Session<K, V> {
    if (this.#openSession !== undefined) return this.#openSession;
    throw new TypeError(`The attachment "${this.#owner}" is closed. Attach again to go on.`);
  }

  /**
   * Opens the store in a folder, and makes both if need be. A folder that is open already, in this
   * process or another, is refused with the `code` `"EBUSY"`.
   */
  static async open<K = string, V = unknown>(
    folder: string | URL,
    options: StoreOptions<K, V> = {},
  ): Promise<Store<K, V>> {
    return new Store(await openSession(folder, options));
  }

  /** The same store, in any worker. There can be 127 attachments at once, the opener's included. */
  static attach<K = string, V = unknown>(
    handle: StoreHandle<K, V>,
    options: AttachOptions<K, V> = {},
  ): Promise<Store<K, V>> {
    return new Promise((resolve) => {
      checkOptions("The options of attach", options, ATTACH_OPTIONS);
      resolve(attaching(() => new Store(new Session(handle as Regions, options))));
    });
  }

  /** For {@linkcode Store.attach} in another worker. */
  get handle(): StoreHandle<K, V> {
    this.#session.layers.checkOpen();
    return this.#session.regions;
  }

  /** This attachment's name. */
  get owner(): string {
    return this.#owner;
  }

  /** A copy of a key's value. It blocks while it reads a block that is not in the cache. */
  get(key: K): V | undefined;
  get(key: K, extra?: unknown): V | undefined {
    if (extra !== undefined) checkAfterKey("get", extra, ADVICE);
    return this.#session.keyOperations.get(key);
  }

  /** Whether a key has a value. */
  has(key: K): boolean;
  has(key: K, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterKey("has", extra, ADVICE);
    return this.#session.keyOperations.has(key);
  }

  /**
   * Writes to memory. If both memstores are full it blocks until one is flushed, and if that fails
   * it throws the disk's error and has changed nothing.
   */
  set(key: K, value: V): this;
  set(key: K, value: V, extra?: unknown): this {
    if (extra !== undefined) checkAfterValue("set", extra, ADVICE);
    this.#session.keyOperations.set(key, value);
    return this;
  }

  /** True if the key had a value. It reads the key, and then writes as `set` does. */
  delete(key: K): boolean;
  delete(key: K, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterKey("delete", extra, ADVICE);
    return this.#session.keyOperations.delete(key);
  }

  /** Deletes the keys of a range, one by one as `delete` does, and returns how many. */
  deleteRange(range: KeyRange<K>): number;
  deleteRange(range: KeyRange<K>, extra?: unknown): number {
    if (extra !== undefined) checkAfterKey("deleteRange", extra, IN_RANGE);
    this.#session.writer.checkOutsideTransaction();
    return this.#session.rangeOperations.deleteRange(range);
  }

  /**
   * Replaces a value atomically, and returns the new one. `undefined` in means absent, and
   * `undefined` out deletes. The callback runs again if another worker got in first.
   */
  update(key: K, callback: (current: V | undefined) => V | undefined): V | undefined;
  update(
    key: K,
    callback: (current: V | undefined) => V | undefined,
    extra?: unknown,
  ): V | undefined {
    if (extra !== undefined) checkAfterValue("update", extra, ADVICE);
    return this.#session.keyOperations.update(key, callback);
  }

  /**
   * Makes several reads and writes as one, and returns what the callback does. A throw changes
   * nothing, and a crash keeps all of it or none. Other writers wait for the callback, so keep it
   * short. It must be synchronous, and it runs again if its writes had to wait for a flush.
   */
  transaction<R>(callback: (tx: Transaction<K, V>) => R): R;
  transaction<R>(callback: (tx: Transaction<K, V>) => R, extra?: unknown): R {
    if (extra !== undefined) checkAfterValue("transaction", extra, ADVICE);
    return this.#session.transactions.run(callback);
  }

  /**
   * The entries of a range, in order. It is not a snapshot: it yields once each key that is present
   * from its start to its end, whatever is flushed or compacted. An abandoned one holds nothing.
   */
  entries(range: KeyRange<K> = {}): MapIterator<[K, V]> {
    return this.#session.rangeOperations.iterate(range, "entries");
  }

  /** The keys of {@linkcode Store.entries}. */
  keys(range: KeyRange<K> = {}): MapIterator<K> {
    return this.#session.rangeOperations.iterate(range, "keys");
  }

  /** The values of {@linkcode Store.entries}. */
  values(range: KeyRange<K> = {}): MapIterator<V> {
    return this.#session.rangeOperations.iterate(range, "values");
  }

  /** All the entries. */
  [Symbol.iterator](): MapIterator<[K, V]> {
    return this.entries();
  }

  /**
   * Resolves once all that any worker has written so far is synced to disk. If it rejects, those
   * writes are still in memory, and the flush is tried again.
   */
  async flush(): Promise<void> {
    await this.#session.request("flush");
  }

  /** Flushes, then merges all files into one, with no value that was replaced or deleted. */
  async compact(): Promise<void> {
    await this.#session.request("compact");
  }

  /**
   * Copies the store to a new or empty folder, while writers go on. The copy is synced, and opens as
   * a store with all that was written before the call, and no part of a transaction.
   */
  async backup(folder: string | URL): Promise<void> {
    await this.#session.backup(folder);
  }

  /** The store's figures. */
  stats(): StoreStats {
    const { layers } = this.#session;
    return layers.inside(() => statsOf(layers));
  }

  /** The names of the open attachments, in all workers. It first recovers those proved dead. */
  owners(): string[] {
    const { layers } = this.#session;
    layers.checkOpen();
    return layers.owner.owners();
  }

  /**
   * The caller knows that this owner has stopped for good: what it held, its place and its name are
   * released. A write that it had begun is made whole or not at all. An unknown name does nothing.
   */
  recover(owner: string): void {
    this.#session.layers.recover(owner);
  }

  /**
   * Flushes, and ends this attachment. That of `open` ends them all, and frees the folder. It is
   * closed even if it rejects, so call `flush` first for the chance to try again.
   */
  close(): Promise<void> {
    if (this.#closing !== undefined) return this.#closing;
    checkStackRoom();
    this.#session.writer.checkOutsideTransaction();
    this.#closing = this.#session.close();
    this.#openSession = undefined;
    return this.#closing;
  }

  /** As `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
