// A transaction holds the write lock from before its first read until it has committed, so it is
// serial with every other write, and what it reads holds still. Readers take no lock: its writes go
// into one memstore as intents, and one store makes them all count. See spec/store/Transaction.tla.
import { checkCallback, checkSynchronous } from "../../../base/errors/arguments.ts";
import { Slab } from "../../../base/memory/slab.ts";
import type { KeyOperations } from "../access/key_operations.ts";
import type { Layers } from "../access/layers.ts";
import type { Writer } from "../access/writer.ts";
import { checkAfterKey, checkAfterValue } from "../../../base/errors/extra_arguments.ts";
import { ADVICE } from "../options.ts";
import { WriteSet } from "./write_set.ts";

/**
 * What the callback of {@linkcode Store.transaction} reads and writes through, while it runs.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Store, type Transaction } from "@coppice/kernel/store";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * function move(tx: Transaction<string, number>, from: string, to: string): void {
 *   tx.set(to, tx.get(from) ?? 0).delete(from);
 * }
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const store = await Store.open<string, number>(folder);
 * store.set("oak", 30).transaction((tx) => move(tx, "oak", "ash"));
 * assert.deepEqual([...store], [["ash", 30]]);
 * await store.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface Transaction<K = string, V = unknown> {
  /** A copy of a key's value, as this transaction has left it. */
  get(key: K): V | undefined;
  /** Whether a key has a value, as this transaction has left it. */
  has(key: K): boolean;
  /** Nobody else sees it until the callback has returned. */
  set(key: K, value: V): this;
  /** True if the key had a value. */
  delete(key: K): boolean;
}

/** One run of a callback. */
interface Run<K, V> {
  /** Dropped as the callback ends, by an assignment, which even a full stack cannot fail. */
  open: { readonly keyOperations: KeyOperations<K, V>; readonly writes: WriteSet } | undefined;
}

class RunningTransaction<K, V> implements Transaction<K, V> {
  readonly #run: Run<K, V>;

  constructor(run: Run<K, V>) {
    this.#run = run;
  }

  get(key: K, extra?: unknown): V | undefined {
    if (extra !== undefined) checkAfterKey("get", extra, ADVICE);
    const { keyOperations, writes } = this.#open();
    return keyOperations.get(key, writes);
  }

  has(key: K, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterKey("has", extra, ADVICE);
    const { keyOperations, writes } = this.#open();
    return keyOperations.has(key, writes);
  }

  set(key: K, value: V, extra?: unknown): this {
    if (extra !== undefined) checkAfterValue("set", extra, ADVICE);
    const { keyOperations, writes } = this.#open();
    keyOperations.set(key, value, writes);
    return this;
  }

  delete(key: K, extra?: unknown): boolean {
    if (extra !== undefined) checkAfterKey("delete", extra, ADVICE);
    const { keyOperations, writes } = this.#open();
    return keyOperations.deleteIn(key, writes);
  }

  #open(): NonNullable<Run<K, V>["open"]> {
    if (this.#run.open !== undefined) return this.#run.open;
    throw new TypeError("This transaction has ended: use `tx` only while its callback runs.");
  }
}

/** One attachment's transactions. */
export class Transactions<K, V> {
  readonly #layers: Layers;
  readonly #writer: Writer;
  readonly #keyOperations: KeyOperations<K, V>;
  readonly #slab = new Slab();

  constructor(layers: Layers, writer: Writer, keyOperations: KeyOperations<K, V>) {
    this.#layers = layers;
    this.#writer = writer;
    this.#keyOperations = keyOperations;
  }

  run<R>(callback: (tx: Transaction<K, V>) => R): R {
    checkCallback(callback);
    const keyOperations = this.#keyOperations;
    keyOperations.checkIdle();
    let result: R;
    this.#writer.transact(() => {
      const writes = new WriteSet(this.#slab, this.#layers.control.settings.maxTransactionBytes);
      const run: Run<K, V> = { open: { keyOperations, writes } };
      try {
        result = checkSynchronous(callback(new RunningTransaction(run)));
      } finally {
        run.open = undefined;
      }
      if (!writes.isEmpty) keyOperations.restartIterators();
      return writes;
    });
    this.#layers.owner.operations.afterOutermost?.();
    return result!;
  }
}
