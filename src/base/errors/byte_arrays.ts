import { wrongType } from "./arguments.ts";

/** One from another realm, such as a test runner's sandbox, counts. */
export function isBytes(value: unknown): value is Uint8Array {
  if (value instanceof Uint8Array) return true;
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";
}

/** Returns `value` if it is a `Uint8Array` that still has its bytes. */
export function checkBytes(name: string, value: unknown): Uint8Array {
  if (!isBytes(value)) throw wrongType(name, "a Uint8Array", value);
  if (!isDetached(value)) return value;
  throw new TypeError(
    `${name} has lost its bytes: its ArrayBuffer was transferred, as a byte stream does. Small ` +
      "arrays that are read from one structure share a buffer, unless it has `ownBuffers: true`.",
  );
}

/** Whether its buffer was transferred. Node 20 has no `detached` to ask, but `at` refuses it. */
export function isDetached(bytes: Uint8Array): boolean {
  if (bytes.length > 0) return false;
  try {
    bytes.at(0);
    return false;
  } catch (error) {
    if ((error as Error).name === "TypeError") return true;
    throw error;
  }
}
