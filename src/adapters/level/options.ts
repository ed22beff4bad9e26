import type { AbstractDatabaseOptions } from "abstract-level";
import { codecs } from "../../base/codec/codecs.ts";
import type { StoreOptions } from "../../storage/store/options.ts";

/**
 * The options of {@linkcode CoppiceLevel}: Level's own, and those of `Store.open` that tune it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CoppiceLevel, type CoppiceLevelOptions } from "@coppice/kernel/level";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const options: CoppiceLevelOptions<string, number> = { valueEncoding: "json", cacheBytes: 2 ** 24 };
 * const db = new CoppiceLevel(folder, options);
 * await db.put("oak", 30);
 * assert.equal(await db.get("oak"), 30);
 * await db.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface CoppiceLevelOptions<K = string, V = string>
  extends
    AbstractDatabaseOptions<K, V>,
    Pick<
      StoreOptions<K, V>,
      | "memstoreBytes"
      | "cacheBytes"
      | "flushIntervalMs"
      | "compression"
      | "background"
      | "diskTimeoutMs"
    > {}

/**
 * What `put`, `del` and `batch` take beside Level's own options.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CoppiceLevel, type WriteOptions } from "@coppice/kernel/level";
 * import { mkdtemp, rm } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * const db = new CoppiceLevel(folder);
 * const durably: WriteOptions = { sync: true };
 * await db.put("oak", "tall", durably);
 * assert.equal(await db.get("oak"), "tall");
 * await db.close();
 * await rm(folder, { recursive: true });
 * ```
 */
export interface WriteOptions {
  /** True to resolve only once this write, and all before it, are on disk. */
  sync?: boolean | undefined;
}

/** Level hands every option to every module, so those that are not the store's are no error. */
export function storeOptionsOf(options: CoppiceLevelOptions): StoreOptions<Uint8Array, Uint8Array> {
  return {
    keys: codecs.bytes,
    values: codecs.bytes,
    memstoreBytes: options.memstoreBytes,
    cacheBytes: options.cacheBytes,
    flushIntervalMs: options.flushIntervalMs,
    compression: options.compression,
    background: options.background,
    diskTimeoutMs: options.diskTimeoutMs,
  };
}
