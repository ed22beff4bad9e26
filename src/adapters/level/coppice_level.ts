import type { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { join } from "node:path";
import {
  type AbstractBatchOperation,
  type AbstractBatchOptions,
  type AbstractChainedBatch,
  type AbstractDelOptions,
  type AbstractIterator,
  type AbstractIteratorOptions,
  AbstractLevel,
  type AbstractPutOptions,
} from "abstract-level";
import { errorWithCode } from "../../storage/disk/errors.ts";
import { checkPath } from "../../storage/disk/paths.ts";
import { MANIFEST } from "../../storage/store/files/folder.ts";
import { Store } from "../../storage/store/store.ts";
import { levelErrorOf, throwLevelError } from "./errors.ts";
import { bufferOf, type ByteStore, LevelIterator, rangeOf } from "./iterator.ts";
import { type CoppiceLevelOptions, storeOptionsOf, type WriteOptions } from "./options.ts";

/** Every LevelDB folder has this file. */
const LEVELDB_MARK = "CURRENT";
const NO_LIMIT = -1;

const SUPPORTS = {
  // Not "view": Level would decode text with a TextDecoder, which drops a leading U+FEFF.
  encodings: { buffer: true },
  permanence: true,
  createIfMissing: true,
  errorIfExists: true,
  has: true,
  getSync: true,
  implicitSnapshots: false,
  explicitSnapshots: false,
};

/** Level's writes, with the option `sync`. */
export interface CoppiceLevel<KDefault = string, VDefault = string> {
  /** Sets a key's value. */
  put(key: KDefault, value: VDefault): Promise<void>;
  /** Sets a key's value, with other encodings or with `sync`. */
  put<K = KDefault, V = VDefault>(
    key: K,
    value: V,
    options: AbstractPutOptions<K, V> & WriteOptions,
  ): Promise<void>;
  /** Deletes a key. */
  del(key: KDefault): Promise<void>;
  /** Deletes a key, with another encoding or with `sync`. */
  del<K = KDefault>(key: K, options: AbstractDelOptions<K> & WriteOptions): Promise<void>;
  /** Makes all the writes or none, as one transaction. */
  batch(operations: AbstractBatchOperation<this, KDefault, VDefault>[]): Promise<void>;
  /** The same, with other encodings or with `sync`. */
  batch<K = KDefault, V = VDefault>(
    operations: AbstractBatchOperation<this, K, V>[],
    options: AbstractBatchOptions<K, V> & WriteOptions,
  ): Promise<void>;
  /** Collects writes for one transaction. */
  batch(): AbstractChainedBatch<this, KDefault, VDefault>;
}

/**
 * An `AbstractLevel` over a store of bytes. Batches are atomic. It has no snapshots, so an iterator
 * may see writes that come after its start.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CoppiceLevel } from "@coppice/kernel/level";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const db = new CoppiceLevel(folder);
 * await db.open();
 * await db.batch().put("oak", "tall").put("ash", "slim").write({ sync: true });
 * assert.deepEqual(await db.keys({ reverse: true }).all(), ["oak", "ash"]);
 * await db.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export class CoppiceLevel<KDefault = string, VDefault = string>
  extends AbstractLevel<string | Buffer | Uint8Array, KDefault, VDefault> {
  /** The folder's absolute path. */
  readonly location: string;
  #openStore: ByteStore | undefined = undefined;

  /** It starts to open at once, and calls wait for that. The folder is made if need be. */
  constructor(folder: string | URL, options?: CoppiceLevelOptions<KDefault, VDefault>) {
    // Checked first: `super` schedules the opening.
    const location = checkPath("The folder", folder);
    super(SUPPORTS, options);
    this.location = location;
  }

  /** `AbstractLevel` calls this and the methods below, with keys and values that are encoded. */
  protected async _open(options: CoppiceLevelOptions): Promise<void> {
    checkExistence(this.location, options);
    const opening = Store.open(this.location, storeOptionsOf(options));
    this.#openStore = await opening.catch(throwLevelError);
  }

  /** If the last flush fails, the store is closed all the same, and a second call succeeds. */
  protected async _close(): Promise<void> {
    const store = this.#openStore;
    this.#openStore = undefined;
    await store?.close().catch(throwLevelError);
  }

  /** For `getSync`. */
  protected _getSync(key: Uint8Array): Uint8Array | undefined {
    const value = this.#use((store) => store.get(key));
    return value && bufferOf(value);
  }

  /** For `get`. */
  protected _get(key: Uint8Array): Promise<Uint8Array | undefined> {
    return Promise.resolve(this._getSync(key));
  }

  /** For `getMany`. */
  protected _getMany(keys: Uint8Array[]): Promise<(Uint8Array | undefined)[]> {
    return Promise.resolve(keys.map((key) => this._getSync(key)));
  }

  /** For `has`. */
  protected _has(key: Uint8Array): Promise<boolean> {
    return Promise.resolve(this.#use((store) => store.has(key)));
  }

  /** For `hasMany`. */
  protected _hasMany(keys: Uint8Array[]): Promise<boolean[]> {
    return Promise.resolve(this.#use((store) => keys.map((key) => store.has(key))));
  }

  /** For `put`. */
  protected _put(key: Uint8Array, value: Uint8Array, options: WriteOptions): Promise<void> {
    return this.#write(options, (store) => store.set(key, value));
  }

  /** For `del`. */
  protected _del(key: Uint8Array, options: WriteOptions): Promise<void> {
    return this.#write(options, (store) => store.delete(key));
  }

  /** For both forms of `batch`. */
  protected _batch(
    operations: AbstractBatchOperation<unknown, Uint8Array, Uint8Array>[],
    options: WriteOptions,
  ): Promise<void> {
    return this.#write(options, (store) =>
      store.transaction((tx) => {
        for (const operation of operations) {
          if (operation.type === "put") tx.set(operation.key, operation.value);
          else tx.delete(operation.key);
        }
      }));
  }

  /** For `clear`. */
  protected _clear(
    options: AbstractIteratorOptions<Uint8Array, Uint8Array> & WriteOptions,
  ): Promise<void> {
    const limit = options.limit === NO_LIMIT ? Infinity : options.limit;
    return this.#write(options, (store) => store.deleteRange({ ...rangeOf(options), limit }));
  }

  /** For `iterator`, `keys` and `values`. */
  protected _iterator(
    options: AbstractIteratorOptions<Uint8Array, Uint8Array>,
  ): AbstractIterator<unknown, Uint8Array, Uint8Array> {
    return this.#use((store) => new LevelIterator(this, store, options));
  }

  #use<T>(operation: (store: ByteStore) => T): T {
    if (this.#openStore === undefined) {
      throw errorWithCode("LEVEL_DATABASE_NOT_OPEN", "Database is not open");
    }
    try {
      return operation(this.#openStore);
    } catch (error) {
      throw levelErrorOf(error);
    }
  }

  async #write({ sync }: WriteOptions, change: (store: ByteStore) => unknown): Promise<void> {
    this.#use(change);
    if (sync) await this.#use((store) => store.flush()).catch(throwLevelError);
  }
}

/** It comes before `Store.open`, so that a refusal makes no folder. */
function checkExistence(folder: string, options: CoppiceLevelOptions): void {
  const refusal = (cause: string): Error =>
    new Error(`Cannot open a CoppiceLevel in ${JSON.stringify(folder)}: ${cause}.`);
  if (existsSync(join(folder, MANIFEST))) {
    if (options.errorIfExists) throw refusal("the database exists, and errorIfExists is true");
  } else if (existsSync(join(folder, LEVELDB_MARK))) {
    throw refusal("it holds a LevelDB database. Copy its entries to a new folder");
  } else if (!options.createIfMissing) {
    throw refusal("the database does not exist, and createIfMissing is false");
  }
}
