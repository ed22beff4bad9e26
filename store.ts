/**
 * A persistent ordered map: a SkipListMap for new writes, HFiles on disk, and a BucketCache between.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { Store } from "@coppice/kernel/store";
 *
 * const folder = await Deno.makeTempDir(), before = await Store.open(folder);
 * before.set("oak", { age: 3 });
 * await before.close();
 *
 * const after = await Store.open(folder);
 * assertEquals(after.get("oak"), { age: 3 });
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
