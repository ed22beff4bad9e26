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
export { UnsupportedFormatError } from "./src/hfile/errors.ts";
export type { StoreOptions } from "./src/store/options.ts";
export type { StoreStats } from "./src/store/stats.ts";
export { Store, type StoreHandle } from "./src/store/store.ts";
