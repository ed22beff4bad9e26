/**
 * A persistent ordered map: a `SkipListMap` for new writes, HFiles on disk, and a `BucketCache`
 * between.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { Store } from "@coppice/kernel/store";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`), before = await Store.open(folder);
 * before.set("oak", { age: 3 });
 * await before.close();
 *
 * const after = await Store.open(folder);
 * assert.deepEqual(after.get("oak"), { age: 3 });
 * await after.close();
 * ```
 *
 * @module
 */
export { UnsupportedFormatError } from "./src/storage/hfile/errors.ts";
export type { StoreOptions } from "./src/storage/store/options.ts";
export type { StoreStats } from "./src/storage/store/stats.ts";
export { Store, type StoreHandle } from "./src/storage/store/store.ts";
export type { Transaction } from "./src/storage/store/transaction/transaction.ts";
