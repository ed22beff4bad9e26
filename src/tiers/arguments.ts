import { wrongType } from "../memory/arguments.ts";

/** Returns `value` if it is a positive number of milliseconds, or `Infinity`. */
export function checkDuration(name: string, value: unknown): number {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (value > 0) return value;
  throw new RangeError(`${name} must be more than 0 ms: received ${value}.`);
}

/** Returns `prefix` if it is 1 to 100 characters of well-formed text. */
export function checkPrefix(prefix: unknown): string {
  if (typeof prefix !== "string") throw wrongType("prefix", "a string", prefix);
  if (prefix.length > 0 && prefix.length <= 100 && prefix.isWellFormed()) return prefix;
  throw new RangeError("prefix must be 1 to 100 characters of well-formed text.");
}
