// Checks on what users pass in, and the wording that their errors share.

/** A short description of any value, for an error message. */
export function describe(value: unknown): string {
  switch (typeof value) {
    case "string":
      return JSON.stringify(value.length > 40 ? `${value.slice(0, 40)}…` : value);
    case "object":
      if (value === null) return "null";
      return Array.isArray(value) ? `an array of ${value.length}` : "an object";
    case "function":
    case "bigint":
    case "symbol":
      return `a ${typeof value}`;
    default:
      return String(value);
  }
}

/** Such as `4,096 bytes`, or `16 MiB` for whole mebibytes. */
export function formatBytes(bytes: number): string {
  if (bytes > 0 && bytes % 2 ** 30 === 0) return `${bytes / 2 ** 30} GiB`;
  if (bytes > 0 && bytes % 2 ** 20 === 0) return `${bytes / 2 ** 20} MiB`;
  return `${bytes.toLocaleString("en-US")} bytes`;
}

/** The `TypeError` for an argument that is not what `name` must be. */
export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}: received ${describe(value)}.`);
}

/** Returns `value` if it is a whole number from `min` to `max`. */
export function checkInteger(name: string, value: unknown, min: number, max: number): number {
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const bounds = `${min.toLocaleString("en-US")} to ${max.toLocaleString("en-US")}`;
  throw new RangeError(`${name} must be a whole number from ${bounds}: received ${value}.`);
}

/** Returns `value` if it is a boolean or absent. */
export function checkFlag(name: string, value: unknown): boolean | undefined {
  if (value === undefined || typeof value === "boolean") return value;
  throw wrongType(name, "true or false", value);
}

/** Refuses anything but an object, and any property outside `known`: it is a misspelling. */
export function checkOptions(name: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw wrongType(name, "an object", options);
  for (const key of Object.keys(options)) {
    if (known.includes(key)) continue;
    throw new TypeError(`${name} has no property ${describe(key)}: use ${known.join(", ")}.`);
  }
}

export function checkCallback(callback: unknown): void {
  if (typeof callback !== "function") throw wrongType("The callback", "a function", callback);
}

/** For a promise of any realm that nobody will await: its rejection must not end the process. */
export function ignoreRejection(value: unknown): void {
  try {
    // Not its own `then`, which would run a lazy query.
    Promise.prototype.then.call(value, undefined, () => {});
  } catch {
    // It is no promise.
  }
}

/** Returns what a callback returned, unless it is a promise: locks end when the callback does. */
export function checkSynchronous<T>(result: T): T {
  if (typeof result !== "object" || result === null) return result;
  if (typeof (result as { then?: unknown }).then !== "function") return result;
  ignoreRejection(result);
  throw new TypeError("The callback returned a promise, but it must finish before it returns.");
}
