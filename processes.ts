/**
 * One cache or map for all the processes of a cluster, in a mapped file.
 *
 * It needs Linux or macOS. On a Node that has no `node:ffi`, install the package `koffi` too.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { openCache } from "@coppice/kernel/processes";
 * import { mkdtemp } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * // The same line in each process, in any order:
 * const users = await openCache("users", { capacity: 2 ** 20, directory: folder });
 * assert.deepEqual(await users.fetch("ada", (name) => ({ name })), { name: "ada" });
 * users.close();
 * ```
 *
 * @module
 */
export { openCache, openMap, type ProcessOptions } from "./src/sharing/processes/open.ts";
