/**
 * One cache or map for all the processes of a cluster, in a mapped file.
 *
 * @example
 * ```ts
 * import { assertEquals } from "@std/assert";
 * import { openCache } from "@coppice/kernel/processes";
 *
 * // The same line in each process, in any order:
 * using users = await openCache("users", { capacity: 2 ** 20, directory: Deno.makeTempDirSync() });
 * assertEquals(await users.fetch("ada", (name) => ({ name })), { name: "ada" });
 * ```
 *
 * @module
 */
export { openCache, openMap, type ProcessOptions } from "./src/sharing/processes/open.ts";
