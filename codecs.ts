/**
 * A codec that keeps dates, maps, sets and other values that JSON would lose.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache } from "@coppice/kernel";
 * import { structured } from "@coppice/kernel/codecs";
 *
 * const sessions = BucketCache.create({ values: structured });
 * sessions.set("oak", { seen: new Date(0), roles: new Set(["admin"]) });
 * // A function cannot travel in a handle, so each worker names the codec again.
 * const other = BucketCache.attach(sessions.handle, { values: structured });
 * assert.deepEqual(other.get("oak"), { seen: new Date(0), roles: new Set(["admin"]) });
 * ```
 *
 * @module
 */
export { structured } from "./src/adapters/structured/structured.ts";
