/**
 * A persistent ordered map: a SkipListMap for new writes, HFiles on disk, and a BucketCache between.
 *
 * @module
 */
export { UnsupportedFormatError } from "./src/hfile/errors.ts";
export type { StoreOptions } from "./src/store/options.ts";
export type { StoreStats } from "./src/store/stats.ts";
export { Store, type StoreHandle } from "./src/store/store.ts";
