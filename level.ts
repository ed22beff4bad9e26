/**
 * The store as an `abstract-level` database, so that sublevels and Level's modules work on it.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { CoppiceLevel } from "@coppice/kernel/level";
 *
 * const folder = await Deno.makeTempDir();
 * const db = new CoppiceLevel(folder);
 * const trees = db.sublevel<string, number>("trees", { valueEncoding: "json" });
 * await trees.put("oak", 30);
 * assertEquals(await trees.iterator().all(), [["oak", 30]]);
 * await db.close();
 * await Deno.remove(folder, { recursive: true });
 * ```
 *
 * @module
 */
export { CoppiceLevel } from "./src/adapters/level/coppice_level.ts";
export type { CoppiceLevelOptions, WriteOptions } from "./src/adapters/level/options.ts";
