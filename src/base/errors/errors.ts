/**
 * There is no room for what was asked: memory, an attachment or a lease. Nothing has changed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CapacityError, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ capacity: 2 ** 20 });
 * assert.throws(() => {
 *   for (let i = 0;; i++) map.set(`key ${i}`, i);
 * }, CapacityError);
 * ```
 */
export class CapacityError extends Error {
  /** Always `"CapacityError"`. */
  override readonly name = "CapacityError";
}

/**
 * Another attachment held something for longer than `lockTimeoutMs`. If its worker has stopped for
 * good, pass {@linkcode LockTimeoutError.owner} to `recover`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { LockTimeoutError, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ owner: "writer" }).set("oak", 1);
 * const other = SkipListMap.attach(map.handle, { lockTimeoutMs: 5 });
 * map.write("oak", () => {
 *   assert.throws(() => other.get("oak"), LockTimeoutError);
 *   assert.throws(() => other.get("oak"), { owner: "writer" });
 * });
 * ```
 */
export class LockTimeoutError extends Error {
  /** Always `"LockTimeoutError"`. */
  override readonly name = "LockTimeoutError";
  /** The name of the attachment that was in the way. */
  readonly owner: string;

  /** Makes the error for a wait on `owner`. */
  constructor(message: string, owner: string) {
    super(message);
    this.owner = owner;
  }
}

/**
 * A callback asked its own attachment for something that could only wait for that callback.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ReentrancyError, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create().set("oak", 1);
 * assert.throws(() => map.write("oak", () => void map.get("oak")), ReentrancyError);
 * ```
 */
export class ReentrancyError extends Error {
  /** Always `"ReentrancyError"`. */
  override readonly name = "ReentrancyError";
}

/**
 * Memory or a file does not hold what it must.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CorruptionError, SkipListMap } from "@coppice/kernel";
 *
 * const map = SkipListMap.create({ capacity: 2 ** 20, debug: true }).set("oak", 1);
 * map.write("oak", (view) => {
 *   const { buffer, byteOffset, length } = view.unsafeBytes();
 *   new Uint8Array(buffer)[byteOffset + length] = 0; // One byte past the end.
 * });
 * assert.throws(() => map.verify(), CorruptionError);
 * ```
 */
export class CorruptionError extends Error {
  /** Always `"CorruptionError"`. */
  override readonly name = "CorruptionError";
}

/** One from another realm counts: in a test runner's sandbox, Node's own errors are such. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
}

/** Throws `CorruptionError` unless an invariant holds. */
export function checkInvariant(holds: boolean, problem: string, ref?: number): void {
  if (holds) return;
  throw new CorruptionError(ref === undefined ? `${problem}.` : `${problem}, at byte ${ref * 8}.`);
}
