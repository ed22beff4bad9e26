/**
 * The store as an `abstract-level` database, so that sublevels and Level's modules work on it.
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
 * const trees = db.sublevel<string, number>("trees", { valueEncoding: "json" });
 * await trees.put("oak", 30);
 * assert.deepEqual(await trees.iterator().all(), [["oak", 30]]);
 * await db.close();
 * await rm(folder, { recursive: true });
 * ```
 *
 * @module
 */
export { CoppiceLevel } from "./src/adapters/level/coppice_level.ts";
export type { CoppiceLevelOptions, WriteOptions } from "./src/adapters/level/options.ts";
